package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// settle draws the consequences of a command that do not depend on which
// command it was.
func (d *decider) settle() {
	for _, id := range d.ids(isOpenCoordination) {
		d.passOver(id)
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind == SubTask && t.Open() }) {
		d.stopOrphan(id)
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind.IsWork() }) {
		d.raiseSuccessor(id)
	}
	// With no Request here to revoke, a clock could never be stopped, so the placer is told once.
	if now, _ := d.Outcome(); now == OutcomeUnfulfilled {
		if before, _ := d.was.Outcome(); before == OutcomeOpen {
			d.tell(d.Placer, d.Current(Operator).ID, NoticeUnfulfilled)
		}
	}
	if d.autoCompletes() {
		d.closeLoop(Cause{Action: Complete, Actor: ServerFor(d.Placer), Reason: ReasonStandingOrders})
	}
	for _, id := range d.ids(func(t Task) bool { return !t.Kind.IsWork() }) {
		d.endMootChangeRequest(id)
	}
}

// stopOrphan stops a sub-Task whose parent has just ended without the work, and a question that no longer matters.
func (d *decider) stopOrphan(id TaskID) {
	t := *d.Task(id)
	parent, was := d.Task(t.About), d.was.Task(t.About)
	moot := parent.Status != Completed || (d.isQuestion(t) && !t.Started())
	if was != nil && was.Open() && !parent.Open() && moot && d.OpenChangeRequest(Cancellation, id) == nil {
		d.stop(id, Cause{Action: Cancel, Actor: ServerFor(t.Placer), Reason: ReasonParentEnded})
	}
}

// autoCompletes reports whether the placer's auto_complete applies now:
// every fulfilment has been completed, with a final result.
func (d *decider) autoCompletes() bool {
	if !d.env.Settings[d.Placer].AutoComplete || d.Request == nil || d.ended() || d.status() != fhir.RequestActive {
		return false
	}
	done := d.ids(func(t Task) bool { return t.Kind == Coordination && t.Status == Completed })
	return len(done) >= max(d.Request.Fulfilments, 1) && !slices.ContainsFunc(d.Tasks, isOpenCoordination) &&
		!slices.ContainsFunc(d.Tasks, func(t Task) bool {
			return t.Status == Completed && t.Preliminary && (slices.Contains(done, t.ID) || slices.Contains(done, t.About))
		})
}
