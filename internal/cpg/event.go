package cpg

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The actions that only events have.
const (
	NotDone order.Action = "not-done"
	Stop    order.Action = "stop"
)

// Move is one row of the table for events. An empty From is any status.
type Move struct {
	Action   order.Action
	From, To fhir.EventStatus
}

// Moves is the table for events, which only their creator changes.
var Moves = []Move{
	{order.Start, fhir.EventPreparation, fhir.EventInProgress},
	{NotDone, fhir.EventPreparation, fhir.EventNotDone},
	{order.Suspend, fhir.EventInProgress, fhir.EventOnHold},
	{order.Resume, fhir.EventOnHold, fhir.EventInProgress},
	{Stop, fhir.EventInProgress, fhir.EventStopped},
	{order.Complete, fhir.EventInProgress, fhir.EventCompleted},
	{order.EnterInError, "", fhir.EventEnteredInError},
}

// firstStatus is the one in which a type's events are prepared. The guide has observations and issues begin as preliminary.
func firstStatus(typeName string) fhir.EventStatus {
	for _, status := range []fhir.EventStatus{fhir.EventPreparation, fhir.EventInProgress} {
		if code := fhir.EventCode(typeName, status); code != "" && code != "registered" {
			return status
		}
	}
	return fhir.EventCompleted
}

// allows takes the two statuses before the end for one, in a type for which the guide has only one.
func (m Move) allows(event *fhir.Resource) bool {
	state := event.EventState()
	merged := firstStatus(event.Type()) == fhir.EventInProgress && (m.Action == NotDone || m.Action == order.Complete) &&
		(state == fhir.EventPreparation || state == fhir.EventInProgress)
	return (merged || state == m.From || (m.From == "" && state != m.To)) && (fhir.EventCode(event.Type(), m.To) != "" || m.From == "")
}

// Possible lists the actions that an event's creator may take now.
func Possible(event *fhir.Resource) (actions []order.Action) {
	for _, m := range Moves {
		if m.allows(event) {
			actions = append(actions, m.Action)
		}
	}
	return actions
}

func conflict(event *fhir.Resource, problem string) error {
	remedy := "There is nothing that you can do to it now."
	var names []string
	for _, action := range Possible(event) {
		names = append(names, "$"+string(action))
		remedy = "You can now: " + strings.Join(names, ", ") + "."
	}
	status := cmp.Or(event.Status(), string(event.EventState()))
	return fhir.Errorf(fhir.Conflict, "%s is %s; %s. %s", event.Ref(), status, problem, remedy).At(event.Type() + ".status")
}

// Act returns an event as it is after an action.
func Act(event *fhir.Resource, action order.Action, reason *fhir.Element) (*fhir.Resource, error) {
	m := Moves[slices.IndexFunc(Moves, func(m Move) bool { return m.Action == action })]
	switch {
	case fhir.EventCode(event.Type(), m.To) == "" && m.From != "":
		return nil, conflict(event, "R4 gives a "+event.Type()+" no status for "+string(m.To))
	case !m.allows(event):
		return nil, conflict(event, string(action)+" is not possible in that status")
	case action == order.Resume:
		reason = nil
	}
	next := event.Clone()
	next.SetEventState(m.To)
	next.SetStatusReason(reason)
	return next, nil
}

// ActionFor returns the action that a plain update of an event stands for, or "" if its status stays.
func ActionFor(stored, sent *fhir.Resource) (order.Action, error) {
	from, to := stored.EventState(), sent.EventState()
	if from == fhir.EventOnHold && (to == from || to == "") {
		return "", conflict(stored, "it cannot be changed until it is resumed")
	}
	underWay := from == fhir.EventPreparation || from == fhir.EventInProgress
	if from == to || from == "" || (to == "" && underWay) { // What has ended may be amended, and what has not may be lost sight of.
		return "", nil
	}
	for _, m := range Moves {
		if m.To == to && m.allows(stored) {
			return m.Action, nil
		}
	}
	return "", conflict(stored, "it cannot become "+cmp.Or(sent.Status(), string(to)))
}
