package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
)

// algorithms has only those with a public key.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

func errToken(why string) error {
	return fhir.Errorf(fhir.Unauthenticated, "The token is not valid: %s.", why)
}

// verify checks a JWT's signature, issuer, audience and times, and returns its claims.
func (i *Issuer) verify(ctx context.Context, raw, audience string) (claims, error) {
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, errToken("it is not a JWT that is signed with a public-key algorithm")
	}
	header := signed.Signatures[0].Header
	_, set, err := i.known(ctx, header.KeyID)
	if err != nil {
		return nil, err
	}
	keys := &oidc.StaticKeySet{}
	for _, key := range set.Keys {
		if header.KeyID == "" || header.KeyID == key.KeyID {
			keys.PublicKeys = append(keys.PublicKeys, key.Key)
		}
	}
	token, err := oidc.NewVerifier(i.Issuer, keys, &oidc.Config{ClientID: audience, SupportedSigningAlgs: []string{header.Algorithm}}).Verify(ctx, raw)
	if _, expired := errors.AsType[*oidc.TokenExpiredError](err); expired {
		return nil, errToken("it has expired")
	}
	var all claims
	if err != nil || token.Claims(&all) != nil {
		return nil, errToken(fmt.Sprintf("it must be in force, for the audience %s, and signed by a current key of the issuer %s", audience, i.Issuer))
	}
	return all, nil
}

type claims map[string]any

// values returns the text or texts under a name, which may hold dots itself or be a path.
func (c claims) values(name string) (texts []string) {
	value, found := c[name]
	if first, rest, dotted := strings.Cut(name, "."); !found && dotted {
		inner, _ := c[first].(map[string]any)
		return claims(inner).values(rest)
	}
	items, _ := value.([]any)
	for _, item := range append(items, value) {
		if text, ok := item.(string); ok && text != "" && IsText(text) {
			texts = append(texts, text)
		}
	}
	return texts
}

func (c claims) first(names ...string) (text string) {
	for _, name := range names {
		text = cmp.Or(append([]string{text}, c.values(name)...)...)
	}
	return text
}

// callerOf maps verified claims to a party and a person.
func (g Gate) callerOf(ctx context.Context, c claims, scopes scope.Set) (Caller, error) {
	caller := Caller{Scopes: scopes, Origin: audit.Origin{Person: audit.Person{
		Issuer: g.Issuer.Issuer, Subject: c.first("sub", "client_id", "azp"), Name: c.first("name", "preferred_username", "email"),
	}}}
	for _, rule := range g.Issuer.Callers {
		party, values := rule.Party, c.values(rule.Claim)
		if rule.Value == "" && len(values) == 1 && fhir.ValidID(values[0]) { // So no claim can name the operator.
			party = order.PartyID(values[0])
		} else if !slices.Contains(values, rule.Value) {
			continue
		}
		if rule.ReadOnly {
			caller.Scopes = scopes.WithoutWrites()
		}
		registered, err := g.Store.IsParty(ctx, party)
		if registered || party == order.Operator {
			caller.Party = party
			return caller, err
		}
		return caller, fhir.ErrorOr(err, fhir.Errorf(fhir.Forbidden, "You are signed in for the party %s, which the operator has not registered.", party))
	}
	return caller, fhir.Errorf(fhir.Forbidden, "The identity provider knows you, but no rule under oidc.callers gives you a party. Ask the operator.")
}

// accessToken takes a JWT as a bearer token. It allows only what its scopes say.
func (g Gate) accessToken(ctx context.Context, raw string) (Caller, error) {
	c, err := g.Issuer.verify(ctx, raw, g.Issuer.Audience)
	if err != nil {
		return Caller{}, err
	}
	scopes, _ := scope.Parse(strings.Join(slices.Concat(c.values("scope"), c.values("scp")), " "))
	return g.callerOf(ctx, c, scopes)
}
