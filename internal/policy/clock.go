package policy

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

// leadDays is how long before work is meant to begin the search for its fulfiller is chased.
const leadDays = 30

// Clock times one wait. It keeps the ladder that it started with, so a change
// of policy does not move it until the operator applies that.
type Clock struct {
	order.Wait
	// Entry tells it from every other clock that the order has had.
	Entry int       `json:"entry"`
	Began time.Time `json:"began"`
	// Rested is the length of its pauses, apart from one that began at PausedAt.
	Rested   time.Duration `json:"rested,omitempty"`
	PausedAt time.Time     `json:"pausedAt,omitzero"`

	Rule   string `json:"rule"`
	Ladder Ladder `json:"ladder"`
	// Basis stands for the facts by which the ladder was chosen.
	Basis  string `json:"basis"`
	Window Window `json:"window,omitzero"`
	// Until is the deadline that an extension set.
	Until time.Time `json:"until,omitzero"`

	// Taken counts the steps taken, and Stepped is when the last one was.
	Taken   int       `json:"taken,omitempty"`
	Stepped time.Time `json:"stepped,omitzero"`
	// Due is when the stage is overdue. Next is the time of the next step, or zero if there is none.
	Due  time.Time `json:"due"`
	Next time.Time `json:"next,omitzero"`
}

// ScheduledStep is one step at its time.
type ScheduledStep struct {
	Step
	At time.Time
}

// Elapsed returns how long the clock has run.
func (c *Clock) Elapsed(now time.Time) time.Duration {
	if c.Paused {
		now = c.PausedAt
	}
	return now.Sub(c.Began) - c.Rested
}

// NextStep returns the step that is taken next.
func (c *Clock) NextStep() Step { return c.Ladder[min(c.Taken, len(c.Ladder)-1)] }

// Coming returns the steps still to come, with a repeating one once.
func (c *Clock) Coming(calendar Calendar) []ScheduledStep {
	if c.Next.IsZero() {
		return nil
	}
	steps := []ScheduledStep{{c.NextStep(), c.Next}}
	times := c.times(calendar)
	for i, at := range times {
		if i > c.Taken && times[c.Ladder.deadline()].Equal(c.Due) { // Otherwise this is not the calendar that it was planned with.
			steps = append(steps, ScheduledStep{c.Ladder[i], later(at, c.Next)})
		}
	}
	return steps
}

// bounds returns the time from which the ladder is measured, and the time by
// which the order itself needs the stage to be over, if any.
func (c *Clock) bounds() (anchor, limit time.Time) {
	anchor = c.Began.Add(c.Rested)
	switch c.Stage {
	case order.StageSubmit, order.StageAssign, order.StageAccept, order.StageSelect:
		if !c.Exhausted {
			anchor = later(anchor, c.Window.From.AddDate(0, 0, -leadDays))
		}
		return anchor, c.Window.StartBy
	case order.StageStart:
		return c.afterVisit(later(anchor, c.Window.From), c.Window.StartBy), c.Window.StartBy
	case order.StageComplete:
		return c.afterVisit(later(anchor, c.Window.From), c.Window.FinishBy), c.Window.FinishBy
	case order.StageRebook:
		return anchor, c.Window.StartBy
	case order.StageOccurrence:
		return later(anchor, c.Window.From), time.Time{}
	case order.StageInformation, order.StageSuspended:
		return anchor, c.Window.FinishBy
	default:
		return anchor, time.Time{}
	}
}

// afterVisit moves the start of a ladder to a booked visit, but never past the placer's own date.
func (c *Clock) afterVisit(anchor, limit time.Time) time.Time {
	if c.Visit.IsZero() {
		return anchor
	}
	return later(anchor, earlier(c.Visit, limit))
}

