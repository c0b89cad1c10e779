package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/vault"
)

// Password is what a person who has no passkey at hand signs in with.
type Password struct {
	Person uuid.UUID
	// Hash is that of the password, and TOTP the secret of the codes that go with it.
	Hash, TOTP string
}

// Passwords returns those of the people with an address who can sign in by password.
func (r Reader) Passwords(ctx context.Context, email string) ([]Password, error) {
	return list(ctx, r, func(row pgx.CollectableRow) (p Password, err error) {
		var secret []byte
		if err = row.Scan(&p.Person, &p.Hash, &secret); err == nil {
			secret, err = r.key.Open(secret)
		}
		p.TOTP = string(secret)
		return p, err
	}, `SELECT id, password, totp FROM people WHERE email = $1 AND password <> '' AND NOT disabled ORDER BY created`, email)
}

// SetPassword gives a person a password, with the time step of the code that they have just shown.
func (tx *Tx) SetPassword(p Password, step int64) {
	tx.queue(`UPDATE people SET password = $2, totp = $3, totp_step = $4 WHERE id = $1`, p.Person, p.Hash, tx.key.Seal(p.TOTP), step)
	tx.syncContact(p.Person)
}

// SpendCode reports whether the password is still the person's, and no code of this time step or a later one has been taken.
func (tx *Tx) SpendCode(ctx context.Context, p Password, step int64) (bool, error) {
	return tx.one(ctx, `UPDATE people SET totp_step = $3 WHERE id = $1 AND password = $2 AND totp_step < $3 AND NOT disabled RETURNING true`,
		[]any{p.Person, p.Hash, step}, new(bool))
}

// Passkey is one WebAuthn credential.
type Passkey struct {
	ID []byte
	// Credential is opaque to the store.
	Credential []byte
	Created    time.Time
	Used       *time.Time
}

// Passkeys lists a person's passkeys, oldest first.
func (r Reader) Passkeys(ctx context.Context, person uuid.UUID) ([]Passkey, error) {
	return list(ctx, r, pgx.RowToStructByPos[Passkey], `SELECT id, credential, created, used FROM passkeys WHERE person = $1 ORDER BY created`, person)
}

// AddPasskey gives a person a passkey, and reports whether it was nobody's yet.
func (tx *Tx) AddPasskey(ctx context.Context, person uuid.UUID, k Passkey) (bool, error) {
	added, err := tx.one(ctx, `INSERT INTO passkeys (id, person, credential) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING true`,
		[]any{k.ID, person, string(k.Credential)}, new(bool))
	tx.syncContact(person)
	return added, err
}

// UsePasskey stores a passkey's new counter, and reports whether it is still theirs and they are not disabled.
func (tx *Tx) UsePasskey(ctx context.Context, person uuid.UUID, k Passkey) (bool, error) {
	return tx.one(ctx, `UPDATE passkeys SET credential = $3, used = now() WHERE id = $1 AND person = $2
		AND EXISTS (SELECT FROM people WHERE id = $2 AND NOT disabled) RETURNING true`,
		[]any{k.ID, person, string(k.Credential)}, new(bool))
}

// RemovePasskey takes one of a person's passkeys away.
func (tx *Tx) RemovePasskey(person uuid.UUID, id []byte) {
	tx.queue(`DELETE FROM passkeys WHERE id = $1 AND person = $2`, id, person)
}

// ClearCredentials leaves a person no way to sign in. Their alerts go on.
func (tx *Tx) ClearCredentials(person uuid.UUID) {
	tx.queue(`UPDATE people SET password = '', totp = '' WHERE id = $1`, person)
	tx.queue(`DELETE FROM passkeys WHERE person = $1`, person)
}

// CountAttempt counts an attempt under a name, and returns how many there have been since the window opened with the first.
func (s *Store) CountAttempt(ctx context.Context, name string, window time.Duration) (count int, err error) {
	key := s.key.Derive("attempt", name)
	_, err = s.one(ctx, `WITH old AS (DELETE FROM attempts WHERE key IN (
			SELECT key FROM attempts WHERE expires < now() AND key <> $1 LIMIT 100 FOR UPDATE SKIP LOCKED))
		INSERT INTO attempts AS a VALUES ($1, 1, now() + $2) ON CONFLICT (key) DO UPDATE
		SET count = CASE WHEN a.expires < now() THEN 1 ELSE a.count + 1 END,
			expires = CASE WHEN a.expires < now() THEN excluded.expires ELSE a.expires END
		RETURNING count`, []any{key, window}, &count)
	return count, err
}

// UncountAttempt takes back an attempt that was no guess.
func (s *Store) UncountAttempt(ctx context.Context, name string) error {
	return s.exec(ctx, `UPDATE attempts SET count = count - 1 WHERE key = $1 AND count > 0`, s.key.Derive("attempt", name))
}

// Key returns a key of the database's own for one purpose, with which every replica seals and opens alike.
func (r Reader) Key(purpose string) vault.Key { return vault.Key(r.key.Derive("key", purpose)) }
