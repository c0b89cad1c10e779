package command

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// saveRequest writes a Request that the caller created or is creating.
func (x *execution) saveRequest(ctx context.Context, s *step, record *store.Record, sent *fhir.Resource) error {
	s.answer.wrote(record)
	if unchanged(record, sent) {
		return nil
	}
	request, _ := fhir.AsRequest(sent.Set("id", fhir.Text(record.Ref.ID)))
	if err := x.checkActivityStatus(request); err != nil {
		return err
	}
	before := record.Resource
	x.afterwards(s, func() error { return x.setGoing(ctx, s, record, before) })
	if record.Order != "" {
		return x.updateOrdered(ctx, s, record, request)
	}
	if stored, exists := fhir.AsRequest(before); exists && x.caller != order.Operator && x.cmd.Form != Translated {
		if err := order.Unordered(x.caller, stored).CheckUpdate(request.State()); err != nil {
			return err
		}
		if stored.Intent() != request.Intent() && stored.State() != fhir.RequestDraft {
			return fhir.Errorf(fhir.Conflict, "The intent of %s cannot change once it has left draft. Use $prepare-plan or $prepare-order.", record.Ref).At(sent.Type() + ".intent")
		}
	}
	if err := x.save(ctx, s, record, sent); err != nil || before != nil || s.Kind == interaction.Create {
		return err
	}
	return cmp.Or(x.adopt(ctx, record), x.joinGroup(ctx, record))
}

func (x *execution) updateOrdered(ctx context.Context, s *step, record *store.Record, sent fhir.Request) error {
	w, err := x.order(ctx, record.Order)
	if err != nil {
		return err
	}
	stored, _ := fhir.AsRequest(record.Resource)
	switch {
	case x.isImport(w):
		return x.reimportRequest(w, record, sent)
	case sent.Content().Equal(stored.Content()):
		return nil
	case !w.Orders(record.Ref):
		return x.updateMember(w, record, sent)
	}
	if again, err := x.repeated(ctx, s, w); again || err != nil {
		return err
	}
	if err := order.CheckAmendment(stored, sent); err != nil {
		return err
	}
	action, err := w.RequestActionFor(sent.State())
	if err != nil {
		return err
	}
	substance := func(r fhir.Request) *fhir.Element { return r.Content().With("status", nil).With("statusReason", nil) }
	amends := !substance(sent).Equal(substance(stored))
	if amends {
		w.attaching = true
		w.Order.Order = w.Amended(sent)
	}
	if _, err := x.decide(ctx, w, order.Command{Action: action, Amends: amends, Skips: s.Skips}, content{resource: sent.Resource, reason: sent.Get("statusReason"), verbatim: true}); err != nil {
		return err
	}
	return x.passPriority(ctx, w, stored.Get("priority"), sent.Get("priority"))
}

