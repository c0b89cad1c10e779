package identity

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"net/url"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

// attempt is the secret of one sign-in through the issuer. It stays in the browser's
// cookie, and its state, nonce and PKCE verifier follow from it, so any replica can end what another began.
type attempt string

func (a attempt) part(name string) string {
	return hex.EncodeToString(store.HashToken(name + " " + string(a)))
}

// SignsOn reports whether the console can sign in through the issuer.
func (g Gate) SignsOn() bool { return g.Issuer != nil && g.Issuer.ClientID != "" }

func (g Gate) oauth(ctx context.Context, back string) (*oauth2.Config, error) {
	if !g.SignsOn() {
		return nil, fhir.Errorf(fhir.NotFound, "This server has no identity provider for the console. Sign in with a token.")
	}
	provider, _, err := g.Issuer.known(ctx, "")
	if err != nil {
		return nil, err
	}
	return &oauth2.Config{
		ClientID: g.Issuer.ClientID, ClientSecret: g.Issuer.secret, Endpoint: provider.Endpoint(), RedirectURL: back,
		Scopes: append([]string{oidc.ScopeOpenID, "profile"}, g.Issuer.Scopes...),
	}, nil
}

// BeginSignOn returns where to send the browser, and a secret for it to bring back.
func (g Gate) BeginSignOn(ctx context.Context, back string) (link, secret string, err error) {
	client, err := g.oauth(ctx, back)
	if err != nil {
		return "", "", err
	}
	a := attempt(rand.Text() + rand.Text())
	return client.AuthCodeURL(a.part("state"), oidc.Nonce(a.part("nonce")), oauth2.S256ChallengeOption(a.part("verifier"))), string(a), nil
}

// EndSignOn takes the issuer's answer, and returns a session's secret.
func (g Gate) EndSignOn(ctx context.Context, back, secret string, answer url.Values) (string, error) {
	client, err := g.oauth(ctx, back)
	a := attempt(secret)
	switch {
	case err != nil:
		return "", err
	case secret == "" || subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(a.part("state"))) != 1:
		return "", fhir.Errorf(fhir.Unauthenticated, "This sign-in was not begun in this browser, or took too long. Sign in again.")
	case answer.Has("error"):
		return "", fhir.Errorf(fhir.Unauthenticated, "The identity provider did not sign you in: %s.", fhir.Quote(answer.Get("error")))
	}
	token, err := client.Exchange(oidc.ClientContext(ctx, g.Issuer.client), answer.Get("code"), oauth2.VerifierOption(a.part("verifier")))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return "", fhir.Errorf(fhir.Unauthenticated, "The identity provider refused the sign-in: %s.", fhir.Quote(refusal.ErrorCode))
	} else if err != nil {
		return "", errIssuerDown()
	}
	raw, _ := token.Extra("id_token").(string)
	c, err := g.Issuer.verify(ctx, raw, g.Issuer.ClientID)
	if err != nil {
		return "", err
	}
	if c.first("nonce") != a.part("nonce") {
		return "", errToken("it is from another sign-in")
	}
	if c.first("sub") == "" {
		return "", errToken("it names no subject")
	}
	caller, err := g.callerOf(ctx, c, scope.Set{})
	if err != nil {
		return "", err
	}
	return g.openFor(ctx, caller, store.Session{Grant: grantOf(c, token)})
}
