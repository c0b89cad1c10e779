package identity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
)

// Issuer is the site's OpenID Connect issuer. It is first called when it is
// needed, so one that is down stops neither a start nor our own tokens.
type Issuer struct {
	config.OIDC
	secret string
	log    *zap.Logger
	client *http.Client

	// turn guards what follows. Unlike a mutex, it can be waited for with a deadline.
	turn          *semaphore.Weighted
	provider      *oidc.Provider
	keys          jose.JSONWebKeySet
	tried, loaded time.Time
	failure       error
}

const (
	// keysEvery keeps tokens with unknown keys from being used to flood the issuer.
	keysEvery = time.Second
	// keysOutlast is how long past their age the keys serve while the issuer is down.
	keysOutlast = time.Hour
)

// NewIssuer takes the console's client secret, which a public client does not have.
func NewIssuer(settings config.OIDC, secret string, log *zap.Logger) *Issuer {
	return &Issuer{OIDC: settings, secret: secret, log: log, client: &http.Client{Timeout: 5 * time.Second}, turn: semaphore.NewWeighted(1)}
}

func errIssuerDown() error {
	return fhir.Errorf(fhir.Unavailable, "The identity provider did not answer. Nothing was done; try again.")
}

// known returns the issuer's description and keys. It fetches them again if they are old, or lack the wanted key.
func (i *Issuer) known(ctx context.Context, keyID string) (*oidc.Provider, jose.JSONWebKeySet, error) {
	asked := time.Now()
	if i.turn.Acquire(ctx, 1) != nil {
		return nil, jose.JSONWebKeySet{}, errIssuerDown()
	}
	lacking := func() bool { return i.provider == nil || (keyID != "" && len(i.keys.Key(keyID)) == 0) }
	if wait := keysEvery - time.Since(i.tried); lacking() && wait > 0 { // Tokens with known keys go on meanwhile.
		i.turn.Release(1)
		if time.Sleep(wait); i.turn.Acquire(ctx, 1) != nil {
			return nil, jose.JSONWebKeySet{}, errIssuerDown()
		}
	}
	defer i.turn.Release(1)
	old := time.Since(i.loaded) > i.KeyAge && (i.failure == nil || time.Since(i.tried) > time.Minute)
	if i.tried.Before(asked) && (lacking() || old) {
		if i.failure = i.load(context.WithoutCancel(ctx)); i.failure != nil {
			i.log.Warn("the identity provider did not answer", zap.Error(i.failure))
		}
		i.tried = time.Now()
	}
	if i.failure != nil && (lacking() || time.Since(i.loaded) > i.KeyAge+keysOutlast) {
		return nil, jose.JSONWebKeySet{}, errIssuerDown()
	}
	return i.provider, i.keys, nil
}

func (i *Issuer) load(ctx context.Context) error {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.client), i.Issuer)
	if err != nil {
		return err
	}
	var described struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&described); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, described.Keys, nil)
	if err != nil {
		return err
	}
	answer, err := i.client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = answer.Body.Close() }()
	var listed struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.NewDecoder(io.LimitReader(answer.Body, 1<<20)).Decode(&listed); err != nil || len(listed.Keys) == 0 {
		return errors.Join(fmt.Errorf("its jwks_uri answered %d with no keys", answer.StatusCode), err)
	}
	i.provider, i.keys, i.loaded = provider, jose.JSONWebKeySet{}, time.Now()
	for _, raw := range listed.Keys {
		if key := new(jose.JSONWebKey); key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" { // A kind that we do not know spoils no other.
			i.keys.Keys = append(i.keys.Keys, *key)
		}
	}
	return nil
}

// SMART returns the document for .well-known/smart-configuration.
func (i *Issuer) SMART(ctx context.Context) (map[string]any, error) {
	provider, _, err := i.known(ctx, "")
	if err != nil {
		return nil, err
	}
	var own map[string]any
	err = provider.Claims(&own)
	document := map[string]any{
		"grant_types_supported": []string{"client_credentials"}, "code_challenge_methods_supported": []string{"S256"},
		"scopes_supported": []string{"system/*.cruds", "system/*.rs", "user/*.cruds", "user/*.rs"},
		"capabilities":     []string{"permission-v1", "permission-v2", "permission-user"},
	}
	for _, name := range []string{
		"issuer", "jwks_uri", "authorization_endpoint", "token_endpoint", "grant_types_supported", "response_types_supported", "registration_endpoint",
		"token_endpoint_auth_methods_supported", "token_endpoint_auth_signing_alg_values_supported", "introspection_endpoint", "revocation_endpoint",
	} {
		if own[name] != nil {
			document[name] = own[name]
		}
	}
	return document, err
}
