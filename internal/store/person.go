package store

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/order"
)

// Role says what a person may do for their party.
type Role string

// The roles. An operator is an administrator, or read-only.
const (
	Administrator Role = "administrator"
	Staff         Role = "staff"
	ReadOnly      Role = "read-only"
)

// Person is somebody who signs in to the console for a party, or for the operator.
type Person struct {
	ID       uuid.UUID     `json:"person_id"`
	Party    order.PartyID `json:"party"`
	Name     string        `json:"name"`
	Email    string        `json:"email"`
	Role     Role          `json:"role"`
	Disabled bool          `json:"disabled"`
	// HasPassword and Passkeys say how they can sign in.
	HasPassword bool `json:"has_password"`
	Passkeys    int  `json:"passkeys"`
	// InvitedUntil is when their open invitation expires.
	InvitedUntil *time.Time `json:"invited_until,omitempty"`
}

// Joined reports whether the person has a way to sign in.
func (p Person) Joined() bool { return p.HasPassword || p.Passkeys > 0 }

// String describes the person for the audit trail.
func (p Person) String() string {
	return fmt.Sprintf("party=%s person_id=%s email=%s role=%s disabled=%t", p.Party, p.ID, p.Email, p.Role, p.Disabled)
}

// Audit names the person as Provenance and the audit trail do.
func (p Person) Audit() audit.Person {
	return audit.Person{Issuer: audit.OwnIssuer, Subject: p.ID.String(), Name: p.Name}
}

const (
	personColumns = `id, party, name, email, role, disabled, password <> '', (SELECT count(*) FROM passkeys WHERE person = p.id),
		(SELECT max(expires) FROM invitations WHERE person = p.id AND expires > now())`
	// canSignIn is a condition on people p.
	canSignIn = `NOT p.disabled AND (p.password <> '' OR EXISTS (SELECT FROM passkeys WHERE person = p.id))`
)

func (r Reader) people(ctx context.Context, where string, args ...any) ([]Person, error) {
	return list(ctx, r, pgx.RowToStructByPos[Person],
		`SELECT `+personColumns+` FROM people p WHERE `+where+` ORDER BY disabled, lower(name), id`, args...)
}

// People lists a party's people, or the operators, by name.
func (r Reader) People(ctx context.Context, party order.PartyID) ([]Person, error) {
	return r.people(ctx, `party = $1`, party)
}

// Person returns a person, or nil.
func (r Reader) Person(ctx context.Context, id uuid.UUID) (*Person, error) {
	people, err := r.people(ctx, `id = $1`, id)
	if len(people) == 0 || err != nil {
		return nil, err
	}
	return &people[0], nil
}

// Colleagues lists those of a party's people who can work on its orders.
func (r Reader) Colleagues(ctx context.Context, party order.PartyID) ([]audit.Person, error) {
	people, err := r.people(ctx, `party = $1 AND NOT disabled AND role <> $2`, party, ReadOnly)
	colleagues := make([]audit.Person, len(people))
	for i, p := range people {
		colleagues[i] = p.Audit()
	}
	return colleagues, err
}

// LockPeople has changes to one party's people and contacts take turns.
func (tx *Tx) LockPeople(party order.PartyID) { tx.LockNames("people " + string(party)) }

// SavePerson adds a person, or changes their name, address and role, and whether they are disabled.
func (tx *Tx) SavePerson(p Person) {
	tx.queue(`INSERT INTO people (id, party, name, email, role, disabled) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (id) DO UPDATE SET name = $3, email = $4, role = $5, disabled = $6`, p.ID, p.Party, p.Name, p.Email, p.Role, p.Disabled)
	tx.syncContact(p.ID)
}

// syncContact brings a person's own contact in step with them. Nothing is sent to an address until its owner has joined.
func (tx *Tx) syncContact(person uuid.UUID) {
	tx.queue(`INSERT INTO contacts SELECT id, party, true, email, '', `+canSignIn+`, '{}', 0 FROM people p WHERE id = $1
		ON CONFLICT (id) DO UPDATE SET address = excluded.address, active = excluded.active`, person)
	tx.markDirty(`UPDATE channels c SET `+retryingNow+` WHERE id = $1 AND failing_since IS NOT NULL`, person)
}
