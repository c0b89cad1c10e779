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
	// Priority returns the priority of a Task's work. WereStat lists the Tasks for which that was stat before the command.
	Priority func(order.TaskID) string
	WereStat []order.TaskID
}

// Alerts returns what the Tasks and the messages of a changed order call for. A review has OfReview.
func (c Change) Alerts() (alerts []Alert) {
	for _, t := range c.After.Tasks {
		was := order.Task{Status: order.Draft}
		if known := c.Before.Task(t.ID); known != nil {
			was = *known
		}
		if t.Kind == order.Escalation && (isAsked(was, t) || t.Repeats > was.Repeats) {
			a := c.About(t.ID, Escalation, t.Fulfiller)
			if a.Repeat = !isAsked(was, t); t.Entry == order.EntryDelivery {
				a.Kind = StoppedExchange
			}
			alerts = append(alerts, a)
		}
		kind, parties := c.news(was, t)
		for _, party := range parties {
			if party.IsParty() && party != c.Actor {
				alerts = append(alerts, c.About(t.ID, kind, party))
			}
		}
	}
	for _, message := range c.After.Unread {
		if !slices.Contains(c.Before.Unread, message) {
			alerts = append(alerts, c.About(message.Task, Message, message.To))
		}
	}
	return alerts
}

// isAsked reports whether a Task has just been put to its fulfiller, or its bid has won.
func isAsked(was, t order.Task) bool {
	won := t.Mode == order.Bid && t.Selected && !was.Selected
	return t.Open() && t.Status != order.Draft && (was.Status == order.Draft || was.Fulfiller != t.Fulfiller || won)
}

// news says what has become of a party's Task, and who must hear of it.
func (c Change) news(was, t order.Task) (Kind, []order.PartyID) {
	doers, placer := []order.PartyID{t.Fulfiller}, []order.PartyID{t.Placer}
	if t.Claimable() {
		doers = t.Listed
	}
	switch {
	case t.Kind.RaisedByServer() || t.Group || t.Status == order.Draft:
	case !t.Kind.IsWork():
		if isAsked(was, t) {
			return ChangeRequest, doers
		}
	case isAsked(was, t) && t.Status != order.Requested && t.Status != order.Received && c.urgency(t.ID) != Stat:
		return Notice, doers // It waits for no answer, so as a new order it would count as dealt with.
	case isAsked(was, t):
		return NewOrder, doers
	case t.Open() && c.urgency(t.ID) == Stat && !slices.Contains(c.WereStat, t.ID):
		return StatOrder, doers
	case t.Open() && t.Claimable():
		return NewOrder, slices.DeleteFunc(slices.Clone(doers), func(party order.PartyID) bool { return slices.Contains(was.Listed, party) })
	case !was.Open():
	case t.Status == order.Cancelled && was.Status != order.Draft && !t.Claimable():
		return Notice, doers
	case t.Status == order.Completed && c.After.Open():
		return Result, placer
	case (t.Status == order.Rejected || t.Status == order.Failed) && c.After.Open():
		return Declined, placer
	}
	return "", nil
}

// About returns an alert about one of the order's Tasks. What changes the work of a stat order cannot wait for a digest.
func (c Change) About(id order.TaskID, kind Kind, to order.PartyID) Alert {
	a := Alert{To: to, Kind: kind, Urgency: c.urgency(id), Order: c.After.ID, Task: id}
	if a.Urgency == Stat && slices.Contains([]Kind{NewOrder, Declined, ChangeRequest, Notice}, kind) {
		a.Kind = StatOrder
	}
	return a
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

// Fallbacks returns, for each urgent alert to a party, one that tells the operator if nothing can reach that party.
func Fallbacks(alerts []Alert) (fallbacks []Alert) {
	for _, a := range alerts {
		if a.To.IsParty() && slices.Contains([]Kind{CriticalResult, Escalation, StatOrder}, a.Kind) {
			a.IfUnreachable, a.To, a.Kind = a.To, order.Operator, Unreachable
			fallbacks = append(fallbacks, a)
		}
	}
	return fallbacks
}
