package store

import (
	"context"
	"time"

	"github.com/google/uuid"
)

// Invitation is a link with which a person sets up a way to sign in. Only the hash of its secret is stored.
type Invitation struct {
	// Person is zero in a set-up link, which makes an operator.
	Person  uuid.UUID
	Expires time.Time
}

// Invite puts a link in force, in place of the person's earlier one. Set-up links stand side by side, as each replica may print one.
func (tx *Tx) Invite(secret string, i Invitation) {
	tx.queue(`DELETE FROM invitations WHERE person = $1 OR (person IS NULL AND expires < now())`, i.Person)
	tx.queue(`INSERT INTO invitations VALUES ($1, $2, $3)`, HashToken(secret), orNullID(i.Person), i.Expires)
}

// Invitation returns the invitation with a secret if it is in force, or nil.
func (r Reader) Invitation(ctx context.Context, secret string) (*Invitation, error) {
	var person uuid.NullUUID
	var expires time.Time
	found, err := r.one(ctx, `SELECT person::text, expires FROM invitations WHERE hash = $1 AND expires > now()`,
		[]any{HashToken(secret)}, &person, &expires)
	if !found || err != nil {
		return nil, err
	}
	return &Invitation{person.UUID, expires}, nil
}

// EndInvitations ends a person's invitation or, for the zero id, every set-up link.
func (tx *Tx) EndInvitations(person uuid.UUID) {
	tx.queue(`DELETE FROM invitations WHERE person = $1 OR ($2 AND person IS NULL)`, person, person == uuid.Nil)
}

func orNullID(id uuid.UUID) *uuid.UUID {
	if id == uuid.Nil {
		return nil
	}
	return &id
}
