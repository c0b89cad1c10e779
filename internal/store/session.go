package store

import (
	"context"
	"time"
)

// Session is a sign-in to the console, or a link that can be exchanged for one. Only the hash of its secret is stored.
type Session struct {
	// Caller is opaque to the store.
	Caller []byte
	// Token is the hash of the token that it rests on, if any.
	Token []byte
	Once  bool
}

const sessionInForce = `hash = $1 AND expires > now() AND (token IS NULL OR EXISTS (SELECT FROM tokens WHERE tokens.hash = token AND ` + inForce + `))`

// AddSession stores a session, and forgets those that have expired.
func (s *Store) AddSession(ctx context.Context, secret string, session Session, life time.Duration) error {
	return s.exec(ctx, `WITH old AS (DELETE FROM sessions WHERE expires < now())
		INSERT INTO sessions (hash, token, caller, once, expires) VALUES ($1, $2, $3, $4, now() + $5)`,
		HashToken(secret), session.Token, string(session.Caller), session.Once, life)
}

// Session returns the session with a secret, or nil.
func (r Reader) Session(ctx context.Context, secret string) (*Session, error) {
	return r.session(ctx, `SELECT caller, token FROM sessions WHERE `+sessionInForce+` AND NOT once`, secret)
}

// TakeLink returns the session that a link stands for, or nil, and ends the link.
func (s *Store) TakeLink(ctx context.Context, secret string) (*Session, error) {
	return s.session(ctx, `DELETE FROM sessions WHERE `+sessionInForce+` AND once RETURNING caller, token`, secret)
}

func (r Reader) session(ctx context.Context, sql, secret string) (*Session, error) {
	var session Session
	if found, err := r.one(ctx, sql, []any{HashToken(secret)}, &session.Caller, &session.Token); !found || err != nil {
		return nil, err
	}
	return &session, nil
}

// EndSession signs out.
func (s *Store) EndSession(ctx context.Context, secret string) error {
	return s.exec(ctx, `DELETE FROM sessions WHERE hash = $1`, HashToken(secret))
}
