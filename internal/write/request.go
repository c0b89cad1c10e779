package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// saveRequest writes a Request that the caller created or is creating.
func (x *execution) saveRequest(ctx context.Context, e *entry, record *store.Record, sent *fhir.Resource) error {
	e.answer.setWritten(record)
	if record.Holds(sent) {
		return nil
	}
	request, _ := fhir.AsRequest(sent.Set("id", fhir.Text(record.Ref.ID)))
	if err := x.checkActivityStatus(request); err != nil {
		return err
	}
	before := record.Resource
	x.afterAll(e, func() error { return x.autoPlace(ctx, e, record, before) })
	if record.Order != "" {
		return x.updateOrdered(ctx, e, record, request)
	}
	if stored, exists := fhir.AsRequest(before); exists && x.caller != order.Operator && x.cmd.Form != Translated {
		if err := order.Unordered(x.caller, stored).CheckUpdate(request.State()); err != nil {
			return err
		}
		if held := fhir.RequestOnHold; stored.State() == held && request.State() == held &&
			(stored.Has("instantiatesCanonical") || len(stored.Extensions(fhir.ExtensionInstantiates)) > 0) {
			return fhir.Errorf(fhir.Conflict, "%s is on-hold, and a guideline activity is not updated until it is resumed.", record.Ref).At(sent.Type() + ".status")
		}
		if stored.Intent() != request.Intent() && stored.State() != fhir.RequestDraft {
			return fhir.Errorf(fhir.Conflict, "The intent of %s cannot change once it has left draft. Use $prepare-plan or $prepare-order.", record.Ref).At(sent.Type() + ".intent")
		}
	}
	if err := x.save(ctx, e, record, sent); err != nil || before != nil || e.Kind == interaction.Create {
		return err
	}
	if err := x.joinWaitingOrder(ctx, record); err != nil {
		return err
	}
	return x.orders.joinGroup(ctx, record)
}

func (x *execution) updateOrdered(ctx context.Context, e *entry, record *store.Record, sent fhir.Request) error {
	o, err := x.orders.get(ctx, record.Order)
	if err != nil {
		return err
	}
	stored, _ := fhir.AsRequest(record.Resource)
	switch {
	case x.isImport(o):
		return x.reimportRequest(o, record, sent)
	case sent.Content().Equal(stored.Content()):
		return nil
	case !o.Covers(record.Ref):
		return x.updateMember(ctx, o, record, sent)
	}
	if again, err := x.answerRepeat(ctx, e, o); again || err != nil {
		return err
	}
	samePatient, err := x.keepsPatient(ctx, record, sent.Resource)
	if err != nil {
		return err
	}
	if err := order.CheckAmendment(stored, sent, samePatient); err != nil {
		return err
	}
	action, err := o.SeenFrom(record.Ref).RequestActionFor(sent.State())
	if err != nil {
		return err
	}
	substance := func(r fhir.Request) *fhir.Element { return r.Content().With("status", nil).With("statusReason", nil) }
	amends := !substance(sent).Equal(substance(stored))
	if amends {
		o.shareRequest = true
		o.Order.Order = o.Amended(sent)
	}
	if _, err := x.rules.decide(ctx, o, order.Command{Action: action, Request: record.Ref, Amends: amends}, compose.Sent{Resource: sent.Resource, Reason: sent.Get("statusReason"), Verbatim: true}); err != nil {
		return err
	}
	if amends && samePatient && o.Orders(record.Ref) && (!sent.Subject().Equal(stored.Subject()) || len(fhir.ContainedIDs(sent.Subject())) > 0) {
		if err := x.moveSubject(ctx, o, record, sent.Type()+"."+sent.Facts.Subject); err != nil {
			return err
		}
	}
	return x.passPriority(ctx, o, stored.Get("priority"), sent.Get("priority"))
}

