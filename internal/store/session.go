package store

import (
	"context"
	"time"

	"github.com/google/uuid"
)

// Session is a sign-in to the console, or a link that can be exchanged for one. Only the hash of its secret is stored.
type Session struct {
	// Caller is opaque to the store.
	Caller []byte
	// Token is the hash of the token that it rests on, and Person is the one of our own people whose it is, if any.
	Token  []byte
	Person uuid.UUID
	Once   bool
	// Grant is what it rests on if it was opened through the issuer.
	Grant Grant
	// Age is how long ago it was opened, and Lapsed how long ago its grant ran out, if it has.
	Age, Lapsed time.Duration
}

// Grant is the issuer's word for a session.
type Grant struct {
	// Subject and SID are the issuer's names for the person and for its own session.
	Subject, SID string
	// Refresh is the refresh token, if the issuer gave one.
	Refresh string
	// For is how long the word holds from now.
	For time.Duration
}

const (
	sessionInForce = `hash = $1 AND expires > now()
		AND (token IS NULL OR EXISTS (SELECT FROM tokens WHERE tokens.hash = token AND ` + inForce + `))`
	sessionColumns = `caller, token, person::text, coalesce(subject, ''), refresh, now() - opened, greatest(now() - vouched, '0')`
)

// AddSession stores a session, and forgets those that have expired.
func (tx *Tx) AddSession(secret string, s Session, life time.Duration) {
	tx.queue(`WITH old AS (DELETE FROM sessions WHERE hash IN (SELECT hash FROM sessions WHERE expires < now() FOR UPDATE SKIP LOCKED))
		INSERT INTO sessions (hash, token, caller, once, expires, person, subject, sid, refresh, vouched)
		VALUES ($1, $2, $3, $4, now() + $5, $6, $7, $8, $9, CASE WHEN $7::text IS NOT NULL THEN now() + $10 END)`,
		HashToken(secret), s.Token, string(s.Caller), s.Once, life, orNullID(s.Person),
		orNull(s.Grant.Subject), orNull(s.Grant.SID), tx.sealedUnlessEmpty(s.Grant.Refresh), s.Grant.For)
}

func (r Reader) sealedUnlessEmpty(secret string) string {
	if secret == "" {
		return ""
	}
	return r.key.Seal(secret)
}

// Session returns the session with a secret, or nil if it has ended or has not been used for the idle time.
// With use set, that time starts again. It is written down a hundred times in the idle time at most.
func (s *Store) Session(ctx context.Context, secret string, idle time.Duration, use bool) (*Session, error) {
	return s.session(ctx, `WITH found AS (SELECT * FROM sessions WHERE `+sessionInForce+` AND NOT once AND used > now() - $2::interval),
		touched AS (UPDATE sessions SET used = now() WHERE $3 AND hash IN (SELECT hash FROM found) AND used < now() - $2::interval / 100)
		SELECT `+sessionColumns+` FROM found`, HashToken(secret), idle, use)
}

// TakeLink returns the session that a link stands for, or nil, and ends the link.
func (s *Store) TakeLink(ctx context.Context, secret string) (*Session, error) {
	return s.session(ctx, `DELETE FROM sessions WHERE `+sessionInForce+` AND once RETURNING `+sessionColumns, HashToken(secret))
}

func (r Reader) session(ctx context.Context, sql string, args ...any) (*Session, error) {
	var s Session
	var person uuid.NullUUID
	var refresh []byte
	found, err := r.one(ctx, sql, args, &s.Caller, &s.Token, &person, &s.Grant.Subject, &refresh, &s.Age, &s.Lapsed)
	if !found || err != nil {
		return nil, err
	}
	refresh, err = r.key.Open(refresh)
	s.Person, s.Grant.Refresh = person.UUID, string(refresh)
	return &s, err
}

// ClaimRenewal reports whether the caller is the one to ask the issuer about a session whose grant has run out.
// A refresh token may work only once, so two requests must not both use it.
func (s *Store) ClaimRenewal(ctx context.Context, secret string, pause time.Duration) (bool, error) {
	return s.one(ctx, `UPDATE sessions SET asked = now() WHERE hash = $1 AND vouched < now() AND coalesce(asked < now() - $2::interval, true)
		RETURNING true`, []any{HashToken(secret), pause}, new(bool))
}

// RenewSession stores the issuer's latest word for a session.
func (s *Store) RenewSession(ctx context.Context, secret string, caller []byte, g Grant) error {
	return s.exec(ctx, `UPDATE sessions SET caller = $2, refresh = $3, vouched = now() + $4, asked = NULL WHERE hash = $1`,
		HashToken(secret), string(caller), s.sealedUnlessEmpty(g.Refresh), g.For)
}

// EndSession signs out.
func (s *Store) EndSession(ctx context.Context, secret string) error {
	return s.exec(ctx, `DELETE FROM sessions WHERE hash = $1`, HashToken(secret))
}

// EndGrant ends the sessions that came from one of the issuer's own or, if that is not named, all those of the subject.
func (s *Store) EndGrant(ctx context.Context, g Grant) error {
	return s.exec(ctx, `DELETE FROM sessions WHERE sid = $2 OR (subject = $1 AND ($2 = '' OR sid IS NULL))`, g.Subject, g.SID)
}

// EndSessionsOf signs a person out everywhere.
func (tx *Tx) EndSessionsOf(person uuid.UUID) {
	tx.queue(`DELETE FROM sessions WHERE person = $1`, person)
}
