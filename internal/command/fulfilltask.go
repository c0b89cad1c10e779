package command

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// fulfillTask is $fulfill with the caller's own Task, which is option K.
func (x *execution) fulfillTask(ctx context.Context, s *step, args interaction.Arguments, given interaction.Argument, task *fhir.Resource) error {
	if task.Type() != "Task" || isActivity(nil, task) || len(args["performer"])+len(args["mode"]) > 0 {
		return fhir.Errorf(fhir.Invalid, "The parameter task is a Task, and names its own owner. It takes the place of performer and mode.")
	}
	s.answer.collection, s.fingerprint = true, digest(x.caller, task.Content().Fingerprint(), given.Value.Fingerprint())
	if again, err := x.raisedBefore(ctx, s, task); again || err != nil {
		return err
	}
	var records []*store.Record
	if given.Value != nil {
		record, request, err := x.toFulfil(ctx, given)
		if err != nil {
			return err
		}
		if again, err := x.placedBefore(ctx, s, record, request); again || err != nil {
			return err
		}
		if !record.Exists() {
			if err := x.saveNew(ctx, s, record, request); err != nil {
				return err
			}
		}
		task.Set("focus", record.Ref.Element())
		records = append(records, record)
	}
	if err := x.raiseTask(ctx, s, store.NewRecord(newRef("Task"), x.caller), task); err != nil || s.answer.status != http.StatusCreated {
		return err
	}
	if s.answer.records = append(records, s.answer.records...); s.about.isNew {
		s.about.Placed = s.receipt()
	}
	return nil
}

// raisedBefore is placedBefore for a Task's own business identifier.
func (x *execution) raisedBefore(ctx context.Context, s *step, task *fhir.Resource) (bool, error) {
	var codes []fhir.Coding
	for _, id := range task.Identifiers() {
		x.tx.LockNames("placed " + digest(x.caller, id.System, id.Value))
		codes = append(codes, fhir.Coding{System: id.System, Code: id.Value})
	}
	found, err := x.tx.Find(ctx, x.caller, search.Coded("Task", []string{"identifier"}, codes...))
	i := slices.IndexFunc(found, func(r *store.Record) bool { return r.Creator == x.caller })
	if i < 0 {
		return false, err
	}
	o, err := x.tx.Order(ctx, found[i].Order)
	if err != nil {
		return false, err
	}
	if o.Placed.Fingerprint == s.fingerprint {
		return true, x.answerAgain(ctx, s, o.Placed)
	}
	return false, fhir.Errorf(fhir.Conflict, "You have already raised %s under this identifier. Update that Task, or give this one an identifier of its own.",
		found[i].Ref).At("Task.identifier")
}
