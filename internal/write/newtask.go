package write

import (
	"context"
	"net/http"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// raiseTask adds a Task that the caller wrote to its order, which may be new.
func (x *execution) raiseTask(ctx context.Context, e *entry, record *store.Record, task *fhir.Resource) error {
	t := order.Task{ID: order.TaskID(record.Ref.ID), Status: order.Status(task.Status())}
	if t.Status == "" {
		return fhir.Errorf(fhir.Invalid, "Task.status needs a code: extensions alone do not say how the work stands.").At("Task.status")
	}
	owners, err := x.owners(ctx, x.caller, task, task.All("owner"))
	if err != nil {
		return err
	}
	for _, owner := range owners {
		t = t.OwnedBy(owner)
	}
	cmd := order.Command{Action: order.Raise, New: &t}
	o, err := x.classifier.classify(ctx, task, &cmd)
	if err != nil {
		return err
	}
	if again, err := x.answerRepeat(ctx, e, o); again || err != nil {
		return err
	}
	if (t.Kind == order.Coordination || t.Kind == order.FreeStanding) && !t.Group && x.caller == o.Placer {
		if owners, err = x.orDefaultFulfiller(ctx, o, owners); err != nil {
			return err
		}
		for _, owner := range owners {
			if t = t.OwnedBy(owner); !task.Has("owner") {
				task.Set("owner", owner.Owner)
			}
		}
	}
	if err := x.checkAbout(ctx, o.Order, record, task); fhir.Refusal(err) != nil {
		return fhir.Refusal(err).At("Task.for")
	} else if err != nil {
		return err
	}
	if t.Kind == order.Coordination {
		if err := x.orders.addCompanions(ctx, o, task); err != nil {
			return err
		}
	}
	if x.adoptsImplied(e, o, t, owners) {
		return x.adoptImplied(ctx, e, o, task)
	}
	if own := o.OpenFor(x.caller); own != nil && t.Kind == order.Coordination && t.Fulfiller == x.caller {
		return x.updateOwn(ctx, e, o, own.ID, task)
	}
	if err := x.describeNewTask(ctx, o, task, &cmd); err != nil {
		return err
	}
	e.answer.set(http.StatusCreated, record)
	if o.isNew && o.Request == nil && t.Kind == order.Coordination && t.Fulfiller == x.caller && !t.ByPatient {
		e.answer.warn("Its Request is no order here that you were asked to fulfil, so this Task is an order of your own, which nobody else sees. " +
			"If it answers an order, check its focus.")
	}
	o.newTask, cmd.Candidates = record, owners
	_, err = x.rules.decide(ctx, o, cmd, compose.Sent{Resource: task, Verbatim: true})
	return err
}

// describeNewTask tells the rules what a new Task reports, and who could claim it.
func (x *execution) describeNewTask(ctx context.Context, o *lockedOrder, task *fhir.Resource, cmd *order.Command) (err error) {
	if cmd.Report, err = x.results.reportOn(ctx, nil, task); err != nil {
		return err
	}
	if t := cmd.New; t.Claimable() && t.Kind != order.SubTask && t.Open() {
		cmd.Listed, err = x.orders.listed(ctx, o, task)
	}
	o.shareRequest = o.shareRequest || (x.caller == o.Placer && cmd.New.Kind == order.Coordination)
	return err
}

func (x *orderSet) listed(ctx context.Context, o *lockedOrder, task *fhir.Resource) ([]order.PartyID, error) {
	request, err := x.request(ctx, o)
	if err != nil {
		return nil, err
	}
	if request == nil {
		return x.directory.Listed(ctx, nil, task)
	}
	return x.directory.Listed(ctx, request.Resource, task)
}
