package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// initiate is $initiate-plan, $initiate-order and $initiate-perform. The Request
// that it is based on is locked, so of two that race, the second sees the first.
func (x *execution) initiate(ctx context.Context, e *entry, phase cpg.Phase, args interaction.Arguments) error {
	sent := fhir.AsResource(args.First("resource").Value)
	if sent == nil || sent.Type() != e.Type {
		return fhir.Errorf(fhir.Unreadable, "$%s takes the %s that $%s drafted as its body.", e.Operation, e.Type, phase.Prepare())
	}
	from, err := x.lockBasis(ctx, sent, phase)
	if err != nil {
		return err
	}
	record := store.NewRecord(newRef(e.Type), x.caller)
	if err := x.checkSameSubject(ctx, from, record, sent); err != nil {
		return err
	}
	if phase == cpg.Perform {
		err = x.beginEvent(ctx, e, from, record, sent)
	} else {
		err = x.beginPhase(ctx, e, phase, from, record, sent)
	}
	if e.answer.set(http.StatusCreated, record); err == nil {
		x.addProvenance(record, order.Cause{Action: order.Action(e.Operation), Actor: x.cmd.Actor}, nil, []order.PartyID{x.caller})
	}
	return err
}

// lockBasis locks the Request that a prepared resource is based on.
func (x *execution) lockBasis(ctx context.Context, sent *fhir.Resource, phase cpg.Phase) (*store.Record, error) {
	references := sent.All("basedOn")
	if phase == cpg.Perform {
		references = sent.Origins()
	}
	for _, ref := range slices.Backward(x.cmd.Base.Locals(references)) {
		if (ref.Type != "Task" && !fhir.IsRequestType(ref.Type)) || (phase != cpg.Perform && ref.Type != sent.Type()) {
			continue
		}
		record, err := x.orders.lockRequest(ctx, ref)
		if err != nil {
			return nil, err
		}
		seen, err := x.readable(ctx, record)
		if seen == nil {
			return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "It is based on %s, which was not found.", ref).At(sent.Type()+".basedOn"))
		}
		if seen.Version != record.Version {
			return nil, fhir.Errorf(fhir.Forbidden, "You no longer have a part in %s.", ref)
		}
		if _, ok := fhir.AsRequest(record.Resource); ok {
			return record, nil
		}
	}
	return nil, fhir.Errorf(fhir.Conflict, "The %s is not based on a Request on this server. Start from $%s.", sent.Type(), phase.Prepare()).
		At(sent.Type() + "." + fhir.OriginPath(sent.Type()))
}

func (x *execution) beginPhase(ctx context.Context, e *entry, phase cpg.Phase, from, record *store.Record, sent *fhir.Resource) error {
	earlier, _ := fhir.AsRequest(from.Resource)
	next, ok := fhir.AsRequest(sent)
	if !ok {
		return query.ErrNoActivity(e.Operation)
	}
	if err := phase.CheckRequest(earlier, next); err != nil {
		return err
	}
	if phase == cpg.Order {
		if err := x.checkUnordered(ctx, from); err != nil {
			return err
		}
	}
	if phase == cpg.Order && from.Creator == x.caller { // Another party's proposal is not ours to complete.
		if err := x.actOnRequest(ctx, from, order.Command{Action: order.Complete}, compose.Sent{}); err != nil {
			return err
		}
	}
	return x.saveRequest(ctx, e, record, sent)
}

// checkUnordered refuses a proposal or plan that another party has ordered, and
// so left active. One that cannot read it gains nothing by naming it.
func (x *execution) checkUnordered(ctx context.Context, from *store.Record) error {
	all := x.view
	all.Actor = order.Actor{Party: order.Server}
	later, err := all.Successors(ctx, from.Ref)
	for _, record := range later {
		other, ok := fhir.AsRequest(record.Resource)
		if !ok || !other.Authorises() || record.Creator == from.Creator || (other.State().Ended() && other.State() != fhir.RequestCompleted) {
			continue
		}
		if seen, err := x.tx.ReadAll(ctx, record.Creator, from.Ref); len(seen) > 0 || err != nil {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "%s has been ordered already.", from.Ref))
		}
	}
	return err
}

func (x *execution) beginEvent(ctx context.Context, e *entry, from, record *store.Record, event *fhir.Resource) error {
	request, _ := fhir.AsRequest(from.Resource)
	if err := cpg.CheckEvent(request, event); err != nil {
		return err
	}
	if from.Creator != x.caller {
		o, err := x.orders.ofRecord(ctx, from)
		if err != nil {
			return err
		}
		if t := o.performing(x.caller); t == nil || t.IsBid() {
			return fhir.Errorf(fhir.Forbidden, "%s is performed by the party that created it, or by the fulfiller that has its Task.", from.Ref)
		}
	}
	events, err := x.fulfilments(ctx, from)
	if err != nil {
		return err
	}
	if cpg.Counts(request, event) && len(events) >= request.Fulfilments() {
		return fhir.Errorf(fhir.Conflict, "%s has been performed as often as it allows, or is being performed: see %s.", from.Ref, events[len(events)-1].Ref)
	}
	if err := x.save(ctx, e, record, event); err != nil {
		return err
	}
	x.afterAll(e, func() error { return x.propagateEvent(ctx, e, record) })
	return nil
}

// performing returns the Coordination Task under which a fulfiller may do the work, or nil.
func (o *lockedOrder) performing(party order.PartyID) *order.Task {
	if o == nil || !slices.Contains(o.Involved(), party) {
		return nil
	}
	if t := o.Current(party); t != nil && t.Fulfiller == party && t.Status != order.Draft {
		return t
	}
	return nil
}

// fulfilments returns the events that count towards a Request and have not been called off, among those that its placer reads.
func (x *execution) fulfilments(ctx context.Context, record *store.Record) ([]*store.Record, error) {
	request, _ := fhir.AsRequest(record.Resource)
	placers := x.view
	placers.Actor = order.Actor{Party: record.Creator}
	later, err := placers.Successors(ctx, record.Ref)
	return slices.DeleteFunc(later, func(r *store.Record) bool {
		return !cpg.Counts(request, r.Resource) ||
			slices.Contains([]fhir.EventStatus{fhir.EventNotDone, fhir.EventStopped, fhir.EventEnteredInError}, r.Resource.EventState())
	}), err
}

// isActivity reports whether an entry on a Task is about a guideline activity, which is handled as a Request.
func isActivity(record *store.Record, sent *fhir.Resource) bool {
	if record.Exists() {
		sent = record.Resource
	}
	_, is := fhir.AsRequest(sent)
	return is && sent.Type() == "Task"
}

// checkActivityStatus keeps an activity Task to the statuses of the guide's table.
func (x *execution) checkActivityStatus(request fhir.Request) error {
	if request.Type() != "Task" {
		return nil
	}
	if _, still := request.Activity(); !still {
		return fhir.Errorf(fhir.Invalid, "A guideline activity cannot become another kind of Task. Keep its code or its profile.").At("Task.code")
	}
	var codes []string
	for _, status := range []fhir.RequestStatus{
		fhir.RequestDraft, fhir.RequestActive, fhir.RequestOnHold, fhir.RequestRevoked, fhir.RequestCompleted, fhir.RequestEnteredInError,
	} {
		code, _ := request.Facts.Code(status)
		codes = append(codes, code)
	}
	if slices.Contains(codes, request.Status()) || x.caller == order.Operator {
		return nil
	}
	return fhir.Errorf(fhir.Invalid, "The status of a guideline activity is one of %v, not %s. To have somebody do it, use $fulfill.", codes, request.Status()).At("Task.status")
}
