package write

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// syncPartners gives each new Task a channel to those of its parties that have a
// system of their own, and tells the order's channels that it has changed.
func (x *execution) syncPartners(ctx context.Context, o *lockedOrder) error {
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	var existing []uuid.UUID
	for _, t := range o.Tasks {
		if (t.Kind != order.Coordination && t.Kind != order.FreeStanding) || t.Group || t.Status == order.Draft {
			continue
		}
		was := o.before.Task(t.ID)
		for kind, party := range map[store.ChannelKind]order.PartyID{store.Send: t.Fulfiller, store.Report: t.Placer} {
			isNew := was == nil || was.Status == order.Draft || (kind == store.Send && was.Fulfiller != t.Fulfiller)
			switch id := x.tx.TaskChannelID(kind, o.ID, t.ID); {
			case !env.Settings[party].HasServer || t.Placer == t.Fulfiller:
			case isNew && t.Creator != order.Operator: // An import is not sent anywhere.
				x.tx.OpenChannel(id, kind, party, store.Spec{Base: o.Base, Order: o.ID, Task: t.ID}, nil)
			default:
				existing = append(existing, id)
			}
		}
	}
	if len(existing) > 0 {
		x.tx.MarkDirty(existing...)
	}
	return nil
}

func (x *execution) deliveryFailed(ctx context.Context, o *lockedOrder, c *store.Channel, givenUp string) error {
	was, known := o.Undelivered[c.ID]
	if known && (was.Escalated || givenUp == "") {
		return nil
	}
	if o.Undelivered == nil {
		o.Undelivered = map[uuid.UUID]store.Undelivered{}
	}
	o.Undelivered[c.ID] = store.Undelivered{Party: c.Party, Escalated: givenUp != ""}
	x.orders.markToSave(o, order.Escalated, "")
	t := o.Task(c.Spec.Task)
	if t == nil {
		t = o.Current(c.Party)
	}
	if givenUp == "" || t == nil {
		return nil
	}
	// It goes to the side that can still be reached.
	to := t.Placer
	if to == c.Party && t.Fulfiller != "" {
		to = t.Fulfiller
	}
	env, err := x.orders.env(ctx, o)
	if err != nil || slices.ContainsFunc(o.Tasks, func(e order.Task) bool { return e.Entry == order.EntryDelivery && e.Open() && e.Fulfiller == to }) {
		return err
	}
	d := &decision{lockedOrder: o, Sent: compose.Sent{Reason: fhir.TextConcept(givenUp)}}
	return x.rules.writeEffects(ctx, d, order.Escalate(o.Order.Order, t.ID, order.EntryDelivery, to, env))
}
