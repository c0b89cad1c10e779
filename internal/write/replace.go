package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// endReplaced revokes the caller's own Requests that an order now replaces. A fulfiller's more specific service leaves
// the placer's as it is. If any of them had been ordered, it returns the urgency that the replacement inherits.
func (x *execution) endReplaced(ctx context.Context, record *store.Record, before *fhir.Resource) (inherited *policy.Facts, err error) {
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
		old, err := x.orders.lockRequest(ctx, ref)
		if err != nil {
			return nil, err
		}
		if !old.Exists() || old.Creator != x.caller {
			continue
		}
		o := x.orders.locked[old.Order]
		if request, _ := fhir.AsRequest(old.Resource); request.State().Ended() || (o != nil && o.LoopClosed) {
			continue
		}
		if o != nil && len(o.Tasks) > 0 {
			if inherited == nil {
				inherited = &policy.Facts{}
			}
			inherited.Priority = policy.MostUrgent(inherited.Priority, o.urgency().Priority)
		}
		if err := x.actOnRequest(ctx, old, order.Command{Action: order.Revoke, Reason: order.ReasonReplaced}, compose.Sent{}); err != nil {
			return nil, err
		}
	}
	if o := x.orders.locked[record.Order]; o != nil && inherited != nil {
		o.Timing.Inherited = *inherited
	}
	return inherited, nil
}

// urgency returns the priority and the dates by which the order's work is timed.
func (o *lockedOrder) urgency() policy.Facts {
	facts := o.Timing.Facts(o.Order.Order, o.Current(order.Operator).ID)
	return policy.Facts{Priority: facts.Priority, Window: facts.Window}
}

// placeReplacement orders a replacement for which its placer has sent no Task, since the order that it replaces has just been stopped.
func (x *execution) placeReplacement(ctx context.Context, e *entry, record *store.Record, inherited policy.Facts) error {
	o, err := x.orders.ofRequest(ctx, record)
	if err != nil {
		return err
	}
	o.Timing.Inherited = inherited
	_, tasks, err := x.place(ctx, record, order.Command{Implied: true, Reason: order.ReasonReplacement}, nil)
	switch {
	case err != nil:
	case tasks[0].Resource.Status() == string(order.Draft):
		e.answer.warn("It replaces an order, which has been revoked, but names no performer. " + tasks[0].Ref.String() +
			" is a draft that keeps it on a clock. Order it with $fulfill or a Task.")
	default:
		e.answer.warn("It replaces an order, which has been revoked, so it has been ordered from its performer as " + tasks[0].Ref.String() +
			". A Task of your own will take the place of that one.")
	}
	return err
}

// adoptImplied takes the placer's own Task for a new version of the implied one, so that its fulfiller is not asked twice.
func (x *execution) adoptImplied(ctx context.Context, e *entry, o *lockedOrder, posted *fhir.Resource) error {
	id := o.ImpliedTask().ID
	record, err := x.tx.Lock(ctx, id.Ref())
	if err != nil {
		return err
	}
	next := record.Resource.Clone()
	if posted != nil {
		for _, name := range posted.Names() {
			switch name {
			case "id", "resourceType", "status", "statusReason", "owner", "contained", "output", "businessStatus", "executionPeriod", "relevantHistory":
			case "identifier", "note", "input":
				next.AddNew(name, next.Borrow(posted, posted.Get(name)).Items()...)
			default:
				next.Replace(name, posted, posted.Get(name))
			}
		}
		x.redirectEntries(e, record.Ref)
		e.answer.set(http.StatusCreated, record)
	}
	_, err = x.rules.decide(ctx, o, order.Command{Action: order.Amend, Task: id, Adopts: true}, compose.Sent{Resource: next})
	return err
}

// adoptsImplied reports whether a Task that the caller is creating only asks again for what an implied Task has asked.
// One whose id the caller has chosen must be a Task of its own.
func (x *execution) adoptsImplied(e *entry, o *lockedOrder, t order.Task, owners []order.Candidate) bool {
	return x.caller == o.Placer && t.Kind == order.Coordination && t.Status != order.Draft && len(owners) == 1 && o.Adopts(owners[0]) &&
		(e.Kind != interaction.Update || e.ID == "")
}
