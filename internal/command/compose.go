package command

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// addTask writes the first version of a Task: the caller's own, or one that the server composes.
func (x *execution) addTask(ctx context.Context, d *deciding, e order.TaskRaised) (err error) {
	record, task := store.NewRecord(e.Task.ID.Ref(), e.Task.Creator), d.resource
	switch written := d.cmd.New != nil && d.cmd.New.ID == e.Task.ID; {
	case written:
		record = d.record
		d.noteAdditions(e.Task, x.caller, nil, task)
		err = x.address(ctx, task, e.Task)
	case e.Task.Kind.IsAsk():
		task, err = x.composeAsk(ctx, d, e)
	default:
		e.Principal = e.Principal && e.Like == "" // What was said of the last fulfiller is not for the next.
		task, err = x.composeWork(ctx, d, e)
		d.offers = append(d.offers, offer{task: e.Task.ID, from: e.Task.Placer, links: task.Links(attaches), again: e.Like != ""})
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

// address gives a request that names no owner the one who must answer it, so
// that it shows on that party's worklist.
func (x *execution) address(ctx context.Context, task *fhir.Resource, t order.Task) error {
	if !t.Kind.IsAsk() || task.Has("owner") || x.caller == order.Operator {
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

func (x *execution) newTask(t order.Task) *fhir.Resource {
	return fhir.New("Task").Set("status", fhir.Text(string(t.Status))).Set("intent", fhir.Text("order")).
		Set("authoredOn", fhir.Instant(x.tx.Now())).Set("requester", t.Placer.Reference())
}

func (x *execution) composeAsk(ctx context.Context, d *deciding, e order.TaskRaised) (*fhir.Resource, error) {
	about, err := x.tx.Lock(ctx, e.Task.About.Ref())
	if err != nil {
		return nil, err
	}
	why := explain(e.Reason, d.because(e.Cause))
	task := x.newTask(e.Task).Set("code", e.Task.Kind.Code().Concept("")).Set("focus", about.Ref.Element()).
		Set("reasonCode", why).Set("statusReason", why.Clone())
	shared := []string{"for", "priority", "groupIdentifier", "owner"}
	if e.Task.Kind == order.Escalation {
		shared = shared[:2] // It is no part of a requisition's work, and has an owner of its own.
		task.Set("owner", e.Task.Fulfiller.Reference()).Set("requester", order.Server.Reference()).Set("description", d.reason.Get("text").Clone())
	}
	for _, name := range shared {
		task.Set(name, task.Borrow(about.Resource, about.Resource.Get(name)))
	}
	if e.Principal {
		d.taken = true
		task.Add("note", d.notes...)
	}
	return task, nil
}

// composeWork makes a Coordination Task from the Request, or a Task that takes over another's work.
func (x *execution) composeWork(ctx context.Context, d *deciding, e order.TaskRaised) (*fhir.Resource, error) {
	task := x.newTask(e.Task)
	record, err := x.requestOf(ctx, d.working)
	if err != nil {
		return task, err
	}
	source := fhir.New("Task")
	if record != nil {
		source = record.Resource
	}
	if ids := fhir.ContainedIDs(e.Owner); len(ids) > 0 && source.Contained(ids[0]) == nil {
		e.Owner = e.Task.Fulfiller.Reference() // An amendment has removed the contained performer.
	}
	task.Set("owner", task.Borrow(source, e.Owner))
	if e.Like != "" {
		return task, x.takeOver(ctx, d, task, e.Like)
	}
	request, _ := fhir.AsRequest(source)
	task.Set("code", order.Coordination.Code().Concept("")).Set("focus", record.Ref.Element())
	for name, value := range map[string]*fhir.Element{
		"for": request.Subject(), "priority": request.Get("priority"), "groupIdentifier": request.Get(request.Facts.Group),
	} {
		task.Set(name, task.Borrow(source, value))
	}
	return task, nil
}

// takeOver copies what the placer asked of the last fulfiller, and nothing that the fulfiller said.
func (x *execution) takeOver(ctx context.Context, d *deciding, task *fhir.Resource, like order.TaskID) error {
	last, err := x.tx.Lock(ctx, like.Ref())
	if err != nil {
		return err
	}
	for _, name := range order.PlacerElements() {
		value := last.Resource.Get(name)
		if name == "input" {
			value = fhir.List(slices.DeleteFunc(last.Resource.All(name), d.fulfillerAdded)...)
		}
		if value != nil && name != "authoredOn" {
			task.Set(name, task.Borrow(last.Resource, value))
		}
	}
	return nil
}
