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
		if t == nil && r.changesOthers(e) {
			r.warn(e, "was passed over: it is %s, which you neither placed nor were asked to fulfil.", e.ref)
		}
		if t == nil || r.taskFor(e) != nil {
			return nil
		}
		return r.readFulfillerTask(ctx, e, o, t, TaskFromRequest(request, t))
	}
	if e.stored != nil {
		if stored, _ := fhir.AsRequest(e.stored.Resource); stored.State().Ended() || (o != nil && o.LoopClosed) {
			if stored.State() != request.State() {
				r.warn(e, "was passed over, because its order has ended: it is %s here. To order it again, send a new Request.", stored.Status())
			}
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
	own, err := r.db.PartySettings(ctx, r.party)
	switch {
	case err != nil:
		return err
	case r.shouldPlace(e, kept, own[r.party]):
		r.place(e, kept)
	case r.taskFor(e) != nil || (e.isMentioned() && !e.inFocus): // The Task speaks for it, or it is background.
	case r.fulfilling:
		if !r.reachesOrder(e) && !slices.ContainsFunc(e.Origins(), func(origin *fhir.Element) bool { return r.target(e, origin) == nil }) {
			r.warn(e, "matches no order of yours. It was stored, but changes none. %s", howToMatch)
		}
	case kept.State().Ended():
		r.warn(e, "is %s, but matches no order, so none was ended. %s", kept.Status(), howToMatch)
	default:
		r.warn(e, "was stored, but it matches no order and places none. To order it, make it a focus of a new-order message.")
	}
	return nil
}

// shouldPlace reports whether a Request is one that the message orders, as opposed to one that it only mentions.
func (r *messageReader) shouldPlace(e *entry, request fhir.Request, sender order.PartySettings) bool {
	switch {
	case r.isResponse || r.fulfilling || r.taskFor(e) != nil || request.State().Ended() || (e.isMentioned() && !e.inFocus):
		return false
	case sender.AutoFulfill && len(request.Performers()) > 0 && IsNewWork(request.Resource):
		return true
	default:
		return r.event == config.NewOrder && (e.inFocus || !slices.ContainsFunc(r.entries, (*entry).isTask))
	}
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