// passPriority changes the priority of the open Tasks that had the Request's.
func (x *execution) passPriority(ctx context.Context, o *lockedOrder, old, next *fhir.Element) error {
	for _, t := range o.Tasks {
		if t.Kind != order.Coordination || !t.Open() || old.Equal(next) {
			continue
		}
		record, err := x.tx.Lock(ctx, t.ID.Ref())
		if err == nil && record.Resource.Get("priority").Equal(old) {
			_, err = x.rules.decide(ctx, o, order.Command{Action: order.Amend, Task: t.ID}, compose.Sent{Resource: record.Resource.Clone().Set("priority", next.Clone())})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// autoPlace does what a Request calls for by what it says: it ends the Requests
// that it replaces, and it is ordered if it asks to be, or if one of those was.
func (x *execution) autoPlace(ctx context.Context, e *entry, record *store.Record, before *fhir.Resource) error {
	inherited, err := x.endReplaced(ctx, record, before)
	if err != nil || record.Order != "" {
		return err
	}
	if x.cmd.Form != Translated { // A translated command says in an entry of its own what is to be ordered.
		err = x.placeIfAsked(ctx, e, record)
	}
	switch request, _ := fhir.AsRequest(record.Resource); {
	case err != nil || inherited == nil:
		return err
	case record.Order != "":
		x.orders.locked[record.Order].Timing.Inherited = *inherited
		return nil
	case order.Unordered(x.caller, request).Unfulfillable() == "":
		return x.placeReplacement(ctx, e, record, *inherited)
	default:
		return nil
	}
}

// placeIfAsked orders a Request that is tagged actionable, that the broker takes up, or whose creator has auto_fulfill.
func (x *execution) placeIfAsked(ctx context.Context, e *entry, record *store.Record) error {
	request, _ := fhir.AsRequest(record.Resource)
	if !request.Actionable() {
		if auto, err := x.autoFulfils(ctx, record); err != nil {
			return err
		} else if !auto {
			return x.broker(ctx, record)
		}
	}
	if problem := order.Unordered(x.caller, request).Unfulfillable(); problem != "" {
		e.answer.warn("It is tagged actionable, but no order was placed: " + problem + ".")
		return nil
	}
	var mode order.Mode
	for _, tag := range request.Tags() {
		if tag.System == compose.SystemMode {
			mode = order.Mode(tag.Code)
		}
	}
	if _, covered := x.brokerRule(request, x.caller); covered && mode == "" && len(request.Performers()) == 0 {
		mode = order.Broker
	}
	_, _, err := x.place(ctx, record, order.Command{Mode: mode, Tagged: true}, nil)
	return err
}

func (x *execution) autoFulfils(ctx context.Context, record *store.Record) (bool, error) {
	if request, _ := fhir.AsRequest(record.Resource); len(request.Performers()) == 0 {
		return false, nil
	}
	settings, err := x.tx.PartySettings(ctx, x.caller)
	if !settings[x.caller].AutoFulfill || x.mentionedRequests()[record.Ref] {
		return false, err
	}
	return x.asksAnother(ctx, record)
}

// joinWaitingOrder joins a new Request to the order that its creator began by naming it in a Task.
func (x *execution) joinWaitingOrder(ctx context.Context, record *store.Record) error {
	name := record.Ref.String()
	if source := record.Resource.First("meta.source").String(); record.Ref == x.tx.Mirror(x.caller, record.Ref.Type, source) {
		name = source
	}
	id, err := x.tx.OrderWithKey(ctx, remoteKey(x.caller, name))
	if id == "" {
		return err
	}
	o, err := x.orders.get(ctx, id)
	if err != nil {
		return err
	}
	if err := x.checkAbout(ctx, o.Order, record, record.Resource); err != nil {
		return err
	}
	if err := x.orders.bind(ctx, o, record); err != nil {
		return err
	}
	x.forgetPatients()
	o.subjectChanged = true
	status := o.Request.Status
	halted := status.Ended() || status == fhir.RequestOnHold
	asked := slices.ContainsFunc(o.Tasks, func(t order.Task) bool { return t.Open() && t.Status != order.Draft })
	if problem := o.Unfulfillable(); problem != "" && asked && (!halted || o.Request.Unfulfillable != "") && !status.Ended() && x.caller != order.Operator {
		return fhir.Errorf(fhir.Conflict, "A Task already asks for this Request to be fulfilled, but %s. Cancel that Task first.", problem).At(record.Ref.Type)
	}
	if halted && x.caller != order.Operator { // Its Tasks must learn of that as they otherwise would.
		o.Request.Status = fhir.RequestActive
		action, err := o.RequestActionFor(status)
		if err == nil {
			_, err = x.rules.decide(ctx, o, order.Command{Action: action}, compose.Sent{})
		}
		return err
	}
	x.orders.markChanged(o, order.Amend, "")
	o.unrecorded = false
	x.addProvenance(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, o.Involved())
	return nil
}
