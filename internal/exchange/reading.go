package exchange

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// reading turns a message into steps. Which side sent it follows from the orders that it matches.
type reading struct {
	*inbound
	event config.Event
	// answer is set for a response, which places nothing and need not be about an order.
	answer  bool
	header  *entry
	entries []*entry
	anchor  string
	// concerns holds the Requests and Tasks that it is about.
	concerns []fhir.Ref
	// fulfilling is set if it is about an order that the sender was asked to fulfil.
	fulfilling bool
	// held holds the Requests that are put on hold again at its end.
	held []*store.Record
}

func (r *reading) read(ctx context.Context, bundle *fhir.Resource) error {
	if at, ok := fhir.ParseSpan(bundle.Get("timestamp").String(), r.Store.Zone()); ok {
		r.asOf = at.Low
	}
	for i, item := range bundle.All("entry") {
		e := &entry{Resource: fhir.AsResource(item.Get("resource")), fullURL: item.Get("fullUrl").String()}
		if i == 0 {
			r.header = e
		} else if e.Resource != nil && !slices.Contains([]string{"MessageHeader", "OperationOutcome", "Subscription"}, e.Type()) {
			r.entries = append(r.entries, e)
		}
	}
	r.anchor = anchorOf(bundle, r.entries)
	if err := r.matchAll(ctx); err != nil {
		return err
	}
	places := r.event == config.NewOrder && !r.answer
	if !r.fulfilling && !places && (r.answer || r.reports()) && !slices.ContainsFunc(r.entries, func(e *entry) bool { return isOrder(e) && e.stored != nil }) {
		if r.answer && !r.reports() {
			return nil
		}
		return fhir.Errorf(fhir.Invalid, "The message matches no order of yours by its business identifiers. Nothing was stored.")
	}
	if !r.fulfilling && !slices.ContainsFunc(r.entries, isOrder) {
		return fhir.Errorf(fhir.Invalid, "The message holds neither a Request nor a Task. Nothing was stored.")
	}
	for _, e := range r.entries {
		if err := r.unhold(ctx, e); err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		var err error
		switch {
		case e.Type() == "Task":
			err = r.task(ctx, e)
		case fhir.IsRequestType(e.Type()):
			err = r.request(ctx, e)
		case e.stored == nil || (e.stored.Creator == r.Actor.Party && !r.setsBack(e)):
			r.keep(e)
		}
		if err != nil {
			return err
		}
	}
	for _, request := range r.held {
		r.act(request.Ref, order.Suspend, request.Resource.StatusReason())
	}
	return nil
}

// setsBack reports whether a message with no time would make a final result preliminary again.
func (r *reading) setsBack(e *entry) bool {
	return r.asOf.IsZero() && e.stored.Resource.EventState() == fhir.EventCompleted && slices.Contains([]fhir.EventStatus{fhir.EventPreparation, fhir.EventInProgress}, e.EventState())
}

// unhold lets a new order be placed although a later hold has overtaken it. The hold is put back afterwards.
func (r *reading) unhold(ctx context.Context, e *entry) error {
	if e.stored == nil || e.stored.Order != "" || e.stored.Creator != r.Actor.Party || r.event != config.NewOrder || r.asOf.IsZero() {
		return nil
	}
	if stored, ok := fhir.AsRequest(e.stored.Resource); !ok || stored.State() != fhir.RequestOnHold {
		return nil
	}
	latest, err := r.Store.LastMessageTime(ctx, r.Actor.Party, e.ref)
	if latest.After(r.asOf) {
		r.act(e.ref, order.Resume, nil)
		r.held = append(r.held, e.stored)
	}
	return err
}

func isOrder(e *entry) bool { return e.Type() == "Task" || fhir.IsRequestType(e.Type()) }

// reports says whether the message tells of work done.
func (r *reading) reports() bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool {
		underWay := e.Type() == "Task" && askKind(e.Resource) == "" && !isNewWork(e.Resource) && e.Status() != string(order.Cancelled) && !r.answer
		return underWay || (len(e.Origins()) > 0 && e.EventState() != "" && e.Type() != "Observation")
	})
}

