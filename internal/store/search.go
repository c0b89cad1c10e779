package store

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// maxPageBytes ends a page early, so that a page of large documents fits in memory.
const maxPageBytes = 32 << 20

// Page is one page of a search or a history.
type Page struct {
	Records []*Record
	// Next is nil on the last page.
	Next *search.Cursor
}

// Search returns one page of the resources that match and that the viewer reads.
func (r Reader) Search(ctx context.Context, viewer order.PartyID, q search.Query) (Page, error) {
	if q.Type == fhir.AuditEvent {
		return r.searchAudit(ctx, viewer, q)
	}
	b := &builder{}
	keys := b.sortKeys(viewer, q)
	var columns, sorts, values []string
	for i, key := range keys {
		name := "s" + strconv.Itoa(i)
		columns, sorts = append(columns, key.expression+" AS "+name), append(sorts, name+key.direction())
		values = append(values, key.cursorValue(name))
	}
	var after []string
	if q.After != nil {
		after = []string{b.after(keys, q.After)}
	}
	page := " ORDER BY " + strings.Join(sorts, ", ") + " LIMIT " + b.bind(q.Count+1)
	var parts []string
	for _, rows := range b.matching(viewer, q, after...) {
		parts = append(parts, "(SELECT r.key, "+strings.Join(columns, ", ")+" FROM "+rows+page+")")
	}
	sql := "SELECT " + recordColumns + ", ARRAY[" + strings.Join(values[:len(q.Sort)], ", ") + "]::text[] FROM (SELECT * FROM (" +
		strings.Join(parts, " UNION ALL ") + ") hits" + page + `) hit,
		LATERAL (SELECT * FROM resources r WHERE r.key = hit.key OFFSET 0) r,
		LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = r.version OFFSET 0) v
		ORDER BY ` + strings.Join(sorts, ", ")
	return r.page(ctx, query{sql: sql, args: b.values(), replan: true, searcher: viewer}, q.Count)
}

// page reads up to count rows of a record and its sort values, from a query
// that returns one more if there are more.
func (r Reader) page(ctx context.Context, q query, count int) (Page, error) {
	var page Page
	var last search.Cursor
	size := 0
	q.each = func(row pgx.Rows) error {
		if len(page.Records) == count || size > maxPageBytes {
			page.Next = &last
			return nil
		}
		for _, raw := range row.RawValues() {
			size += len(raw)
		}
		record, err := scanRecordAnd(r.key, row, &last.Values)
		last.Key, last.Updated, last.Version = record.Key, record.Updated, int32(record.Version) //nolint:gosec // It was read from an integer column.
		page.Records = append(page.Records, record)
		return err
	}
	err := r.ask(ctx, q)
	return page, err
}

// Find returns all resources, of any type, that have one of the terms and that
// the viewer reads, oldest first. It is for terms that few resources share.
func (r Reader) Find(ctx context.Context, viewer order.PartyID, terms search.Terms) ([]*Record, error) {
	if len(terms.Any) == 0 {
		return nil, nil
	}
	b := &builder{}
	sql := `SELECT ` + recordColumns + `, '{}'::text[] FROM (SELECT * FROM resources r WHERE ` + b.criterion(viewer, "r", "", terms) + ` OFFSET 0) r,
		LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = r.version OFFSET 0) v
		WHERE ` + b.access(viewer, "r", "r.version").either() + ` ORDER BY r.key LIMIT ` + b.bind(search.MaxIncluded+1)
	page, err := r.page(ctx, query{sql: sql, args: b.values()}, search.MaxIncluded) // Only the index of terms can serve it, so one plan suits all.
	if page.Next != nil {
		return nil, fhir.Errorf(fhir.TooLarge, "This would take in more than %d resources, which is the limit. Ask for fewer at a time.", len(page.Records))
	}
	return page.Records, err
}

// Count returns how many resources Search would find on all pages.
func (r Reader) Count(ctx context.Context, viewer order.PartyID, q search.Query) (int, error) {
	if q.Type == fhir.AuditEvent {
		return r.countAudit(ctx, viewer, q)
	}
	b := &builder{}
	var parts []string
	for _, rows := range b.matching(viewer, q) {
		parts = append(parts, "(SELECT count(*) FROM "+rows+")")
	}
	var count int
	err := r.ask(ctx, query{
		sql: "SELECT " + strings.Join(parts, " + "), args: b.values(), replan: true, searcher: viewer,
		each: func(row pgx.Rows) error { return row.Scan(&count) },
	})
	return count, err
}

