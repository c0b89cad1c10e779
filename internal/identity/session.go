package identity

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// CookieName is the cookie that holds a session's secret.
const CookieName = "orderloop_session"

// SessionLife is one long shift. It is not prolonged by use.
const SessionLife = 12 * time.Hour

var crossOrigin = http.NewCrossOriginProtection()

// CheckOrigin refuses a change that a browser sends from another site's page.
func CheckOrigin(r *http.Request) error {
	if crossOrigin.Check(r) != nil {
		return fhir.Errorf(fhir.Forbidden, "This request came from another site's page, so nothing was done.")
	}
	return nil
}

func errSessionEnded() *fhir.Error {
	return fhir.Errorf(fhir.Unauthenticated, "Your session has ended. Sign in again.")
}

// Refreshes reports whether a request is a page's own, by which it keeps itself up to date. It shows nobody to be there.
func Refreshes(r *http.Request) bool {
	return r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Mode") == "cors"
}

func (g Gate) inSession(ctx context.Context, r *http.Request, secret string) (caller Caller, err error) {
	if err := CheckOrigin(r); err != nil {
		return Caller{}, err
	}
	session, err := g.Store.Session(ctx, secret, cmp.Or(g.Idle, SessionLife), !Refreshes(r))
	switch {
	case session == nil || err != nil:
		return Caller{}, fhir.ErrorOr(err, errSessionEnded())
	case session.Person != uuid.Nil:
		person, err := g.Store.Person(ctx, session.Person)
		if person == nil || person.Disabled {
			return Caller{}, fhir.ErrorOr(err, errSessionEnded())
		}
		caller = callerFor(*person)
	default:
		if err = json.Unmarshal(session.Caller, &caller); err == nil && session.Lapsed > 0 {
			caller, err = g.renew(ctx, secret, *session, caller)
		}
	}
	caller.session, caller.age = secret, session.Age
	return caller, err
}

// SignIn opens a session for the holder of a token, and returns its secret.
func (g Gate) SignIn(ctx context.Context, token string) (string, error) {
	return g.onToken(ctx, token, false)
}

// Link returns a secret that signs the holder of a token in, once.
func (g Gate) Link(ctx context.Context, token string) (string, error) {
	return g.onToken(ctx, token, true)
}

// LinkFor returns a secret that signs a person in, once, with no credential. It is for the demo's sample people.
func (g Gate) LinkFor(ctx context.Context, id uuid.UUID) (string, error) {
	person, err := g.Store.Person(ctx, id)
	if person == nil {
		return "", fhir.ErrorOr(err, errSessionEnded())
	}
	return g.openFor(ctx, callerFor(*person), store.Session{Once: true})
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

func (g Gate) openFor(ctx context.Context, caller Caller, session store.Session) (secret string, err error) {
	err = g.Store.Write(ctx, func(tx *store.Tx) error {
		secret, err = signIn(tx, caller, session)
		return err
	})
	return secret, err
}

// signIn opens a session, puts that on record, and returns the session's secret.
func signIn(tx *store.Tx, caller Caller, session store.Session) (_ string, err error) {
	if session.Caller, err = json.Marshal(caller); caller.Account != nil {
		session.Person = caller.Account.ID
	}
	tx.Audit("", caller.Did(audit.Event{Type: audit.Activity, Action: audit.Execute, What: "sign-in"}))
	return open(tx, session), err
}

func open(tx *store.Tx, session store.Session) string {
	secret := rand.Text() + rand.Text()
	tx.AddSession(secret, session, SessionLife)
	return secret
}

// FollowLink exchanges a link's secret for a session's.
func (g Gate) FollowLink(ctx context.Context, link string) (secret string, err error) {
	session, err := g.Store.TakeLink(ctx, link)
	if err != nil {
		return "", err
	}
	if session == nil {
		return "", fhir.Errorf(fhir.Unauthenticated, "This link has been used, or has expired. Sign in with a token.")
	}
	err = g.Store.Write(ctx, func(tx *store.Tx) error {
		secret = open(tx, *session)
		return nil
	})
	return secret, err
}

// SignOut ends the caller's session.
func (g Gate) SignOut(ctx context.Context, caller Caller) error {
	return g.Store.EndSession(ctx, caller.session)
}

// InSession reports whether the caller is known by a cookie, which a browser sends unasked.
func (c Caller) InSession() bool { return c.session != "" }

// RequireRecent refuses a change to how a person signs in, unless they have just shown who they are.
func (c Caller) RequireRecent() error {
	const minutes = 10
	if c.age > minutes*time.Minute {
		return fhir.Errorf(fhir.Forbidden, "To change how you sign in, you must have signed in within the last %d minutes. Sign out, and in again.", minutes)
	}
	return nil
}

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

// signInAs opens a person's session if their credential still holds under the lock that a reset takes, so none outlives one.
func (g Gate) signInAs(ctx context.Context, r *http.Request, id uuid.UUID, stillHolds func(*store.Tx) error) (secret string, err error) {
	person, err := g.Store.Person(ctx, id)
	if person == nil {
		return "", fhir.ErrorOr(err, errSessionEnded())
	}
	err = g.Store.Write(ctx, func(tx *store.Tx) error {
		tx.LockPeople(person.Party)
		if err := stillHolds(tx); err != nil {
			return err
		}
		secret, err = signIn(tx, callerFor(*person).from(r), store.Session{})
		return err
	})
	return secret, err
}
