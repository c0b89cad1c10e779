package identity

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

const (
	// askEvery is the longest that a session goes on without the issuer being asked about it, if it gave a refresh token.
	askEvery = 5 * time.Minute
	// askAgain is the pause after the issuer did not answer. It is longer than a call can take.
	askAgain = 30 * time.Second
)

// grantOf says how long the issuer's word holds. The claims are those of the ID token, and nil if there was none.
func grantOf(c claims, token *oauth2.Token) store.Grant {
	g := store.Grant{Subject: c.first("sub"), SID: c.first("sid"), Refresh: token.RefreshToken, For: SessionLife}
	if expires, ok := c["exp"].(float64); ok {
		g.For = min(g.For, time.Until(time.Unix(int64(expires), 0)))
	}
	if g.Refresh != "" {
		g.For = min(g.For, askEvery)
	}
	return g
}

// renew asks the issuer whether a session whose grant has run out goes on, and for which party.
func (g Gate) renew(ctx context.Context, secret string, session store.Session, caller Caller) (Caller, error) {
	ctx = context.WithoutCancel(ctx) // A refresh token that has been spent must have its successor stored.
	if !g.SignsOn() || session.Grant.Refresh == "" {
		return Caller{}, fhir.ErrorOr(g.Store.EndSession(ctx, secret), errSessionEnded())
	}
	mine, err := g.Store.ClaimRenewal(ctx, secret, askAgain)
	if err != nil {
		return Caller{}, err
	}
	if err = errIssuerDown(); mine {
		var renewed Caller
		if renewed, err = g.refresh(ctx, secret, session.Grant, caller); err == nil {
			return renewed, nil
		}
	}
	switch {
	case fhir.Is(err, fhir.Unavailable) && session.Lapsed < keysOutlast:
		return caller, nil
	case fhir.Is(err, fhir.Unauthenticated) || fhir.Is(err, fhir.Forbidden):
		return Caller{}, fhir.ErrorOr(g.Store.EndSession(ctx, secret), errSessionEnded())
	default:
		return Caller{}, err
	}
}

func (g Gate) refresh(ctx context.Context, secret string, grant store.Grant, caller Caller) (Caller, error) {
	client, err := g.oauth(ctx, "")
	if err != nil {
		return Caller{}, err
	}
	token, err := client.TokenSource(oidc.ClientContext(ctx, g.Issuer.client), &oauth2.Token{RefreshToken: grant.Refresh}).Token()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.ErrorCode != "" &&
		refusal.Response.StatusCode < http.StatusTooManyRequests {
		return Caller{}, errSessionEnded()
	} else if err != nil {
		return Caller{}, errIssuerDown()
	}
	var c claims
	if raw, _ := token.Extra("id_token").(string); raw != "" {
		if c, err = g.Issuer.verify(ctx, raw, g.Issuer.ClientID); err != nil {
			return Caller{}, err
		}
		if c.first("sub") != grant.Subject {
			return Caller{}, errSessionEnded()
		}
		if caller, err = g.callerOf(ctx, c, scope.Set{}); err != nil {
			return Caller{}, err
		}
	}
	stored, err := json.Marshal(caller)
	if err != nil {
		return Caller{}, err
	}
	return caller, g.Store.RenewSession(ctx, secret, stored, grantOf(c, token))
}

// LogOut ends the sessions that the issuer's logout token names, as OpenID Connect Back-Channel Logout has it.
func (g Gate) LogOut(ctx context.Context, token string) error {
	if !g.SignsOn() {
		return fhir.Errorf(fhir.NotFound, "This server has no identity provider for the console.")
	}
	c, err := g.Issuer.verify(ctx, token, g.Issuer.ClientID)
	if fhir.Is(err, fhir.Unauthenticated) {
		return fhir.Errorf(fhir.Unreadable, "%s", fhir.Refusal(err).Message())
	} else if err != nil {
		return err
	}
	events, _ := c["events"].(map[string]any)
	grant := store.Grant{Subject: c.first("sub"), SID: c.first("sid")}
	if events["http://schemas.openid.net/event/backchannel-logout"] == nil || c["nonce"] != nil || grant == (store.Grant{}) {
		return fhir.Errorf(fhir.Unreadable, "This is no logout token. One has the logout event, a sub or a sid, and no nonce.")
	}
	return g.Store.EndGrant(ctx, grant)
}
