package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// addTask writes the first version of a Task: the caller's own, or one that the server composes.
func (x *decider) addTask(ctx context.Context, d *decision, e order.TaskRaised) (err error) {
	record, task := store.NewRecord(e.Task.ID.Ref(), e.Task.Creator), d.Resource
	switch written := d.cmd.New != nil && d.cmd.New.ID == e.Task.ID; {
	case written:
		record = d.newTask
		d.noteAdditions(e.Task, x.caller, nil, task)
		err = x.setDefaultOwner(ctx, task, e.Task)
	case !e.Task.Kind.IsWork():
		task, err = x.composeAbout(ctx, d, e)
	default:
		e.Principal = e.Principal && e.Like == "" // What was said of the last fulfiller is not for the next.
		if task, err = x.composeWork(ctx, d, e); err == nil {
			d.attachments = append(d.attachments, attachment{task: e.Task.ID, from: e.Task.Placer, links: task.Links(attaches), earlier: e.Like != ""})
		}
	}
	if err != nil {
		return err
	}
	if e.Task.Mode == order.OpenOffer && e.Task.Claimable() && e.Task.Open() && x.caller != order.Operator {
		d.addRequisitionCode(task)
	}
	if e.Principal {
		d.raised = append(d.raised, record)
	}
	x.putTask(d, record, task, e.Task, e.Cause, true)
	return nil
}

// setDefaultOwner gives a request that names no owner the one who must answer it, so
// that it shows on that party's worklist.
func (x *decider) setDefaultOwner(ctx context.Context, task *fhir.Resource, t order.Task) error {
	if t.Kind.IsWork() || task.Has("owner") || x.caller == order.Operator {
		return nil
	}
	if t.About == "" {
		task.Set("owner", t.Fulfiller.Reference())
		return nil
	}
	about, err := x.tx.Lock(ctx, t.About.Ref())
	if err == nil {
		task.Set("owner", task.Borrow(about.Resource, about.Resource.Get("owner")))
	}
	return err
}

func (x *decider) composeAbout(ctx context.Context, d *decision, e order.TaskRaised) (*fhir.Resource, error) {
	about, err := x.tx.Lock(ctx, e.Task.About.Ref())
	if err != nil {
		return nil, err
	}
	task := compose.TaskAbout(e, about.Resource, d.reasonFor(e.Cause), x.tx.Now())
	if e.Principal {
		d.taken = true
		task.Add("note", d.Notes...)
	}
	return task, nil
}

// composeWork makes a Coordination Task from the Request, or a Task that takes over another's work.
func (x *decider) composeWork(ctx context.Context, d *decision, e order.TaskRaised) (*fhir.Resource, error) {
	record, err := x.orders.request(ctx, d.lockedOrder)
	if err != nil {
		return nil, err
	}
	var request *fhir.Resource
	if record != nil {
		request = record.Resource
	}
	if e.Like == "" {
		task := compose.CoordinationTask(e, request, x.tx.Now())
		if !task.Has("priority") {
			task.Set("priority", fhir.Text(d.Timing.Inherited.Priority))
		}
		return task, nil
	}
	last, err := x.tx.Lock(ctx, e.Like.Ref())
	if err != nil {
		return nil, err
	}
	return compose.SuccessorTask(e, request, last.Resource, d.fulfillerAdded, x.tx.Now()), nil
}
