package identity

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/vault"
)

// ceremonyLife is how long a page that offers a passkey can stay open. Each of its challenges works once.
const ceremonyLife = time.Hour

// Ceremony is what a page needs to make or use a passkey.
type Ceremony struct {
	// Options is JSON for the browser. State comes back with its answer, and is sealed, so any replica can end what another began.
	Options, State string
}

// PasskeyAnswer is what such a page sends back.
type PasskeyAnswer struct{ State, Response string }

// relyingParty describes the site at root. WebAuthn needs a host's name, so it fails for an IP address.
func relyingParty(root string) (*webauthn.WebAuthn, error) {
	u, err := url.Parse(root)
	if err != nil || net.ParseIP(u.Hostname()) != nil {
		return nil, fhir.Errorf(fhir.Invalid, "A passkey needs a site that is reached by its name, and not by an IP address.")
	}
	timeout := webauthn.TimeoutConfig{Timeout: 5 * time.Minute}
	party, err := webauthn.New(&webauthn.Config{
		RPID: strings.ToLower(u.Hostname()), RPDisplayName: "Orderloop", RPOrigins: []string{u.Scheme + "://" + u.Host},
		Timeouts: webauthn.TimeoutsConfig{Login: timeout, Registration: timeout},
		// The device checks a PIN or a fingerprint, which makes a passkey two factors by itself.
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementRequired, RequireResidentKey: new(true), UserVerification: protocol.VerificationRequired,
		},
	})
	if err != nil {
		return nil, fhir.Errorf(fhir.Invalid, "A passkey cannot be made for the host %s.", fhir.Quote(u.Hostname()))
	}
	return party, nil
}

// passkeyHolder is a person as the library sees one.
type passkeyHolder struct {
	store.Person
	credentials []webauthn.Credential
}

func (h passkeyHolder) WebAuthnID() []byte                         { return h.ID[:] }
func (h passkeyHolder) WebAuthnName() string                       { return h.Email }
func (h passkeyHolder) WebAuthnDisplayName() string                { return h.Name }
func (h passkeyHolder) WebAuthnCredentials() []webauthn.Credential { return h.credentials }

func (g Gate) holderOf(ctx context.Context, p store.Person) (passkeyHolder, error) {
	keys, err := g.Store.Passkeys(ctx, p.ID)
	h := passkeyHolder{p, make([]webauthn.Credential, len(keys))}
	for i, key := range keys {
		err = errors.Join(err, json.Unmarshal(key.Credential, &h.credentials[i]))
	}
	return h, err
}

// The two ceremonies seal their states with different keys.
const (
	forSignIn = "passkey sign-in"
	forMaking = "passkey making"
)

func (g Gate) ceremony(purpose string, options any, state *webauthn.SessionData) (*Ceremony, error) {
	state.Expires = time.Now().Add(ceremonyLife)
	forBrowser, errOptions := json.Marshal(options)
	toSeal, errState := json.Marshal(state)
	return &Ceremony{string(forBrowser), g.Store.Key(purpose).Seal(string(toSeal))}, errors.Join(errOptions, errState)
}

func (g Gate) stateOf(purpose string, answer PasskeyAnswer) (state webauthn.SessionData, err error) {
	opened, err := g.Store.Key(purpose).Open([]byte(answer.State))
	if !vault.Sealed([]byte(answer.State)) || err != nil || json.Unmarshal(opened, &state) != nil || time.Now().After(state.Expires) {
		return state, fhir.Errorf(fhir.Unauthenticated, "The page had been open for too long. Try again.")
	}
	return state, nil
}

// BeginPasskeySignIn names nobody, so it tells nothing of who exists. It returns nil where passkeys cannot be used.
func (g Gate) BeginPasskeySignIn(root string) (*Ceremony, error) {
	party, _ := relyingParty(root)
	if party == nil {
		return nil, nil
	}
	options, state, err := party.BeginDiscoverableLogin()
	if err != nil {
		return nil, err
	}
	return g.ceremony(forSignIn, options.Response, state)
}

func errWrongPasskey() *fhir.Error {
	return fhir.Errorf(fhir.Unauthenticated, "This passkey does not open Orderloop here. If your sign-in was reset, use your new invitation.")
}

// SignInByPasskey opens a session for the person whose passkey has answered, and returns its secret.
func (g Gate) SignInByPasskey(ctx context.Context, r *http.Request, root string, answer PasskeyAnswer) (string, error) {
	party, err := relyingParty(root)
	if err != nil {
		return "", err
	}
	state, err := g.stateOf(forSignIn, answer)
	if err != nil {
		return "", err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBytes([]byte(answer.Response))
	if err != nil {
		return "", errWrongPasskey()
	}
	id, _ := uuid.FromBytes(parsed.Response.UserHandle) // Nobody has the zero id.
	person, err := g.Store.Person(ctx, id)
	if person == nil {
		return "", fhir.ErrorOr(err, errWrongPasskey())
	}
	holder, err := g.holderOf(ctx, *person)
	if err != nil {
		return "", err
	}
	credential, err := party.ValidateDiscoverableLogin(func(_, _ []byte) (webauthn.User, error) { return holder, nil }, state, parsed)
	if err != nil || credential.Authenticator.CloneWarning {
		return "", errWrongPasskey()
	}
	if uses, err := g.Store.CountAttempt(ctx, "challenge "+state.Challenge, 2*ceremonyLife); uses != 1 {
		return "", fhir.ErrorOr(err, fhir.Errorf(fhir.Unauthenticated, "This page has been used to sign in already. Try again."))
	}
	key, err := passkeyOf(credential)
	if err != nil {
		return "", err
	}
	return g.signInAs(ctx, r, id, func(tx *store.Tx) error {
		if theirs, err := tx.UsePasskey(ctx, id, key); !theirs {
			return fhir.ErrorOr(err, errWrongPasskey())
		}
		return nil
	})
}

func passkeyOf(credential *webauthn.Credential) (store.Passkey, error) {
	stored, err := json.Marshal(credential)
	return store.Passkey{ID: credential.ID, Credential: stored}, err
}

// BeginPasskey starts the making of a passkey for a person. It returns nil where passkeys cannot be used.
func (g Gate) BeginPasskey(ctx context.Context, root string, p store.Person) (*Ceremony, error) {
	party, _ := relyingParty(root)
	if party == nil {
		return nil, nil
	}
	holder, err := g.holderOf(ctx, p)
	if err != nil {
		return nil, err
	}
	options, state, err := party.BeginRegistration(holder, webauthn.WithExclusions(webauthn.Credentials(holder.credentials).CredentialDescriptors()))
	if err != nil {
		return nil, err
	}
	return g.ceremony(forMaking, options.Response, state)
}

// madePasskey checks what the browser has made for a person.
func (g Gate) madePasskey(root string, p store.Person, answer PasskeyAnswer) (store.Passkey, error) {
	party, err := relyingParty(root)
	if err != nil {
		return store.Passkey{}, err
	}
	state, err := g.stateOf(forMaking, answer)
	if err != nil {
		return store.Passkey{}, err
	}
	var credential *webauthn.Credential
	parsed, err := protocol.ParseCredentialCreationResponseBytes([]byte(answer.Response))
	if err == nil {
		credential, err = party.CreateCredential(passkeyHolder{Person: p}, state, parsed)
	}
	if err != nil {
		return store.Passkey{}, fhir.Errorf(fhir.Invalid, "The passkey was not accepted: %s. Try again, or use a password.", fhir.Quote(err.Error()))
	}
	return passkeyOf(credential)
}
