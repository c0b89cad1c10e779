package command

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

// keepTime brings a changed order's clocks in line with what it now waits for.
// Every route to a change ends here, so none can make an order that never ages.
func (x *execution) keepTime(ctx context.Context, w *working) error {
	if w.request != nil {
		request, _ := fhir.AsRequest(w.request.Resource)
		w.Timing.Request = policy.OfRequest(request, w.Created, x.tx.Zone())
	}
	for _, c := range w.Timing.Follow(w.Order.Order, x.policy, x.tx.Now(), w.Replan) {
		x.tx.SaveWait(w.ID, x.endedWait(w, c))
	}
	w.Replan = false
	for _, c := range w.Timing.Clocks {
		x.tx.SaveWait(w.ID, w.wait(c))
	}
	return x.deescalate(ctx, w, nil, order.ReasonCauseGone)
}

// deescalate closes the escalations about waits that are over, and about the one that is excused.
func (x *execution) deescalate(ctx context.Context, w *working, excused *policy.Clock, reason order.Reason) error {
	var entries []int
	for _, c := range w.Timing.Clocks {
		if c != excused {
			entries = append(entries, c.Entry)
		}
	}
	if len(w.Undelivered) > 0 {
		entries = append(entries, order.EntryDelivery)
	}
	return x.writeDecision(ctx, &deciding{working: w}, order.Deescalate(w.Order.Order, entries, reason))
}

// noteFacts keeps what the policy needs of a Task, so that a clock can start without reading it again.
func (x *execution) noteFacts(w *working, t order.Task, task *fhir.Resource) {
	if t.Kind.IsAsk() {
		return
	}
	if w.Timing.Tasks == nil {
		w.Timing.Tasks = map[order.TaskID]policy.Facts{}
	}
	w.Timing.Tasks[t.ID] = policy.OfTask(task, w.Request != nil, x.tx.Zone())
}

func (w *working) wait(c *policy.Clock) store.Wait {
	wait := store.Wait{Wait: c.Wait, Entry: c.Entry, Due: c.Due, Readers: w.KnowOf(c.Wait)}
	if t := w.Task(c.Task); t != nil { // An import that is run again may have moved the Task to another order.
		wait.SubTask = t.Kind == order.SubTask
		if !c.Stage.Private() {
			wait.Fulfiller = w.Timing.Facts(w.Order.Order, t.ID).Fulfiller
		}
	}
	return wait
}

// maxReason is how many characters of a reason for rejection reports keep.
const maxReason = 200

func (x *execution) endedWait(w *working, c *policy.Clock) store.Wait {
	wait, t := w.wait(c), w.Task(c.Task)
	wait.Over = true
	if t == nil {
		return wait
	}
	fulfillers := c.Stage == order.StageAccept || c.Stage == order.StageStart || c.Stage == order.StageComplete
	if calledOff := t.Status == order.Cancelled || t.Status == order.EnteredInError; !fulfillers || !calledOff || !x.tx.Now().Before(c.Due) {
		wait.Took = new(c.Elapsed(x.tx.Now()))
	}
	if task := x.tx.Held(t.ID.Ref()); c.Stage == order.StageAccept && t.Status == order.Rejected && task != nil {
		reason := []rune(fhir.Words(task.Resource.Get("statusReason")))
		wait.Rejection = new(strings.TrimSpace(string(reason[:min(len(reason), maxReason)])))
	}
	return wait
}

// extend is $extend. It is on record in a Provenance, and the Task itself does not change.
func (x *execution) extend(ctx context.Context, w *working, task *store.Record, args interaction.Arguments) error {
	c, now := w.Timing.Running(order.TaskID(task.Ref.ID)), x.tx.Now()
	if c == nil {
		return fhir.Errorf(fhir.Conflict, "No clock is running on %s.", task.Ref)
	}
	until, err := x.extendedDeadline(c, args)
	if err != nil {
		return err
	}
	if !until.After(now) || !until.After(c.Due) || until.After(now.AddDate(10, 0, 0)) {
		return fhir.Errorf(fhir.Invalid, "The deadline is %s. The new one must be later, in the future, and within ten years.", x.when(c.Due))
	}
	x.touch(w, order.Extend, c.Task)
	w.Timing.Extend(w.Order.Order, c, until.UTC(), now, x.policy.Calendar)
	reason := args.Concept("reason")
	reason = reason.With("text", fhir.Text(fhir.Words(reason)+" ("+string(c.Stage)+" is now due by "+x.when(until)+")"))
	x.recordAt(now, task, order.Cause{Action: order.Extend, Actor: x.cmd.Actor}, reason, []order.PartyID{w.Task(c.Task).Placer, c.Party})
	return x.deescalate(ctx, w, c, order.ReasonExtended)
}

func (x *execution) extendedDeadline(c *policy.Clock, args interaction.Arguments) (time.Time, error) {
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

// when writes a time for people, in the site's zone.
func (x *execution) when(t time.Time) string { return t.In(x.tx.Zone()).Format("2 Jan 2006 15:04 MST") }
