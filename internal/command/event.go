package command

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/activity"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// actOnEvent is $start, $complete and the others on an event.
func (x *execution) actOnEvent(ctx context.Context, s *step, action order.Action, args interaction.Arguments) error {
	record := x.tx.Held(s.target)
	if seen, err := x.seen(ctx, record); seen == nil {
		return firstError(err, store.ErrNotFound(s.target))
	}
	if record.Creator != x.caller {
		return errNotCreator(record.Ref)
	}
	s.answer.is(http.StatusOK, record)
	reason := args.Concept("reason")
	if again, err := x.justDone(ctx, record, action, reason); again || err != nil {
		return err
	}
	next, err := activity.Act(record.Resource, action, reason)
	if err == nil {
		err = x.checkStillWanted(ctx, record, action)
	}
	if err == nil {
		err = x.save(ctx, s, record, next)
	}
	if err == nil {
		x.moved(ctx, s, record, action, reason)
	}
	return err
}

// saveEvent holds a plain update to the same table as the operations.
func (x *execution) saveEvent(ctx context.Context, s *step, record *store.Record, sent *fhir.Resource) error {
	if !record.Exists() || unchanged(record, sent) || x.caller == order.Operator || x.cmd.Form == Translated {
		return x.save(ctx, s, record, sent)
	}
	action, err := activity.ActionFor(record.Resource, sent)
	if err == nil {
		err = x.save(ctx, s, record, sent)
	}
	if err != nil || action == "" {
		return err
	}
	// Only an event that was begun in the flow moves its Task unasked. Otherwise its fulfiller may be about to do that itself.
	past, err := x.tx.Find(ctx, order.Server, search.Referring("Provenance", "target", record.Ref))
	if slices.ContainsFunc(past, func(p *store.Record) bool {
		return p.Creator == order.Server && actionOf(p) == order.Action(activity.Perform.Initiate())
	}) {
		x.moved(ctx, s, record, action, nil)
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

func (x *execution) moved(ctx context.Context, s *step, event *store.Record, action order.Action, reason *fhir.Element) {
	x.record(event, order.Cause{Action: action, Actor: x.cmd.Actor}, reason, []order.PartyID{x.caller})
	x.afterwards(s, func() error { return x.performed(ctx, event) })
}

func actionOf(provenance *store.Record) order.Action {
	return order.Action(provenance.Resource.First("activity.coding.code").String())
}

// justDone reports whether a resource's latest version came of the same action, for the same reason. It is
// how a repeat is known where there is no order to remember it.
func (x *execution) justDone(ctx context.Context, record *store.Record, action order.Action, reason *fhir.Element) (bool, error) {
	past, err := x.tx.Find(ctx, x.caller, search.Referring("Provenance", "target", record.Ref))
	return slices.ContainsFunc(past, func(p *store.Record) bool {
		return p.Creator == order.Server && actionOf(p) == action && p.Resource.First("target.reference").String() == record.Ref.Versioned(record.Version) &&
			(p.Resource.First("reason").Equal(reason) || x.cmd.Actor.Through != "")
	}), err
}

// performed shows an event on the Coordination Task of each Request that it is based on, and completes one that is now wholly done.
func (x *execution) performed(ctx context.Context, event *store.Record) error {
	for _, ref := range event.Targets(event.Resource.Origins()...) {
		record, err := x.lockRequest(ctx, ref)
		if err != nil {
			return err
		}
		if !record.Exists() {
			continue
		}
		request, ok := fhir.AsRequest(record.Resource)
		w, err := x.orderOfRecord(ctx, record)
		if err != nil {
			return err
		}
		if !ok || (w != nil && !w.Orders(ref)) {
			continue
		}
		t := w.performing(x.caller)
		if t != nil {
			if err := x.advance(ctx, w, t.ID, event, true); err != nil {
				return err
			}
		}
		if (t != nil || record.Creator == x.caller) && activity.Counts(request, event.Resource) && done(event) {
			if err := x.completeIfDone(ctx, record); err != nil {
				return err
			}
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
	cmd := order.Command{Action: order.Complete, Actor: x.cmd.Actor}
	if record.Creator != x.caller {
		standing, err := x.tx.Standing(ctx, record.Creator)
		if !standing[record.Creator].AutoComplete {
			return err
		}
		cmd.Actor, cmd.Reason = order.ServerFor(record.Creator), order.ReasonStandingOrders
	}
	if err := x.actOnRequest(ctx, record, cmd, content{}); !fhir.Is(err, fhir.Conflict) { // It has ended, is on hold, or another is at work on it.
		return err
	}
	return nil
}
