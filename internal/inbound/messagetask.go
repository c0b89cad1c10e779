package inbound

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func (r *messageReader) readTask(ctx context.Context, e *entry) error {
	records, err := r.ordersOf(ctx, e)
	if err != nil {
		return err
	}
	o, t, err := r.orderAndTask(ctx, cmp.Or(append(records, nil)...))
	remote, kind := r.Localise(e.Resource, e.server()), ChangeRequestKind(e.Resource)
	switch {
	case err != nil:
		return err
	case order.ServerKind(e.Get("code")) != "":
		r.readServerTask(e, o)
	case t != nil && !t.Kind.IsWork():
		r.ObserveAnswer(t, remote)
	case t != nil && kind == "":
		return r.readFulfillerTask(ctx, e, o, t, remote)
	case t != nil:
		r.warn(e, "was passed over: it matches no change request that the placer has made. Answer one by its identifier or our id.")
	case r.isResponse:
		if e.stored == nil {
			r.warn(e, "was passed over: it matches no order that you fulfil, and a response places none. %s", howToMatch)
		}
	case kind != "":
		r.readChangeRequest(e, o, records, remote)
	case e.stored != nil:
		r.readPlacerTask(e, o, remote)
	case IsNewWork(remote) || (o == nil && r.cancelledBeforeOrdered(e)):
		r.readNewTask(e, remote)
	default:
		r.warn(e, "was passed over: it is %s, so it asks for no new work, and it matches no Task of yours. "+
			"Name the Task by its business identifier, or by the id that we gave it.", e.Status())
	}
	return nil
}

func (r *messageReader) readNewTask(e *entry, remote *fhir.Resource) {
	if r.endsItsRequest(e) {
		r.warn(e, "was passed over, because the Request that it asks for has ended.")
		return
	}
	if !remote.Has("owner") {
		remote.Set("owner", r.receiver())
	}
	if r.AddTask(e.ref, remote, nil, e.source()); !IsNewWork(remote) {
		r.Operate(e.ref, order.RequestCancel, remote.Get("statusReason"))
	}
}

// taskOf returns the Task of an order that an entry has been matched to, or nil.
func taskOf(e *entry, o *store.Order) *order.Task {
	if o == nil || e.stored == nil {
		return nil
	}
	return o.Task(order.TaskID(e.ref.ID))
}

func (r *messageReader) readPlacerTask(e *entry, o *store.Order, remote *fhir.Resource) {
	t := taskOf(e, o)
	if t == nil || t.Placer != r.party {
		r.warn(e, "was passed over: it is %s, which you neither placed nor were asked to fulfil.", e.ref)
		return
	}
	if !t.Open() && order.Status(e.Status()) != t.Status {
		r.warn(e, "was passed over, because it has ended: it is %s here.", t.Status)
	}
	r.ObservePlacerTask(o.Order, t, e.stored.Resource, remote)
}

// readServerTask takes an escalation or a review that its owner sends back as completed for an acknowledgement.
func (r *messageReader) readServerTask(e *entry, o *store.Order) {
	switch t := taskOf(e, o); {
	case t == nil:
		r.warn(e, "was passed over: only the server raises escalations and reviews, and it matches none of yours.")
	case t.Open() && order.Status(e.Status()) == order.Completed:
		r.Operate(e.ref, order.Acknowledge, e.Get("statusReason"))
	case t.Open() && order.Status(e.Status()) != t.Status:
		r.warn(e, "was passed over. To acknowledge it, send it as completed.")
	}
}

// taskFor returns the message's Task that asks for a Request, or nil.
func (r *messageReader) taskFor(request *entry) *entry {
	for _, e := range r.entries {
		if !e.isTask() || ChangeRequestKind(e.Resource) != "" {
			continue
		}
		if slices.ContainsFunc(append(e.All("focus"), e.All("basedOn")...), func(reference *fhir.Element) bool {
			return r.target(e, reference) == request
		}) {
			return e
		}
	}
	return nil
}

