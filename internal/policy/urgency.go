package policy

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

// Priorities lists the priorities, the least urgent first.
var Priorities = order.Priorities

// MostUrgent returns the most urgent of some priorities. It is empty only if all are.
func MostUrgent(priorities ...string) string {
	return slices.MaxFunc(append(priorities, ""), func(a, b string) int { return slices.Index(Priorities, a) - slices.Index(Priorities, b) })
}

// TaskVersion is what one version of a Task says, beside the version before it.
type TaskVersion struct {
	Task     order.TaskID
	Was, Now Facts
	// ByPlacer is set if the Task's placer wrote it, and ByFulfiller if its fulfiller did.
	ByPlacer, ByFulfiller bool
	// Like is the Task that a new one was copied from, if any.
	Like order.TaskID
	// After is the Task that ended without the work, if the placer asks again and says nothing new of its urgency.
	After order.TaskID
}

// NoteTask keeps what the policy needs of a Task, so that a clock can start without reading it again.
// A priority or a start counts only from the moment that the placer itself writes it, so no fulfiller can loosen a deadline.
// For the same reason it keeps the most urgent triage priority that the fulfiller has ever given.
func (t *Timing) NoteTask(v TaskVersion) {
	kept := t.Tasks[v.Task]
	if v.Like != "" {
		kept, v.Was = t.Tasks[v.Like], v.Now
		kept.Triage = "" // That was another fulfiller's view.
	}
	if !v.ByFulfiller || v.Was.Triage == v.Now.Triage || !slices.Contains(Priorities, v.Now.Triage) {
		v.Now.Triage = ""
	}
	v.Now.Triage = MostUrgent(v.Now.Triage, kept.Triage)
	if !v.ByPlacer || v.Was.From.Equal(v.Now.From) {
		v.Now.From = kept.From
	}
	if !v.ByPlacer || v.Was.Priority == v.Now.Priority {
		v.Now.Priority = kept.Priority
	}
	v.Now.Priority = MostUrgent(v.Now.Priority, t.Tasks[v.After].Priority)
	if t.Tasks == nil {
		t.Tasks = map[order.TaskID]Facts{}
	}
	t.Tasks[v.Task] = v.Now
}

// EndingBy returns the window with the earlier of its own ends and another's.
func (w Window) EndingBy(other Window) Window {
	w.StartBy, w.FinishBy = earlier(w.StartBy, other.StartBy), earlier(w.FinishBy, other.FinishBy)
	return w
}

// WithPart returns the facts of a Request as one that is ordered with it tightens them.
func (f Facts) WithPart(part Facts) Facts {
	f.Priority, f.Window = MostUrgent(f.Priority, part.Priority), f.EndingBy(part.Window)
	f.Schedule.Expires = earlier(f.Schedule.Expires, part.Schedule.Expires)
	return f
}

// tightestLadder returns the ladder for a clock, and its rule. A site's rules need not be quicker for a higher priority,
// so of the priorities from the placer's up to the triage priority, it takes the one whose deadline comes first.
func (p *Policy) tightestLadder(f Facts, c Clock) (rule string, ladder Ladder) {
	triage := f.Triage
	f.Triage = ""
	due := func(l Ladder) time.Time {
		c.Ladder, c.Until = l, time.Time{}
		return c.times(p.Calendar)[l.deadline()]
	}
	rule, ladder = p.Ladder(f, c.Stage)
	for i := slices.Index(Priorities, f.EffectivePriority()) + 1; i <= slices.Index(Priorities, triage); i++ {
		f.Priority = Priorities[i]
		if name, other := p.Ladder(f, c.Stage); due(other).Before(due(ladder)) {
			rule, ladder = name, other
		}
	}
	return rule, ladder
}
