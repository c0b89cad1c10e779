// Package identity works out who a request comes from, for the API and the console alike.
package identity

import (
	"context"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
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
	Reason string `json:"-"`
	// session is the secret of the console session, if that is the credential.
	session string
}

// Gate checks credentials.
type Gate struct{ Store *store.Store }

// Identify returns who sent a request: by its bearer token or, if it has none, by its session.
func (g Gate) Identify(ctx context.Context, r *http.Request) (Caller, error) {
	caller, err := g.credential(ctx, r)
	if party := r.Header.Get(headerOnBehalfOf); party != "" && err == nil {
		if reason := r.Header.Get(headerReason); caller.Party == order.Operator && (reason == "" || !IsText(reason)) {
			return Caller{}, fhir.Errorf(fhir.Unreadable, "To act for a party, give the reason in the header %s, as UTF-8 text.", headerReason).At("http." + headerReason)
		}
		if caller, err = g.ActFor(ctx, caller, order.PartyID(party), r.Header.Get(headerReason)); fhir.Refusal(err) != nil {
			err = fhir.Refusal(err).At("http." + headerOnBehalfOf)
		}
	}
	return caller, err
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

func (g Gate) bearer(ctx context.Context, token string) (Caller, error) {
	party, err := g.Store.Bearer(ctx, token)
	if party == "" && err == nil {
		err = fhir.Errorf(fhir.Unauthenticated, "The token is not valid.")
	}
	return Caller{Actor: order.Actor{Party: party}}, err
}

// ActFor returns the operator acting for a party.
func (g Gate) ActFor(ctx context.Context, caller Caller, party order.PartyID, reason string) (Caller, error) {
	if caller.Party != order.Operator {
		return Caller{}, fhir.Errorf(fhir.Forbidden, "Only the operator may act for another party.")
	}
	if registered, err := g.Store.IsParty(ctx, party); err != nil {
		return Caller{}, err
	} else if !registered {
		return Caller{}, fhir.Errorf(fhir.Invalid, "There is no party %s.", fhir.Quote(string(party)))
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
	case r.TLS != nil:
		return "https://" + r.Host
	default:
		return "http://" + r.Host
	}
}
