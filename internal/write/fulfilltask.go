package write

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
func (x *execution) fulfillTask(ctx context.Context, e *entry, args interaction.Arguments, given interaction.Argument, task *fhir.Resource) error {
	if task.Type() != "Task" || isActivity(nil, task) || len(args["performer"])+len(args["mode"]) > 0 {
		return fhir.Errorf(fhir.Invalid, "The parameter task is a Task, and names its own owner. It takes the place of performer and mode.")
	}
	e.answer.collection, e.fingerprint = true, digest(x.caller, task.Content().Fingerprint(), given.Value.Fingerprint())
	if again, err := x.answerRepeatedTask(ctx, e, task); again || err != nil {
		return err
	}
	var records []*store.Record
	if given.Value != nil {
		record, request, err := x.requestToFulfil(ctx, given)
		if err != nil {
			return err
		}
		if again, err := x.answerRepeatedFulfill(ctx, e, record, request); again || err != nil {
			return err
		}
		if !record.Exists() {
			if err := x.saveNew(ctx, e, record, request); err != nil {
				return err
			}
		}
		task.Set("focus", record.Ref.Element())
		records = append(records, record)
	}
	if err := x.raiseTask(ctx, e, store.NewRecord(newRef("Task"), x.caller), task); err != nil || e.answer.status != http.StatusCreated {
		return err
	}
	if e.answer.records = append(records, e.answer.records...); e.about.isNew {
		e.about.Placed = e.receipt()
	}
	return nil
}

// answerRepeatedTask is answerRepeatedFulfill for a Task's own business identifier.
func (x *execution) answerRepeatedTask(ctx context.Context, e *entry, task *fhir.Resource) (bool, error) {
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
	if o.Placed.Fingerprint == e.fingerprint {
		return true, x.answerPlaced(ctx, e, o)
	}
	return false, fhir.Errorf(fhir.Conflict, "You have already raised %s under this identifier. Update that Task, or give this one an identifier of its own.",
		found[i].Ref).At("Task.identifier")
}
