package write

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// orderSet holds the orders that a transaction has locked or placed.
type orderSet struct {
	*transaction
	locked map[order.ID]*lockedOrder
	// changed holds the orders that have changed, in the order of their first change.
	changed  []*lockedOrder
	settings map[order.PartyID]order.PartySettings
}

// lockedOrder is an order that an execution has locked or placed.
type lockedOrder struct {
	*store.Order
	// before is the order as the execution found it.
	before *order.Order
	// wereStat lists the Tasks whose work was stat then.
	wereStat []order.TaskID
	isNew    bool
	// action and task are those of its first change, which name the signal.
	action order.Action
	task   order.TaskID

	// request is the Request's record, once it has been needed.
	request *store.Record
	// newTask is the record of the Task that the caller is creating.
	newTask *store.Record
	// unrecorded is set until the Provenance of the Request's ordering is written.
	unrecorded bool
	// shareRequest is set if the placer has had its say on what the Request refers to.
	shareRequest bool
	attachments  []attachment
	// written holds the Tasks that have a new version, and inferred those among them that a result moved.
	written, inferred []order.TaskID
	// resultsChanged is set if its results must be read again, and subjectChanged if its patient's records must.
	resultsChanged, subjectChanged bool
	// reported holds, for each Task, the results of this command that lead back to the Request.
	reported map[order.TaskID][]fhir.Ref
}

func (x *orderSet) lock(ctx context.Context, ids ...order.ID) error {
	orders, err := x.tx.LockOrders(ctx, slices.DeleteFunc(slices.Clone(ids), func(id order.ID) bool { return x.locked[id] != nil })...)
	for _, o := range orders {
		x.add(o)
	}
	return err
}

func (x *orderSet) add(o *store.Order) *lockedOrder {
	locked := &lockedOrder{Order: o, before: o.Order}
	x.locked[o.ID], locked.wereStat = locked, locked.statTasks()
	return locked
}

func (x *orderSet) get(ctx context.Context, id order.ID) (*lockedOrder, error) {
	err := x.lock(ctx, id)
	return x.locked[id], err
}

// all returns the orders, by id.
func (x *orderSet) all() []*lockedOrder {
	return slices.SortedFunc(maps.Values(x.locked), func(a, b *lockedOrder) int { return cmp.Compare(a.ID, b.ID) })
}

func (x *orderSet) create(placer order.PartyID) *lockedOrder {
	o := &lockedOrder{Order: x.tx.NewOrder(placer, x.cmd.Base), before: &order.Order{Placer: placer}, isNew: true}
	x.locked[o.ID] = o
	return o
}

// markChanged notes that a party has changed an order, after which nothing earlier counts as a repeat.
func (x *orderSet) markChanged(o *lockedOrder, action order.Action, task order.TaskID) {
	x.markToSave(o, action, task)
	o.Last = store.Receipt{}
}

// markToSave has an order saved. A Request that is only stored has no order to save.
func (x *orderSet) markToSave(o *lockedOrder, action order.Action, task order.TaskID) {
	if o.action == "" && o.ID != "" {
		o.action, o.task = action, task
		x.changed = append(x.changed, o)
	}
}

// request returns the locked record of an order's Request, or nil.
func (x *orderSet) request(ctx context.Context, o *lockedOrder) (record *store.Record, err error) {
	if o.Request != nil && (o.request == nil || o.request.Ref != o.Request.Ref) {
		o.request, err = x.tx.Lock(ctx, o.Request.Ref)
	}
	return o.request, err
}

func (x *orderSet) env(ctx context.Context, o *lockedOrder, more ...order.PartyID) (order.Env, error) {
	unknown := slices.DeleteFunc(append(o.Parties(), more...), func(party order.PartyID) bool {
		_, known := x.settings[party]
		return known || !party.IsParty()
	})
	settings, err := x.tx.PartySettings(ctx, unknown...)
	for _, party := range unknown {
		x.settings[party] = settings[party]
	}
	return order.Env{Settings: x.settings, NewID: func() order.TaskID { return order.TaskID(uuid.NewString()) }}, err
}

// lockRequest locks a Request after its order, as everyone else does.
func (x *orderSet) lockRequest(ctx context.Context, ref fhir.Ref) (*store.Record, error) {
	if record := x.tx.Held(ref); record != nil {
		return record, nil
	}
	ids, err := x.tx.OrdersOf(ctx, ref)
	if err == nil {
		err = x.lock(ctx, ids...)
	}
	if err != nil {
		return nil, err
	}
	return x.tx.Lock(ctx, ref)
}

// ofRecord returns nil for a Request that has no order.
func (x *orderSet) ofRecord(ctx context.Context, record *store.Record) (*lockedOrder, error) {
	if record.Order == "" {
		return nil, nil
	}
	return x.get(ctx, record.Order)
}
