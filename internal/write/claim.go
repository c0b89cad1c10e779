package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/requisition"
	"github.com/orderloop/orderloop/internal/store"
)

func (o *lockedOrder) addRequisitionCode(task *fhir.Resource) {
	if o.RequisitionCode == "" {
		o.RequisitionCode = requisition.NewCode()
	}
	task.AddNew("identifier", fhir.Identifier{System: order.SystemRequisitionCode, Value: requisition.Format(o.RequisitionCode)}.Element())
}

// claimsByCode reports whether a version of a Task that is on offer accepts it, and gives its requisition code.
func (o *lockedOrder) claimsByCode(t *order.Task, sent *fhir.Resource) bool {
	return sent != nil && t.Claimable() && t.Status == order.Requested && order.Status(sent.Status()) == order.Accepted &&
		slices.ContainsFunc(sent.Identifiers(), func(id fhir.Identifier) bool {
			return id.System == order.SystemRequisitionCode && requisition.Matches(requisition.Normalize(id.Value), o.RequisitionCode)
		})
}

// taskWithCode returns the latest Task that was on offer under a requisition code.
func (x *execution) taskWithCode(ctx context.Context, code string) (*lockedOrder, *store.Record, error) {
	if code == "" {
		return nil, nil, fhir.Errorf(fhir.Invalid, "$claim needs the parameter code, or a Task in its URL.")
	}
	unknown := fhir.Errorf(fhir.NotFound, "No order has that requisition code.")
	id, err := x.tx.OrderWithCode(ctx, code)
	if id == "" {
		return nil, nil, fhir.ErrorOr(err, unknown)
	}
	o, err := x.orders.get(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	for _, t := range slices.Backward(o.Tasks) {
		if t.Mode == order.OpenOffer && t.Status != order.Draft {
			record, err := x.tx.Lock(ctx, t.ID.Ref())
			return o, record, err
		}
	}
	return nil, nil, unknown
}