// matchAll gives each entry its name here: first the orders, then whom they are for, then the rest.
func (r *reading) matchAll(ctx context.Context) error {
	for _, e := range r.entries {
		if isOrder(e) {
			if err := r.match(ctx, e); err != nil {
				return err
			}
			r.concerns = append(r.concerns, e.ref)
		}
	}
	for _, e := range r.entries {
		records, err := r.ordersOf(ctx, e)
		for _, record := range records {
			o, t, err := r.asked(ctx, record)
			if o != nil {
				r.fulfilling, r.concerns = r.fulfilling || t != nil, append(r.concerns, record.Ref)
				err = r.matchSubject(ctx, e, o)
			}
			if err != nil {
				return err
			}
		}
		if err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		if e.ref.IsZero() {
			if err := r.match(ctx, e); err != nil {
				return err
			}
		}
	}
	return nil
}

// ordersOf returns the Requests and Tasks here that an entry is, or is about.
func (r *reading) ordersOf(ctx context.Context, e *entry) ([]*store.Record, error) {
	if isOrder(e) && e.stored != nil {
		return []*store.Record{e.stored}, nil
	}
	var records []*store.Record
	for _, reference := range slices.Concat(e.Origins(), e.All("focus")) {
		found, err := r.Ordered(ctx, e.Resource, reference)
		if other := r.target(e, reference); other != nil {
			found = []*store.Record{other.stored}
		} else if link := reference.Get("reference").String(); fhir.IsAbsolute(absolute(link, e.server())) && len(found) == 0 && err == nil {
			found, err = r.Store.ReadAll(ctx, r.Actor.Party, r.Base.Locals([]*fhir.Element{fhir.Reference(absolute(link, e.server()))})...)
		}
		if err != nil {
			return nil, err
		}
		if len(found) == 1 && found[0] != nil && !fhir.IsRequestType(e.Type()) {
			records = append(records, found...)
		}
	}
	return records, nil
}

// keep stores an entry as the sender's own, and returns what is stored.
func (r *reading) keep(e *entry) *fhir.Resource {
	resource := r.localise(e.Resource, e.server())
	r.put(e.ref, resource, e.source())
	return resource
}

func (e *entry) source() string {
	if e.server() == "" {
		return ""
	}
	return e.fullURL
}

// taskFor returns the message's Task that asks for a Request, or nil.
func (r *reading) taskFor(request *entry) *entry {
	for _, e := range r.entries {
		if e.Type() == "Task" && askKind(e.Resource) == "" && slices.ContainsFunc(append(e.All("focus"), e.All("basedOn")...), func(reference *fhir.Element) bool {
			return r.target(e, reference) == request
		}) {
			return e
		}
	}
	return nil
}

func (r *reading) request(ctx context.Context, e *entry) error {
	request, _ := fhir.AsRequest(e.Resource)
	o, t, err := r.asked(ctx, e.stored)
	if err != nil {
		return err
	}
	if e.stored != nil && e.stored.Creator != r.Actor.Party { // The fulfiller's copy, whose status is all that it can tell us.
		if t == nil || r.taskFor(e) != nil {
			return nil
		}
		return r.work(ctx, o, t, asTask(request, t))
	}
	if e.stored != nil {
		if stored, _ := fhir.AsRequest(e.stored.Resource); stored.State().Ended() || (o != nil && o.LoopClosed) {
			return nil // Whatever else it says was written before the end.
		}
	}
	// A cancellation often repeats only a part of the order, so its status alone is taken.
	if actions := map[fhir.RequestStatus]order.Action{fhir.RequestRevoked: order.Revoke, fhir.RequestEnteredInError: order.EnterInError}; o != nil && actions[request.State()] != "" {
		r.act(e.ref, actions[request.State()], request.Get("statusReason"))
		return nil
	}
	settings, err := r.Store.Exchange(ctx, r.Actor.Party)
	if err != nil {
		return err
	}
	kept, _ := fhir.AsRequest(r.keep(e))
	tags := slices.DeleteFunc(kept.All("meta.tag"), func(tag *fhir.Element) bool { return tag.Get("code").String() == "actionable" })
	if settings.OrdersAsPlan && kept.Intent() == "plan" {
		tags = append(tags, fhir.MeantAsOrder.Element())
	}
	if kept.Set("meta", kept.Get("meta").With("tag", fhir.List(tags...))); o != nil {
		if stored, _ := fhir.AsRequest(e.stored.Resource); len(e.stored.Targets(stored.Subject())) > 0 && kept.Subject().Get("reference").Equal(stored.Subject().Get("reference")) {
			kept.Take(stored.Resource, kept.Facts.Subject) // The same patient, however the reference describes them.
		}
		return nil
	}
	if r.places(e, kept) {
		r.place(e, kept)
	}
	return nil
}

