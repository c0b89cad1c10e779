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
	for _, item := range worklist.Of(o.Order, &o.Timing, o.Failing(), tx.now) {
		body, _ := json.Marshal(item) //nolint:errchkjson // Its times are within the years that JSON can hold.
		viewers, ranks, places, bodies = append(viewers, item.Viewer), append(ranks, item.Rank), append(places, item.Place), append(bodies, string(body))
	}
	tx.queue(`WITH gone AS (DELETE FROM worklist WHERE order_id = $1 AND viewer <> ALL ($2))
		INSERT INTO worklist AS w (order_id, viewer, rank, place, item)
		SELECT $1, * FROM unnest($2::text[], $3::smallint[], $4::bigint[], $5::text[]::jsonb[]) ON CONFLICT (order_id, viewer) DO UPDATE
		SET (rank, place, item) = (excluded.rank, excluded.place, excluded.item) WHERE (w.rank, w.item) <> (excluded.rank, excluded.item)`,
		o.ID, viewers, ranks, places, bodies)
}

// Worklist returns the viewer's items that match, those that need attention first.
func (r Reader) Worklist(ctx context.Context, viewer order.PartyID, q worklist.Query) ([]worklist.Item, error) {
	b := &builder{}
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
	if q.Orders != nil {
		conditions = append(conditions, "order_id = ANY ("+b.bind(q.Orders)+"::text[]::uuid[])")
	}
	if last := q.After; last != nil {
		conditions = append(conditions, "(rank, place, order_id) > ("+b.bind(last.Rank)+", "+b.bind(last.Place)+", "+b.bind(last.Order)+"::text::uuid)")
	}
	var items []worklist.Item
	sql := `SELECT order_id::text, rank, place, item FROM worklist w WHERE ` + allOf(conditions) + ` ORDER BY rank, place, w.order_id LIMIT ` + b.bind(q.Count)
	err := r.ask(ctx, query{sql: sql, args: b.values(), replan: true, each: func(row pgx.Rows) error {
		item := worklist.Item{Viewer: viewer}
		var body []byte
		if err := row.Scan(&item.Order, &item.Rank, &item.Place, &body); err != nil {
			return err
		}
		err := json.Unmarshal(body, &item)
		items = append(items, item)
		return err
	}})
	return items, err
}

// FlagCounts counts the flags on the viewer's first items that have any, up to a limit.
func (r Reader) FlagCounts(ctx context.Context, viewer order.PartyID, limit int) (counts map[worklist.Flag]int, items int, err error) {
	counts = map[worklist.Flag]int{}
	err = r.ask(ctx, query{
		sql:  `SELECT item -> 'flags' FROM worklist WHERE viewer = $1 AND rank <= $2 ORDER BY rank, place LIMIT $3`,
		args: []any{viewer, worklist.Flagged, limit},
		each: func(row pgx.Rows) error {
			var flags []worklist.Flag
			err := row.Scan(&flags)
			for _, flag := range flags {
				counts[flag]++
			}
			items++
			return err
		},
	})
	return counts, items, err
}
