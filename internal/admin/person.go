package admin

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// How long a link works.
const (
	InvitationLife = 7 * 24 * time.Hour
	// SetUpLife is short, as the link is printed where logs are kept.
	SetUpLife = time.Hour
)

// PersonRequest says who a person is to be. What it leaves out of a change stays as it is.
type PersonRequest struct {
	Name     string     `json:"name"`
	Email    string     `json:"email"`
	Role     store.Role `json:"role"`
	Disabled *bool      `json:"disabled"`
}

// Invited is a person with the secret of their invitation, which cannot be read again.
type Invited struct {
	store.Person
	Secret string `json:"-"`
}

// Link returns the invitation's link on the site at root.
func (i Invited) Link(root string) string { return root + "/console/join?invitation=" + i.Secret }

// apply returns the person as the request changes them, or says what is wrong with it.
func (r PersonRequest) apply(p store.Person) (_ store.Person, err error) {
	const longestName = 200
	p.Name, p.Role = strings.Join(strings.Fields(cmp.Or(r.Name, p.Name)), " "), cmp.Or(r.Role, p.Role)
	if r.Disabled != nil {
		p.Disabled = *r.Disabled
	}
	switch {
	case p.Name == "" || len(p.Name) > longestName || !fhir.IsText(p.Name):
		return p, fhir.Errorf(fhir.Invalid, "A person needs a name, as text of up to %d bytes.", longestName).At("name")
	case !slices.Contains(RolesFor(p.Party), p.Role):
		return p, fhir.Errorf(fhir.Invalid, "The role is %s; it must be one of %v.", fhir.Quote(string(p.Role)), RolesFor(p.Party)).At("role")
	}
	if p.Email, err = alert.Email(cmp.Or(r.Email, p.Email)); err != nil {
		return p, fhir.Refusal(err).At("email")
	}
	return p, nil
}

// RolesFor lists the roles that a party's people, or the operators, can have. The first is the default.
func RolesFor(party order.PartyID) []store.Role {
	if party == order.Operator {
		return []store.Role{store.Administrator, store.ReadOnly}
	}
	return []store.Role{store.Staff, store.Administrator, store.ReadOnly}
}

// SavePerson adds or changes a person, in a transaction that has locked their party's people.
func SavePerson(ctx context.Context, tx *store.Tx, p store.Person, request PersonRequest) (store.Person, error) {
	p, err := request.apply(p)
	if err != nil {
		return p, err
	}
	others, err := tx.People(ctx, p.Party)
	if i := slices.IndexFunc(others, func(other store.Person) bool { return other.Email == p.Email && other.ID != p.ID }); i >= 0 {
		return p, fhir.Errorf(fhir.Conflict, "%s already has the address %s. To give them a new link, reset their sign-in.",
			others[i].Name, p.Email).At("email")
	}
	tx.SavePerson(p)
	return p, err
}

// withPeople has changes to one party's people and contacts take turns.
func withPeople(ctx context.Context, db *store.Store, party order.PartyID, work func(*store.Tx) error) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		tx.LockPeople(party)
		if err := CheckHolder(ctx, tx.Reader, party); err != nil {
			return err
		}
		return work(tx)
	})
}

func withPerson(ctx context.Context, db *store.Store, party order.PartyID, id string, work func(*store.Tx, store.Person) error) error {
	return withPeople(ctx, db, party, func(tx *store.Tx) error {
		parsed, _ := uuid.Parse(id) // Nobody has the zero id.
		p, err := tx.Person(ctx, parsed)
		if p == nil || p.Party != party {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "This party has no person with that person_id. List its people."))
		}
		return work(tx, *p)
	})
}

func invite(tx *store.Tx, p store.Person, life time.Duration) Invited {
	p.InvitedUntil = new(tx.Now().Add(life))
	invited := Invited{p, rand.Text() + rand.Text()}
	tx.Invite(invited.Secret, store.Invitation{Person: p.ID, Expires: *p.InvitedUntil})
	return invited
}

