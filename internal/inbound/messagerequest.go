package inbound

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

func (r *messageReader) readRequest(ctx context.Context, e *entry) error {
	request, _ := fhir.AsRequest(e.Resource)
	o, t, err := r.orderAndTask(ctx, e.stored)
	if err != nil {
		return err
	}
	if e.stored != nil && e.stored.Creator != r.party { // The fulfiller's copy, whose status is all that it can tell us.
		if t == nil || r.taskFor(e) != nil {
			return nil
		}
		return r.readFulfillerTask(ctx, o, t, TaskFromRequest(request, t))
	}
	if e.stored != nil {
		if stored, _ := fhir.AsRequest(e.stored.Resource); stored.State().Ended() || (o != nil && o.LoopClosed) {
			return nil // Whatever else it says was written before the end.
		}
	}
	// A cancellation often repeats only a part of the order, so its status alone is taken.
	actions := map[fhir.RequestStatus]order.Action{fhir.RequestRevoked: order.Revoke, fhir.RequestEnteredInError: order.EnterInError}
	if o != nil && actions[request.State()] != "" {
		r.Operate(e.ref, actions[request.State()], request.Get("statusReason"))
		return nil
	}
	settings, err := r.db.Exchange(ctx, r.party)
	if err != nil {
		return err
	}
	kept, _ := fhir.AsRequest(r.putEntry(e))
	tags := slices.DeleteFunc(kept.All("meta.tag"), func(tag *fhir.Element) bool { return tag.Get("code").String() == "actionable" })
	if settings.OrdersAsPlan && kept.Intent() == "plan" {
		tags = append(tags, fhir.MeantAsOrder.Element())
	}
	if kept.Set("meta", kept.Get("meta").With("tag", fhir.List(tags...))); o != nil {
		stored, _ := fhir.AsRequest(e.stored.Resource)
		if len(e.stored.Targets(stored.Subject())) > 0 && kept.Subject().Get("reference").Equal(stored.Subject().Get("reference")) {
			kept.Take(stored.Resource, kept.Facts.Subject) // The same patient, however the reference describes them.
		}
		return nil
	}
	if r.shouldPlace(e, kept) {
		r.place(e, kept)
	}
	return nil
}

// shouldPlace reports whether a Request is one that the message orders, as opposed to one that it only mentions.
func (r *messageReader) shouldPlace(e *entry, request fhir.Request) bool {
	if r.event != config.NewOrder || r.isResponse || r.fulfilling || r.taskFor(e) != nil || request.State().Ended() {
		return false
	}
	inFocus := func(other *entry) bool {
		return slices.ContainsFunc(r.header.All("focus"), func(reference *fhir.Element) bool {
			return r.target(r.header, reference) == other
		})
	}
	mentioned := slices.ContainsFunc(r.entries, func(other *entry) bool {
		if other == e || !fhir.IsRequestType(other.Type()) {
			return false
		}
		return slices.ContainsFunc(other.Links(func(string) bool { return true }), func(link string) bool {
			return r.target(other, fhir.Reference(link)) == e
		})
	})
	return inFocus(e) || (!mentioned && !slices.ContainsFunc(r.entries, func(other *entry) bool { return other.Type() == "Task" }))
}

// place asks the Request's own performer or, failing that, the message's receiver.
func (r *messageReader) place(e *entry, request fhir.Request) {
	var performer *fhir.Element
	if len(request.Performers()) == 0 {
		performer = r.receiver()
	}
	r.Fulfill(e.ref, performer)
	r.last().UnlessOrdered = true
}

// liftHold lets a new order be placed although a later hold has overtaken it. The hold is put back afterwards.
func (r *messageReader) liftHold(ctx context.Context, e *entry) error {
	if e.stored == nil || e.stored.Order != "" || e.stored.Creator != r.party || r.event != config.NewOrder || r.asOf.IsZero() {
		return nil
	}
	if stored, ok := fhir.AsRequest(e.stored.Resource); !ok || stored.State() != fhir.RequestOnHold {
		return nil
	}
	latest, err := r.db.LastMessageTime(ctx, r.party, e.ref)
	if latest.After(r.asOf) {
		r.Operate(e.ref, order.Resume, nil)
		r.held = append(r.held, e.stored)
	}
	return err
}
