package store

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Event is one numbered change that a Subscription is to hear of.
type Event struct {
	Number int64
	RefVersion
	At time.Time
}

// KeepEvents is how long a delivered event can still be asked for.
const KeepEvents = 30 * 24 * time.Hour

// Events returns up to limit of a channel's events, from one number to another.
func (r Reader) Events(ctx context.Context, channel uuid.UUID, from, to int64, limit int) ([]Event, error) {
	return list(ctx, r, func(row pgx.CollectableRow) (e Event, err error) {
		err = row.Scan(&e.Number, &e.Type, &e.ID, &e.Version, &e.At)
		return e, err
	}, `SELECT number, type, id, version, at FROM events WHERE channel = $1 AND number BETWEEN $2 AND $3 ORDER BY number LIMIT $4`, channel, from, to, limit)
}

// Subscriptions counts a party's that are listening.
func (r Reader) Subscriptions(ctx context.Context, party order.PartyID, except uuid.UUID) (count int, err error) {
	_, err = r.one(ctx, `SELECT count(*) FROM channels WHERE party = $1 AND types IS NOT NULL AND id <> $2`, []any{party, except}, &count)
	return count, err
}

// newGrant is a resource that a party could not read before this transaction.
type newGrant struct {
	party order.PartyID
	key   uuid.UUID
}

// candidate is a changed resource that a Subscription's owner reads, of a type that it listens to.
type candidate struct {
	channel uuid.UUID
	party   order.PartyID
	spec    Spec
	RefVersion
	status string
	terms  []search.Term
}

// emit writes an event for each Subscription that matches a resource which this
// transaction wrote, or first showed to its owner. So an event exists if and only
// if its change does. The channel's row is locked until COMMIT, which numbers events without gaps.
func (tx *Tx) emit(ctx context.Context) error {
	if len(tx.found) == 0 && !tx.granting {
		return nil
	}
	candidates, err := tx.candidates(ctx)
	if err == nil {
		candidates, err = tx.matching(ctx, candidates)
	}
	if err != nil {
		return err
	}
	events := map[uuid.UUID][]RefVersion{}
	for _, c := range candidates {
		events[c.channel] = append(events[c.channel], c.RefVersion)
	}
	for _, id := range slices.SortedFunc(maps.Keys(events), func(a, b uuid.UUID) int { return slices.Compare(a[:], b[:]) }) {
		types, ids, versions := splitVersions(events[id])
		tx.markDirty(`UPDATE channels c SET last_event = last_event + $2, `+markingDirty+` WHERE id = $1`, id, len(ids))
		tx.queue(`INSERT INTO events SELECT c.id, c.last_event - cardinality($2::text[]) + e.n, e.type, e.id, e.version, $5
			FROM channels c, unnest($2::text[], $3::text[], $4::integer[]) WITH ORDINALITY e(type, id, version, n) WHERE c.id = $1`, id, types, ids, versions, tx.now)
	}
	return nil
}

func (tx *Tx) candidates(ctx context.Context) ([]candidate, error) {
	// Most sites' writes end here. The answer also brings back what was granted.
	if listening, err := tx.one(ctx, `SELECT FROM channels WHERE types IS NOT NULL LIMIT 1`, nil); !listening || err != nil {
		return nil, err
	}
	var keys []uuid.UUID
	var only []order.PartyID
	for key := range tx.found {
		keys, only = append(keys, key), append(only, "")
	}
	for _, s := range tx.newGrants {
		if _, written := tx.found[s.key]; !written {
			keys, only = append(keys, s.key), append(only, s.party)
		}
	}
	return list(ctx, tx.Reader, func(row pgx.CollectableRow) (c candidate, err error) {
		err = row.Scan(&c.channel, &c.party, &c.spec, &c.Type, &c.ID, &c.Version, &c.status, &c.terms)
		return c, err
	}, `SELECT c.id, c.party, c.spec, r.type, r.id, r.version, coalesce(r.status, ''), r.terms
		FROM (SELECT DISTINCT * FROM unnest($1::uuid[], $2::text[])) n(key, party), LATERAL (SELECT * FROM resources r WHERE r.key = n.key OFFSET 0) r, channels c
		WHERE c.types IS NOT NULL AND r.type = ANY (c.types) AND (c.ends IS NULL OR c.ends > now()) AND NOT r.deleted
			AND CASE WHEN n.party <> '' THEN n.party = c.party AND NOT r.readers && ARRAY[c.party, $4]
			ELSE c.party = $3 OR r.readers && ARRAY[c.party, $4] OR EXISTS (SELECT FROM grants g
				WHERE g.party = c.party AND g.type = r.type AND g.key = r.key AND (g.until_version IS NULL OR g.until_version >= r.version)) END
		ORDER BY r.key`, keys, only, order.Operator, Everyone)
}

func splitVersions(all []RefVersion) (types, ids []string, versions []int) {
	for _, v := range all {
		types, ids, versions = append(types, v.Type), append(ids, v.ID), append(versions, v.Version)
	}
	return types, ids, versions
}

// UndeliveredOrders returns some of the orders that a channel's undelivered events are about.
func (r Reader) UndeliveredOrders(ctx context.Context, c *Channel, limit int) ([]order.ID, error) {
	events, err := r.Events(ctx, c.ID, c.Delivered+1, c.LastEvent, limit)
	var refs []fhir.Ref
	for _, e := range events {
		refs = append(refs, e.Ref)
	}
	if err != nil {
		return nil, err
	}
	return r.OrdersOf(ctx, refs...)
}