// matching returns FROM and WHERE for the matches, in parts that do not
// overlap: what the viewer reads outright, and what it reads by a grant. Apart,
// each can use its own index.
func (b *builder) matching(viewer order.PartyID, q search.Query, more ...string) []string {
	var first []string
	conditions := append([]string{"r.type = " + b.bind(q.Type), "NOT r.deleted"}, more...)
	for _, criterion := range q.Criteria {
		if sql := b.criterion(viewer, "r", q.Type, criterion); narrow(criterion) {
			first = append(first, sql)
		} else {
			conditions = append(conditions, sql)
		}
	}
	rows := "resources r"
	if len(first) > 0 {
		// Without this fence the planner, which cannot estimate terms, walks the
		// whole type in sort order in the hope of filling the page early.
		rows = "(SELECT * FROM resources r WHERE " + allOf(first) + " OFFSET 0) r"
	}
	rows += " WHERE " + allOf(conditions) + " AND "
	if seesAll(viewer) {
		return []string{rows + "TRUE"}
	}
	may := b.access(viewer, "r", "r.version")
	if len(first) > 0 {
		return []string{rows + may.either()}
	}
	return []string{rows + may.direct, rows + "NOT " + may.direct + " AND " + may.granted}
}

// sortKey is one level of a search's order.
type sortKey struct {
	expression string
	descending bool
	// absent is the value of a row that has none. It sorts last.
	absent string
	// position returns the value at which a cursor stands.
	position func(*search.Cursor) any
}

func (k sortKey) direction() string {
	if k.descending {
		return " DESC"
	}
	return ""
}

func (k sortKey) cursorValue(column string) string {
	if k.absent == "" {
		return "''"
	}
	return "coalesce(nullif(" + column + ", " + k.absent + "), '')"
}

// sortKeys ends with the resource's key, so that no two rows tie. With no sort
// that gives the newest first.
func (b *builder) sortKeys(viewer order.PartyID, q search.Query) []sortKey {
	const lastText = "\U0010FFFF"
	var keys []sortKey
	for i, sort := range q.Sort {
		if sort.Param.Column == search.ColumnLastUpdated {
			keys = append(keys, sortKey{"r.last_updated", sort.Descending, "", func(c *search.Cursor) any { return c.Updated }})
			continue
		}
		value, absent := "r."+string(sort.Param.Column), ""
		if sort.Param.OfWait() {
			value = b.waitValue(viewer, sort.Param)
		} else if sort.Param.Paths != nil {
			value = "r.sort_keys ->> " + b.bind(sort.Param.Name) + "::text"
		}
		if !sort.Descending {
			absent = lastText
		}
		bound := b.bind(absent) + "::text"
		keys = append(keys, sortKey{"coalesce(" + value + ", " + bound + `) COLLATE "C"`, sort.Descending, bound, func(c *search.Cursor) any {
			if c.Values[i] == "" {
				return absent
			}
			return c.Values[i]
		}})
	}
	descending := len(keys) == 0 || keys[len(keys)-1].descending
	return append(keys, sortKey{"r.key", descending, "", func(c *search.Cursor) any { return c.Key }})
}

// after is the condition that a row comes later than the cursor.
func (b *builder) after(keys []sortKey, cursor *search.Cursor) string {
	var condition string
	for _, key := range slices.Backward(keys) {
		value, later := b.bind(key.position(cursor)), " >"
		if key.descending {
			later = " <"
		}
		if condition == "" {
			condition = key.expression + later + " " + value
		} else {
			condition = key.expression + later + "= " + value + " AND (" + key.expression + later + " " + value + " OR (" + condition + "))"
		}
	}
	return condition
}

// Settled returns a time before which every version has been committed, or
// never will be. A version is stamped after its transaction began, so none that
// is still to come can be older than the oldest open transaction.
func (r Reader) Settled(ctx context.Context) (time.Time, error) {
	var settled time.Time
	_, err := r.one(ctx, `SELECT date_trunc('milliseconds', least(min(xact_start), now())) FROM pg_stat_activity
		WHERE datname = current_database() AND backend_type = 'client backend'`, nil, &settled)
	return settled, err
}

// FindRefs returns the names of the resources that a party has created and that have one of the terms, the oldest first.
func (r Reader) FindRefs(ctx context.Context, creator order.PartyID, terms search.Terms) ([]fhir.Ref, error) {
	b := &builder{}
	return list(ctx, r, pgx.RowToStructByPos[fhir.Ref], `SELECT type, id FROM (SELECT * FROM resources r WHERE `+
		b.criterion(creator, "r", "", terms)+` OFFSET 0) r WHERE creator = `+b.bind(creator)+` ORDER BY key`, b.values()...)
}
