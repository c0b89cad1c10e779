package store

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Lock returns a resource's latest version, whoever may read it, or nil if it
// never existed. Nobody else can change it until the transaction ends.
func (tx *Tx) Lock(ctx context.Context, ref fhir.Ref) (*Record, error) {
	err := tx.LockAll(ctx, ref)
	return tx.held[ref], err
}

// Held returns a resource that is locked or has been written, or nil.
func (tx *Tx) Held(ref fhir.Ref) *Record { return tx.held[ref] }

// Written returns the resources of which this transaction has written a version.
func (tx *Tx) Written() []*fhir.Resource {
	var records []*Record
	for _, record := range tx.held {
		if record.Exists() {
			if _, written := tx.found[record.Key]; written {
				records = append(records, record)
			}
		}
	}
	slices.SortFunc(records, func(a, b *Record) int { return slices.Compare(a.Key[:], b.Key[:]) })
	return Resources(records)
}

// LockAll is Lock for several resources, in an order that avoids deadlocks.
func (tx *Tx) LockAll(ctx context.Context, refs ...fhir.Ref) error {
	refs = slices.DeleteFunc(slices.Clone(refs), func(ref fhir.Ref) bool { _, held := tx.held[ref]; return held })
	if len(refs) == 0 {
		return nil
	}
	b := &builder{}
	named := b.named(refs)
	// The read is a statement of its own, so that it sees the work of whoever held the lock.
	tx.queue(`SELECT FROM resources WHERE key = ANY (ARRAY(SELECT r.key FROM `+named+`)) ORDER BY key FOR NO KEY UPDATE`, b.values()...)
	tx.readClock()
	records, err := list(ctx, tx.Reader, tx.scanRecord, `SELECT `+recordColumns+` FROM `+named+`,
		LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = r.version OFFSET 0) v`, b.values()...)
	if err != nil {
		return err
	}
	for _, ref := range refs {
		tx.held[ref] = nil
	}
	for _, record := range records {
		tx.held[record.Ref] = record
	}
	return nil
}

// OrdersOf returns the orders that the resources belong to.
func (r Reader) OrdersOf(ctx context.Context, refs ...fhir.Ref) ([]order.ID, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	b := &builder{}
	sql := `SELECT DISTINCT r.order_id::text FROM ` + b.named(refs) + ` WHERE r.order_id IS NOT NULL`
	return list(ctx, r, pgx.RowTo[order.ID], sql, b.values()...)
}

// NextTime returns the time that Put will give a record's next version: now,
// unless that is not later than the version before.
func (tx *Tx) NextTime(record *Record) time.Time {
	if tx.now.After(record.Updated) {
		return tx.now
	}
	return record.Updated.Add(time.Millisecond)
}

// Put writes the next version of a new or locked record, and updates the
// record to match. A nil resource deletes it. Put takes the resource over, and
// sets its id and meta.
func (tx *Tx) Put(record *Record, resource *fhir.Resource, base fhir.Base) {
	if _, written := tx.found[record.Key]; !written {
		tx.found[record.Key] = record.Version
	}
	record.Version, record.Updated, record.Resource = record.Version+1, tx.NextTime(record), resource
	if !slices.Contains(record.bases, base) {
		record.bases = append(record.bases, base)
	}
	var body *string
	if resource != nil {
		resource.Set("id", fhir.Text(record.Ref.ID)).Stamp(record.Version, record.Updated)
		body = new(tx.sealSecrets(resource.JSON()))
	}
	tx.held[record.Ref] = record

	entry := tx.entry(record)
	args := []any{
		record.Key, record.Version, resource == nil, record.Updated, record.Readers, record.Routes, orNull(record.Order),
		orNull(record.Placer), orNull(record.Fulfiller), record.bases, entry.Terms, entry.SortKeys,
		orNull(entry.Columns[search.ColumnStatus]), orNull(entry.Columns[search.ColumnOwner]),
	}
	const changing = `version, deleted, last_updated, readers, routes, order_id, placer, fulfiller, bases, terms, sort_keys, status, owner`
	const values = `$2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14`
	if record.Version == 1 {
		record.Created = record.Updated
		tx.queue(`INSERT INTO resources (key, `+changing+`, created, type, id, creator, identity) VALUES ($1, `+values+`, $4, $15, $16, $17, $18)`,
			append(args, record.Ref.Type, record.Ref.ID, record.Creator, search.Identity(record.Ref.String()))...)
	} else {
		tx.queue(`UPDATE resources SET (`+changing+`) = (`+values+`) WHERE key = $1`, args...)
	}
	tx.queue(`INSERT INTO resource_versions (key, version, type, last_updated, body) VALUES ($1, $2, $3, $4, $5)`,
		record.Key, record.Version, record.Ref.Type, record.Updated, body)
	tx.putValues(record, entry)
	if record.Ref.Type == "Patient" {
		tx.putMerges(record)
	}
}