// places reports whether a Request is one that the message orders, as opposed to one that it only mentions.
func (r *reading) places(e *entry, request fhir.Request) bool {
	if r.event != config.NewOrder || r.answer || r.fulfilling || r.taskFor(e) != nil || request.State().Ended() {
		return false
	}
	inFocus := func(other *entry) bool {
		return slices.ContainsFunc(r.header.All("focus"), func(reference *fhir.Element) bool { return r.target(r.header, reference) == other })
	}
	mentioned := slices.ContainsFunc(r.entries, func(other *entry) bool {
		return other != e && fhir.IsRequestType(other.Type()) && slices.ContainsFunc(other.Links(func(string) bool { return true }), func(link string) bool {
			return r.target(other, fhir.Reference(link)) == e
		})
	})
	return inFocus(e) || (!mentioned && !slices.ContainsFunc(r.entries, func(other *entry) bool { return other.Type() == "Task" }))
}

// place asks the Request's own performer or, failing that, the message's receiver.
func (r *reading) place(e *entry, request fhir.Request) {
	var performer *fhir.Element
	if len(request.Performers()) == 0 {
		performer = r.receiver()
	}
	r.act(fhir.Ref{}, order.Fulfill, nil, parameter("request", "valueReference", e.ref.Element()), parameter("performer", "valueReference", performer)).UnlessOrdered = true
}

func (r *reading) receiver() *fhir.Element {
	return r.localise(r.header.Resource, r.header.server()).First("destination.receiver")
}

func (r *reading) work(ctx context.Context, o *store.Order, t *order.Task, remote *fhir.Resource) error {
	local, err := r.Store.Read(ctx, r.Actor.Party, t.ID.Ref())
	if err == nil && !r.touches(t.ID.Ref()) {
		r.observeWork(o.Order, t, local.Resource, remote)
	}
	return err
}

func (r *reading) task(ctx context.Context, e *entry) error {
	records, err := r.ordersOf(ctx, e)
	if err != nil {
		return err
	}
	o, t, err := r.asked(ctx, cmp.Or(append(records, nil)...))
	remote, kind := r.localise(e.Resource, e.server()), askKind(e.Resource)
	switch {
	case err != nil:
		return err
	case t != nil && !t.Kind.IsWork():
		r.observeAnswer(t, remote)
	case t != nil && kind == "":
		return r.work(ctx, o, t, remote)
	case t != nil || r.answer:
	case kind != "":
		r.askAbout(e, o, records, remote)
	case e.stored != nil:
		r.observeAsking(o.Order, o.Task(order.TaskID(e.ref.ID)), e.stored.Resource, remote)
	case isNewWork(remote) || (o == nil && r.overtakes(e)):
		if !remote.Has("owner") {
			remote.Set("owner", r.receiver())
		}
		if !r.endsItsRequest(e) {
			if r.raise(e.ref, remote, nil, e.source()); !isNewWork(remote) {
				r.act(e.ref, order.RequestCancel, remote.Get("statusReason"))
			}
		}
	}
	return nil
}

// overtakes reports whether a Task is cancelled before we have heard of it. It is
// kept as such, so that the message that orders it can be known to be late.
func (r *reading) overtakes(task *entry) bool {
	e := r.target(task, task.Get("focus"))
	return task.Status() == string(order.Cancelled) && len(task.Identifiers()) > 0 && e != nil && fhir.IsRequestType(e.Type()) && isNewWork(e.Resource)
}

// endsItsRequest reports whether a Task that is new to us asks for a Request that has ended already.
func (r *reading) endsItsRequest(task *entry) bool {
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

// askAbout takes in the placer's cancellation, suspension or resumption request, or its withdrawal.
func (r *reading) askAbout(e *entry, o *store.Order, about []*store.Record, remote *fhir.Resource) {
	switch open := remote.Status() == string(order.Requested); {
	case o == nil:
	case e.stored != nil:
		if remote.Status() == string(order.Cancelled) && o.Task(order.TaskID(e.ref.ID)).Open() && !o.Withdrawn() {
			r.act(e.ref, order.Cancel, remote.Get("statusReason"))
		}
	case open && about[0].Ref.Type == "Task" && o.CanRequestChange(askKind(remote), order.TaskID(about[0].Ref.ID)):
		r.ask(e.ref, order.TaskID(about[0].Ref.ID), remote, e.source())
	}
}
