package policy

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
)

// Timing is all that an order keeps about time.
type Timing struct {
	Request Facts                  `json:"request,omitzero"`
	Tasks   map[order.TaskID]Facts `json:"tasks,omitempty"`
	Clocks  []*Clock               `json:"clocks,omitempty"`
	// Inherited holds the priority and the dates of the order that this one replaces. They apply where its own Request says nothing.
	Inherited Facts `json:"inherited,omitzero"`
	// Proposed holds the dates of an accepted alternative as its proposer wrote them. Until the placer changes them, they can only tighten.
	Proposed Window `json:"proposed,omitzero"`
	// Expiry is the clock for the moment at which the Request expires, while that would leave work undone.
	Expiry *Clock `json:"expiry,omitempty"`
	// Entries counts the clocks that the order has had.
	Entries   int       `json:"entries,omitempty"`
	Extension Extension `json:"lifted,omitzero"`
}

// Extension is an extension past the order's own dates. It holds for later stages too, until those dates are changed.
type Extension struct {
	Window Window    `json:"window"`
	Until  time.Time `json:"until"`
}

func (l Extension) apply(w Window) Window {
	if w.equal(l.Window) {
		for _, limit := range []*time.Time{&w.StartBy, &w.FinishBy} {
			if !limit.IsZero() {
				*limit = later(*limit, l.Until)
			}
		}
	}
	return w
}

// Extend moves a clock's deadline.
func (t *Timing) Extend(o *order.Order, c *Clock, until, now time.Time, calendar Calendar) {
	if window := t.Facts(o, c.Task).Window; !window.equal(Window{}) {
		t.Extension = Extension{window, until}
		c.Window = t.Extension.apply(window)
	}
	c.Extend(until, now, calendar)
}

// EndExtension gives a Task's running clock back the deadline that it had before it was extended.
func (t *Timing) EndExtension(id order.TaskID, calendar Calendar) {
	if c := t.Running(id); c != nil && !c.Until.IsZero() {
		c.Until, c.Taken = time.Time{}, 0
		c.plan(calendar)
	}
}

// Facts returns the facts by which a Task's ladders are chosen. A request about
// another Task has that Task's.
func (t *Timing) Facts(o *order.Order, id order.TaskID) Facts {
	task := o.Task(id)
	own := *task
	if !task.Kind.IsWork() && task.About != "" {
		task = o.Task(task.About)
	}
	f := t.Request
	if f.Priority = cmp.Or(f.Priority, t.Inherited.Priority); f.equal(Window{}) {
		f.Window = t.Inherited.Window
	} else if f.equal(t.Proposed) {
		f.Window = t.Inherited.EndingBy(f.Window)
	}
	if f = f.With(t.Tasks[task.ID]); !task.Open() && task.Status != order.Completed {
		f.Triage = "" // A fulfiller that has given up the work has no further say.
	}
	f.Placer, f.Fulfiller, f.Result = task.Placer, task.Fulfiller, task.Flag
	if own.IsCritical() {
		f.Result = result.Critical
	} else if own.Kind == order.Review {
		f.Result = min(f.Result, result.Abnormal)
	}
	if task.Kind == order.Revocation {
		f.Placer, f.Fulfiller = task.Fulfiller, task.Placer
	}
	return f
}

// Update starts, pauses and stops the clocks to match what the order now waits
// for, and returns those that it stopped. With afresh, running clocks take the
// present policy too.
func (t *Timing) Update(o *order.Order, p *Policy, now time.Time, afresh bool) (stopped []*Clock) {
	stopped, t.Clocks = t.Clocks, nil
	for _, wait := range o.Waits() {
		c, isNew := &Clock{Began: now}, true
		if i := slices.IndexFunc(stopped, func(c *Clock) bool { return wait.Continues(c.Wait) }); i >= 0 {
			c, isNew = stopped[i], false
			stopped = slices.Delete(stopped, i, i+1)
		} else {
			t.Entries++
			c.Entry = t.Entries
		}
		f := t.Facts(o, wait.Task)
		if f.Window = t.Extension.apply(f.Window); wait.Stage == order.StageOccurrence {
			f.Window = Window{From: f.Schedule.due(wait.Occurrence, c.Began, p.Calendar.Zone)}
		}
		basis := fmt.Sprint(f.Type, f.EffectivePriority(), f.Categories, f.Codes, f.Fulfiller)
		if asked := MostUrgent(f.Priority, "routine"); asked != f.EffectivePriority() {
			basis += " triaged from " + asked
		}
		if f.Result != result.Unflagged && p.namesResults(wait.Stage) { // Otherwise the clock keeps the policy that it started with.
			basis += fmt.Sprint(" result ", f.Result)
		}
		moved := afresh || isNew || c.Basis != basis || c.Paused != wait.Paused || !c.Window.equal(f.Window)
		c.setPaused(wait.Paused, now)
		was, ladder := *c, c.Ladder
		c.Wait, c.Window = wait, f.Window
		if afresh || c.Basis != basis {
			c.Basis = basis
			c.Rule, ladder = p.tightestLadder(f, *c)
			ladder = escalateAtOnceIfExhausted(ladder, wait)
		}
		if !afresh && !c.Until.IsZero() {
			c.tightenExtension(was, ladder, now, p.Calendar)
		}
		c.switchLadder(ladder, now, p.Calendar)
		if moved {
			c.plan(p.Calendar)
		}
		t.Clocks = append(t.Clocks, c)
	}
	t.updateExpiry(o)
	return stopped
}

func (w Window) equal(other Window) bool {
	return w.From.Equal(other.From) && w.StartBy.Equal(other.StartBy) && w.FinishBy.Equal(other.FinishBy)
}

// escalateAtOnceIfExhausted has a broker with nobody left to ask escalate at once, to whomever the ladder would.
func escalateAtOnceIfExhausted(ladder Ladder, wait order.Wait) Ladder {
	if !wait.Exhausted {
		return ladder
	}
	return append(Ladder{{Do: Escalate, To: ladder[ladder.deadline()].To}}, ladder...)
}

// All returns the clocks that have steps: those of the waits, and that of the expiry.
func (t *Timing) All() []*Clock {
	if t.Expiry == nil {
		return t.Clocks
	}
	return append(slices.Clone(t.Clocks), t.Expiry)
}

// Soonest returns the clock whose step comes next, or nil.
func (t *Timing) Soonest() *Clock {
	var soonest *Clock
	for _, c := range t.All() {
		if !c.Next.IsZero() && (soonest == nil || c.Next.Before(soonest.Next)) {
			soonest = c
		}
	}
	return soonest
}

// Running returns the clock that is running on a Task, or nil.
func (t *Timing) Running(id order.TaskID) *Clock {
	if i := slices.IndexFunc(t.Clocks, func(c *Clock) bool { return c.Task == id && !c.Paused }); i >= 0 {
		return t.Clocks[i]
	}
	return nil
}

// Preview returns the clock that a stage would get if it began now.
func (p *Policy) Preview(f Facts, stage order.Stage, now time.Time) *Clock {
	c := &Clock{Wait: order.Wait{Stage: stage}, Began: now, Window: f.Window}
	c.Rule, c.Ladder = p.Ladder(f, stage)
	c.plan(p.Calendar)
	return c
}