// UpdateMetadata saves a record's Readers, Routes and Order, with no new version.
func (tx *Tx) UpdateMetadata(record *Record) {
	tx.queue(`UPDATE resources SET readers = $2, routes = $3, order_id = $4 WHERE key = $1`,
		record.Key, record.Readers, record.Routes, orNull(record.Order))
}

// index saves what a record is found by, unless it has a later version by now.
func (tx *Tx) index(record *Record) {
	entry := tx.entry(record)
	tx.queue(`UPDATE resources SET terms = $3, sort_keys = $4, status = $5, owner = $6 WHERE key = $1 AND version = $2`,
		record.Key, record.Version, entry.Terms, entry.SortKeys,
		orNull(entry.Columns[search.ColumnStatus]), orNull(entry.Columns[search.ColumnOwner]))
	tx.putValues(record, entry)
}

func (tx *Tx) entry(record *Record) search.Entry {
	if !record.Exists() {
		return search.Entry{Terms: []search.Term{}, SortKeys: map[string]string{}}
	}
	entry := search.Index(record.Resource, record.bases[0], tx.zone)
	for _, base := range record.bases[1:] {
		entry.Terms = append(entry.Terms, search.Index(record.Resource, base, tx.zone).Terms...)
	}
	slices.Sort(entry.Terms)
	entry.Terms = slices.Compact(entry.Terms)
	return entry
}

// putValues touches only the dates and strings that have changed.
func (tx *Tx) putValues(record *Record, entry search.Entry) {
	var params []string
	var lows, highs []*time.Time
	var texts []*string
	for _, date := range entry.Dates {
		params, lows, highs, texts = append(params, record.Ref.Type+"."+date.Param), append(lows, &date.Low), append(highs, &date.High), append(texts, nil)
	}
	for _, s := range entry.Strings {
		params, lows, highs, texts = append(params, record.Ref.Type+"."+s.Param), append(lows, nil), append(highs, nil), append(texts, &s.Text)
	}
	if record.Version == 1 && tx.held[record.Ref] == record { // It is new, and has none to compare with.
		if len(params) > 0 {
			tx.queue(`INSERT INTO resource_values (key, param, low, high, text)
				SELECT DISTINCT $1::uuid, * FROM unnest($2::text[], $3::timestamptz[], $4::timestamptz[], $5::text[])`, record.Key, params, lows, highs, texts)
		}
		return
	}
	tx.queue(`WITH current AS (SELECT key FROM resources WHERE key = $1 AND version = $2),
		wanted AS (SELECT * FROM unnest($3::text[], $4::timestamptz[], $5::timestamptz[], $6::text[]) w(param, low, high, text)),
		gone AS (DELETE FROM resource_values v WHERE v.key = (SELECT key FROM current) 
			AND (v.param, v.low, v.high, v.text)::text NOT IN (SELECT wanted::text FROM wanted))
		INSERT INTO resource_values (key, param, low, high, text)
		SELECT * FROM current, (SELECT * FROM wanted EXCEPT SELECT param, low, high, text FROM resource_values WHERE key = $1) added`,
		record.Key, record.Version, params, lows, highs, texts)
}
