package command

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
func (x *execution) isImport(w *working) bool {
	return x.caller == order.Operator && len(w.Parties()) == 0
}

func (x *execution) reimportRequest(w *working, record *store.Record, sent fhir.Request) error {
	if w.Orders(record.Ref) {
		w.Order.Order = w.Amended(sent)
		w.Request.Status, w.attaching = sent.State(), true
	}
	x.touch(w, order.Amend, "")
	x.tx.Put(record, sent.Resource, x.cmd.Base)
	x.record(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, nil)
	return nil
}

// reimportTask files a Task afresh, since it may now name another owner or another Request.
func (x *execution) reimportTask(ctx context.Context, s *step, w *working, record *store.Record, sent *fhir.Resource) error {
	id := order.TaskID(record.Ref.ID)
	rest, removed := w.WithoutTask(id)
	x.touch(w, order.Amend, id)
	if w.Order.Order = rest; !removed { // Others hang on it, so it stays where it is.
		w.Task(id).Status = order.Status(sent.Status())
		d := &deciding{working: w}
		x.putTask(d, record, sent, *w.Task(id), order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, record.Resource.Status() != sent.Status())
	} else if err := x.raiseTask(ctx, s, record, sent); err != nil {
		return err
	}
	s.answer.is(http.StatusOK, record)
	return nil
}
