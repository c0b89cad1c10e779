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
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// actOnEvent is $start, $complete and the others on an event.
func (x *execution) actOnEvent(ctx context.Context, e *entry, action order.Action, args interaction.Arguments) error {
	record := x.tx.Held(e.Target)
	if seen, err := x.readable(ctx, record); seen == nil {
		return fhir.ErrorOr(err, store.ErrNotFound(e.Target))
	}
	if record.Creator != x.caller {
		return errNotCreator(record.Ref)
	}
	e.answer.set(http.StatusOK, record)
	reason := args.Concept("reason")
	if again, err := x.isRepeat(ctx, record, action, reason); again || err != nil {
		return err
	}
	next, err := cpg.Act(record.Resource, action, reason)
	if err == nil {
		err = x.checkStillWanted(ctx, record, action)
	}
	if err == nil {
		err = x.save(ctx, e, record, next)
	}
	if err == nil {
		x.recordEventMove(ctx, e, record, action, reason)
	}
	return err
}

// saveEvent holds a plain update to the same table as the operations.
func (x *execution) saveEvent(ctx context.Context, e *entry, record *store.Record, sent *fhir.Resource) error {
	if !record.Exists() || record.Holds(sent) || x.caller == order.Operator || x.cmd.Form == Translated {
		return x.save(ctx, e, record, sent)
	}
	action, err := cpg.ActionFor(record.Resource, sent)
	if fhir.Refusal(err) != nil && takesBack(record.Resource, sent) { // A result that has been delivered can always be taken back.
		if holders, failure := x.tx.Holders(ctx, record); len(holders) > 0 || failure != nil {
			action, err = "", failure
		}
	}
	if err == nil {
		err = x.save(ctx, e, record, sent)
	}
	if err != nil || action == "" {
		return err
	}
	// Only an event that was begun in the flow moves its Task unasked. Otherwise its fulfiller may be about to do that itself.
	past, err := x.tx.Find(ctx, order.Server, search.Referring("Provenance", "target", record.Ref))
	if slices.ContainsFunc(past, func(p *store.Record) bool {
		return p.Creator == order.Server && actionOf(p) == order.Action(cpg.Perform.Initiate())
	}) {
		x.recordEventMove(ctx, e, record, action, nil)
		return x.checkStillWanted(ctx, record, action)
	}
	return err
}

// checkStillWanted refuses to start or resume an event whose Request is on hold or withdrawn, as for a Task.
func (x *execution) checkStillWanted(ctx context.Context, event *store.Record, action order.Action) error {
	if action != order.Start && action != order.Resume {
		return nil
	}
	origins, err := x.tx.ReadAll(ctx, x.caller, event.Targets(event.Resource.Origins()...)...)
	for _, origin := range origins {
		stopped := []fhir.RequestStatus{fhir.RequestOnHold, fhir.RequestRevoked, fhir.RequestEnteredInError}
		if request, ok := fhir.AsRequest(origin.Resource); ok && slices.Contains(stopped, request.State()) {
			return fhir.Errorf(fhir.Conflict, "%s is %s, so the work cannot %s. You can still record that it was not done.", origin.Ref, request.Status(), action)
		}
	}
	return err
}

func (x *execution) recordEventMove(ctx context.Context, e *entry, event *store.Record, action order.Action, reason *fhir.Element) {
	x.addProvenance(event, order.Cause{Action: action, Actor: x.cmd.Actor}, reason, []order.PartyID{x.caller})
	x.afterAll(e, func() error { return x.propagateEvent(ctx, e, event) })
}

func actionOf(provenance *store.Record) order.Action {
	return order.Action(provenance.Resource.First("activity.coding.code").String())
}

// isRepeat reports whether a resource's latest version came of the same action, for the same reason. It is
// how a repeat is known where there is no order to remember it.
func (x *execution) isRepeat(ctx context.Context, record *store.Record, action order.Action, reason *fhir.Element) (bool, error) {
	past, err := x.tx.Find(ctx, x.caller, search.Referring("Provenance", "target", record.Ref))
	return slices.ContainsFunc(past, func(p *store.Record) bool {
		return p.Creator == order.Server && actionOf(p) == action && p.Resource.First("target.reference").String() == record.Ref.Versioned(record.Version) &&
			(p.Resource.First("reason").Equal(reason) || x.cmd.Actor.Through != "")
	}), err
}

// propagateEvent shows an event on the Coordination Task of each Request that it is based on, and completes one that is now wholly done.
func (x *execution) propagateEvent(ctx context.Context, e *entry, event *store.Record) error {
	for _, ref := range event.Targets(event.Resource.Origins()...) {
		record, err := x.orders.lockRequest(ctx, ref)
		if err != nil {
			return err
		}
		if !record.Exists() {
			continue
		}
		request, ok := fhir.AsRequest(record.Resource)
		o, err := x.orders.ofRecord(ctx, record)
		if err != nil {
			return err
		}
		if !ok || (o != nil && !o.Covers(ref)) {
			continue
		}
		t := o.performing(x.caller)
		if t != nil {
			if err := x.results.advance(ctx, o, t.ID, event, true); err != nil {
				return err
			}
		}
		if (t != nil || record.Creator == x.caller) && cpg.Counts(request, event.Resource) && done(event) {
			x.afterAssessment(e, func() error { return x.completeIfDone(ctx, record) })
		}
	}
	return nil
}

// done takes a flag that has been raised for reported.
func done(event *store.Record) bool {
	return event.Resource.EventState() == fhir.EventCompleted || (event.Ref.Type == "Flag" && event.Resource.EventState() == fhir.EventInProgress)
}

// completeIfDone completes a Request as its placer, or for one that has auto_complete, once each of its fulfilments is over.
func (x *execution) completeIfDone(ctx context.Context, record *store.Record) error {
	request, _ := fhir.AsRequest(record.Resource)
	events, err := x.fulfilments(ctx, record)
	if events = slices.DeleteFunc(events, func(r *store.Record) bool { return !done(r) }); err != nil || len(events) < request.Fulfilments() {
		return err
	}
	if o := x.orders.locked[record.Order]; o != nil && !o.ClosesUnseen() {
		return nil
	}
	cmd := order.Command{Action: order.Complete, Actor: x.cmd.Actor, Inferred: true}
	if record.Creator != x.caller {
		settings, err := x.tx.PartySettings(ctx, record.Creator)
		if !settings[record.Creator].AutoComplete {
			return err
		}
		cmd.Actor, cmd.Reason = order.ServerFor(record.Creator), order.ReasonStandingOrders
	}
	if err := x.actOnRequest(ctx, record, cmd, compose.Sent{}); !fhir.Is(err, fhir.Conflict) { // It has ended, is on hold, or another is at work on it.
		return err
	}
	return nil
}
