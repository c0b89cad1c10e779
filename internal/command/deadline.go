package command

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
	"github.com/orderloop/orderloop/internal/write"
)

// Refresh returns an order as it is now, and clears the wake-up that was pending for its workflow.
func (s *Service) Refresh(ctx context.Context, id order.ID) (Snapshot, error) {
	return s.TakeStep(ctx, id, DeadlineStep{})
}

// TakeStep takes a step of a deadline, and returns the order as it then is. Under the
// order's lock, and by the database's clock, it checks that this very step is still
// due, so a step happens once and never after its stage is over.
func (s *Service) TakeStep(ctx context.Context, id order.ID, step DeadlineStep) (Snapshot, error) {
	if !isUUID(string(id)) { // A workflow that somebody started for no order ends at once.
		return Snapshot{}, nil
	}
	ctx, end := telemetry.Span(ctx, "activity "+cmp.Or(string(step.Do), "ReadOrder"), id)
	defer end()
	snapshot, err := s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) error {
		due := step.due(o, tx.Now())
		if o.Replan {
			due = nil
		}
		return write.TakeDeadlineStep(ctx, tx, s.policy, o, due)
	})
	if err == nil || store.Transient(err) {
		return snapshot, err
	}
	// Trying again at once would hold up the order's commands for ever.
	s.log.Error("internal error", zap.String("order", string(id)), zap.String("step", "put off for an hour"), zap.Error(err))
	return s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) error {
		write.PostponeDeadlineStep(tx, o, step.due(o, tx.Now()))
		return nil
	})
}

// due returns the clock whose next step this is, if its time has come.
func (step DeadlineStep) due(o *store.Order, now time.Time) *policy.Clock {
	for _, c := range o.Timing.All() {
		if c.Entry == step.Entry && c.Taken == step.Index && !c.Next.IsZero() && !c.Next.After(now) {
			return c
		}
	}
	return nil
}

// withOrder runs work in a transaction that has locked an order, if there is one.
func (s *Service) withOrder(ctx context.Context, id order.ID, work func(*store.Tx, *store.Order) error) (snapshot Snapshot, err error) {
	defer fault.Recover(&err)
	display := s.workflows.Display(ctx) // It may need a connection, so it comes before the transaction takes one.
	err = s.store.Write(ctx, func(tx *store.Tx) error {
		orders, err := tx.LockOrders(ctx, id)
		if len(orders) > 0 {
			err = work(tx, orders[0])
			snapshot = snapshotOf(orders[0], tx.Now(), display)
		}
		return err
	})
	return snapshot, err
}
