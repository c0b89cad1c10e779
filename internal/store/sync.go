package store

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// SyncLease is how long a sync cycle holds its channel without renewing. Two sync cycles of one channel never overlap.
const SyncLease = 10 * time.Second

// ErrBusy means that another sync cycle holds the channel.
var ErrBusy = errors.New("an earlier sync cycle of the channel is still running")

// ErrNoChannel means that a channel does not exist, or has been closed.
var ErrNoChannel = errors.New("there is no such channel")

// watchdog is how long after its next sync cycle is due a channel's workflow is taken to be lost.
const watchdog = time.Minute

// BeginSync takes a channel. It returns either the channel or an error, which may be ErrBusy or ErrNoChannel.
func (s *Store) BeginSync(ctx context.Context, id uuid.UUID) (*Channel, error) {
	c, err := s.channel(ctx, `UPDATE channels SET busy_until = now() + $2, owed = true, wake_at = now() + $3
		WHERE id = $1 AND (busy_until IS NULL OR busy_until < now()) RETURNING `+channelColumns, id, SyncLease, watchdog)
	if c != nil || err != nil {
		return c, err
	}
	switch c, err = s.Channel(ctx, id); {
	case err != nil:
		return nil, err
	case c == nil:
		return nil, ErrNoChannel
	default:
		return nil, ErrBusy
	}
}

// RenewSync keeps a channel for longer.
func (s *Store) RenewSync(ctx context.Context, id uuid.UUID) error {
	return s.exec(ctx, `UPDATE channels SET busy_until = now() + $2, wake_at = now() + $3 WHERE id = $1 AND busy_until IS NOT NULL`, id, SyncLease, watchdog)
}

// SaveChannelState saves a channel's state in the middle of a sync cycle, and the URLs that it follows.
func (s *Store) SaveChannelState(ctx context.Context, c *Channel, urls ...string) error {
	return s.exec(ctx, `WITH followed AS (INSERT INTO remotes SELECT $3, unnest($4::text[]), $1 ON CONFLICT DO NOTHING)
		UPDATE channels SET state = $2 WHERE id = $1`, c.ID, string(c.State), c.Party, urls)
}

// Advance records that events have been delivered, unless somebody has meanwhile asked for earlier ones again.
func (s *Store) Advance(ctx context.Context, c *Channel, to int64) (bool, error) {
	advanced, err := s.one(ctx, `UPDATE channels SET delivered = $3 WHERE id = $1 AND delivered = $2 RETURNING true`, []any{c.ID, c.Delivered, to}, new(bool))
	c.Delivered = to
	return advanced, err
}

// EndSync gives a channel back, and reports whether there is already more to do.
// Its next sync cycle is due after wait, or never if that is 0. One that is to be retried stays pending.
// If it has just been stopped, its party and the operator are alerted.
func (s *Store) EndSync(ctx context.Context, c *Channel, wait time.Duration, retrying bool) (again bool, err error) {
	release := func(r Reader) error {
		_, err := r.one(ctx, `UPDATE channels SET busy_until = NULL, updated = now(), state = $3, failures = $4, problem = $5, stopped = $6,
			flagged = $7, failing_since = CASE WHEN $4 > 0 THEN coalesce(failing_since, now()) END, owed = $8 OR revision <> $2,
			wake_at = CASE WHEN $8 OR revision <> $2 OR $9 THEN now() + $10 END WHERE id = $1 RETURNING revision <> $2`, []any{
			c.ID, c.Revision, string(c.State), c.Failures, c.Problem, c.Stopped, append([]order.ID{}, c.Flagged...), retrying, wait > 0, wait + watchdog,
		}, &again)
		return err
	}
	if !c.Stopped {
		err = release(s.Reader)
		return again, err
	}
	err = s.Write(ctx, func(tx *Tx) error {
		was, err := tx.Channel(ctx, c.ID)
		if err != nil {
			return err
		}
		if err := release(tx.Reader); was == nil || was.Stopped || err != nil {
			return err
		}
		return tx.alertOfStop(ctx, c)
	})
	return again, err
}

// HoldSync renews a channel's lease, and calls alive, until it is stopped. The context that it returns ends if the lease is lost.
func (s *Store) HoldSync(ctx context.Context, id uuid.UUID, alive func()) (_ context.Context, stop func()) {
	ctx, stop = context.WithCancel(ctx)
	go func() {
		tick := time.NewTicker(SyncLease / 4)
		defer tick.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
				if alive(); s.RenewSync(ctx, id) != nil {
					stop()
				}
			}
		}
	}()
	return ctx, stop
}

// PendingChannels takes up to limit channels whose workflows have not been heard from in time.
func (s *Store) PendingChannels(ctx context.Context, limit int) ([]DirtyChannel, error) {
	return list(ctx, s.Reader, pgx.RowToStructByPos[DirtyChannel], `UPDATE channels SET wake_at = `+backOff+`updated)) WHERE id = ANY (ARRAY(
		SELECT id FROM channels WHERE wake_at <= now() ORDER BY wake_at LIMIT $1 FOR NO KEY UPDATE SKIP LOCKED)) RETURNING id, kind`, limit)
}

// ChannelsUnsignalled has the relay take channels again soon, since Temporal did not get their signals.
func (s *Store) ChannelsUnsignalled(ctx context.Context, channels []DirtyChannel) error {
	var ids []uuid.UUID
	for _, c := range channels {
		ids = append(ids, c.ID)
	}
	return s.exec(ctx, `UPDATE channels SET wake_at = `+lease+` WHERE id = ANY ($1) AND wake_at IS NOT NULL`, ids)
}
