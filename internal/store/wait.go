package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Wait is one entry of an order into a stage, as searches and reports need it.
type Wait struct {
	order.Wait
	Entry     int
	Readers   []order.PartyID
	Fulfiller order.PartyID
	SubTask   bool
	Due       time.Time
	Over      bool
	// Took is nil unless the wait is over and says something about how long the stage takes.
	Took *time.Duration
	// Rejection is the reason, which may be empty, if the wait ended in one.
	Rejection *string
}

// SaveWait adds or updates one of a locked order's waits.
func (tx *Tx) SaveWait(id order.ID, w Wait) {
	tx.queue(`INSERT INTO waits AS w (order_id, entry, task, stage, party, readers, fulfiller, sub_task, running, due, took, rejection, critical)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT (order_id, entry) DO UPDATE
		SET (task, party, readers, fulfiller, running, due, took, rejection) = ($3, $5, $6, $7, $9, $10, $11, $12) WHERE w IS DISTINCT FROM excluded`,
		id, w.Entry, w.Task, w.Stage, w.Party, w.Readers, orNull(w.Fulfiller), w.SubTask, !w.Over && !w.Paused, w.Due, w.Took, w.Rejection, w.Critical)
}

// runningWait is FROM and WHERE for the wait that is running on a Task, if the viewer may know of it.
func (b *builder) runningWait(viewer order.PartyID, row string) string {
	return "waits w WHERE w.running AND w.task = " + row + ".id AND " + b.knowsOfWait(viewer)
}

func (b *builder) knowsOfWait(viewer order.PartyID) string {
	if seesAll(viewer) {
		return "TRUE"
	}
	return b.bind(viewer) + " = ANY (w.readers)"
}

func (b *builder) waiting(viewer order.PartyID, row string, c search.Waiting) string {
	sql := "EXISTS (SELECT FROM " + b.runningWait(viewer, row)
	if c.Criterion != nil {
		sql += " AND " + b.criterion(viewer, "w", "", c.Criterion)
	}
	if c.Not {
		return "NOT " + sql + ")"
	}
	return sql + ")"
}

// waitValue is a column of a Task's running wait, as text that sorts.
func (b *builder) waitValue(viewer order.PartyID, param search.Param) string {
	value := "w." + string(param.Column)
	if param.Column == search.ColumnDue {
		value = "to_char(w.due AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISSUS')"
	}
	return "(SELECT " + value + " FROM " + b.runningWait(viewer, "r") + " LIMIT 1)"
}

// Loads returns how many Tasks each of the parties has been asked to do and has not ended.
func (r Reader) Loads(ctx context.Context, parties []order.PartyID) (map[order.PartyID]int, error) {
	loads := map[order.PartyID]int{}
	err := r.ask(ctx, query{
		sql:  `SELECT fulfiller, count(*) FROM resources WHERE fulfiller = ANY ($1) AND status = ANY ($2) AND creator <> $3 GROUP BY 1`,
		args: []any{parties, order.OpenStatuses(), order.Server}, replan: true,
		each: func(row pgx.Rows) error {
			var party order.PartyID
			var load int
			err := row.Scan(&party, &load)
			loads[party] = load
			return err
		},
	})
	return loads, err
}