// times returns when each step is due.
func (c *Clock) times(calendar Calendar) []time.Time {
	anchor, limit := c.bounds()
	times, k := make([]time.Time, len(c.Ladder)), c.Ladder.deadline()
	for i, step := range c.Ladder {
		if times[i] = calendar.Add(anchor, step.After); i > 0 {
			times[i] = later(times[i], times[i-1]) // Over a weekend, 1bd comes after 2d.
		}
	}
	usual, target := times[k], c.Until
	switch {
	case !target.IsZero():
	case limit.IsZero() || !limit.Before(usual):
		return times
	case !limit.After(anchor) && c.Ladder[k].Do == Reassign && c.Visit.IsZero():
		return times // Each next fulfiller would be dropped the moment that it was asked.
	default:
		target = later(limit, anchor)
	}
	for i, at := range times {
		// Reminders are drawn in with a deadline that comes sooner. Otherwise each step keeps its distance from it.
		if times[i] = target.Add(at.Sub(usual)); i < k && target.Before(usual) && usual.After(anchor) {
			share := float64(at.Sub(anchor)) / float64(usual.Sub(anchor))
			times[i] = anchor.Add(time.Duration(share * float64(target.Sub(anchor))).Round(time.Millisecond))
		}
	}
	return times
}

// plan works out Due and Next.
func (c *Clock) plan(calendar Calendar) {
	times, last := c.times(calendar), len(c.Ladder)-1
	c.Due, c.Next = times[c.Ladder.deadline()].UTC(), time.Time{}
	switch {
	case c.Paused:
	case c.Taken <= last:
		c.Next = times[c.Taken].UTC()
	case c.Ladder[last].Repeat != Span{}: // Repeats that were missed are not made up for.
		c.Next = calendar.firstAfter(times[last], c.Ladder[last].Repeat, c.Stepped).UTC()
	}
}

// TakeStep records that the next step has been taken.
func (c *Clock) TakeStep(now time.Time, calendar Calendar) {
	c.Taken, c.Stepped = c.Taken+1, now
	c.plan(calendar)
}

// Extend moves the deadline, and starts the ladder again at the first step that is still ahead.
func (c *Clock) Extend(until, now time.Time, calendar Calendar) {
	c.Until = until
	c.Taken = slices.IndexFunc(c.times(calendar), func(at time.Time) bool { return at.After(now) })
	c.plan(calendar)
}

// tightenExtension has an extension give way to a later instruction that is tighter: a quicker ladder, or a new date that comes sooner.
func (c *Clock) tightenExtension(was Clock, ladder Ladder, now time.Time, calendar Calendar) {
	_, before := was.bounds()
	quicker := calendar.Add(now, ladder[ladder.deadline()].After).Before(calendar.Add(now, was.Ladder[was.Ladder.deadline()].After))
	if _, limit := c.bounds(); quicker {
		c.Until = time.Time{}
	} else if !limit.IsZero() && !limit.Equal(before) && limit.Before(c.Until) {
		c.Until = later(limit, now)
	}
}

func (c *Clock) setPaused(paused bool, now time.Time) {
	if paused && !c.Paused {
		c.PausedAt = now
	}
	if pause := now.Sub(c.PausedAt); !paused && c.Paused {
		c.Rested, c.PausedAt = c.Rested+pause, time.Time{}
		for _, t := range []*time.Time{&c.Until, &c.Stepped} {
			if !t.IsZero() {
				*t = t.Add(pause)
			}
		}
	}
	c.Paused = paused
}

// switchLadder gives the clock another ladder, measured from the same start. Of its
// steps that are already past, those that do what has been done are passed over.
func (c *Clock) switchLadder(ladder Ladder, now time.Time, calendar Calendar) {
	if slices.Equal(ladder, c.Ladder) {
		return
	}
	done := c.Ladder[:min(c.Taken, len(c.Ladder))]
	c.Ladder, c.Taken = ladder, 0
	for i, at := range c.times(calendar) {
		if at.After(now) || !slices.ContainsFunc(done, func(r Step) bool { return r.Do == ladder[i].Do }) {
			break
		}
		c.Taken++
	}
}
