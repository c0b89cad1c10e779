package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
)

// putMerges records what a Patient's latest version says about merges.
func (tx *Tx) putMerges(record *Record) {
	if record.Version > 1 {
		tx.queue(`DELETE FROM patient_merges WHERE key = $1`, record.Key)
	}
	var merged, survivors []string
	for _, other := range record.Targets(patient.Links(record.Resource, "replaced-by")...) {
		if other.Type == "Patient" && other != record.Ref {
			merged, survivors = append(merged, record.Ref.ID), append(survivors, other.ID)
		}
	}
	for _, other := range record.Targets(patient.Links(record.Resource, "replaces")...) {
		if other.Type == "Patient" && other != record.Ref {
			merged, survivors = append(merged, other.ID), append(survivors, record.Ref.ID)
		}
	}
	if len(merged) > 0 {
		tx.queue(`INSERT INTO patient_merges SELECT DISTINCT $1::uuid, * FROM unnest($2::text[], $3::text[])`, record.Key, merged, survivors)
	}
}

// Merged is one of the records that stand for one person.
type Merged struct {
	*Record
	// Replaced is set unless it is a record that has survived.
	Replaced bool
}

// keptWith is the Patient with the given id, as p, if it has the same creator as m.
func keptWith(id string) string {
	return `LATERAL (SELECT p.key, p.id, p.identity, p.creator FROM resources p
		WHERE p.type = 'Patient' AND p.id = ` + id + ` AND p.creator = m.creator AND NOT p.deleted OFFSET 0) p`
}

// MergedWith returns a Patient that the viewer reads, followed by the records that its creator has merged with it.
// The viewer need not read those, so they are for comparing and never for showing.
func (r Reader) MergedWith(ctx context.Context, viewer order.PartyID, id string) ([]Merged, error) {
	b := &builder{}
	first := b.bind(id)
	return list(ctx, r, func(row pgx.CollectableRow) (m Merged, err error) {
		m.Record, err = scanRecordAnd(r.key, row, &m.Replaced)
		return m, err
	}, `WITH RECURSIVE m AS (
			SELECT r.key, r.id, r.identity, r.creator FROM resources r
			WHERE r.type = 'Patient' AND r.id = `+first+` AND NOT r.deleted AND `+b.access(viewer, "r", "1").either()+`
			UNION SELECT p.* FROM m, LATERAL (
				SELECT survivor AS other FROM patient_merges WHERE merged = m.id
				UNION ALL SELECT merged FROM patient_merges WHERE survivor = m.id) e, `+keptWith("e.other")+`)
		SELECT `+recordColumns+`, EXISTS (SELECT FROM patient_merges e, `+keptWith("e.survivor")+` WHERE e.merged = m.id OFFSET 0)
		FROM m, LATERAL (SELECT * FROM resources r WHERE r.key = m.key OFFSET 0) r,
			LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = r.version OFFSET 0) v
		ORDER BY r.id <> `+first+`, r.key`, b.values()...)
}

// withMerged is an array of the terms for references to some resources, and to the Patients that
// have been merged into them. The condition picks those resources, as t.
func (b *builder) withMerged(condition string, mask search.Term) string {
	return `ARRAY(WITH RECURSIVE m AS (
		SELECT t.key, CASE t.type WHEN 'Patient' THEN t.id END AS id, t.identity, t.creator FROM resources t WHERE ` + condition + `
		UNION SELECT p.* FROM m, LATERAL (SELECT merged FROM patient_merges WHERE survivor = m.id OFFSET 0) e, ` + keptWith("e.merged") + `)
		SELECT identity # ` + b.bind(mask) + `::bigint FROM m)`
}
