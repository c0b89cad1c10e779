package config

import (
	"net/url"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/loopback"
	"github.com/orderloop/orderloop/internal/order"
)

// OIDC names the OpenID Connect issuer whose tokens are accepted.
type OIDC struct {
	Issuer, Audience string
	// ClientID is the console's. Without one the console offers no sign-in through the issuer.
	ClientID string
	// Scopes is what the console asks for beside openid and profile.
	Scopes []string
	// KeyAge is how long a key that the issuer has withdrawn may still be accepted.
	KeyAge  time.Duration
	Callers []Caller
}

// Caller is one rule that says whose a token is. The first that matches applies.
type Caller struct {
	// Claim is a name, or a path with dots. Without a Value, what it holds is the party's id.
	Claim, Value string
	Party        order.PartyID
	ReadOnly     bool
}

const (
	roleOperator = "operator"
	roleReadOnly = "read-only-operator"
)

func (r *reader) oidc(node *yaml.Node) *OIDC {
	if empty(node) {
		return nil
	}
	fields := r.fields(node, "issuer", "audience", "client_id", "scopes", "key_age", "callers")
	o := &OIDC{
		Issuer: r.text(fields["issuer"]), Audience: r.text(fields["audience"]), ClientID: r.text(fields["client_id"]),
		Scopes: each(r, fields["scopes"], r.text), KeyAge: r.length(fields["key_age"], 5*time.Minute), Callers: each(r, fields["callers"], r.caller),
	}
	if u, err := url.Parse(o.Issuer); err != nil || u.Host == "" || (u.Scheme != "https" && (u.Scheme != "http" || !loopback.Is(u.Hostname()))) {
		r.mistake(node, "oidc needs an issuer, as an https URL")
	}
	if o.Audience == "" || fields["callers"] == nil {
		r.mistake(node, "oidc needs an audience, which tokens for this server have in aud, and callers, which says whose a token is")
	}
	return o
}

func (r *reader) caller(node *yaml.Node) Caller {
	fields := r.fields(node, "claim", "value", "party", "role")
	c := Caller{Claim: r.text(fields["claim"]), Value: r.text(fields["value"]), Party: order.PartyID(r.text(fields["party"]))}
	if c.Party != "" && (fields["role"] != nil || !fhir.ValidID(string(c.Party))) {
		r.mistake(node, "give a party's id, or a role, and not both")
	}
	if fields["role"] != nil {
		c.Party, c.ReadOnly = order.Operator, r.oneOf(fields["role"], []string{roleOperator, roleReadOnly}) == roleReadOnly
	}
	if c.Claim == "" || (c.Value == "") != (c.Party == "") {
		r.mistake(node, "give a claim that holds a party's id; or a claim, a value, and the party or role that it stands for")
	}
	return c
}
