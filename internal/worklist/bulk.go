package worklist

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// BulkActions lists what may be done to many orders at once. Nothing that gives a result, or says that one was seen, is among them.
var BulkActions = []order.Action{
	order.Accept, order.Start, order.Reject, order.Message, order.Extend, order.Reassign, order.Acknowledge, order.Revoke, order.HandOver,
}

// Operation is one action on one Task or Request. For order.Message it is a chase of the party that is waited for.
type Operation struct {
	Action order.Action
	On     fhir.Ref
}

// HoldsReview reports whether a result of the order waits for the viewer, or for someone whom the viewer oversees, to look at it.
func (item Item) HoldsReview(o *order.Order) bool {
	return slices.Contains(item.Flags, Critical) || slices.Contains(item.Flags, Review) ||
		slices.ContainsFunc(o.Tasks, func(t order.Task) bool { return t.Kind == order.Review && t.Open() && o.CanRead(item.Viewer, &t) })
}

// InBulk returns what one of the BulkActions comes to for an order. That is nothing if the viewer cannot take it, or
// if the order holds a review.
func (item Item) InBulk(o *order.Order, action order.Action, env order.Env) []Operation {
	actor := order.Actor{Party: item.Viewer}
	onTask := func(action order.Action, id order.TaskID) []Operation {
		if t := o.Task(id); t == nil || !o.CanRead(item.Viewer, t) || !slices.Contains(o.Possible(id, actor, false, env), action) {
			return nil
		}
		return []Operation{{action, id.Ref()}}
	}
	switch {
	case item.HoldsReview(o) || !item.Open() || !slices.Contains(BulkActions, action):
		return nil
	case action == order.HandOver:
		return []Operation{{action, item.Task.Ref()}}
	case action == order.Message:
		if other := o.Correspondent(o.Task(item.Task), item.Viewer); other == "" || other != item.WaitingFor {
			return nil
		}
		return []Operation{{action, item.Task.Ref()}}
	case action == order.Acknowledge: // Of a Task that has ended, it would give up waiting for a final result.
		var operations []Operation
		for _, t := range o.Tasks {
			if t.Kind == order.Escalation {
				operations = append(operations, onTask(action, t.ID)...)
			}
		}
		return operations
	case action == order.Extend && item.Waited != "":
		return onTask(action, item.Waited)
	case item.Status == order.Completed && action != order.Extend: // To cancel it or send it elsewhere would pass over its result.
		return nil
	case action == order.Revoke && o.Request == nil:
		return onTask(order.RequestCancel, item.Task)
	case action == order.Revoke && slices.Contains(o.PossibleOnRequest(actor), action):
		return []Operation{{action, o.Request.Ref}}
	default:
		return onTask(action, item.Task)
	}
}