// passPriority changes the priority of the open Tasks that had the Request's.
func (x *execution) passPriority(ctx context.Context, w *working, old, next *fhir.Element) error {
	for _, t := range w.Tasks {
		if t.Kind != order.Coordination || !t.Open() || old.Equal(next) {
			continue
		}
		record, err := x.tx.Lock(ctx, t.ID.Ref())
		if err == nil && record.Resource.Get("priority").Equal(old) {
			_, err = x.decide(ctx, w, order.Command{Action: order.Amend, Task: t.ID}, content{resource: record.Resource.Clone().Set("priority", next.Clone())})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// setGoing does what a Request calls for by what it says: it ends the Requests
// that it replaces, and it is ordered if it is tagged actionable or the broker takes it up.
func (x *execution) setGoing(ctx context.Context, s *step, record *store.Record, before *fhir.Resource) error {
	request, _ := fhir.AsRequest(record.Resource)
	if err := x.endReplaced(ctx, record, before); err != nil || record.Order != "" {
		return err
	}
	if x.cmd.Form == Translated { // Its command says in a step of its own what is to be ordered.
		return nil
	}
	if !request.Actionable() {
		return x.broker(ctx, record)
	}
	if hindrance := order.Unordered(x.caller, request).Unfulfillable(); hindrance != "" {
		s.answer.warn("It is tagged actionable, but no order was placed: " + hindrance + ".")
		return nil
	}
	var mode order.Mode
	for _, tag := range request.Tags() {
		if tag.System == systemMode {
			mode = order.Mode(tag.Code)
		}
	}
	if _, covered := x.brokerRule(request, x.caller); covered && mode == "" && len(request.Performers()) == 0 {
		mode = order.Broker
	}
	_, _, err := x.place(ctx, record, order.Command{Mode: mode, Tagged: true}, nil)
	return err
}

// endReplaced revokes the caller's own Requests that an order now replaces. A
// fulfiller's more specific service leaves the placer's as it is.
func (x *execution) endReplaced(ctx context.Context, record *store.Record, before *fhir.Resource) error {
	replaced := func(resource *fhir.Resource) []fhir.Ref {
		request, ok := fhir.AsRequest(resource)
		if !ok || request.State() != fhir.RequestActive || !request.Authorises() || request.Intent() == "filler-order" {
			return nil
		}
		return record.Targets(request.Replaces()...)
	}
	for _, ref := range replaced(record.Resource) {
		if !fhir.IsRequestType(ref.Type) || ref == record.Ref || slices.Contains(replaced(before), ref) || x.caller == order.Operator {
			continue
		}
		old, err := x.lockRequest(ctx, ref)
		if err != nil {
			return err
		}
		if !old.Exists() || old.Creator != x.caller {
			continue
		}
		if request, _ := fhir.AsRequest(old.Resource); !request.State().Ended() {
			cmd := order.Command{Action: order.Revoke, Reason: order.ReasonReplaced}
			if err := x.actOnRequest(ctx, old, cmd, content{}); err != nil {
				return err
			}
		}
	}
	return nil
}

// lockRequest locks a Request after its order, as everyone else does.
func (x *execution) lockRequest(ctx context.Context, ref fhir.Ref) (*store.Record, error) {
	if record := x.tx.Held(ref); record != nil {
		return record, nil
	}
	ids, err := x.tx.OrdersOf(ctx, ref)
	if err == nil {
		err = x.lockOrders(ctx, ids...)
	}
	if err != nil {
		return nil, err
	}
	return x.tx.Lock(ctx, ref)
}

// requestOperation is $revoke, $suspend and the others on one Request.
func (x *execution) requestOperation(ctx context.Context, s *step, action order.Action, args interaction.Arguments) error {
	record := x.tx.Held(s.target)
	if seen, err := x.seen(ctx, record); seen == nil {
		return firstError(err, store.ErrNotFound(s.target))
	}
	if len(args["businessStatus"])+len(args["output"]) > 0 {
		return fhir.Errorf(fhir.Invalid, "A guideline activity takes only reason and note. Its result is an event: see $prepare-perform.")
	}
	s.answer.is(http.StatusOK, record)
	if record.Order != "" {
		w, err := x.order(ctx, record.Order)
		if err != nil {
			return err
		}
		if again, err := x.repeated(ctx, s, w); again || err != nil {
			return err
		}
	} else if again, err := x.justDone(ctx, record, action, args.Concept("reason")); again || err != nil {
		return err
	}
	before := record.Resource
	x.afterwards(s, func() error { return x.setGoing(ctx, s, record, before) })
	return x.actOnRequest(ctx, record, order.Command{Action: action}, x.said(args))
}

func (x *execution) actOnRequest(ctx context.Context, record *store.Record, cmd order.Command, sent content) (err error) {
	request, _ := fhir.AsRequest(record.Resource)
	w := &working{Order: &store.Order{Order: order.Unordered(record.Creator, request)}, request: record}
	if record.Order != "" {
		if w, err = x.order(ctx, record.Order); err != nil {
			return err
		}
	}
	if !w.Orders(record.Ref) && record.Creator == x.caller {
		return errMember(w, record.Ref)
	}
	_, err = x.decide(ctx, w, cmd, sent)
	return err
}

// revokeTogether is $revoke on the system: all of the caller's open Requests of one requisition.
func (x *execution) revokeTogether(ctx context.Context, s *step, args interaction.Arguments) error {
	if args.Token("group") == "" {
		return fhir.Errorf(fhir.Invalid, "$revoke needs the parameter group, or a Request in its URL.")
	}
	terms, err := search.OfRequests(args.Token("group"), search.ByGroup)
	if err != nil {
		return err
	}
	found, err := x.tx.Find(ctx, x.caller, terms)
	if found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != x.caller }); len(found) == 0 {
		return firstError(err, fhir.Errorf(fhir.NotFound, "You have no Request with that requisition or group identifier."))
	}
	if err := x.lockOrders(ctx, store.OrdersOf(found)...); err != nil {
		return err
	}
	s.answer.status, s.answer.collection = http.StatusOK, true
	for _, match := range found {
		record, err := x.tx.Lock(ctx, match.Ref)
		if err != nil {
			return err
		}
		request, exists := fhir.AsRequest(record.Resource)
		if !exists {
			continue
		}
		s.answer.records = append(s.answer.records, record)
		if w := x.orders[record.Order]; !request.State().Ended() && (w == nil || (w.Orders(record.Ref) && !w.LoopClosed)) {
			if err := x.actOnRequest(ctx, record, order.Command{Action: order.Revoke}, x.said(args)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (x *execution) changeRequest(ctx context.Context, d *deciding, e order.RequestChanged) error {
	record, err := x.requestOf(ctx, d.working)
	if err != nil {
		return err
	}
	next, _ := fhir.AsRequest(record.Resource.Clone())
	switch {
	case e.Principal && d.resource != nil:
		next.Resource = d.resource
	case e.Action == order.Resume:
		next.SetStatusReason(nil)
	case next.State() != e.Status:
		next.SetStatusReason(explain(e.Reason, d.because(e.Cause)))
	}
	next.SetState(e.Status)
	reason := d.because(e.Cause)
	if e.Principal && fhir.HasElement(next.Type(), "note") {
		next.Add("note", d.notes...)
	} else if e.Principal {
		reason = withNotes(reason, d.notes)
	}
	x.followContained(next, e.Status)
	x.tx.Put(record, next.Resource, x.cmd.Base)
	x.record(record, e.Cause, reason, d.witnesses())
	return x.moveMembers(ctx, d, record, e)
}

// withNotes keeps, in the reason, the notes on a type of Request that has no place for them.
func withNotes(reason *fhir.Element, notes []*fhir.Element) *fhir.Element {
	for _, note := range notes {
		text := note.Get("text").String()
		if earlier := reason.Get("text").String(); earlier != "" {
			text = earlier + "\n" + text
		}
		reason = reason.With("text", fhir.Text(text))
	}
	return reason
}
