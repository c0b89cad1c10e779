package store

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// OpenOrder is an order whose workflow should be running.
type OpenOrder struct {
	ID order.ID
	// Late is set if a wake-up or a step has waited too long, and Fresh if a wake-up has only just become pending.
	Late, Fresh bool
}

// OpenOrders returns up to count open orders, by id, from after one or else from the first.
func (r Reader) OpenOrders(ctx context.Context, after order.ID, count int, timeout time.Duration) ([]OpenOrder, error) {
	return list(ctx, r, pgx.RowToStructByPos[OpenOrder], `SELECT id::text, (owed AND updated < now() - $3::interval) OR coalesce(step_at < now() - $3::interval, false),
		owed AND updated >= now() - $3::interval FROM orders WHERE open AND id > $1 ORDER BY orders.id LIMIT $2`, cmp.Or(after, firstOrder), count, timeout)
}

// StuckCommands returns the commands that have waited too long and will not expire.
func (r Reader) StuckCommands(ctx context.Context, timeout time.Duration) ([]*Command, error) {
	return list(ctx, r, scanSignal, `SELECT `+signalColumns+` FROM commands WHERE state = 'pending' AND expires IS NULL AND created < now() - $1::interval ORDER BY seq`, timeout)
}

// BusyChannels returns the channels whose workflows should be running.
func (r Reader) BusyChannels(ctx context.Context) ([]DirtyChannel, error) {
	return list(ctx, r, pgx.RowToStructByPos[DirtyChannel], `SELECT id, kind FROM channels WHERE wake_at > now() + interval '3 seconds' OR wake_at < now() - interval '3 seconds'`)
}

// Gaps returns up to limit resources that lack a version, and the Tasks whose status is not what their order says. It reads everything.
func (r Reader) Gaps(ctx context.Context, limit int) ([]string, error) {
	return list(ctx, r, pgx.RowTo[string], `
		SELECT r.type || '/' || r.id || ' is at version ' || r.version || ' but has ' || coalesce(v.count, 0) || ' stored'
		FROM resources r LEFT JOIN (SELECT key, count(*), max(version) FROM resource_versions GROUP BY key) v USING (key)
		WHERE (v.count, v.max) IS DISTINCT FROM (r.version, r.version)
		UNION ALL SELECT 'Task/' || (t ->> 'id') || ' is ' || coalesce(r.status, 'absent') || ' but its order has it as ' || (t ->> 'status')
		FROM orders o, jsonb_path_query(o.state::jsonb, '$.tasks[*] ? (@ != null)') t LEFT JOIN resources r ON r.type = 'Task' AND r.id = t ->> 'id'
		WHERE r.status IS DISTINCT FROM t ->> 'status' LIMIT $1`, limit)
}
