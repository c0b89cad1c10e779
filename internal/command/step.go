package command

import (
	"cmp"
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// Refresh returns an order as it is now, and clears the wake-up that its workflow was owed.
func (s *Service) Refresh(ctx context.Context, id order.ID) (Snapshot, error) {
	return s.TakeStep(ctx, id, Step{})
}

// TakeStep takes a step of a deadline's ladder, and returns the order as it then
// is. Under the order's lock, and by the database's clock, it checks that this
// very step is still due, so a step happens once and never after its stage is over.
func (s *Service) TakeStep(ctx context.Context, id order.ID, step Step) (Snapshot, error) {
	if !isUUID(string(id)) { // A workflow that somebody started for no order ends at once.
		return Snapshot{}, nil
	}
	ctx, end := telemetry.Span(ctx, "activity "+cmp.Or(string(step.Do), "ReadOrder"), id)
	defer end()
	snapshot, err := s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) error {
		x := newExecution(tx, s.Policy, &Command{Actor: order.ServerFor(o.Placer), Base: o.Base})
		w := x.hold(o)
		x.quiet = step.Do != policy.Reassign
		if c := step.due(o, tx.Now()); c != nil && !o.Replan {
			x.enlist(w, order.Escalated, c.Task)
			if err := x.climb(ctx, w, c); err != nil {
				return err
			}
		}
		_, err := x.finish(ctx, id)
		return err
	})
	if err == nil || store.Transient(err) {
		return snapshot, err
	}
	// Trying again at once would hold up the order's commands for ever.
	s.Log.Error("internal error", zap.String("order", string(id)), zap.String("step", "put off for an hour"), zap.Error(err))
	return s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) error {
		if c := step.due(o, tx.Now()); c != nil {
			c.Next = tx.Now().Add(time.Hour)
		}
		o.WakeOwed, o.Replan = false, false
		tx.SaveOrder(o)
		return nil
	})
}

// due returns the clock whose next step this is, if its time has come.
func (step Step) due(o *store.Order, now time.Time) *policy.Clock {
	for _, c := range o.Timing.Clocks {
		if c.Entry == step.Entry && c.Taken == step.Rung && !c.Next.IsZero() && !c.Next.After(now) {
			return c
		}
	}
	return nil
}

func (s *Service) withOrder(ctx context.Context, id order.ID, work func(*store.Tx, *store.Order) error) (snapshot Snapshot, err error) {
	defer recoverInto(&err)
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		orders, err := tx.LockOrders(ctx, id)
		if len(orders) > 0 {
			err = work(tx, orders[0])
			snapshot = snapshotOf(orders[0])
		}
		return err
	})
	return snapshot, err
}

// climb takes a clock's next rung.
func (x *execution) climb(ctx context.Context, w *working, c *policy.Clock) error {
	rung, late := c.NextRung(), *w.Task(c.Task)
	c.Step(x.tx.Now(), x.policy.Calendar)
	if rung.Do == policy.Remind {
		x.remind(w, c, c.Party)
		return nil
	}
	if rung.Do == policy.Reassign && slices.Contains([]order.Stage{order.StageAssign, order.StageAccept, order.StageStart}, c.Stage) {
		cmd := order.Command{Action: order.Reassign, Actor: order.ServerFor(late.Placer), Task: late.ID, Reason: order.ReasonDeadline}
		if _, err := x.decide(ctx, w, cmd, content{}); !fhir.Is(err, fhir.Conflict) {
			return err
		}
	}
	return x.escalate(ctx, w, c, cmp.Or(rung.To, late.Placer))
}

func (x *execution) escalate(ctx context.Context, w *working, c *policy.Clock, to order.PartyID) error {
	why := x.lateness(w, c)
	if registered, err := x.tx.IsParty(ctx, to); err != nil {
		return err
	} else if !registered && to != order.Operator { // A slip in the policy must not leave nobody told.
		to, why = w.Task(c.Task).Placer, why+" The policy has this go to "+string(to)+", which is not a registered party; tell the operator."
	}
	if open := w.Escalation(c.Wait, c.Entry, to); open != nil {
		if open.Entry == c.Entry {
			x.remind(w, c, to)
		}
		return nil
	}
	env, err := x.env(ctx, w)
	if err != nil {
		return err
	}
	d := &deciding{working: w, content: content{reason: fhir.TextConcept(why)}}
	return x.writeDecision(ctx, d, order.Escalate(w.Order.Order, c.Task, c.Entry, to, env))
}

var reminder = fhir.Coding{System: systemNotice, Code: "reminder"}

func (x *execution) remind(w *working, c *policy.Clock, to order.PartyID) {
	message := x.newCommunication(w.Order, c.Task, reminder, order.Server, to, x.lateness(w, c)).
		Add("reasonCode", fhir.Coding{System: systemStage, Code: string(c.Stage)}.Concept(""))
	x.publish(message, []order.PartyID{to, w.Task(c.Task).Placer})
}

// lateness says in words what is being waited for.
func (x *execution) lateness(w *working, c *policy.Clock) string {
	text := "Waiting since " + x.when(c.Began) + " for " + c.Stage.Text() + ". "
	if c.Exhausted && w.Brokered() {
		return text + "The broker has nobody left to ask."
	}
	if c.Due.After(x.tx.Now()) {
		return text + "It is due by " + x.when(c.Due) + "."
	}
	return text + "It was due by " + x.when(c.Due) + "."
}

// showLateTask keeps the readers of a late Task in step with its escalations, for an owner that has no other part in the order.
func (x *execution) showLateTask(ctx context.Context, w *working, escalation order.Task) error {
	if escalation.Kind != order.Escalation || escalation.Fulfiller == escalation.Placer {
		return nil
	}
	late, err := x.tx.Lock(ctx, escalation.About.Ref())
	if err == nil {
		late.Readers = w.Readers(w.Task(escalation.About))
		x.tx.Refile(late)
	}
	return err
}
