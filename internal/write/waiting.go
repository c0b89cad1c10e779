package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// joinWaitingOrder joins a new Request to the order that its creator began by naming it in a Task.
func (x *execution) joinWaitingOrder(ctx context.Context, record *store.Record, ownID bool) error {
	o, err := x.waitingOrder(ctx, record, ownID)
	if o == nil || err != nil {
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

// waitingOrder returns the order whose Task has named a new Request, or nil: by the id that its creator chose, by its source, or by an identifier.
func (x *execution) waitingOrder(ctx context.Context, record *store.Record, ownID bool) (*lockedOrder, error) {
	var names []string
	if source := record.Resource.First("meta.source").String(); record.Ref == x.tx.Mirror(x.caller, record.Ref.Type, source) {
		names = append(names, source)
	} else if ownID {
		names = append(names, record.Ref.String())
	}
	exact := len(names)
	if request, _ := fhir.AsRequest(record.Resource); order.Unordered(x.caller, request).Unfulfillable() == "" {
		for _, id := range request.Identifiers()[:min(len(request.Identifiers()), maxChain)] {
			names = append(names, digest(id.System, id.Value))
		}
	}
	for i, name := range names {
		id, err := x.tx.OrderWithKey(ctx, remoteKey(x.caller, name))
		if err != nil {
			return nil, err
		}
		if id != "" {
			if o, err := x.orders.get(ctx, id); err != nil || i < exact || o.Open() { // An identifier may be used again.
				return o, err
			}
		}
	}
	return nil, nil
}
