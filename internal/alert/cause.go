package alert

import (
	"slices"

	"github.com/orderloop/orderloop/internal/order"
)

// Alert is one thing that a party, or the operator, is to be told.
type Alert struct {
	To      order.PartyID
	Kind    Kind
	Urgency Urgency
	// Repeat is set if it has been told of this before.
	Repeat bool
	// Order and Task are empty for what is in no order. The Task is never named in a message.
	Order order.ID
	Task  order.TaskID
	// IfUnreachable, unless it is empty, has the alert raised only if nothing can reach that party.
	IfUnreachable order.PartyID
}

// Change is an order as it was before a command and as it is after.
type Change struct {
	Before, After *order.Order
	Actor         order.PartyID
	// Priority returns the priority of a Task's work.
	Priority func(order.TaskID) string
}

// Alerts returns what the Tasks of a changed order call for. A review has OfReview.
func (c Change) Alerts() (alerts []Alert) {
	for _, t := range c.After.Tasks {
		was := c.Before.Task(t.ID)
		asked := t.Open() && t.Status != order.Draft && (was == nil || was.Status == order.Draft || was.Fulfiller != t.Fulfiller)
		tell := func(kind Kind, to ...order.PartyID) {
			for _, party := range to {
				if party.IsParty() && party != c.Actor {
					alerts = append(alerts, c.About(t.ID, kind, party))
				}
			}
		}
		switch {
		case t.Kind == order.Escalation && (asked || (was != nil && t.Repeats > was.Repeats)):
			a := c.About(t.ID, Escalation, t.Fulfiller)
			if a.Repeat = !asked; t.Entry == order.EntryDelivery {
				a.Kind = StoppedExchange
			}
			alerts = append(alerts, a)
		case t.Kind.RaisedByServer() || t.Group:
		case !t.Kind.IsWork():
			if asked {
				tell(ChangeRequest, t.Fulfiller)
			}
		case asked && t.Claimable():
			tell(c.newWork(t.ID), t.Listed...)
		case asked:
			tell(c.newWork(t.ID), t.Fulfiller)
		case t.Open() && t.Status != order.Draft && c.After.Amendments > c.Before.Amendments && c.urgency(t.ID) == Stat:
			tell(StatOrder, t.Fulfiller)
		case (was != nil && !was.Open()) || !c.After.Open():
		case t.Status == order.Completed:
			tell(Result, t.Placer)
		case t.Status == order.Rejected || t.Status == order.Failed:
			tell(Declined, t.Placer)
		}
	}
	for _, message := range c.After.Unread {
		if !slices.Contains(c.Before.Unread, message) {
			alerts = append(alerts, c.About(message.Task, Message, message.To))
		}
	}
	return alerts
}

func (c Change) newWork(id order.TaskID) Kind {
	if c.urgency(id) == Stat {
		return StatOrder
	}
	return NewOrder
}

// About returns an alert about one of the order's Tasks.
func (c Change) About(id order.TaskID, kind Kind, to order.PartyID) Alert {
	return Alert{To: to, Kind: kind, Urgency: c.urgency(id), Order: c.After.ID, Task: id}
}

// urgency follows an escalation, a review or a change request to the work that it is about.
func (c Change) urgency(id order.TaskID) Urgency {
	switch t := c.After.Task(id); {
	case t == nil:
		return Routine
	case t.IsCritical():
		return Critical
	case !t.Kind.IsWork() && t.About != "":
		return c.urgency(t.About)
	default:
		return UrgencyOf(c.Priority(id))
	}
}

// OfReview returns the alert for a review that has been raised, or added to. Each further critical value is news.
func OfReview(id order.ID, review order.ReviewWanted, priority string) Alert {
	a := Alert{To: review.Task.Fulfiller, Kind: Review, Urgency: UrgencyOf(priority), Order: id, Task: review.Task.ID}
	if review.Reason == order.ReviewCritical || review.Task.IsCritical() {
		a.Kind, a.Urgency = CriticalResult, Critical
	}
	return a
}

// WithFallbacks adds, for each urgent alert to a party, one that tells the operator if nothing can reach that party.
func WithFallbacks(alerts []Alert) []Alert {
	all := slices.Clone(alerts)
	for _, a := range alerts {
		if a.To.IsParty() && a.Kind.Usual() == Now && a.Kind != StoppedExchange { // The operator hears of those anyway.
			a.IfUnreachable, a.To, a.Repeat = a.To, order.Operator, a.Repeat || a.Kind != CriticalResult
			a.Kind = Unreachable
			all = append(all, a)
		}
	}
	return all
}
