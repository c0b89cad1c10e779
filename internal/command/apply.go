package command

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
	"github.com/orderloop/orderloop/internal/write"
)

// Apply carries out the stored command that a signal points to, and returns the
// order as it then is. A command that is settled, unknown or another order's
// changes nothing. An error is transient: any other becomes the command's
// outcome, so that one bad command never blocks an order.
func (s *Service) Apply(ctx context.Context, id order.ID, signal Signal) (Snapshot, error) {
	c, err := s.pointedTo(ctx, signal)
	if err != nil {
		return Snapshot{}, err
	}
	if c == nil || c.Order != id || c.State != store.Pending {
		return s.Refresh(ctx, id)
	}
	done, at, err := s.execute(ctx, c)
	if err != nil && !store.Transient(err) {
		done, err = nil, s.refuse(ctx, c, err)
	}
	if err != nil {
		return Snapshot{}, err
	}
	if done == nil {
		s.waiters.wake(c.ID, nil)
		return s.Refresh(ctx, id)
	}
	s.waiters.wake(c.ID, &done.Outcome)
	s.wake(ctx, done.Wake)
	return snapshotOf(done.Order, at, s.workflows.Display(ctx)), nil
}

// pointedTo returns a signal's command, or nil. One that a caller here waits for
// need not be read: whether it is still pending is decided under its lock.
func (s *Service) pointedTo(ctx context.Context, signal Signal) (*store.Command, error) {
	id, _ := uuid.Parse(signal.Command) // No command has the zero id.
	if c := s.waiters.awaited(id); c != nil {
		return c, nil
	}
	return s.store.Command(ctx, id)
}

// execute returns nil if the command turns out to be settled or expired. It also returns the time by the database's clock.
func (s *Service) execute(ctx context.Context, c *store.Command) (done *write.Result, at time.Time, err error) {
	defer fault.Recover(&err)
	var cmd write.Command
	if err := json.Unmarshal(c.Payload, &cmd); err != nil {
		return nil, at, fmt.Errorf("read command %s: %T", c.ID, err)
	}
	ctx, end := telemetry.Span(cmd.Trace.Resume(ctx), "activity ApplyCommand", c.Order)
	defer end()
	s.log.Debug("applying a command", zap.String("request", cmd.Origin.Request), zap.String("order", string(c.Order)), zap.String("signal", string(c.Action)))
	err = s.store.Write(ctx, func(tx *store.Tx) error {
		done = nil
		// The command is locked after the order, so that it can still be withdrawn while it waits for that.
		prepared, err := write.Prepare(ctx, tx, s.policy, &cmd, c.Order)
		if err != nil {
			return err
		}
		return s.ifPending(ctx, tx, c.ID, func() error {
			result, err := prepared.Apply(ctx)
			if err != nil {
				return err
			}
			done, at = &result, tx.Now()
			return settle(tx, c, result.Outcome)
		})
	})
	return done, at, err
}

func (s *Service) refuse(ctx context.Context, c *store.Command, cause error) error {
	refusal := s.faults.Refusal(cause)
	s.noteWrongPatient(ctx, cause)
	if cmd := new(write.Command); c.Queued && json.Unmarshal(c.Payload, cmd) == nil { // No caller is waiting to note it.
		s.noteRefusal(ctx, cmd, refusal)
		s.faults.Audit(ctx, cmd.Base, cmd.AuditEvent(audit.Of(cmd.Entries[0])), refusal)
	}
	return s.store.Write(ctx, func(tx *store.Tx) error {
		return s.ifPending(ctx, tx, c.ID, func() error { return settle(tx, c, write.Outcome{Refusal: refusal}) })
	})
}

// ifPending locks a command and, unless it is settled or has expired, runs the work that settles it.
func (s *Service) ifPending(ctx context.Context, tx *store.Tx, id uuid.UUID, work func() error) error {
	c, err := tx.LockCommand(ctx, id)
	if err != nil || c == nil || c.State != store.Pending {
		return err
	}
	if s.waiters.awaited(id) == nil { // NOTIFY makes commits take turns, so it is spared where it can be.
		tx.Announce(id)
	}
	if c.Expired {
		tx.Withdraw(id)
		return nil
	}
	return work()
}
