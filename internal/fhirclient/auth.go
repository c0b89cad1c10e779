package fhirclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// Auth says how we sign in: with a bearer token or at a token service, with a client certificate, or with both.
type Auth struct {
	Token        string `json:"token,omitempty"`
	TokenURL     string `json:"token_url,omitempty"`
	ClientID     string `json:"client_id,omitempty"`
	ClientSecret string `json:"client_secret,omitempty"`
	Scope        string `json:"scope,omitempty"`
	// PrivateKeyJWT is the algorithm of a signed assertion, which takes the place of the secret as in SMART Backend Services.
	PrivateKeyJWT jose.SignatureAlgorithm `json:"private_key_jwt,omitempty"`
	// ClientCertificate, with its chain, and ClientKey are PEM.
	ClientCertificate string `json:"client_certificate,omitempty"`
	ClientKey         string `json:"client_key,omitempty"`
}

func (a *Auth) check(base string, endpoints Endpoints) error {
	_, pairErr := tlsSettings{certificate: a.ClientCertificate, key: a.ClientKey}.config()
	onlyCertificate := a.ClientCertificate != "" && *a == Auth{ClientCertificate: a.ClientCertificate, ClientKey: a.ClientKey}
	unprintable := strings.ContainsFunc(a.Token, func(r rune) bool { return r <= ' ' || r > '~' })
	switch {
	case pairErr != nil:
		return wrong("auth.client_certificate", "client_certificate and client_key must be a pair in PEM: %v.", pairErr)
	case a.ClientCertificate != "" && !strings.HasPrefix(base, "https://"):
		return wrong("auth.client_certificate", "A client certificate needs a base that starts with https://.")
	case onlyCertificate:
		return nil
	case (a.Token == "") == (a.TokenURL == "" || a.ClientID == "") || unprintable:
		return wrong("auth", "auth has either token, in ASCII and with no spaces, "+
			"or token_url and client_id with client_secret or private_key_jwt. It may also have client_certificate and client_key.")
	case a.TokenURL != "" && !endpoints.Hold(a.TokenURL):
		return wrong("auth.token_url", "The token_url is not under one of the party's endpoints.")
	case a.PrivateKeyJWT != "" && !slices.Contains(algorithms, a.PrivateKeyJWT):
		return wrong("auth.private_key_jwt", "private_key_jwt must be one of %v.", algorithms)
	case a.PrivateKeyJWT != "" && (a.ClientSecret != "" || a.Token != ""):
		return wrong("auth.private_key_jwt", "private_key_jwt takes the place of client_secret and of token. Give only one of them.")
	default:
		return nil
	}
}

// SignIn gets a token, if the party wants one, and calls nothing else.
func (c *Client) SignIn(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.Timeout, DefaultTimeout))
	defer cancel()
	if _, err := c.token(ctx); err != nil {
		return unsent(unanswered(err))
	}
	return nil
}

// token returns the bearer token for the party's FHIR server, or "" if it needs none.
func (c *Client) token(ctx context.Context) (string, error) {
	if c.Auth == nil {
		return "", nil
	}
	if c.Auth.Token != "" || c.Auth.TokenURL == "" {
		return c.Auth.Token, nil
	}
	stored, _ := c.tokens.Load(*c.Auth)
	if token, _ := stored.(*oauth2.Token); token.Valid() {
		return token.AccessToken, nil
	}
	if !c.Endpoints.Hold(c.Auth.TokenURL) {
		return "", errOutside("the token URL")
	}
	config, err := c.tokenRequest(ctx)
	if err != nil {
		return "", &Failure{Summary: "the site's own keys could not be read", Detail: err.Error()}
	}
	client, err := c.http(true)
	if err != nil {
		return "", err
	}
	token, err := config.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // Its body may repeat the secret.
		summary := fmt.Sprintf("the partner's token service answered %d", refusal.Response.StatusCode)
		return "", &Failure{Summary: summary, Detail: refusal.ErrorCode, RetryAfter: retryAfter(refusal.Response.Header)}
	}
	if err != nil {
		return "", unanswered(err)
	}
	c.tokens.Store(*c.Auth, token)
	return token.AccessToken, nil
}

func (c *Client) tokenRequest(ctx context.Context) (clientcredentials.Config, error) {
	config := clientcredentials.Config{
		ClientID: c.Auth.ClientID, ClientSecret: c.Auth.ClientSecret, TokenURL: c.Auth.TokenURL, Scopes: strings.Fields(c.Auth.Scope),
	}
	if c.Auth.PrivateKeyJWT == "" {
		return config, nil
	}
	keys, err := c.Keys(ctx)
	if err != nil {
		return config, err
	}
	assertion, err := keys.assertion(c.Auth, time.Now())
	config.AuthStyle = oauth2.AuthStyleInParams // Left to guess, the library would send one assertion twice.
	config.EndpointParams = url.Values{
		"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}, "client_assertion": {assertion},
	}
	return config, err
}
