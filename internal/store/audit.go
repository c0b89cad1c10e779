package store

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// AuditEvents have a table of their own, which refuses every change. Each read
// adds one, so they are also kept out of the indexes that worklists use.

const addAudit = `INSERT INTO audit (key, last_updated, terms, body) VALUES ($1, $2, $3, $4)`

func (r Reader) auditRow(base fhir.Base, e audit.Event) []any {
	key, now := uuid.Must(uuid.NewV7()), time.Now().Truncate(time.Millisecond)
	resource := e.Resource(now).Set("id", fhir.Text(key.String()))
	resource.Stamp(1, now)
	return []any{key, now, search.Index(resource, base, r.zone).Terms, string(resource.JSON())}
}

// Audit records an event with the change that it is about.
func (tx *Tx) Audit(base fhir.Base, e audit.Event) { tx.queue(addAudit, tx.auditRow(base, e)...) }

// Audit records a read or a refusal. Nothing may be shown unless it succeeds.
func (s *Store) Audit(ctx context.Context, base fhir.Base, e audit.Event) error {
	related, err := s.relatedTo(ctx, base, e)
	if e.Related = append(e.Related, related...); err != nil {
		return err
	}
	return s.exec(ctx, addAudit, s.auditRow(base, e)...)
}

// relatedTo returns what names the patient where an event's own resources do not:
// its target if that was not shown, a Provenance's target, and the subject of a Binary's orders.
func (r Reader) relatedTo(ctx context.Context, base fhir.Base, e audit.Event) ([]*fhir.Resource, error) {
	var refs, binaries []fhir.Ref
	unseen := e.Target
	for _, wrapped := range e.Resources {
		for _, shown := range wrapped.Unwrapped() {
			if shown.Ref() == unseen {
				unseen = fhir.Ref{}
			}
			if refs = append(refs, base.Locals(append(shown.All("target"), shown.All("securityContext")...))...); shown.Type() == "Binary" {
				binaries = append(binaries, shown.Ref())
			}
		}
	}
	if unseen.Type == "Binary" {
		binaries = append(binaries, unseen)
	} else if !unseen.IsZero() {
		refs = append(refs, unseen)
	}
	if len(binaries) > 0 {
		b := &builder{}
		subjects, err := list(ctx, r, pgx.RowTo[fhir.Ref], `SELECT o.state -> 'subject' FROM `+b.named(binaries)+`, grants g, orders o
			WHERE g.key = r.key AND o.id = g.order_id AND o.state -> 'subject' IS NOT NULL`, b.values()...)
		if refs = append(refs, subjects...); err != nil {
			return nil, err
		}
	}
	records, err := r.ReadAll(ctx, order.Server, refs...)
	return Resources(records), err
}

// auditRows is FROM and WHERE for the events that match.
func (b *builder) auditRows(viewer order.PartyID, q search.Query) string {
	conditions, rows := []string{b.bind(seesAll(viewer)) + "::boolean"}, "audit r"
	for _, criterion := range q.Criteria {
		if ids, ok := criterion.(search.Values); ok && !ids.Not {
			keys := []uuid.UUID{}
			for _, id := range slices.DeleteFunc(slices.Clone(ids.Any), func(id string) bool { return uuid.Validate(id) != nil }) {
				keys = append(keys, uuid.MustParse(id))
			}
			conditions = append(conditions, "r.key = ANY ("+b.bind(keys)+")")
		} else if sql := b.criterion(viewer, "r", q.Type, criterion); narrow(criterion) {
			rows = "(SELECT * FROM " + rows + " WHERE " + sql + " OFFSET 0) r"
		} else {
			conditions = append(conditions, sql)
		}
	}
	return "(SELECT *, key::text AS id FROM " + rows + ") r WHERE " + allOf(conditions)
}

func (r Reader) searchAudit(ctx context.Context, viewer order.PartyID, q search.Query) (Page, error) {
	b := &builder{}
	direction, later := " DESC", " < "
	if len(q.Sort) > 0 && !q.Sort[0].Descending {
		direction, later = "", " > "
	}
	sql := `SELECT r.key, 'AuditEvent', r.id, 1, r.last_updated, r.last_updated, '` + string(order.Server) + `', '{}'::text[], false, '', '', '', '{}'::text[], r.body,
		` + b.bind(make([]string, len(q.Sort))) + `::text[] FROM ` + b.auditRows(viewer, q)
	if q.After != nil {
		sql += " AND (r.last_updated, r.key)" + later + "(" + b.bind(q.After.Updated) + ", " + b.bind(q.After.Key) + ")"
	}
	return r.page(ctx, b.planned(sql+" ORDER BY r.last_updated"+direction+", r.key"+direction+" LIMIT "+b.bind(q.Count+1)), q.Count)
}

func (r Reader) countAudit(ctx context.Context, viewer order.PartyID, q search.Query) (count int, err error) {
	b := &builder{}
	sql := "SELECT count(*) FROM " + b.auditRows(viewer, q)
	err = r.ask(ctx, query{sql: sql, args: b.values(), replan: true, each: func(row pgx.Rows) error { return row.Scan(&count) }})
	return count, err
}

func (r Reader) readAudit(ctx context.Context, viewer order.PartyID, ref fhir.Ref) (*Record, error) {
	page, err := r.searchAudit(ctx, viewer, search.Where(ref.Type, search.Values{Column: search.ColumnID, Any: []string{ref.ID}}))
	return present(ref, page.Records, err)
}