func (r *messageReader) readFulfillerTask(ctx context.Context, e *entry, o *store.Order, t *order.Task, remote *fhir.Resource) error {
	if r.touches(t.ID.Ref()) {
		if e.isTask() {
			r.warn(e, "was passed over, because an earlier entry has already said how %s stands.", t.ID.Ref())
		}
		return nil
	}
	// Each side has its own word for work that was not done.
	notDone := []order.Status{order.Cancelled, order.Rejected, order.Failed, order.EnteredInError}
	if said := order.Status(remote.Status()); !t.Open() && said != t.Status && (!slices.Contains(notDone, said) || t.Status == order.Completed) {
		r.warn(e, "does not change the status of %s, which has ended as %s.", t.ID.Ref(), t.Status)
	}
	local, err := r.db.Read(ctx, r.party, t.ID.Ref())
	if err == nil {
		err = r.nameKnownOutputs(ctx, local, remote)
	}
	if err == nil {
		r.ObserveFulfillerTask(o.Order, t, local.Resource, remote)
	}
	return err
}

// nameKnownOutputs has the sender's Task name our copies of the outputs that an earlier message brought, and this one does not repeat.
func (r *messageReader) nameKnownOutputs(ctx context.Context, local *store.Record, remote *fhir.Resource) error {
	outputs := local.Resource.Links(func(element string) bool { return element == "output" })
	copies, err := r.db.ReadAll(ctx, r.party, local.Locals(outputs...)...)
	remote.Relink(func(link string, _ bool) string {
		for _, copied := range copies {
			if source := copied.Resource.First("meta.source").String(); copied.Creator == r.party && AbsoluteLink(source, "") == link {
				return copied.Ref.String()
			}
		}
		return ""
	})
	return err
}

// cancelledBeforeOrdered reports whether a Task is cancelled before we have heard of it. It is
// kept as such, so that the message that orders it can be known to be late.
func (r *messageReader) cancelledBeforeOrdered(task *entry) bool {
	e := r.target(task, task.Get("focus"))
	return task.Status() == string(order.Cancelled) && len(task.Identifiers()) > 0 &&
		e != nil && e.isRequest() && IsNewWork(e.Resource)
}

// endsItsRequest reports whether a Task that is new to us asks for a Request that has ended already.
func (r *messageReader) endsItsRequest(task *entry) bool {
	e := r.target(task, task.Get("focus"))
	if e == nil {
		return false
	}
	request, isRequest := fhir.AsRequest(e.Resource)
	if e.stored != nil && isRequest && !request.State().Ended() {
		request, _ = fhir.AsRequest(e.stored.Resource)
	}
	return isRequest && request.State().Ended()
}

// readChangeRequest takes in the placer's cancellation, suspension or resumption request, or its withdrawal.
func (r *messageReader) readChangeRequest(e *entry, o *store.Order, about []*store.Record, remote *fhir.Resource) {
	switch open := remote.Status() == string(order.Requested); {
	case o == nil:
		r.warn(e, "was passed over: its focus matches no Task of yours, so nobody was asked. Name the Task by the id that we gave it.")
	case taskOf(e, o) != nil:
		if remote.Status() == string(order.Cancelled) && taskOf(e, o).Open() && !o.Withdrawn() {
			r.Operate(e.ref, order.Cancel, remote.Get("statusReason"))
		}
	case open && about[0].Ref.Type == "Task" && o.CanRequestChange(ChangeRequestKind(remote), order.TaskID(about[0].Ref.ID)):
		r.AddChangeRequest(e.ref, order.TaskID(about[0].Ref.ID), remote, e.source())
	case !r.endsOrder(o):
		r.warn(e, "was passed over, so nobody was asked. It must be requested, and its focus must be an open Task "+
			"for which the same has not been asked already.")
	}
}

// endsOrder reports whether the message itself ends an order's Request, which asks its fulfiller to stop.
func (r *messageReader) endsOrder(o *store.Order) bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool {
		request, is := fhir.AsRequest(e.Resource)
		return is && o.Orders(e.ref) && request.State().Ended()
	})
}
