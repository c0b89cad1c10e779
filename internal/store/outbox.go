package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// A signal that is taken for sending is left alone for the lease. Once it is
// sent it is repeated only in case its workflow was lost, and ever more rarely,
// so that a long outage of the workers cannot fill a history with repeats.
const (
	lease   = `now() + interval '5 seconds'`
	backOff = `now() + least(interval '1 hour', interval '5 seconds' + (now() - `
)

// signalColumns is what a command's signal is made from.
const signalColumns = `id, seq, party, order_id::text, action, task`

func scanSignal(row pgx.CollectableRow) (*Command, error) {
	c := &Command{State: Pending}
	return c, row.Scan(&c.ID, &c.Seq, &c.Party, &c.Order, &c.Action, &c.Task)
}

// PendingCommands takes up to limit pending commands whose signal is due, oldest first.
func (s *Store) PendingCommands(ctx context.Context, limit int) ([]*Command, error) {
	return list(ctx, s.Reader, scanSignal, `WITH taken AS (UPDATE commands SET signal_at = `+lease+` WHERE id = ANY (ARRAY(
			SELECT id FROM commands WHERE state = 'pending' AND signal_at <= now() ORDER BY seq LIMIT $1 FOR UPDATE SKIP LOCKED))
		RETURNING `+signalColumns+`) SELECT * FROM taken ORDER BY seq`, limit)
}

// CommandSignalled records that Temporal has a command's signal.
func (s *Store) CommandSignalled(ctx context.Context, id uuid.UUID) error {
	return s.exec(ctx, `UPDATE commands SET signal_at = `+backOff+`created)) WHERE id = $1 AND state = 'pending'`, id)
}

// WakeUp is an order whose workflow is to be woken.
type WakeUp struct {
	Order order.ID
	Lease time.Time
}

// PendingWakeUps takes up to limit orders whose workflows have not seen their latest
// revision or have let a step go by. It reads only the rows that are past their time.
func (s *Store) PendingWakeUps(ctx context.Context, limit int) ([]WakeUp, error) {
	return list(ctx, s.Reader, pgx.RowToStructByPos[WakeUp], `UPDATE orders SET wake_at = `+lease+` WHERE id = ANY (ARRAY(
		SELECT id FROM orders WHERE wake_at <= now() ORDER BY wake_at LIMIT $1 FOR NO KEY UPDATE SKIP LOCKED)) RETURNING id::text, wake_at`, limit)
}

// WakeUpSignalled records that Temporal has a wake-up, unless the workflow has already answered it.
func (s *Store) WakeUpSignalled(ctx context.Context, w WakeUp) error {
	return s.exec(ctx, `UPDATE orders SET wake_at = `+backOff+`updated)) WHERE id = $1 AND wake_at = $2`, w.Order, w.Lease)
}
