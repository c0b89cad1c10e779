package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/sdk/client"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
	"golang.org/x/time/rate"
)

// Service submits commands and applies them. A process has one, shared by its
// API and its worker, so that an outcome reaches the caller without a detour.
type Service struct {
	Store                *store.Store
	Policy               *policy.Policy
	Temporal             client.Client
	Namespace, TaskQueue string
	// Timeout is how long a caller waits before its command is withdrawn.
	Timeout time.Duration
	Log     *zap.Logger
	Metrics *telemetry.Metrics

	waiters waiters
}

// strangers bounds how fast callers with no credential can add to the audit trail. Metrics count them all.
var strangers = rate.NewLimiter(10, 1000)

// errRehearsed rolls back a command that must go through its order's workflow.
var errRehearsed = errors.New("rehearsed")

// Submit carries out a command. An error, which is always a *fhir.Error, means
// that nothing was changed, unless its fault is Undecided.
func (s *Service) Submit(ctx context.Context, cmd Command) (Outcome, error) {
	// A caller that hangs up must not leave its command neither applied nor withdrawn.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.Timeout)
	defer cancel()
	began := time.Now()
	stored := &store.Command{ID: uuid.Must(uuid.NewV7()), State: store.Pending, Party: cmd.Actor.Who(), IdempotencyKey: cmd.IdempotencyKey, Queued: cmd.Queued}
	outcome, err := s.submit(ctx, &cmd, stored)
	refusal := outcome.Refusal
	if err != nil {
		refusal = s.Refusal(err)
	}
	if refusal == nil {
		s.Metrics.Command(stored.Action, "ok", time.Since(began))
		return outcome.Within(cmd.Scopes, cmd.Steps...), nil
	}
	if err == nil || fhir.Refusal(err) != nil { // Otherwise the database is in no state to take it.
		s.noteRefusal(ctx, &cmd, refusal)
	}
	s.Metrics.Command(stored.Action, string(refusal.Fault), time.Since(began))
	return Outcome{}, refusal
}

func (s *Service) submit(ctx context.Context, cmd *Command, stored *store.Command) (Outcome, error) {
	if cmd.IdempotencyKey != "" {
		stored.Fingerprint = cmp.Or(cmd.Fingerprint, cmd.fingerprint())
	}
	if sure, err := s.foresee(ctx, cmd, stored); err != nil {
		return Outcome{}, err
	} else if sure {
		return s.hand(ctx, cmd, stored)
	}
	var x *execution
	var outcome Outcome
	earlier, err := s.once(ctx, stored, func(tx *store.Tx) (err error) {
		x = newExecution(tx, s.Policy, cmd)
		if outcome, err = x.rehearse(ctx); err == nil && cmd.IdempotencyKey != "" {
			tx.AddCommand(stored, 0)
			err = settle(tx, stored, outcome)
		}
		return err
	})
	if x != nil && len(x.orders) == 1 {
		for id := range x.orders {
			telemetry.RequestOf(ctx).Order = id
		}
	}
	switch {
	case errors.Is(err, errRehearsed):
		first := x.firstExisting()
		stored.Order, stored.Action, stored.Task = first.ID, first.action, first.task
		return s.hand(ctx, cmd, stored)
	case err != nil:
		return Outcome{}, err
	case earlier != nil:
		return s.repeat(ctx, cmd, stored, earlier)
	default:
		s.wakeOwed(ctx, x)
		return outcome, nil
	}
}

// hand stores a command and gives it to its order's workflow.
func (s *Service) hand(ctx context.Context, cmd *Command, stored *store.Command) (Outcome, error) {
	ctx, end := telemetry.Span(ctx, "signal "+string(stored.Action), stored.Order)
	defer end()
	cmd.Trace, telemetry.RequestOf(ctx).Order = telemetry.TraceOf(ctx), stored.Order
	earlier, err := s.enqueue(ctx, cmd, stored)
	switch {
	case err != nil:
		return Outcome{}, err
	case earlier != nil:
		return s.repeat(ctx, cmd, stored, earlier)
	default:
		return s.dispatch(ctx, stored)
	}
}

