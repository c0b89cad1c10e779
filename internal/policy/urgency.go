package policy

import (
	"slices"

	"github.com/orderloop/orderloop/internal/order"
)

// Priorities lists the priorities, the least urgent first.
var Priorities = []string{"routine", "urgent", "asap", "stat"}

// MostUrgent returns the most urgent of some priorities. It is empty only if all are.
func MostUrgent(priorities ...string) string {
	return slices.MaxFunc(append(priorities, ""), func(a, b string) int { return slices.Index(Priorities, a) - slices.Index(Priorities, b) })
}

// TaskVersion is what one version of a Task says, beside the version before it.
type TaskVersion struct {
	Task     order.TaskID
	Was, Now Facts
	// ByPlacer is set if the Task's placer wrote it.
	ByPlacer bool
	// Like is the Task that a new one was copied from, if any.
	Like order.TaskID
}

// NoteTask keeps what the policy needs of a Task, so that a clock can start without reading it again.
// A priority or a start counts only from the moment that the placer itself writes it, so no fulfiller can loosen a deadline.
func (t *Timing) NoteTask(v TaskVersion) {
	kept := t.Tasks[v.Task]
	if v.Like != "" {
		kept, v.Was = t.Tasks[v.Like], v.Now
	}
	if !v.ByPlacer || v.Was.From.Equal(v.Now.From) {
		v.Now.From = kept.From
	}
	if !v.ByPlacer || v.Was.Priority == v.Now.Priority {
		v.Now.Priority = kept.Priority
	}
	if t.Tasks == nil {
		t.Tasks = map[order.TaskID]Facts{}
	}
	t.Tasks[v.Task] = v.Now
}
