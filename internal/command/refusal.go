package command

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/bundle"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// noteRefusal shows a refused command in the timelines of the caller's orders
// that it was aimed at. It is a courtesy: failing at it changes no answer.
func (s *Service) noteRefusal(ctx context.Context, cmd *write.Command, refusal *fhir.Error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if err := s.addRefusal(ctx, cmd, refusal); err != nil {
		s.log.Warn("a refusal is missing from a timeline", zap.Error(err))
	}
}

func (s *Service) addRefusal(ctx context.Context, cmd *write.Command, refusal *fhir.Error) (err error) {
	const mostOrders = 20
	defer fault.Recover(&err) // The command may have been refused for being malformed.
	tried := map[fhir.Ref]string{}
	var refs []fhir.Ref
	for _, in := range cmd.Entries {
		for _, ref := range append(bundle.Dependencies(cmd.Base, in), in.Ref()) {
			if in.Writes() && ref.ID != "" && (ref.Type == "Task" || fhir.IsRequestType(ref.Type)) && len(refs) < mostOrders {
				refs, tried[ref] = append(refs, ref), attempt(in)
			}
		}
	}
	records, err := s.store.ReadAll(ctx, cmd.Actor.Party, refs...)
	for _, id := range store.OrdersOf(records) {
		target := records[slices.IndexFunc(records, func(r *store.Record) bool { return r.Order == id })].Ref
		if err = s.store.AddRefusal(ctx, id, store.Refusal{
			ID: uuid.Must(uuid.NewV7()), At: time.Now(), Actor: cmd.Actor, Target: target, Tried: tried[target], Message: refusal.Message(),
		}); err != nil {
			break
		}
	}
	return err
}

func attempt(in interaction.Interaction) string {
	if in.Kind == interaction.Operate {
		return in.Operation
	}
	return string(in.Kind)
}

// noteWrongPatient tells a placer of a refused attempt to move one of its results to another patient.
// The refusal undid all that the command wrote, so this takes a transaction of its own.
func (s *Service) noteWrongPatient(ctx context.Context, cause error) {
	refused, is := errors.AsType[*write.WrongPatientError](cause)
	if !is {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	if err := s.changeOrder(ctx, refused.Order, func(tx *store.Tx, o *store.Order) (write.Result, error) {
		return write.RecordWrongPatient(ctx, tx, s.policy, o, refused)
	}); err != nil {
		s.log.Error("a review could not be raised", zap.String("order", string(refused.Order)), zap.Error(err))
	}
}
