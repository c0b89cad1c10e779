package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// This file is about fulfillers whose work we learn of at second hand: from their own server, or from their results.

// Observed returns the status that a Task takes when its fulfiller's own copy has
// another. It never goes back, and a fulfiller that stops unasked has declined.
func (t Task) Observed(theirs Status) Status {
	unanswered := slices.Contains(unanswered, t.Status)
	switch {
	case !t.Open():
		return t.Status
	case theirs == Cancelled || theirs == EnteredInError || theirs == Rejected:
		if unanswered {
			return Rejected
		}
		return Failed
	case theirs == Ready && unanswered:
		return Accepted
	case theirs == Received && t.Status == Requested, theirs == Accepted && unanswered,
		slices.Contains([]Status{InProgress, OnHold, Completed, Failed}, theirs):
		return theirs
	default:
		return t.Status
	}
}

// StepsBetween lists the statuses by which a fulfiller takes a Task from one to
// another, leaving none out. It is empty if there is no way, or no need.
func StepsBetween(from, to Status) (steps []Status) {
	if from == to || !slices.Contains(open, from) {
		return nil
	}
	if to == Cancelled { // It has agreed to stop.
		return []Status{to}
	}
	rows := slices.DeleteFunc(slices.Clone(WorkMoves), func(m Move) bool { return m.To != to || m.By[0] != RoleFulfiller })
	if len(rows) == 0 {
		return nil
	}
	for _, move := range path(from, rows, true) {
		steps = append(steps, move.To)
	}
	return steps
}

// FollowsResults reports whether a Task is moved by its fulfiller's results. One
// that works with the Task itself is not overtaken, unless it has said that it skips steps.
func (env Env) FollowsResults(t Task) bool {
	settings := env.Settings[t.Fulfiller]
	return settings.SkipSteps || (!t.Reported && (settings.WorksRemotely || t.Tagged))
}

// ActionShownBy returns the action that a result in a status amounts to.
func (t Task) ActionShownBy(state fhir.EventStatus) Action {
	switch {
	case state == fhir.EventPreparation:
		return Accept
	case state == fhir.EventInProgress && t.Status == OnHold:
		return Resume
	case state == fhir.EventInProgress:
		return Start
	case state == fhir.EventOnHold:
		return Hold
	case state == fhir.EventCompleted:
		return Complete
	case state == fhir.EventNotDone || state == fhir.EventStopped:
		return Fail
	default:
		return Progress
	}
}

// Overtook reports whether a result has already taken a Task to where an action would, or past it.
func (t Task) Overtook(action Action) bool {
	reached := map[Action][]Status{
		Receive: {Accepted, InProgress, OnHold, Completed}, Accept: {Accepted, InProgress, OnHold, Completed},
		Start: {InProgress, Completed}, Hold: {OnHold}, Complete: {Completed}, Fail: {Failed},
	}
	return t.Inferred && slices.Contains(reached[action], t.Status)
}

// LastChangeRequest returns the latest request of a kind about a Task, or nil.
func (o *Order) LastChangeRequest(kind Kind, about TaskID) *Task {
	for i, t := range slices.Backward(o.Tasks) {
		if t.Kind == kind && t.About == about {
			return &o.Tasks[i]
		}
	}
	return nil
}

// CanRequestChange reports whether a request of a kind about a Task has a point now.
func (o *Order) CanRequestChange(kind Kind, about TaskID) bool {
	t := o.Task(about)
	return t.Open() && o.OpenChangeRequest(kind, about) == nil &&
		(kind == Cancellation || (kind == Suspension && t.Started()) || (kind == Resumption && t.Status == OnHold && o.status() == fhir.RequestActive))
}
