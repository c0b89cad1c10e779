package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// Token is what is known of a bearer token. Only the hash of its secret is stored.
type Token struct {
	ID    uuid.UUID     `json:"token_id"`
	Party order.PartyID `json:"id"`
	Label string        `json:"label,omitempty"`
	// Scope is empty for all that the party may do.
	Scope   string     `json:"scope,omitempty"`
	Created time.Time  `json:"created"`
	Expires *time.Time `json:"expires,omitempty"`
	// Life is how long it was issued for, or 0 for ever.
	Life time.Duration `json:"-"`
}

// String describes it for the audit trail.
func (t Token) String() string {
	return "party=" + string(t.Party) + " token_id=" + t.ID.String() + " scope=" + cmp.Or(t.Scope, "all")
}

const (
	issuedColumns = `id, party, label, scope, created, expires, life`
	inForce       = `(tokens.expires IS NULL OR tokens.expires > now())`
)

// NewToken makes a token's secret. Its prefix lets secret scanners recognise it.
func NewToken() string {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // Never fails.
	return "olp_" + base64.RawURLEncoding.EncodeToString(secret)
}

// HashToken returns the form in which a secret is stored.
func HashToken(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// AddToken puts a secret in force.
func (tx *Tx) AddToken(t Token, secret string) {
	tx.queue(`INSERT INTO tokens (hash, `+issuedColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`, HashToken(secret), t.ID, t.Party, t.Label, t.Scope, t.Created, t.Expires, t.Life)
}

// SetStartUpToken puts the operator's secret in force, in place of that of an earlier start.
func (tx *Tx) SetStartUpToken(secret string) {
	tx.queue(`DELETE FROM tokens WHERE start_up AND hash <> $1`, HashToken(secret))
	tx.queue(`INSERT INTO tokens (hash, party, label, start_up) VALUES ($1, $2, 'start-up', true) ON CONFLICT (hash) DO UPDATE SET start_up = true WHERE tokens.party = $2`, HashToken(secret), order.Operator)
}

// EndToken has a token expire at a time, unless it does so earlier. Its row stays, so that no start can bring it back.
func (tx *Tx) EndToken(id uuid.UUID, at time.Time) {
	tx.queue(`UPDATE tokens SET expires = least(expires, $2) WHERE id = $1`, id, at)
}

// Tokens lists the tokens of a party or of the operator, or with "" everybody's, oldest first.
func (r Reader) Tokens(ctx context.Context, party order.PartyID) ([]Token, error) {
	return list(ctx, r, pgx.RowToStructByPos[Token], `SELECT `+issuedColumns+` FROM tokens WHERE $1 IN (party, '') ORDER BY party, created, id`, party)
}

// Bearer returns the token with a secret, if it is in force. Otherwise its party is "", and its id is set if it ever was.
func (r Reader) Bearer(ctx context.Context, secret string) (t Token, err error) {
	_, err = r.one(ctx, `SELECT id, CASE WHEN `+inForce+` THEN party ELSE '' END, scope FROM tokens WHERE hash = $1`, []any{HashToken(secret)}, &t.ID, &t.Party, &t.Scope)
	return t, err
}

// WithoutToken returns those of the parties that have no token in force, and no person who can sign in.
func (tx *Tx) WithoutToken(ctx context.Context, parties ...order.PartyID) ([]order.PartyID, error) {
	return list(ctx, tx.Reader, pgx.RowTo[order.PartyID], `SELECT given FROM unnest($1::text[]) given
		WHERE NOT EXISTS (SELECT FROM tokens WHERE party = given AND (expires IS NULL OR expires > $2))
		AND NOT EXISTS (SELECT FROM people p WHERE party = given AND role <> 'read-only' AND `+canSignIn+`)`, parties, tx.now)
}
