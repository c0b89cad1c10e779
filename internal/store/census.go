package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// Census is how the whole site stands.
type Census struct {
	Waiting, Overdue map[order.Stage]int
	Pending          []Backlog
	// Events counts undelivered events, and Failing the channels that fail.
	Events, Failing int
}

// Backlog counts the signals of one kind that have not had their effect.
type Backlog struct {
	Kind   string
	Count  int
	Oldest time.Duration
}

// Census counts what is open. It reads nothing that is closed.
func (r Reader) Census(ctx context.Context) (c Census, err error) {
	c.Waiting, c.Overdue = map[order.Stage]int{}, map[order.Stage]int{}
	if err = r.ask(ctx, query{sql: `SELECT stage, count(*), count(*) FILTER (WHERE due < now()) FROM waits WHERE running GROUP BY stage`, each: func(row pgx.Rows) error {
		var stage order.Stage
		var waiting, overdue int
		err := row.Scan(&stage, &waiting, &overdue)
		c.Waiting[stage], c.Overdue[stage] = waiting, overdue
		return err
	}}); err != nil {
		return c, err
	}
	if c.Pending, err = list(ctx, r, pgx.RowToStructByPos[Backlog], `
		SELECT 'command', count(*), coalesce(now() - min(created), '0') FROM commands WHERE state = 'pending' UNION ALL
		SELECT 'wake-up', count(*), coalesce(now() - min(updated), '0') FROM orders WHERE wake_at IS NOT NULL AND owed UNION ALL
		SELECT 'step', count(*), coalesce(now() - min(step_at), '0') FROM orders WHERE wake_at IS NOT NULL AND step_at < now()`); err != nil {
		return c, err
	}
	_, err = r.one(ctx, `SELECT coalesce(sum(last_event - delivered) FILTER (WHERE types IS NOT NULL), 0)::bigint, count(failing_since)
		FROM channels WHERE kind IN ('notify', 'take-up') OR failing_since IS NOT NULL`, nil, &c.Events, &c.Failing)
	return c, err
}
