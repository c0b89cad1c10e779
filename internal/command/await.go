package command

import (
	"context"
	"encoding/json"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

const (
	// pollEvery is the fallback for an announcement that was missed.
	pollEvery = 500 * time.Millisecond
	// withdrawalTimeout is how long a withdrawal may wait for a transaction that is applying the command.
	withdrawalTimeout = 10 * time.Second
)

// dispatch signals a command that has been stored and, unless it is queued, waits for its outcome.
func (s *Service) dispatch(ctx context.Context, c *store.Command) (write.Outcome, error) {
	settled, stop := s.waiters.add(c)
	defer stop()
	if err := sendDetached(ctx, func(ctx context.Context) error { return s.workflows.Send(ctx, c) }); err != nil {
		s.log.Warn("signal not confirmed", zap.Stringer("command", c.ID), zap.Error(err))
	}
	if c.Queued {
		return write.Outcome{Queued: c.ID}, nil
	}
	return s.await(ctx, c.ID, settled)
}

// await waits for a command's outcome, and withdraws the command if the context ends first.
func (s *Service) await(ctx context.Context, id uuid.UUID, settled <-chan *write.Outcome) (write.Outcome, error) {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	for {
		select {
		case <-ctx.Done():
			return s.withdraw(ctx, id)
		case outcome := <-settled:
			if outcome != nil {
				return *outcome, nil
			}
		case <-poll.C:
		}
		if c, err := s.store.Command(ctx, id); err == nil && c != nil && c.State != store.Pending {
			return outcomeOf(c)
		}
	}
}

// withdraw answers truly either way: the command is never applied, or here is its outcome.
func (s *Service) withdraw(ctx context.Context, id uuid.UUID) (write.Outcome, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawalTimeout)
	defer cancel()
	var c *store.Command
	err := s.store.Write(ctx, func(tx *store.Tx) (err error) {
		tx.Withdraw(id)
		c, err = tx.Command(ctx, id)
		return err
	})
	if err != nil || c == nil {
		s.log.Warn("could not withdraw a command", zap.Stringer("command", id), zap.Error(err))
		return write.Outcome{}, fault.Undecided()
	}
	return outcomeOf(c)
}

func outcomeOf(c *store.Command) (outcome write.Outcome, err error) {
	switch c.State {
	case store.Pending:
		outcome.Queued = c.ID
	case store.Withdrawn:
		outcome.Refusal = fhir.Errorf(fhir.Unavailable, "The order's workflow did not answer in time. The change was not applied and never will be. "+
			"Try again, or send Prefer: respond-async to have it queued.")
	case store.Done:
		err = json.Unmarshal(c.Outcome, &outcome)
	}
	return outcome, err
}

// Status returns the outcome of a command to the caller that sent it.
func (s *Service) Status(ctx context.Context, caller order.PartyID, id string) (write.Outcome, error) {
	parsed, _ := uuid.Parse(id) // No command has the zero id.
	c, err := s.store.Command(ctx, parsed)
	if err != nil {
		return write.Outcome{}, err
	}
	if c == nil || (c.Party != caller && caller != order.Operator) {
		return write.Outcome{}, fhir.Errorf(fhir.NotFound, "No such command was found. An outcome is kept for %d days.", int(store.KeepAsked.Hours())/24)
	}
	return outcomeOf(c)
}

// Listen passes on the outcomes that other replicas announce, until the context ends.
func (s *Service) Listen(ctx context.Context) {
	for ctx.Err() == nil {
		err := s.store.Listen(ctx, func(id uuid.UUID) { s.waiters.wake(id, nil) })
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
			s.log.Warn("listening for outcomes again", zap.Error(err))
		}
	}
}
