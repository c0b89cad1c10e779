package command

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
	"github.com/orderloop/orderloop/internal/write"
)

// Submit carries out a command. An error, which is or wraps a *fhir.Error, means
// that nothing was changed, unless its fault is Undecided.
func (s *Service) Submit(ctx context.Context, cmd write.Command) (write.Outcome, error) {
	// A caller that hangs up must not leave its command neither applied nor withdrawn.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	began := time.Now()
	stored := &store.Command{ID: uuid.Must(uuid.NewV7()), State: store.Pending, Party: cmd.Actor.Who(), IdempotencyKey: cmd.IdempotencyKey, Queued: cmd.Queued}
	outcome, err := s.submit(ctx, &cmd, stored)
	refusal := outcome.Refusal
	if err != nil {
		refusal = s.faults.Refusal(err)
	}
	if refusal == nil {
		s.metrics.Command(stored.Action, "ok", time.Since(began))
		return outcome.Within(cmd.Scopes, cmd.Entries...), nil
	}
	if err == nil || fhir.Refusal(err) != nil { // Otherwise the database is in no state to take it.
		s.noteRefusal(ctx, &cmd, refusal)
		s.noteWrongPatient(ctx, err)
	}
	s.metrics.Command(stored.Action, string(refusal.Fault), time.Since(began))
	if wrong, is := errors.AsType[*write.WrongPatientError](err); is {
		return write.Outcome{}, wrong
	}
	return write.Outcome{}, refusal
}

func (s *Service) submit(ctx context.Context, cmd *write.Command, stored *store.Command) (write.Outcome, error) {
	if cmd.IdempotencyKey != "" {
		stored.Fingerprint = cmd.Digest()
	}
	if sure, err := s.fastPath(ctx, cmd, stored); err != nil {
		return write.Outcome{}, err
	} else if sure {
		return s.enqueue(ctx, cmd, stored)
	}
	var done write.Result
	earlier, err := s.once(ctx, stored, func(tx *store.Tx) (err error) {
		if done, err = write.Try(ctx, tx, s.policy, cmd); err == nil && cmd.IdempotencyKey != "" {
			tx.AddCommand(stored, 0)
			err = settle(tx, stored, done.Outcome)
		}
		return err
	})
	if len(done.Locked) == 1 {
		telemetry.RequestOf(ctx).Order = done.Locked[0]
	}
	switch signal, needsWorkflow := errors.AsType[*write.NeedsWorkflowError](err); {
	case needsWorkflow:
		stored.Order, stored.Action, stored.Task = signal.Order, signal.Action, signal.Task
		return s.enqueue(ctx, cmd, stored)
	case err != nil:
		return write.Outcome{}, err
	case earlier != nil:
		return s.repeat(ctx, cmd, stored, earlier)
	default:
		s.wake(ctx, done.Wake)
		return done.Outcome, nil
	}
}

// enqueue stores a command and gives it to its order's workflow.
func (s *Service) enqueue(ctx context.Context, cmd *write.Command, stored *store.Command) (write.Outcome, error) {
	ctx, end := telemetry.Span(ctx, "signal "+string(stored.Action), stored.Order)
	defer end()
	cmd.Trace, telemetry.RequestOf(ctx).Order = telemetry.TraceOf(ctx), stored.Order
	earlier, err := s.save(ctx, cmd, stored)
	switch {
	case err != nil:
		return write.Outcome{}, err
	case earlier != nil:
		return s.repeat(ctx, cmd, stored, earlier)
	default:
		return s.dispatch(ctx, stored)
	}
}

// once runs work in a transaction, unless an earlier command has the same
// Idempotency-Key. Then it returns that one.
func (s *Service) once(ctx context.Context, c *store.Command, work func(*store.Tx) error) (earlier *store.Command, err error) {
	err = s.store.Write(ctx, func(tx *store.Tx) (err error) {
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

func (s *Service) save(ctx context.Context, cmd *write.Command, stored *store.Command) (earlier *store.Command, err error) {
	if stored.Payload, err = json.Marshal(cmd); err != nil {
		return nil, err
	}
	deadline, _ := ctx.Deadline()
	if stored.IdempotencyKey == "" {
		return nil, s.store.AddCommand(ctx, stored, time.Until(deadline))
	}
	return s.once(ctx, stored, func(tx *store.Tx) error {
		tx.AddCommand(stored, time.Until(deadline))
		return nil
	})
}

func (s *Service) repeat(ctx context.Context, cmd *write.Command, asked, earlier *store.Command) (outcome write.Outcome, err error) {
	if earlier.Fingerprint != asked.Fingerprint {
		return write.Outcome{}, fhir.Errorf(fhir.Conflict, "This Idempotency-Key was used for a different request. Use a new key for each request.").At("http.Idempotency-Key")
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
	return outcome.Repeated(), err
}

func settle(tx *store.Tx, c *store.Command, outcome write.Outcome) error {
	data, err := json.Marshal(outcome)
	tx.Settle(c, data, outcome.Refusal != nil)
	return err
}

// auditRepeat records that the answer to an earlier command was given again.
func (s *Service) auditRepeat(ctx context.Context, cmd *write.Command, outcome write.Outcome) error {
	e := audit.Event{Type: audit.REST, Action: audit.Read, What: "repeat"}
	for _, result := range outcome.Results {
		e = e.With(result.Resource)
	}
	return s.store.Audit(ctx, cmd.Base, cmd.AuditEvent(e))
}