// InvitePerson adds a person to a party, or an operator, and returns the invitation with which they join.
func InvitePerson(ctx context.Context, db *store.Store, party order.PartyID, request PersonRequest) (invited Invited, err error) {
	err = withPeople(ctx, db, party, func(tx *store.Tx) error {
		p, err := SavePerson(ctx, tx, store.Person{ID: uuid.New(), Party: party, Role: RolesFor(party)[0]}, request)
		if invited = invite(tx, p, InvitationLife); err == nil && p.Disabled {
			return fhir.Errorf(fhir.Invalid, "A person who is disabled could not join. Leave disabled out.").At("disabled")
		}
		return err
	})
	return invited, err
}

// UpdatePerson changes a person. A new role holds from their next request, and disabling them ends their sessions and their invitation.
func UpdatePerson(ctx context.Context, db *store.Store, party order.PartyID, id string, request PersonRequest) (now store.Person, err error) {
	err = withPerson(ctx, db, party, id, func(tx *store.Tx, p store.Person) error {
		if now, err = SavePerson(ctx, tx, p, request); now.Disabled {
			now.InvitedUntil = nil
			tx.EndSessionsOf(p.ID)
			tx.EndInvitations(p.ID)
		}
		return err
	})
	return now, err
}

// ResetPerson takes away a person's password and passkeys, ends their sessions, and returns a new invitation.
func ResetPerson(ctx context.Context, db *store.Store, party order.PartyID, id string) (invited Invited, err error) {
	err = withPerson(ctx, db, party, id, func(tx *store.Tx, p store.Person) error {
		if p.Disabled {
			return fhir.Errorf(fhir.Conflict, "%s is disabled. Enable them first.", p.Name)
		}
		invited = reset(tx, p, InvitationLife)
		return nil
	})
	return invited, err
}

func reset(tx *store.Tx, p store.Person, life time.Duration) Invited {
	tx.ClearCredentials(p.ID)
	tx.EndSessionsOf(p.ID)
	p.HasPassword, p.Passkeys = false, 0
	return invite(tx, p, life)
}

// Reinvite returns a short-lived invitation with which a person who is signed in adds a passkey, or sets a new password.
func Reinvite(ctx context.Context, db *store.Store, self store.Person) (invited Invited, err error) {
	const life = 15 * time.Minute
	err = withPerson(ctx, db, self.Party, self.ID.String(), func(tx *store.Tx, p store.Person) error {
		if p.Disabled || p.Joined() != self.Joined() { // They were reset while this request was on its way.
			return fhir.Errorf(fhir.Unauthenticated, "Your session has ended. Sign in again.")
		}
		invited = invite(tx, p, life)
		return nil
	})
	return invited, err
}

// RemovePasskey takes away one of a person's passkeys, unless it is their only way in, and ends their sessions.
func RemovePasskey(ctx context.Context, db *store.Store, self store.Person, id []byte) error {
	return withPerson(ctx, db, self.Party, self.ID.String(), func(tx *store.Tx, p store.Person) error {
		keys, err := tx.Passkeys(ctx, p.ID)
		if !slices.ContainsFunc(keys, func(k store.Passkey) bool { return bytes.Equal(k.ID, id) }) {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "You have no such passkey. It may have been removed already."))
		}
		if len(keys) == 1 && !p.HasPassword {
			return fhir.Errorf(fhir.Conflict, "This passkey is your only way to sign in. Add another, or a password, first.")
		}
		tx.RemovePasskey(p.ID, id)
		tx.EndSessionsOf(p.ID)
		return nil
	})
}

// SetUpLink returns an invitation that makes an operator. With the address of one who exists, it lets that one back in instead.
func SetUpLink(ctx context.Context, db *store.Store, email string) (invited Invited, err error) {
	err = withPeople(ctx, db, order.Operator, func(tx *store.Tx) error {
		if email == "" {
			invited = invite(tx, store.Person{}, SetUpLife)
			return nil
		}
		people, err := tx.People(ctx, order.Operator)
		i := slices.IndexFunc(people, func(p store.Person) bool { return strings.EqualFold(p.Email, email) })
		if i < 0 {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "No operator has the address %s. Leave it out to make a new one.", fhir.Quote(email)))
		}
		people[i].Disabled = false
		tx.SavePerson(people[i])
		invited = reset(tx, people[i], SetUpLife)
		return nil
	})
	return invited, err
}
