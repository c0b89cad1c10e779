package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// ofRequest returns a locked Request's order, and makes one if it has none.
func (x *orderSet) ofRequest(ctx context.Context, record *store.Record) (*lockedOrder, error) {
	if record.Order == "" {
		o := x.create(record.Creator)
		return o, x.bind(ctx, o, record)
	}
	o, err := x.get(ctx, record.Order)
	if err == nil && !o.Covers(record.Ref) {
		return nil, errMember(o, record.Ref)
	}
	return o, err
}

// bind makes a stored Request the order's own.
func (x *orderSet) bind(ctx context.Context, o *lockedOrder, record *store.Record) error {
	request, _ := fhir.AsRequest(record.Resource)
	o.Order.Order = o.Amended(request)
	o.request, o.RequestKey, o.shareRequest, o.unrecorded = record, record.Ref.String(), true, true
	record.Order = o.ID
	x.tx.UpdateMetadata(record)
	if err := x.setSubject(ctx, o, record.Targets(request.Subject()), request.Type()+"."+request.Facts.Subject); err != nil {
		return err
	}
	return x.enrol(ctx, o, record)
}

// setSubject records whom an order is for. A placer cannot order for another
// party's patient unless it has been given access.
func (x *orderSet) setSubject(ctx context.Context, o *lockedOrder, subject []fhir.Ref, path string) error {
	if len(subject) == 0 {
		return nil
	}
	o.Subject = subject[0]
	x.tx.HoldForAttaching(o.ID, o.Subject) // A death or a merge is then either seen here, or finds this order.
	stored, err := x.tx.ReadAll(ctx, order.Server, o.Subject)
	if len(stored) == 0 || !stored[0].Creator.IsParty() || stored[0].ReadOutright(o.Placer) {
		return err
	}
	if readable, err := x.tx.ReadAll(ctx, o.Placer, o.Subject); len(readable) > 0 || err != nil {
		return err
	}
	return fhir.Errorf(fhir.Invalid, "%s belongs to another party, and has not been shared with the placer. "+
		"Create your own %s and refer to that.", o.Subject, o.Subject.Type).At(path)
}

// remoteKey names a Request that is not on this server. Each placer has its
// own names, so none can join another's order by naming the same.
func remoteKey(placer order.PartyID, name string) string { return digest(placer, name) }
