package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/search"
)

// UnmatchedKind says why something is on the Unmatched list.
type UnmatchedKind string

// The kinds.
const (
	// UnplacedRequest asks a performer for work, and has not been ordered.
	UnplacedRequest UnmatchedKind = "request"
	// UnmatchedResult names an order that was not found.
	UnmatchedResult UnmatchedKind = "result"
)

// Unmatched is one entry of the Unmatched list.
type Unmatched struct {
	Key       uuid.UUID     `json:"-"`
	Ref       fhir.Ref      `json:"-"`
	Party     order.PartyID `json:"-"`
	Kind      UnmatchedKind `json:"-"`
	Names     []search.Term `json:"-"`
	Critical  bool          `json:"-"`
	Dismissed bool          `json:"-"`
	Created   time.Time     `json:"-"`
	// Settled is set once an order has it, or it has been deleted. Its row is removed when it is next looked at.
	Settled bool `json:"-"`

	Clock *policy.Clock `json:"clock"`
	// Escalations counts those that its clock has made.
	Escalations int       `json:"escalations,omitempty"`
	Base        fhir.Base `json:"base"`
}

// Listed reports whether there is an entry that somebody must still deal with.
func (u *Unmatched) Listed() bool { return u != nil && !u.Settled && !u.Dismissed }

const (
	unmatchedRows = `unmatched u, LATERAL (SELECT type, id, deleted, order_id FROM resources WHERE key = u.key OFFSET 0) r`
	// An entry leaves the list the moment that an order has it, by whichever route, with nothing written here.
	settled = `(r.deleted OR r.order_id IS NOT NULL OR (u.kind = 'result' AND EXISTS (SELECT FROM grants g WHERE g.key = u.key OFFSET 0)))`

	unmatchedColumns = `u.state, u.key, r.type, r.id, u.party, u.kind, u.names, u.critical, u.dismissed, u.created, ` + settled
)

func scanUnmatched(row pgx.CollectableRow) (*Unmatched, error) {
	u := &Unmatched{}
	return u, row.Scan(u, &u.Key, &u.Ref.Type, &u.Ref.ID, &u.Party, &u.Kind, &u.Names, &u.Critical, &u.Dismissed, &u.Created, &u.Settled)
}

// UnmatchedEntry returns a resource's entry, or nil. Whoever changes an entry holds the lock on its resource.
func (r Reader) UnmatchedEntry(ctx context.Context, key uuid.UUID) (*Unmatched, error) {
	all, err := list(ctx, r, scanUnmatched, `SELECT `+unmatchedColumns+` FROM `+unmatchedRows+` WHERE u.key = $1`, key)
	if len(all) == 0 {
		return nil, err
	}
	return all[0], err
}

// UnmatchedList returns a page of the viewer's entries, the critical ones first and then the oldest, and how many there are in all.
func (r Reader) UnmatchedList(ctx context.Context, viewer order.PartyID, offset, limit int) (page []*Unmatched, total int, err error) {
	b := &builder{}
	from := ` FROM ` + unmatchedRows + ` WHERE NOT u.dismissed AND NOT ` + settled
	if !seesAll(viewer) {
		from += ` AND u.party = ` + b.bind(viewer)
	}
	if _, err = r.one(ctx, `SELECT count(*)`+from, b.values(), &total); err != nil || total == 0 {
		return nil, 0, err
	}
	sql := `SELECT ` + unmatchedColumns + from + ` ORDER BY u.critical DESC, u.created, u.key OFFSET ` + b.bind(offset) + ` LIMIT ` + b.bind(limit)
	page, err = list(ctx, r, scanUnmatched, sql, b.values()...)
	return page, total, err
}

// SaveUnmatched adds or updates an entry. It is looked at again at its clock's next step, or at an earlier time if one is given.
func (tx *Tx) SaveUnmatched(u *Unmatched, again time.Time) {
	var next *time.Time
	for _, at := range []time.Time{u.Clock.Next, again} {
		if !at.IsZero() && !u.Dismissed && (next == nil || at.Before(*next)) {
			next = &at
		}
	}
	tx.queue(`INSERT INTO unmatched VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (key) DO UPDATE
		SET (names, critical, dismissed, state, next_at) = ($4, $5, $6, $7, $9)`,
		u.Key, u.Party, u.Kind, append([]search.Term{}, u.Names...), u.Critical, u.Dismissed, u, u.Created, next)
}

// DeleteUnmatched removes a resource's entry, if it has one.
func (tx *Tx) DeleteUnmatched(key uuid.UUID) { tx.queue(`DELETE FROM unmatched WHERE key = $1`, key) }

// RetryUnmatched has a party's results that give their order one of the names look for it again at once.
func (tx *Tx) RetryUnmatched(party order.PartyID, names []search.Term) {
	tx.queue(`UPDATE unmatched SET next_at = $3 WHERE party = $1 AND NOT dismissed AND names && $2`, party, names, tx.now)
}

// DueUnmatched returns the entries whose time has come. Each is left to the caller for a minute, so that replicas take different ones.
func (tx *Tx) DueUnmatched(ctx context.Context, limit int) ([]*Unmatched, error) {
	return list(ctx, tx.Reader, scanUnmatched, `WITH u AS (UPDATE unmatched SET next_at = $1::timestamptz + interval '1 minute' WHERE key = ANY (ARRAY(
			SELECT key FROM unmatched WHERE next_at <= $1 ORDER BY next_at LIMIT $2 FOR UPDATE SKIP LOCKED)) RETURNING *)
		SELECT `+unmatchedColumns+` FROM u, LATERAL (SELECT type, id, deleted, order_id FROM resources WHERE key = u.key OFFSET 0) r`, tx.now, limit)
}
