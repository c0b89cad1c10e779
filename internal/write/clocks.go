package write

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// clocks keeps the time of orders.
type clocks struct {
	*transaction
	orders *orderSet
	rules  *decider
}

// update brings a changed order's clocks in line with what it now waits for.
// Every route to a change ends here, so none can make an order that never ages.
func (x *clocks) update(ctx context.Context, o *lockedOrder) error {
	if o.request != nil {
		request, _ := fhir.AsRequest(o.request.Resource)
		parts, err := x.orders.priorityOfParts(ctx, o, request)
		if err != nil {
			return err
		}
		o.Timing.Request = policy.OfRequest(request, o.Created, x.tx.Zone())
		o.Timing.Request.Priority = policy.MostUrgent(o.Timing.Request.Priority, parts)
	}
	o.Order.Order = order.RecordExpiry(o.Order.Order, o.Timing.HasExpired(x.tx.Now()))
	for _, c := range o.Timing.Update(o.Order.Order, x.policy, x.tx.Now(), o.Replan) {
		x.tx.SaveWait(o.ID, x.endedWait(o, c))
	}
	o.Replan = false
	for _, c := range o.Timing.Clocks {
		x.tx.SaveWait(o.ID, o.wait(c))
	}
	return x.deescalate(ctx, o, nil, order.ReasonCauseGone)
}

// deescalate closes the escalations about waits that are over, and about the one that is excused.
func (x *clocks) deescalate(ctx context.Context, o *lockedOrder, excused *policy.Clock, reason order.Reason) error {
	var entries []int
	for _, c := range o.Timing.Clocks {
		if c != excused {
			entries = append(entries, c.Entry)
		}
	}
	if len(o.Undelivered) > 0 {
		entries = append(entries, order.EntryDelivery)
	}
	return x.rules.writeEffects(ctx, &decision{lockedOrder: o}, order.Deescalate(o.Order.Order, entries, reason))
}

func (o *lockedOrder) wait(c *policy.Clock) store.Wait {
	wait := store.Wait{Wait: c.Wait, Entry: c.Entry, Due: c.Due, Readers: o.ReadersOfWait(c.Wait)}
	if t := o.Task(c.Task); t != nil { // An import that is run again may have moved the Task to another order.
		wait.SubTask = t.Kind == order.SubTask
		if !c.Stage.Private() {
			wait.Fulfiller = o.Timing.Facts(o.Order.Order, t.ID).Fulfiller
		}
	}
	return wait
}

// maxReason is how many characters of a reason for rejection reports keep.
const maxReason = 200

func (x *clocks) endedWait(o *lockedOrder, c *policy.Clock) store.Wait {
	wait, t := o.wait(c), o.Task(c.Task)
	wait.Over = true
	goesOn := slices.ContainsFunc(o.Timing.Clocks, func(next *policy.Clock) bool {
		return next.Task == c.Task && next.Stage == c.Stage && next.Occurrence == c.Occurrence
	})
	if t == nil || goesOn { // A review that has turned critical, or a visit that has moved, goes on under a new clock.
		return wait
	}
	fulfillers := c.Stage == order.StageAccept || c.Stage == order.StageStart || c.Stage == order.StageComplete
	if calledOff := t.Status == order.Cancelled || t.Status == order.EnteredInError; !fulfillers || !calledOff || !x.tx.Now().Before(c.Due) {
		wait.Took = new(c.Elapsed(x.tx.Now()))
	}
	if task := x.tx.Held(t.ID.Ref()); c.Stage == order.StageAccept && t.Status == order.Rejected && task != nil {
		reason := []rune(fhir.Words(task.Resource.Get("statusReason")))
		wait.Rejection = new(strings.TrimSpace(string(reason[:min(len(reason), maxReason)])))
	}
	return wait
}
