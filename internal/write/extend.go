package write

import (
	"context"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// extend is $extend. It is on record in a Provenance, and the Task itself does not change.
func (x *clocks) extend(ctx context.Context, o *lockedOrder, task *store.Record, args interaction.Arguments) error {
	c, now := o.Timing.Running(order.TaskID(task.Ref.ID)), x.tx.Now()
	if c == nil {
		return fhir.Errorf(fhir.Conflict, "No clock is running on %s.", task.Ref)
	}
	until, err := x.extendedDeadline(c, args)
	if err != nil {
		return err
	}
	if !until.After(now) || !until.After(c.Due) || until.After(now.AddDate(10, 0, 0)) {
		return fhir.Errorf(fhir.Invalid, "The deadline is %s. The new one must be later, in the future, and within ten years.", x.formatTime(c.Due))
	}
	x.orders.markChanged(o, order.Extend, c.Task)
	o.Timing.Extend(o.Order.Order, c, until.UTC(), now, x.policy.Calendar)
	reason := args.Concept("reason")
	reason = reason.With("text", fhir.Text(fhir.Words(reason)+" ("+string(c.Stage)+" is now due by "+x.formatTime(until)+")"))
	x.addProvenanceAt(now, task, order.Cause{Action: order.Extend, Actor: x.cmd.Actor}, reason, []order.PartyID{o.Task(c.Task).Placer, c.Party})
	return x.deescalate(ctx, o, c, order.ReasonExtended)
}

func (x *clocks) extendedDeadline(c *policy.Clock, args interaction.Arguments) (time.Time, error) {
	until, by := args.Text("until"), args.Text("by")
	if (until == "") == (by == "") {
		return time.Time{}, fhir.Errorf(fhir.Invalid, "$extend needs either until, a date or time, or by, a length of time such as 5bd.")
	}
	if until != "" {
		span, err := x.view.Parser().Span("until", until)
		if !strings.Contains(until, "T") { // A date lasts to its end.
			return span.High, err
		}
		return span.Low, err
	}
	span, err := policy.ParseSpan(by)
	if err != nil {
		return time.Time{}, fhir.Errorf(fhir.Invalid, "The parameter by is wrong: %v.", err)
	}
	if c.Due.After(x.tx.Now()) {
		return x.policy.Calendar.Add(c.Due, span), nil
	}
	return x.policy.Calendar.Add(x.tx.Now(), span), nil
}
