package command

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// working is an order that an execution has locked or placed.
type working struct {
	*store.Order
	// before is the order as the execution found it.
	before *order.Order
	isNew  bool
	// action and task are those of its first change, which name the signal.
	action order.Action
	task   order.TaskID

	// request is the Request's record, once it has been needed.
	request *store.Record
	// unrecorded is set until the Provenance of the Request's ordering is written.
	unrecorded bool
	// attaching is set if the placer has had its say on what the Request refers to.
	attaching bool
	offers    []offer
	// written holds the Tasks that have a new version, and inferred those among them that a result moved.
	written, inferred []order.TaskID
}

func (x *execution) lockOrders(ctx context.Context, ids ...order.ID) error {
	orders, err := x.tx.LockOrders(ctx, slices.DeleteFunc(slices.Clone(ids), func(id order.ID) bool { return x.orders[id] != nil })...)
	for _, o := range orders {
		x.hold(o)
	}
	return err
}

func (x *execution) hold(o *store.Order) *working {
	x.orders[o.ID] = &working{Order: o, before: o.Order}
	return x.orders[o.ID]
}

func (x *execution) order(ctx context.Context, id order.ID) (*working, error) {
	err := x.lockOrders(ctx, id)
	return x.orders[id], err
}

func (x *execution) newOrder(placer order.PartyID) *working {
	w := &working{Order: x.tx.NewOrder(placer, x.cmd.Base), before: &order.Order{Placer: placer}, isNew: true}
	x.orders[w.ID] = w
	return w
}

// touch notes that a party has changed an order, after which nothing earlier counts as a repeat.
func (x *execution) touch(w *working, action order.Action, task order.TaskID) {
	x.enlist(w, action, task)
	w.Last = store.Receipt{}
}

// enlist has an order saved. A Request that is only stored has no order to save.
func (x *execution) enlist(w *working, action order.Action, task order.TaskID) {
	if w.action == "" && w.ID != "" {
		w.action, w.task = action, task
		x.changed = append(x.changed, w)
	}
}

// requestOf returns the locked record of an order's Request, or nil.
func (x *execution) requestOf(ctx context.Context, w *working) (record *store.Record, err error) {
	if w.request == nil && w.Request != nil {
		w.request, err = x.tx.Lock(ctx, w.Request.Ref)
	}
	return w.request, err
}

func (x *execution) env(ctx context.Context, w *working, more ...order.PartyID) (order.Env, error) {
	unknown := slices.DeleteFunc(append(w.Parties(), more...), func(party order.PartyID) bool {
		_, known := x.standing[party]
		return known || !party.IsParty()
	})
	standing, err := x.tx.Standing(ctx, unknown...)
	for _, party := range unknown {
		x.standing[party] = standing[party]
	}
	return order.Env{Standing: x.standing, NewID: func() order.TaskID { return order.TaskID(uuid.NewString()) }}, err
}

// content is what the caller sent along with an action.
type content struct {
	// record and resource are the Task or the Request as the caller wants it.
	record   *store.Record
	resource *fhir.Resource
	// verbatim is set if the caller wrote the resource itself, so the server adds nothing to it.
	verbatim bool
	reason   *fhir.Element
	notes    []*fhir.Element
}

// deciding is one command to the rules, while its effects are written.
type deciding struct {
	*working
	cmd order.Command
	content
	// taken is set once the content has gone into a version.
	taken bool
	// raised holds the Tasks that the caller asked for.
	raised []*store.Record
}

// decide puts a command to the rules, in the caller's name unless it has an actor, and writes the effects.
func (x *execution) decide(ctx context.Context, w *working, cmd order.Command, sent content) (raised []*store.Record, err error) {
	cmd.Actor = cmp.Or(cmd.Actor, x.cmd.Actor)
	parties := []order.PartyID{x.caller}
	for _, candidate := range cmd.Candidates {
		parties = append(parties, candidate.Party)
	}
	env, err := x.env(ctx, w, parties...)
	if err == nil && (cmd.Mode == order.Broker || (w.Brokered() && cmd.Action != order.Progress)) {
		env.Ranked, err = x.ranked(ctx, w)
	}
	if err != nil {
		return nil, err
	}
	decision, err := order.Decide(w.Order.Order, cmd, env)
	if err != nil {
		return nil, err
	}
	w.Order.Order = decision.Order
	x.touch(w, signalFor(cmd), cmd.Task)
	if w.unrecorded {
		w.unrecorded = false
		x.record(w.request, order.Cause{Action: order.Fulfill, Actor: cmd.Actor}, nil, w.Involved())
	}
	d := &deciding{working: w, cmd: cmd, content: sent}
	if err := x.writeDecision(ctx, d, decision); err != nil {
		return nil, err
	}
	if t := w.Task(cmd.Task); t != nil && !d.taken && (sent.reason != nil || len(sent.notes) > 0) {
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

func (x *execution) writeDecision(ctx context.Context, d *deciding, decision order.Decision) error {
	d.Order.Order = decision.Order
	for _, effect := range decision.Effects {
		var err error
		switch e := effect.(type) {
		case order.TaskRaised:
			err = cmp.Or(x.addTask(ctx, d, e), x.showLateTask(ctx, d.working, e.Task))
		case order.TaskChanged:
			err = cmp.Or(x.changeTask(ctx, d, e), x.showLateTask(ctx, d.working, e.After))
		case order.RequestChanged:
			err = x.changeRequest(ctx, d, e)
		case order.Told:
			x.tell(d.Order, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// because returns the caller's reason if it belongs with an effect. The reason
// for an action on a Request explains all that follows; the reason for one on a
// Task stays with that Task, where no rival reads it.
func (d *deciding) because(cause order.Cause) *fhir.Element {
	onRequest := d.cmd.Task == "" && d.cmd.Action != order.Raise && d.cmd.Action != ""
	if cause.Principal || (onRequest && cause.Actor == d.cmd.Actor) {
		return d.reason
	}
	return nil
}
