package order

import "slices"

// EntryDelivery stands in for a wait in an escalation about a partner that cannot be reached.
const EntryDelivery = -1

// Escalate raises an escalation about a late Task for a party, in the name of
// that Task's placer. Entry identifies the wait that is late.
func Escalate(o *Order, late TaskID, entry int, to PartyID, env Env) Decision {
	d := &decider{Order: o.clone(), env: env}
	d.escalate(late, entry, to)
	return Decision{Order: d.Order, Effects: d.effects}
}

func (d *decider) escalate(late TaskID, entry int, to PartyID) {
	placer, reason := d.Task(late).Placer, ReasonDeadline
	if entry == EntryDelivery {
		reason = ReasonUndelivered
	}
	d.raise(TaskRaised{
		Cause: Cause{Action: Escalated, Actor: ServerFor(placer), Reason: reason, Principal: true},
		Task: Task{
			Kind: Escalation, Status: Requested, Creator: Server, Placer: placer, Fulfiller: to, OwnerKey: string(to), About: late, Entry: entry,
		},
	})
}

// WidensAfter is how many repeats an escalation stays unacknowledged before it also goes to the next in line.
const WidensAfter = 2

// Line lists whom an escalation goes to, one after another: the party that the policy names, the placer, and the operator.
func Line(to, placer PartyID) []PartyID {
	if to == Operator && placer != Operator {
		return []PartyID{Operator, placer}
	}
	return slices.Compact([]PartyID{to, placer, Operator})
}

// Chase takes an escalation step of a wait. It raises an escalation for the first in line, or returns that party as one
// to remind if it has one open. It goes on to the next while a party has let two repeats pass, or cannot sign in.
func Chase(o *Order, wait Wait, entry int, to PartyID, lockedOut []PartyID, env Env) (decided Decision, remind []PartyID) {
	d := &decider{Order: o.clone(), env: env}
	for _, party := range Line(to, d.Task(wait.Task).Placer) {
		open := d.Escalation(wait, entry, party)
		switch {
		case open == nil:
			d.escalate(wait.Task, entry, party)
		case open.Entry == entry:
			open.Repeats++
			remind = append(remind, party)
		}
		if (open == nil || open.Repeats < WidensAfter) && !slices.Contains(lockedOut, party) {
			break
		}
	}
	return Decision{Order: d.Order, Effects: d.effects}, remind
}

// Deescalate completes the open escalations whose wait is not among the entries.
func Deescalate(o *Order, entries []int, reason Reason) Decision {
	d := &decider{Order: o.clone()}
	for _, id := range d.ids(func(t Task) bool { return t.Kind == Escalation && t.Open() && !slices.Contains(entries, t.Entry) }) {
		d.changeTask(id, Completed, Cause{Action: Complete, Actor: ServerFor(d.Task(id).Placer), Reason: reason})
	}
	return Decision{Order: d.Order, Effects: d.effects}
}

// Escalation returns the open escalation that a party already has about a wait, or nil.
// Rivals that are all silent in one round are one problem, and share one.
func (o *Order) Escalation(wait Wait, entry int, to PartyID) *Task {
	late := o.Task(wait.Task)
	return o.find(func(t Task) bool {
		if t.Kind != Escalation || !t.Open() || t.Fulfiller != to {
			return false
		}
		other := o.Task(t.About)
		return t.Entry == entry || (t.Entry != EntryDelivery && wait.Stage == StageAccept && late.Kind == Coordination && other.Kind == Coordination &&
			other.Round == late.Round && slices.Contains(unanswered, other.Status))
	})
}

// escalatedTo lists the parties that have an open escalation about a matching Task.
func (o *Order) escalatedTo(about func(TaskID) bool) []PartyID {
	var parties []PartyID
	for _, t := range o.Tasks {
		if t.Kind == Escalation && t.Open() && about(t.About) {
			parties = append(parties, t.Fulfiller)
		}
	}
	return parties
}
