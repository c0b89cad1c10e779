package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

const pruneBatch = 5000

// WithdrawExpired withdraws the commands whose senders died waiting.
func (s *Store) WithdrawExpired(ctx context.Context) error {
	return s.exec(ctx, withdraw+`id IN (SELECT id FROM commands WHERE state = 'pending' AND expires < now() FOR UPDATE SKIP LOCKED)`, keepOther)
}

// Prune forgets the outcomes of commands, the delivered events and the replies that have had their time.
func (s *Store) Prune(ctx context.Context) error {
	for _, old := range []struct {
		table, rows string
		keep        time.Duration
	}{
		{"commands", `forget_at < now() - $2::interval`, 0},
		{"events", `at < now() - $2::interval AND number <= (SELECT delivered FROM channels c WHERE c.id = channel)`, KeepEvents},
		{"channels", `kind = 'reply' AND updated < now() - $2::interval AND NOT owed AND failing_since IS NULL`, KeepAsked},
	} {
		for gone := pruneBatch; gone == pruneBatch; {
			if _, err := s.one(ctx, `WITH gone AS (DELETE FROM `+old.table+` WHERE ctid = ANY (ARRAY(
				SELECT ctid FROM `+old.table+` WHERE `+old.rows+` LIMIT $1 FOR UPDATE SKIP LOCKED)) RETURNING 1) SELECT count(*) FROM gone`,
				[]any{pruneBatch, old.keep}, &gone); err != nil {
				return err
			}
		}
	}
	return nil
}

// Engine returns what Adopt was last given, or "".
func (r Reader) Engine(ctx context.Context) (engine string, err error) {
	_, err = r.one(ctx, `SELECT value FROM settings WHERE name = 'engine'`, nil, &engine)
	return engine, err
}

// RecoverWorkflows records which Temporal namespace and task queue run the workflows. If
// those are new, as after a wipe or a restore, all that is open needs a signal. It returns how many orders are open.
func (s *Store) RecoverWorkflows(ctx context.Context, engine string) (int, error) {
	if known, err := s.Engine(ctx); err != nil || known == engine {
		return 0, err
	}
	count, err := s.wakeAll(ctx, false)
	if err != nil {
		return 0, err
	}
	return count, s.Write(ctx, func(tx *Tx) error {
		tx.queue(`UPDATE commands SET signal_at = now() WHERE state = 'pending'`)
		tx.queue(`UPDATE channels SET wake_at = now(), updated = now() WHERE wake_at IS NOT NULL`)
		tx.queue(`INSERT INTO settings VALUES ('engine', $1) ON CONFLICT (name) DO UPDATE SET value = $1`, engine)
		return nil
	})
}

// Replan has every open order's workflow give its running clocks the present policy, and returns how many there are.
func (s *Store) Replan(ctx context.Context) (int, error) { return s.wakeAll(ctx, true) }

func (s *Store) wakeAll(ctx context.Context, replan bool) (int, error) {
	const batch = 1000 // Each batch holds its orders' locks only for a moment.
	total := 0
	for after := firstOrder; ; {
		var ids []order.ID
		err := s.Write(ctx, func(tx *Tx) (err error) {
			ids, err = list(ctx, tx.Reader, pgx.RowTo[order.ID], `WITH marked AS (
				UPDATE orders SET replan = replan OR $3, owed = true, wake_at = now(), updated = now() WHERE id = ANY (ARRAY(
					SELECT id FROM orders WHERE open AND id > $1 ORDER BY id LIMIT $2 FOR NO KEY UPDATE)) RETURNING id)
				SELECT id::text FROM marked ORDER BY id`, after, batch, replan)
			return err
		})
		if total += len(ids); err != nil || len(ids) == 0 {
			return total, err
		}
		after = ids[len(ids)-1]
	}
}

const firstOrder order.ID = "00000000-0000-0000-0000-000000000000"
