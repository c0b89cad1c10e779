package store

import (
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/worklist"
)

// saveWorklist writes those of an order's items that have changed. One that was closed already keeps its place.
func (tx *Tx) saveWorklist(o *Order) {
	viewers, ranks, places, bodies := []order.PartyID{}, []worklist.Rank{}, []int64{}, []string{}
	for _, item := range worklist.Of(o.Order, &o.Timing, o.Failing(), o.Bookings(), tx.now) {
		item.Assignee, item.AssigneeName = o.Assignees[item.Viewer].Key(), o.Assignees[item.Viewer].Name
		body, _ := json.Marshal(item) //nolint:errchkjson // Its times are within the years that JSON can hold.
		viewers, ranks = append(viewers, item.Viewer), append(ranks, item.Rank)
		places, bodies = append(places, item.Place), append(bodies, string(body))
	}
	tx.queue(`WITH gone AS (DELETE FROM worklist WHERE order_id = $1 AND viewer <> ALL ($2))
		INSERT INTO worklist AS w (order_id, viewer, rank, place, item)
		SELECT $1, * FROM unnest($2::text[], $3::smallint[], $4::bigint[], $5::text[]::jsonb[]) ON CONFLICT (order_id, viewer) DO UPDATE
		SET (rank, place, item) = (excluded.rank, excluded.place, excluded.item)
		WHERE (w.rank, w.item) <> (excluded.rank, excluded.item) OR (w.rank <> $6 AND w.place <> excluded.place)`,
		o.ID, viewers, ranks, places, bodies, worklist.Closed)
}

// Worklist returns the viewer's items that match, those that need attention first.
func (r Reader) Worklist(ctx context.Context, viewer order.PartyID, q worklist.Query) ([]worklist.Item, error) {
	if len(q.Words) > 0 {
		return r.searchWorklist(ctx, viewer, q)
	}
	b := &builder{}
	return r.items(ctx, viewer, b, `SELECT * FROM `+b.worklist(viewer, q)+inListOrder+` LIMIT `+b.bind(q.Count))
}

const inListOrder = ` ORDER BY w.rank, w.place, w.order_id`

// strayIsOver is true of a row whose appointment was never cancelled, and is now in the past.
const strayIsOver = `coalesce((item -> 'stray' ->> 'until')::timestamptz <= now(), false)`

// worklist is FROM and WHERE for the rows, as w, that match all of a query but its words.
func (b *builder) worklist(viewer order.PartyID, q worklist.Query) string {
	conditions := []string{"viewer = " + b.bind(viewer), "rank BETWEEN " + b.bind(q.From) + " AND " + b.bind(q.To)}
	for _, field := range [][2]string{
		{"status", string(q.Status)}, {"priority", q.Priority}, {"placer", string(q.Placer)}, {"fulfiller", string(q.Fulfiller)},
	} {
		if field[1] != "" {
			conditions = append(conditions, "item ->> '"+field[0]+"' = "+b.bind(field[1]))
		}
	}
	if q.Party != "" {
		conditions = append(conditions, b.bind(q.Party)+" IN (item ->> 'placer', item ->> 'fulfiller')")
	}
	if q.Flag != "" {
		conditions = append(conditions, "item -> 'flags' ? "+b.bind(q.Flag))
	}
	if q.Flag == worklist.StillBooked {
		conditions = append(conditions, "NOT "+strayIsOver)
	}
	if q.To < worklist.Closed {
		conditions = append(conditions, "(NOT "+strayIsOver+" OR (item -> 'stray' ->> 'rank')::smallint <= "+b.bind(q.To)+")")
	}
	if q.Ours {
		conditions = append(conditions, "item ? 'ours'", "(NOT "+strayIsOver+" OR item -> 'stray' ->> 'ours' = 'true')")
	}
	if q.Assignee != "" {
		conditions = append(conditions, "item ? 'assignee' AND item ->> 'assignee' = "+b.bind(q.Assignee))
	}
	if last := q.After; last != nil {
		after := b.bind(last.Rank) + ", " + b.bind(last.Place) + ", " + b.bind(last.Order) + "::text::uuid"
		conditions = append(conditions, "(rank, place, order_id) > ("+after+")")
	}
	if q.Orders == nil {
		return "worklist w WHERE " + allOf(conditions)
	}
	// Each order is looked up. Left to itself, the planner may walk the whole list in the hope of meeting them early.
	return "(SELECT w.* FROM (SELECT DISTINCT unnest(" + b.bind(q.Orders) + "::text[]::uuid[])) n(id), LATERAL (SELECT * FROM worklist " +
		"WHERE order_id = n.id AND viewer = " + b.bind(viewer) + " OFFSET 0) w) w WHERE " + allOf(conditions)
}

// items reads the rows of the worklist that a query selects.
func (r Reader) items(ctx context.Context, viewer order.PartyID, b *builder, rows string) (items []worklist.Item, err error) {
	q := b.planned(`SELECT order_id::text, (SELECT number FROM orders WHERE id = w.order_id), rank, place, item, ` + strayIsOver + `
		FROM (` + rows + `) w` + inListOrder)
	q.each = func(row pgx.Rows) error {
		item := worklist.Item{Viewer: viewer}
		var body []byte
		var passed bool
		if err := row.Scan(&item.Order, (*int64)(&item.Number), &item.Rank, &item.Place, &body, &passed); err != nil {
			return err
		}
		err := json.Unmarshal(body, &item)
		if err == nil && passed {
			item = item.WithoutStray()
		}
		items = append(items, item)
		return err
	}
	err = r.ask(ctx, q)
	return items, err
}

// WorklistCount counts the viewer's items that match all of a query but its words, up to the query's Count.
func (r Reader) WorklistCount(ctx context.Context, viewer order.PartyID, q worklist.Query) (count int, err error) {
	b := &builder{}
	counting := b.planned(`SELECT count(*) FROM (SELECT FROM ` + b.worklist(viewer, q) + inListOrder + ` LIMIT ` + b.bind(q.Count) + `) w`)
	counting.each = func(row pgx.Rows) error { return row.Scan(&count) }
	err = r.ask(ctx, counting)
	return count, err
}

// FlagCounts counts the flags on the first items of a view that need attention, up to the query's Count.
func (r Reader) FlagCounts(ctx context.Context, viewer order.PartyID, q worklist.Query) (map[worklist.Flag]int, int, error) {
	counts, items := map[worklist.Flag]int{}, 0
	q.From, q.To = worklist.Urgent, worklist.Flagged
	b := &builder{}
	counting := b.planned(`SELECT (item -> 'flags') - CASE WHEN ` + strayIsOver + ` THEN '` + string(worklist.StillBooked) + `' ELSE '' END
		FROM ` + b.worklist(viewer, q) + inListOrder + ` LIMIT ` + b.bind(q.Count))
	counting.each = func(row pgx.Rows) error {
		var flags []worklist.Flag
		err := row.Scan(&flags)
		for _, flag := range flags {
			counts[flag]++
		}
		items++
		return err
	}
	err := r.ask(ctx, counting)
	return counts, items, err
}

// OrderNumbered returns the id of the order that has a short number, if it is on the viewer's worklist, or "".
func (r Reader) OrderNumbered(ctx context.Context, viewer order.PartyID, number order.Number) (id order.ID, err error) {
	_, err = r.one(ctx, `SELECT order_id::text FROM worklist WHERE order_id = (SELECT id FROM orders WHERE number = $1) AND viewer = $2`,
		[]any{int64(number), viewer}, &id)
	return id, err
}
