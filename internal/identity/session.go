package identity

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"time"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// CookieName is the cookie that holds a session's secret.
const CookieName = "orderloop_session"

// SessionLife is one long shift. It is not prolonged by use, as the pages refresh by themselves.
const SessionLife = 12 * time.Hour

var crossOrigin = http.NewCrossOriginProtection()

// CheckOrigin refuses a change that a browser sends from another site's page.
func CheckOrigin(r *http.Request) error {
	if crossOrigin.Check(r) != nil {
		return fhir.Errorf(fhir.Forbidden, "This request came from another site's page, so nothing was done.")
	}
	return nil
}

func (g Gate) inSession(ctx context.Context, r *http.Request, secret string) (Caller, error) {
	if err := CheckOrigin(r); err != nil {
		return Caller{}, err
	}
	session, err := g.Store.Session(ctx, secret)
	if err != nil {
		return Caller{}, err
	}
	if session == nil {
		return Caller{}, fhir.Errorf(fhir.Unauthenticated, "Your session has ended. Sign in again.")
	}
	caller := Caller{session: secret}
	return caller, json.Unmarshal(session.Caller, &caller)
}

// SignIn opens a session for the holder of a token, and returns its secret.
func (g Gate) SignIn(ctx context.Context, token string) (string, error) {
	return g.onToken(ctx, token, false)
}

// Link returns a secret that signs the holder of a token in, once.
func (g Gate) Link(ctx context.Context, token string) (string, error) {
	return g.onToken(ctx, token, true)
}

func (g Gate) onToken(ctx context.Context, token string, once bool) (string, error) {
	caller, err := g.bearer(ctx, token)
	if err != nil {
		return "", err
	}
	if caller.Origin.Token == "" { // The session would outlast it.
		return "", fhir.Errorf(fhir.Unauthenticated, "An identity provider's access token opens no session. Sign in through the provider.")
	}
	return g.openFor(ctx, caller, store.Session{Token: store.HashToken(token), Once: once})
}

func (g Gate) openFor(ctx context.Context, caller Caller, session store.Session) (_ string, err error) {
	if session.Caller, err = json.Marshal(caller); err != nil {
		return "", err
	}
	if err := g.Store.Audit(ctx, "", caller.Did(audit.Event{Type: audit.Activity, Action: audit.Execute, What: "sign-in"})); err != nil {
		return "", err
	}
	return g.open(ctx, session)
}

func (g Gate) open(ctx context.Context, session store.Session) (string, error) {
	secret := rand.Text() + rand.Text()
	return secret, g.Store.AddSession(ctx, secret, session, SessionLife)
}

// FollowLink exchanges a link's secret for a session's.
func (g Gate) FollowLink(ctx context.Context, secret string) (string, error) {
	session, err := g.Store.TakeLink(ctx, secret)
	if err != nil {
		return "", err
	}
	if session == nil {
		return "", fhir.Errorf(fhir.Unauthenticated, "This link has been used, or has expired. Sign in with a token.")
	}
	return g.open(ctx, *session)
}

// SignOut ends the caller's session.
func (g Gate) SignOut(ctx context.Context, caller Caller) error {
	return g.Store.EndSession(ctx, caller.session)
}

// InSession reports whether the caller is known by a cookie, which a browser sends unasked.
func (c Caller) InSession() bool { return c.session != "" }

// Proof is what only the session's own pages know. It is empty for a bearer token.
func (c Caller) Proof() string {
	if !c.InSession() {
		return ""
	}
	return hex.EncodeToString(store.HashToken("proof " + c.session))
}

// Proves reports whether a form came from one of the session's own pages.
func (c Caller) Proves(proof string) bool {
	return !c.InSession() || subtle.ConstantTimeCompare([]byte(proof), []byte(c.Proof())) == 1
}
