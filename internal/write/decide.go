package write

import (
	"cmp"
	"context"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// decider puts commands to the rules, and writes the effects that they decide on.
type decider struct {
	*transaction
	orders *orderSet
}

// decision is one command to the rules, while its effects are written.
type decision struct {
	*lockedOrder
	cmd order.Command
	compose.Sent
	// taken is set once the content has gone into a version.
	taken bool
	// raised holds the Tasks that the caller asked for.
	raised []*store.Record
}

// decide puts a command to the rules, in the caller's name unless it has an actor, and writes the effects.
func (x *decider) decide(ctx context.Context, o *lockedOrder, cmd order.Command, sent compose.Sent) (raised []*store.Record, err error) {
	cmd.Actor = cmp.Or(cmd.Actor, x.cmd.Actor)
	parties := []order.PartyID{x.caller}
	for _, candidate := range cmd.Candidates {
		parties = append(parties, candidate.Party)
	}
	env, err := x.orders.env(ctx, o, parties...)
	if err == nil && (cmd.Mode == order.Broker || (o.Brokered() && cmd.Action != order.Progress)) {
		env.Ranked, err = x.ranked(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	decided, err := order.Decide(o.Order.Order, cmd, env)
	if err != nil {
		return nil, err
	}
	o.Order.Order = decided.Order
	x.orders.markChanged(o, signalFor(cmd), cmd.Task)
	if o.unrecorded {
		o.unrecorded = false
		x.addProvenance(o.request, order.Cause{Action: order.Fulfill, Actor: cmd.Actor}, nil, o.Involved())
	}
	d := &decision{lockedOrder: o, cmd: cmd, Sent: sent}
	if err := x.writeEffects(ctx, d, decided); err != nil {
		return nil, err
	}
	if t := o.Task(cmd.Task); t != nil && !d.taken && (sent.Reason != nil || len(sent.Notes) > 0) {
		// The action left its own Task as it was, and what was said with it must not be lost.
		err = x.changeTask(ctx, d, order.TaskChanged{Cause: order.Cause{Action: cmd.Action, Actor: cmd.Actor, Principal: true}, Before: *t, After: *t})
	}
	return d.raised, err
}

// signalFor gives a Cancellation Request Task the same name in the history, however it was asked for.
func signalFor(cmd order.Command) order.Action {
	if cmd.New != nil && cmd.New.Kind == order.Cancellation {
		return order.RequestCancel
	}
	return cmd.Action
}

func (x *decider) writeEffects(ctx context.Context, d *decision, decided order.Decision) error {
	d.Order.Order = decided.Order
	for _, effect := range decided.Effects {
		var err error
		switch e := effect.(type) {
		case order.TaskRaised:
			if err = x.addTask(ctx, d, e); err == nil {
				err = x.showLateTask(ctx, d.lockedOrder, e.Task)
			}
		case order.TaskChanged:
			if err = x.changeTask(ctx, d, e); err == nil {
				err = x.showLateTask(ctx, d.lockedOrder, e.After)
			}
		case order.RequestChanged:
			err = x.writeRequest(ctx, d, e)
		case order.ReviewWanted:
			err = x.writeReview(ctx, d, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// reasonFor returns the caller's reason if it belongs with an effect. The reason
// for an action on a Request explains all that follows; the reason for one on a
// Task stays with that Task, where no rival reads it.
func (d *decision) reasonFor(cause order.Cause) *fhir.Element {
	onRequest := d.cmd.Task == "" && d.cmd.Action != order.Raise && d.cmd.Action != ""
	if cause.Principal || (onRequest && cause.Actor == d.cmd.Actor) {
		return d.Reason
	}
	return nil
}

func (x *decider) writeRequest(ctx context.Context, d *decision, e order.RequestChanged) error {
	record, err := x.tx.Lock(ctx, e.Request)
	if err != nil {
		return err
	}
	if _, err := x.orders.request(ctx, d.lockedOrder); err != nil { // Its clocks go by the one that is now in front.
		return err
	}
	next, reason := compose.NextRequest(record.Resource, e, d.Sent, d.reasonFor(e.Cause))
	x.tx.Put(record, next, x.cmd.Base)
	x.addProvenance(record, e.Cause, reason, d.provenanceReaders())
	return x.moveMembers(ctx, d, record, e)
}

// showLateTask keeps the readers of a late Task in step with its escalations, for an owner that has no other part in the order.
func (x *decider) showLateTask(ctx context.Context, o *lockedOrder, escalation order.Task) error {
	if escalation.Kind != order.Escalation || escalation.Fulfiller == escalation.Placer {
		return nil
	}
	late, err := x.tx.Lock(ctx, escalation.About.Ref())
	if err == nil {
		late.Readers = o.Readers(o.Task(escalation.About))
		x.tx.UpdateMetadata(late)
	}
	return err
}
