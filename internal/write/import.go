package write

import (
	"context"
	"net/http"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// isImport reports whether the operator is writing over records of its own in
// which no party has a part. There is nobody for the rules to protect, so an
// import can be run again.
func (x *execution) isImport(o *lockedOrder) bool {
	return x.caller == order.Operator && len(o.Parties()) == 0
}

func (x *execution) reimportRequest(o *lockedOrder, record *store.Record, sent fhir.Request) error {
	if o.Orders(record.Ref) {
		o.Order.Order = o.Amended(sent)
		o.Request.Status, o.shareRequest = sent.State(), true
	}
	x.orders.markChanged(o, order.Amend, "")
	x.tx.Put(record, sent.Resource, x.cmd.Base)
	x.addProvenance(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, nil)
	return nil
}

// reimportTask files a Task afresh, since it may now name another owner or another Request.
func (x *execution) reimportTask(ctx context.Context, e *entry, o *lockedOrder, record *store.Record, sent *fhir.Resource) error {
	id := order.TaskID(record.Ref.ID)
	rest, removed := o.WithoutTask(id)
	x.orders.markChanged(o, order.Amend, id)
	if o.Order.Order = rest; !removed { // Others hang on it, so it stays where it is.
		o.Task(id).Status = order.Status(sent.Status())
		d := &decision{lockedOrder: o}
		x.rules.putTask(d, record, sent, *o.Task(id), order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, record.Resource.Status() != sent.Status())
	} else if err := x.raiseTask(ctx, e, record, sent); err != nil {
		return err
	}
	e.answer.set(http.StatusOK, record)
	return nil
}
