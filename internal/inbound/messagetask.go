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
	case t != nil && !t.Kind.IsWork():
		r.ObserveAnswer(t, remote)
	case t != nil && kind == "":
		return r.readFulfillerTask(ctx, o, t, remote)
	case t != nil || r.isResponse:
	case kind != "":
		r.readChangeRequest(e, o, records, remote)
	case e.stored != nil:
		r.ObservePlacerTask(o.Order, o.Task(order.TaskID(e.ref.ID)), e.stored.Resource, remote)
	case IsNewWork(remote) || (o == nil && r.cancelledBeforeOrdered(e)):
		if !remote.Has("owner") {
			remote.Set("owner", r.receiver())
		}
		if !r.endsItsRequest(e) {
			if r.AddTask(e.ref, remote, nil, e.source()); !IsNewWork(remote) {
				r.Operate(e.ref, order.RequestCancel, remote.Get("statusReason"))
			}
		}
	}
	return nil
}

// taskFor returns the message's Task that asks for a Request, or nil.
func (r *messageReader) taskFor(request *entry) *entry {
	for _, e := range r.entries {
		if e.Type() != "Task" || ChangeRequestKind(e.Resource) != "" {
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

func (r *messageReader) readFulfillerTask(ctx context.Context, o *store.Order, t *order.Task, remote *fhir.Resource) error {
	local, err := r.db.Read(ctx, r.party, t.ID.Ref())
	if err == nil && !r.touches(t.ID.Ref()) {
		r.ObserveFulfillerTask(o.Order, t, local.Resource, remote)
	}
	return err
}

// cancelledBeforeOrdered reports whether a Task is cancelled before we have heard of it. It is
// kept as such, so that the message that orders it can be known to be late.
func (r *messageReader) cancelledBeforeOrdered(task *entry) bool {
	e := r.target(task, task.Get("focus"))
	return task.Status() == string(order.Cancelled) && len(task.Identifiers()) > 0 &&
		e != nil && fhir.IsRequestType(e.Type()) && IsNewWork(e.Resource)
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
	case e.stored != nil:
		if remote.Status() == string(order.Cancelled) && o.Task(order.TaskID(e.ref.ID)).Open() && !o.Withdrawn() {
			r.Operate(e.ref, order.Cancel, remote.Get("statusReason"))
		}
	case open && about[0].Ref.Type == "Task" && o.CanRequestChange(ChangeRequestKind(remote), order.TaskID(about[0].Ref.ID)):
		r.AddChangeRequest(e.ref, order.TaskID(about[0].Ref.ID), remote, e.source())
	}
}
