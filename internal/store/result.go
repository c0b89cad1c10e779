package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Results is what an order remembers of its results.
type Results struct {
	// Read is set once they have been read. An order from an older release has not had that.
	Read bool `json:"read,omitempty"`
	// Version counts the times that they have changed. The placer gives it back to say what it has seen.
	Version int `json:"version,omitempty"`
	// Seen holds each Task's results as they were last read.
	Seen map[order.TaskID][]result.Seen `json:"seen,omitempty"`
	// Booked holds the Appointments that the placer has made.
	Booked []fhir.Ref `json:"booked,omitempty"`
	// Bookings holds either side's Appointments that are booked. It is nil until one has been read.
	Bookings []worklist.Booking `json:"bookings,omitzero"`
	// Incomplete is set while the order has rows in missing_parts.
	Incomplete bool `json:"incomplete,omitempty"`
	// Refused holds a hash of each attempt to move one to another patient, so that a retry is no further news.
	Refused []string `json:"refused,omitempty"`
}

// SaveMissingParts replaces the list of the resources that a locked order's results are waiting for.
func (tx *Tx) SaveMissingParts(o *Order, missing []fhir.Ref) {
	if o.Results.Incomplete {
		tx.queue(`DELETE FROM missing_parts WHERE order_id = $1`, o.ID)
	}
	if o.Results.Incomplete = len(missing) > 0; o.Results.Incomplete {
		types, ids := splitRefs(missing)
		tx.queue(`INSERT INTO missing_parts SELECT DISTINCT $1::uuid, * FROM unnest($2::text[], $3::text[])`, o.ID, types, ids)
	}
}

// OrdersConcerned returns the orders that any of the resources is attached to, or that are waiting for one.
func (tx *Tx) OrdersConcerned(ctx context.Context, records []*Record) ([]order.ID, error) {
	if len(records) == 0 {
		return nil, nil
	}
	refs, keys := make([]fhir.Ref, len(records)), make([]string, len(records))
	for i, record := range records {
		refs[i], keys[i] = record.Ref, record.Key.String()
	}
	types, ids := splitRefs(refs)
	return list(ctx, tx.Reader, pgx.RowTo[order.ID], `SELECT DISTINCT c.order_id::text FROM unnest($1::text[], $2::text[], $3::text[]::uuid[]) n(type, id, key),
		LATERAL (SELECT order_id FROM grants g WHERE g.party = $4 AND g.type = n.type AND g.key = n.key
			UNION ALL SELECT order_id FROM missing_parts p WHERE p.type = n.type AND p.id = n.id) c`, types, ids, keys, attachment)
}

// HoldForAttaching keeps the resources that an order does not rest on yet from changing until the transaction
// ends. Whoever changes one afterwards sees that it is attached, and locks the order.
func (tx *Tx) HoldForAttaching(id order.ID, refs ...fhir.Ref) {
	var others []fhir.Ref
	for _, ref := range refs {
		if tx.held[ref] == nil {
			others = append(others, ref)
		}
	}
	if len(others) == 0 {
		return
	}
	b := &builder{}
	tx.queue(`SELECT FROM resources WHERE key = ANY (ARRAY(SELECT r.key FROM `+b.named(others)+` WHERE NOT EXISTS (
		SELECT FROM grants g WHERE g.party = `+b.bind(attachment)+` AND g.type = r.type AND g.key = r.key AND g.order_id = `+b.bind(id)+`::text::uuid OFFSET 0)))
		ORDER BY key FOR SHARE`, b.values()...)
}

// Wrote reports whether this transaction has written a version of a resource.
func (tx *Tx) Wrote(record *Record) bool {
	_, written := tx.found[record.Key]
	return written
}

// AsFound returns a resource as it was before this transaction, or nil if it is new.
func (tx *Tx) AsFound(ctx context.Context, record *Record) (*Record, error) {
	version, written := tx.found[record.Key]
	if !written {
		return record, nil
	}
	if version == 0 {
		return nil, nil
	}
	earlier, err := tx.ReadVersion(ctx, order.Server, record.Ref, version)
	if fhir.Is(err, fhir.Gone) {
		return nil, nil
	}
	return earlier, err
}
