package identity

import (
	"context"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Invitee is the person whom a link invites.
type Invitee struct {
	store.Person
	// New is set for a set-up link, whose operator does not exist until it has been used.
	New bool
}

// Invitee returns whom a link invites. Looking does not use the link up, as mail filters and chats open links by themselves.
func (g Gate) Invitee(ctx context.Context, secret string) (Invitee, error) {
	return inviteeOf(ctx, g.Store.Reader, secret)
}

func inviteeOf(ctx context.Context, db store.Reader, secret string) (Invitee, error) {
	invitation, err := db.Invitation(ctx, secret)
	if invitation == nil {
		return Invitee{}, fhir.ErrorOr(err, fhir.Errorf(fhir.Gone,
			"This link has been used, or has expired. If you have joined, sign in. Otherwise ask whoever sent it for a new one."))
	}
	if invitation.Person == uuid.Nil {
		return Invitee{store.Person{ID: db.StableID("operator", secret), Party: order.Operator, Role: store.Administrator}, true}, nil
	}
	person, err := db.Person(ctx, invitation.Person)
	if person == nil {
		return Invitee{}, err
	}
	return Invitee{Person: *person}, nil
}

// Joining is what a person fills in on their invitation's page: a passkey, or a password with a code that proves their app has the secret.
type Joining struct {
	Invitation string
	// Name and Email count only in a set-up link.
	Name, Email          string
	Passkey              PasskeyAnswer
	Password, TOTP, Code string
}

// Join uses an invitation up, gives its person their way to sign in, and returns the secret of their first session.
func (g Gate) Join(ctx context.Context, r *http.Request, root string, j Joining) (secret string, err error) {
	invitee, err := g.Invitee(ctx, j.Invitation)
	if err != nil {
		return "", err
	}
	if invitee.New {
		invitee.Name, invitee.Email = j.Name, j.Email
	}
	give, err := g.credentialOf(ctx, root, invitee.Person, j)
	if err != nil {
		return "", err
	}
	err = g.Store.Write(ctx, func(tx *store.Tx) error {
		tx.LockPeople(invitee.Party)
		invitee, err := inviteeOf(ctx, tx.Reader, j.Invitation)
		if err != nil {
			return err
		}
		if tx.EndInvitations(invitee.ID); invitee.New {
			tx.EndInvitations(uuid.Nil)
			if invitee.Person, err = admin.SavePerson(ctx, tx, invitee.Person, admin.PersonRequest{Name: j.Name, Email: j.Email}); err != nil {
				return err
			}
		}
		if err := give(tx); err != nil {
			return err
		}
		caller := callerFor(invitee.Person).from(r)
		tx.Audit("", caller.Did(audit.Event{Type: audit.Activity, Action: audit.Update, What: "join"}))
		secret, err = signIn(tx, caller, store.Session{})
		return err
	})
	return secret, err
}

// credentialOf checks the way to sign in that a person has chosen, and returns what gives it to them.
func (g Gate) credentialOf(ctx context.Context, root string, p store.Person, j Joining) (func(*store.Tx) error, error) {
	if j.Passkey.Response != "" {
		key, err := g.madePasskey(root, p, j.Passkey)
		return func(tx *store.Tx) error {
			if added, err := tx.AddPasskey(ctx, p.ID, key); !added {
				return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "This passkey is in use already. Make a new one."))
			}
			return nil
		}, err
	}
	if err := checkPassword(j.Password, p); err != nil {
		return nil, err
	}
	step, ok := stepOf(j.TOTP, j.Code, time.Now())
	if !ok || !IsTOTPSecret(j.TOTP) {
		return nil, fhir.Errorf(fhir.Invalid, "The code is not the one for this key. Add the key on this page to your app, "+
			"and type the six digits that it shows now.")
	}
	hash, err := hashPassword(ctx, j.Password)
	return func(tx *store.Tx) error {
		tx.SetPassword(store.Password{Person: p.ID, Hash: hash, TOTP: j.TOTP}, step)
		tx.EndSessionsOf(p.ID) // Whoever had the old password is signed out.
		return nil
	}, err
}
