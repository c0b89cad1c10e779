package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// requestOperation is $revoke, $suspend and the others on one Request.
func (x *execution) requestOperation(ctx context.Context, e *entry, action order.Action, args interaction.Arguments) error {
	record := x.tx.Held(e.Target)
	if seen, err := x.readable(ctx, record); seen == nil {
		return fhir.ErrorOr(err, store.ErrNotFound(e.Target))
	}
	if len(args["businessStatus"])+len(args["output"])+len(args["critical"])+len(args["triage"]) > 0 {
		return fhir.Errorf(fhir.Invalid, "A guideline activity takes only reason and note. Its result is an event: see $prepare-perform.")
	}
	e.answer.set(http.StatusOK, record)
	if record.Order != "" {
		o, err := x.orders.get(ctx, record.Order)
		if err != nil {
			return err
		}
		if again, err := x.answerRepeat(ctx, e, o); again || err != nil {
			return err
		}
		if seen := args["seen"]; len(seen) > 0 && x.caller == o.Placer {
			if err := checkSeen(o, seen[0].Value.String()); err != nil {
				return err
			}
		}
	} else if again, err := x.isRepeat(ctx, record, action, args.Concept("reason")); again || err != nil {
		return err
	}
	before := record.Resource
	x.afterAll(e, func() error { return x.autoPlace(ctx, e, record, before) })
	x.stored = append(x.stored, written{e, record})
	return x.actOnRequest(ctx, record, order.Command{Action: action}, compose.SentWith(args, x.caller, x.tx.Now()))
}

func (x *execution) actOnRequest(ctx context.Context, record *store.Record, cmd order.Command, sent compose.Sent) (err error) {
	request, _ := fhir.AsRequest(record.Resource)
	o := &lockedOrder{Order: &store.Order{Order: order.Unordered(record.Creator, request)}, request: record}
	if record.Order != "" {
		if o, err = x.orders.get(ctx, record.Order); err != nil {
			return err
		}
	}
	if cmd.Request = record.Ref; !o.Covers(record.Ref) && record.Creator == x.caller {
		return errMember(o, record.Ref)
	}
	_, err = x.rules.decide(ctx, o, cmd, sent)
	return err
}

// revokeTogether is $revoke on the system: all of the caller's open Requests of one requisition.
func (x *execution) revokeTogether(ctx context.Context, e *entry, args interaction.Arguments) error {
	if args.Token("group") == "" {
		return fhir.Errorf(fhir.Invalid, "$revoke needs the parameter group, or a Request in its URL.")
	}
	terms, err := search.OfRequests(args.Token("group"), search.ByGroup)
	if err != nil {
		return err
	}
	found, err := x.tx.Find(ctx, x.caller, terms)
	if found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != x.caller }); len(found) == 0 {
		return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "You have no Request with that requisition or group identifier."))
	}
	if err := x.orders.lock(ctx, store.OrdersOf(found)...); err != nil {
		return err
	}
	e.answer.status, e.answer.collection = http.StatusOK, true
	for _, match := range found {
		record, err := x.tx.Lock(ctx, match.Ref)
		if err != nil {
			return err
		}
		request, exists := fhir.AsRequest(record.Resource)
		if !exists {
			continue
		}
		e.answer.records = append(e.answer.records, record)
		if o := x.orders.locked[record.Order]; !request.State().Ended() && (o == nil || (o.Covers(record.Ref) && !o.LoopClosed)) {
			if err := x.actOnRequest(ctx, record, order.Command{Action: order.Revoke}, compose.SentWith(args, x.caller, x.tx.Now())); err != nil {
				return err
			}
		}
	}
	return nil
}
