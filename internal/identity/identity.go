// Package identity works out who a request comes from, for the API and the console alike.
package identity

import (
	"context"
	"net"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/ratelimit"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// The headers with which the operator acts for a party.
const (
	headerOnBehalfOf = "Orderloop-On-Behalf-Of"
	headerReason     = "Orderloop-Reason"
)

// Caller is who a request comes from. Sessions store it as JSON.
type Caller struct {
	order.Actor
	// Reason says why the operator acts for a party.
	Reason string       `json:"-"`
	Scopes scope.Set    `json:"scopes,omitzero"`
	Origin audit.Origin `json:"origin,omitzero"`
	// Account is set if the caller is one of our own people.
	Account *store.Person `json:"-"`
	// session is the secret of the console session, if that is the credential, and age is how long ago that was opened.
	session string
	age     time.Duration
}

// callerFor gives a person the rights of their role.
func callerFor(p store.Person) Caller {
	caller := Caller{Actor: order.Actor{Party: p.Party}, Origin: audit.Origin{Person: p.Audit()}, Account: &p}
	if p.Role == store.ReadOnly {
		caller.Scopes = caller.Scopes.WithoutWrites()
	}
	return caller
}

// Operates reports whether the caller is the operator, with all of its rights.
func (c Caller) Operates() bool {
	return c.Party == order.Operator && c.Scopes.Allows(scope.AnyType, scope.All)
}

// Administers reports whether the caller may change a party's people, contacts and services. A party's token may not, as
// whoever it had let in would stay after it was revoked.
func (c Caller) Administers(party order.PartyID) bool {
	return c.Operates() || (c.Account != nil && c.Account.Role == store.Administrator && c.Party == party)
}

// Did returns an event with the caller as its agent.
func (c Caller) Did(e audit.Event) audit.Event { return e.By(c.Actor, c.Reason, c.Origin) }

// Gate checks credentials.
type Gate struct {
	Store *store.Store
	Guard *ratelimit.Guard
	// Issuer is nil if only our own tokens are accepted.
	Issuer *Issuer
	// Idle is how long a session lasts without being used.
	Idle time.Duration
}

// Identify returns who sent a request: by its bearer token or, if it has none, by its session.
// With a refusal it returns as much as is known, for the audit trail.
func (g Gate) Identify(ctx context.Context, r *http.Request) (Caller, error) {
	caller, err := g.credential(ctx, r)
	if caller = caller.from(r); err == nil {
		err = g.Guard.Admit(ctx, caller.Party)
	}
	if party := r.Header.Get(headerOnBehalfOf); party != "" && err == nil {
		if reason := r.Header.Get(headerReason); caller.Party == order.Operator && (reason == "" || !IsText(reason)) {
			return caller, fhir.Errorf(fhir.Unreadable, "To act for a party, give the reason in the header %s, as UTF-8 text.", headerReason).At("http." + headerReason)
		}
		if caller, err = g.ActFor(ctx, caller, order.PartyID(party), r.Header.Get(headerReason)); fhir.Refusal(err) != nil {
			err = fhir.Refusal(err).At("http." + headerOnBehalfOf)
		}
	}
	return caller, err
}

// from returns the caller as the sender of a request.
func (c Caller) from(r *http.Request) Caller {
	request := telemetry.RequestOf(r.Context())
	c.Origin.Address, c.Origin.Request, request.Party = addressOf(r), request.ID, c.Party
	return c
}

func addressOf(r *http.Request) string {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return host
}

func (g Gate) credential(ctx context.Context, r *http.Request) (Caller, error) {
	header := r.Header.Get("Authorization")
	if cookie, err := r.Cookie(CookieName); err == nil && header == "" {
		return g.inSession(ctx, r, cookie.Value)
	}
	scheme, token, _ := strings.Cut(header, " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || token == "" {
		return Caller{}, fhir.Errorf(fhir.Unauthenticated, "Send your token in the header Authorization: Bearer.")
	}
	return g.bearer(ctx, token)
}

func (g Gate) bearer(ctx context.Context, secret string) (Caller, error) {
	token, err := g.Store.Bearer(ctx, secret)
	switch {
	case err != nil:
		return Caller{}, err
	case token.Party == "" && token.ID != uuid.Nil:
		return Caller{Origin: audit.Origin{Token: token.ID.String()}}, errToken("it has expired or has been revoked")
	case token.Party == "" && g.Issuer != nil && strings.Count(secret, ".") == 2:
		return g.accessToken(ctx, secret)
	case token.Party == "":
		return Caller{}, errToken("it is unknown")
	}
	caller := Caller{Actor: order.Actor{Party: token.Party}, Origin: audit.Origin{Token: token.ID.String()}}
	if token.Scope != "" {
		caller.Scopes, _ = scope.Parse(token.Scope)
	}
	return caller, nil
}

// ActFor returns the operator acting for a party.
func (g Gate) ActFor(ctx context.Context, caller Caller, party order.PartyID, reason string) (Caller, error) {
	if caller.Party != order.Operator {
		return caller, fhir.Errorf(fhir.Forbidden, "Only the operator may act for another party.")
	}
	if registered, err := g.Store.IsParty(ctx, party); err != nil {
		return caller, err
	} else if !registered {
		return caller, fhir.Errorf(fhir.Invalid, "There is no party %s.", fhir.Quote(string(party)))
	}
	caller.Actor, caller.Reason = order.Actor{Party: party, Through: order.Operator}, reason
	return caller, nil
}

// IsText reports whether a header or a form's field can be stored as text.
func IsText(s string) bool { return utf8.ValidString(s) && fhir.IsText(s) }

// Root returns the URL at which a request reached the server, unless a public one is set.
func Root(publicURL string, r *http.Request) string {
	switch {
	case publicURL != "":
		return publicURL
	case r.TLS != nil || r.URL.Scheme == "https":
		return "https://" + r.Host
	default:
		return "http://" + r.Host
	}
}
