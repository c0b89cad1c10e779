package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// settle draws the consequences of a command that do not depend on which
// command it was.
func (d *deciding) settle() {
	for _, id := range d.ids(isOpenCoordination) {
		d.passOver(id)
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind == SubTask && t.Open() }) {
		d.orphan(id)
	}
	for _, id := range d.ids(func(t Task) bool { return !t.Kind.IsAsk() }) {
		d.moveOn(id)
	}
	// With no Request here to revoke, a clock could never be stopped, so the placer is told once.
	if now, _ := d.Outcome(); now == OutcomeUnfulfilled {
		if before, _ := d.was.Outcome(); before == OutcomeOpen {
			d.tell(d.Placer, d.Current(Operator).ID, NoticeUnfulfilled)
		}
	}
	if d.completesItself() {
		d.closeLoop(Cause{Action: Complete, Actor: ServerFor(d.Placer), Reason: ReasonStandingOrders})
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind.IsAsk() }) {
		d.overtake(id)
	}
}

// orphan stops a sub-Task whose parent has just ended without the work, and a question that no longer matters.
func (d *deciding) orphan(id TaskID) {
	t := *d.Task(id)
	parent, was := d.Task(t.About), d.was.Task(t.About)
	moot := parent.Status != Completed || (d.isQuestion(t) && !t.Started())
	if was != nil && was.Open() && !parent.Open() && moot && d.OpenAsk(Cancellation, id) == nil {
		d.stop(id, Cause{Action: Cancel, Actor: ServerFor(t.Placer), Reason: ReasonParentEnded})
	}
}

// completesItself reports whether the placer's auto_complete applies now:
// every fulfilment has been completed, with a final result.
func (d *deciding) completesItself() bool {
	if !d.env.Standing[d.Placer].AutoComplete || d.Request == nil || d.ended() || d.status() != fhir.RequestActive {
		return false
	}
	done := d.ids(func(t Task) bool { return t.Kind == Coordination && t.Status == Completed })
	return len(done) >= max(d.Request.Fulfilments, 1) && !slices.ContainsFunc(d.Tasks, isOpenCoordination) &&
		!slices.ContainsFunc(d.Tasks, func(t Task) bool {
			return t.Status == Completed && t.Preliminary && (slices.Contains(done, t.ID) || slices.Contains(done, t.About))
		})
}