// once runs work in a transaction, unless an earlier command has the same
// Idempotency-Key. Then it returns that one.
func (s *Service) once(ctx context.Context, c *store.Command, work func(*store.Tx) error) (earlier *store.Command, err error) {
	err = s.Store.Write(ctx, func(tx *store.Tx) (err error) {
		if c.IdempotencyKey != "" {
			tx.LockNames("key " + string(c.Party) + " " + c.IdempotencyKey)
			if earlier, err = tx.CommandWithKey(ctx, c.Party, c.IdempotencyKey); earlier != nil || err != nil {
				return err
			}
		}
		return work(tx)
	})
	return earlier, err
}

func (s *Service) enqueue(ctx context.Context, cmd *Command, stored *store.Command) (earlier *store.Command, err error) {
	if stored.Payload, err = json.Marshal(cmd); err != nil {
		return nil, err
	}
	deadline, _ := ctx.Deadline()
	if stored.IdempotencyKey == "" {
		return nil, s.Store.AddCommand(ctx, stored, time.Until(deadline))
	}
	return s.once(ctx, stored, func(tx *store.Tx) error {
		tx.AddCommand(stored, time.Until(deadline))
		return nil
	})
}

func (s *Service) repeat(ctx context.Context, cmd *Command, asked, earlier *store.Command) (outcome Outcome, err error) {
	if earlier.Fingerprint != asked.Fingerprint {
		return Outcome{}, fhir.Errorf(fhir.Conflict, "This Idempotency-Key was used for a different request. Use a new key for each request.").At("http.Idempotency-Key")
	}
	if earlier.State == store.Pending && !earlier.Queued {
		settled, stop := s.waiters.add(earlier)
		defer stop()
		outcome, err = s.await(ctx, earlier.ID, settled)
	} else {
		outcome, err = outcomeOf(earlier)
	}
	if err == nil && len(outcome.Results) > 0 {
		err = s.auditRepeat(ctx, cmd, outcome)
	}
	return outcome.repeated(), err
}

func settle(tx *store.Tx, c *store.Command, outcome Outcome) error {
	data, err := json.Marshal(outcome)
	tx.Settle(c, data, outcome.Refusal != nil)
	return err
}

// wakeOwed tells the workflows of the orders that a committed execution placed
// or changed. The relay sends whatever does not get through.
func (s *Service) wakeOwed(ctx context.Context, x *execution) {
	ctx, cancel := context.WithTimeout(ctx, temporalPatience)
	defer cancel()
	for _, w := range x.changed {
		send := s.Wake
		if w.isNew {
			send = s.start
		}
		if w.WakeOwed && briefly(ctx, func(ctx context.Context) error { return send(ctx, w.ID) }) != nil {
			return
		}
	}
}

// Refusal turns any error into one that is fit for a client, and logs those
// that are not the client's doing.
func (s *Service) Refusal(err error) *fhir.Error {
	if refusal := fhir.Refusal(err); refusal != nil {
		return refusal
	}
	switch {
	case store.InDoubt(err):
		s.Log.Warn("lost the database during a commit", zap.Error(err))
		return errUndecided()
	case store.Transient(err):
		s.Log.Warn("the database did not answer", zap.Error(err))
		return fhir.Errorf(fhir.Unavailable, "The database did not answer in time. Nothing was changed; try again.")
	default:
		incident := uuid.NewString()
		s.Log.Error("internal error", zap.String("incident", incident), zap.Error(err))
		return fhir.Errorf(fhir.Internal, "The server failed, and nothing was changed. Its log has the cause under incident %s.", incident)
	}
}

func errUndecided() *fhir.Error {
	return fhir.Errorf(fhir.Undecided, "Contact with the database was lost, and this request may or may not have been applied. "+
		"Send it again with the same Idempotency-Key, or read the resource.")
}
