package command

import (
	"context"
	"slices"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// keepInTouch gives each new Task a channel to those of its parties that have a
// system of their own, and tells the order's channels that it has changed.
func (x *execution) keepInTouch(ctx context.Context, w *working) error {
	env, err := x.env(ctx, w)
	if err != nil {
		return err
	}
	var existing []uuid.UUID
	for _, t := range w.Tasks {
		if (t.Kind != order.Coordination && t.Kind != order.FreeStanding) || t.Group || t.Status == order.Draft {
			continue
		}
		was := w.before.Task(t.ID)
		for kind, party := range map[store.ChannelKind]order.PartyID{store.Send: t.Fulfiller, store.Report: t.Placer} {
			isNew := was == nil || was.Status == order.Draft || (kind == store.Send && was.Fulfiller != t.Fulfiller)
			switch id := x.tx.LinkID(kind, w.ID, t.ID); {
			case !env.Standing[party].Linked || t.Placer == t.Fulfiller:
			case isNew && t.Creator != order.Operator: // An import is not sent anywhere.
				x.tx.OpenChannel(id, kind, party, store.Spec{Base: w.Base, Order: w.ID, Task: t.ID}, nil)
			default:
				existing = append(existing, id)
			}
		}
	}
	if len(existing) > 0 {
		x.tx.Stir(existing...)
	}
	return nil
}

// Forward signals the channels that this process stirs, until the context ends.
func (s *Service) Forward(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case c := <-s.Store.Stirrings():
			if err := briefly(ctx, func(ctx context.Context) error { return s.WakeChannel(ctx, c) }); err != nil && ctx.Err() == nil {
				s.Log.Warn("signal not confirmed", zap.Stringer("channel", c.ID), zap.Error(err))
			}
		}
	}
}

// ShowFailure has an order show that a channel fails and, with an account of why it was given up, escalates that.
func (s *Service) ShowFailure(ctx context.Context, id order.ID, c *store.Channel, givenUp string) error {
	return s.changeOrder(ctx, id, func(x *execution, w *working) error {
		was, known := w.Undelivered[c.ID]
		if known && (was.Escalated || givenUp == "") {
			return nil
		}
		if w.Undelivered == nil {
			w.Undelivered = map[uuid.UUID]store.Undelivered{}
		}
		w.Undelivered[c.ID] = store.Undelivered{Party: c.Party, Escalated: givenUp != ""}
		x.enlist(w, order.Escalated, "")
		t := w.Task(c.Spec.Task)
		if t == nil {
			t = w.Current(c.Party)
		}
		if givenUp == "" || t == nil {
			return nil
		}
		// It goes to the side that can still be reached.
		to := t.Placer
		if to == c.Party && t.Fulfiller != "" {
			to = t.Fulfiller
		}
		env, err := x.env(ctx, w)
		if err != nil || slices.ContainsFunc(w.Tasks, func(e order.Task) bool { return e.Entry == order.EntryDelivery && e.Open() && e.Fulfiller == to }) {
			return err
		}
		d := &deciding{working: w, content: content{reason: fhir.TextConcept(givenUp)}}
		return x.writeDecision(ctx, d, order.Escalate(w.Order.Order, t.ID, order.EntryDelivery, to, env))
	})
}

// ShowRecovery undoes ShowFailure.
func (s *Service) ShowRecovery(ctx context.Context, id order.ID, c *store.Channel) error {
	return s.changeOrder(ctx, id, func(x *execution, w *working) error {
		if _, known := w.Undelivered[c.ID]; known {
			delete(w.Undelivered, c.ID)
			x.enlist(w, order.Escalated, "")
		}
		return nil
	})
}

// changeOrder makes a change of the server's own, under the order's lock, and wakes its workflow.
func (s *Service) changeOrder(ctx context.Context, id order.ID, change func(*execution, *working) error) error {
	var x *execution
	_, err := s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) error {
		x = newExecution(tx, s.Policy, &Command{Actor: order.ServerFor(o.Placer), Base: o.Base})
		x.quiet = true
		if err := change(x, x.hold(o)); err != nil {
			return err
		}
		_, err := x.finish(ctx, "")
		return err
	})
	if err == nil && x != nil {
		s.wakeOwed(ctx, x)
	}
	return err
}

// Retry has one of the caller's channels tried now. With from above 0, its events are sent again from that number on.
func Retry(ctx context.Context, db *store.Store, caller order.PartyID, id uuid.UUID, from int64) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		c, err := tx.Channel(ctx, id)
		if c == nil || (caller != order.Operator && caller != c.Party) {
			return firstError(err, fhir.Errorf(fhir.NotFound, "There is no such delivery."))
		}
		tx.Retry(id, from)
		return nil
	})
}
