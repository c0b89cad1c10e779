package command

import (
	"slices"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/temporal"

	"github.com/orderloop/orderloop/internal/order"
)

// The search attributes of an order's workflow.
var (
	OrderPlacer     = temporal.NewSearchAttributeKeyKeyword("OrderPlacer")
	OrderPriority   = temporal.NewSearchAttributeKeyKeyword("OrderPriority")
	OrderStage      = temporal.NewSearchAttributeKeyKeywordList("OrderStage")
	OrderWaitingFor = temporal.NewSearchAttributeKeyKeywordList("OrderWaitingFor")
	OrderOverdue    = temporal.NewSearchAttributeKeyBool("OrderOverdue")
	OrderDeadline   = temporal.NewSearchAttributeKeyTime("OrderDeadline")
)

// AttributeTypes returns the search attributes as a namespace must have them.
func AttributeTypes() map[string]enums.IndexedValueType {
	types := map[string]enums.IndexedValueType{}
	for _, key := range []temporal.SearchAttributeKey{OrderPlacer, OrderPriority, OrderStage, OrderWaitingFor, OrderOverdue, OrderDeadline} {
		types[key.GetName()] = key.GetValueType()
	}
	return types
}

// Attributes holds the values of a run's search attributes. A run's input has those that it starts with.
type Attributes struct {
	Placer   order.PartyID `json:"placer,omitempty"`
	Priority string        `json:"priority,omitempty"`
	// Tracked is set once the four below are kept. Each change of them is a write to Temporal's visibility
	// store, and they change with nearly every command, so an order that moves in good time goes without.
	Tracked    bool      `json:"tracked,omitempty"`
	Stages     []string  `json:"stages,omitempty"`
	WaitingFor []string  `json:"waitingFor,omitempty"`
	Overdue    bool      `json:"overdue,omitempty"`
	Deadline   time.Time `json:"deadline,omitzero"`
}

// AttributesOf returns the values for an order. A wait that is paused counts for nothing.
func AttributesOf(s Snapshot, tracked bool) Attributes {
	a := Attributes{Placer: s.Placer, Priority: s.Priority, Tracked: tracked}
	for _, wait := range s.Waits {
		if !tracked || wait.Paused {
			continue
		}
		a.Stages, a.WaitingFor = addSorted(a.Stages, string(wait.Stage)), addSorted(a.WaitingFor, string(wait.Party))
		a.Overdue = a.Overdue || wait.Overdue
		if a.Deadline.IsZero() || wait.Due.Before(a.Deadline) {
			a.Deadline = wait.Due
		}
	}
	return a
}

func addSorted(list []string, value string) []string {
	if i, found := slices.BinarySearch(list, value); !found && value != "" {
		return slices.Insert(list, i, value)
	}
	return list
}

// Changes returns the updates that lead from earlier values to these.
func (a Attributes) Changes(was Attributes) []temporal.SearchAttributeUpdate {
	var updates []temporal.SearchAttributeUpdate
	add := func(same, empty bool, set, unset temporal.SearchAttributeUpdate) {
		switch {
		case same:
		case empty:
			updates = append(updates, unset)
		default:
			updates = append(updates, set)
		}
	}
	add(a.Placer == was.Placer, a.Placer == "", OrderPlacer.ValueSet(string(a.Placer)), OrderPlacer.ValueUnset())
	add(a.Priority == was.Priority, a.Priority == "", OrderPriority.ValueSet(a.Priority), OrderPriority.ValueUnset())
	add(slices.Equal(a.Stages, was.Stages), len(a.Stages) == 0, OrderStage.ValueSet(a.Stages), OrderStage.ValueUnset())
	add(slices.Equal(a.WaitingFor, was.WaitingFor), len(a.WaitingFor) == 0,
		OrderWaitingFor.ValueSet(a.WaitingFor), OrderWaitingFor.ValueUnset())
	add(a.Tracked == was.Tracked && a.Overdue == was.Overdue, !a.Tracked, OrderOverdue.ValueSet(a.Overdue), OrderOverdue.ValueUnset())
	add(a.Deadline.Equal(was.Deadline), a.Deadline.IsZero(), OrderDeadline.ValueSet(a.Deadline), OrderDeadline.ValueUnset())
	return updates
}
