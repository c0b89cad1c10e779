package order

import "slices"

// Readers lists the parties that may read a Task. Rivals are never among them.
func (o *Order) Readers(t *Task) []PartyID {
	readers := append(o.Sides(t), o.escalatedTo(func(about TaskID) bool { return about == t.ID })...)
	if t.Kind == Review { // Its fulfiller sees whether a result has been seen, and so knows when to telephone.
		readers = append(readers, o.Task(t.About).Fulfiller)
	}
	if t.Claimable() && t.Status != Draft {
		readers = append(readers, t.Listed...)
	}
	return distinct(readers)
}

// Sides lists those readers of a Task that have a part in it, and so read its
// history and its attachments too. The others are only invited to look.
func (o *Order) Sides(t *Task) []PartyID {
	sides := []PartyID{t.Placer, t.Fulfiller, t.Creator}
	if t.Kind == SubTask {
		parent := o.Task(t.About)
		sides = append(sides, parent.Placer, parent.Fulfiller)
	}
	return distinct(sides)
}

// CanRead reports whether a party, or the operator, may read a Task.
func (o *Order) CanRead(viewer PartyID, t *Task) bool {
	return viewer == Operator || slices.Contains(o.Readers(t), viewer)
}

// Involved lists the parties that follow the order as it goes on. A fulfiller
// drops out when its Task ends without the work, or the work goes to someone else.
func (o *Order) Involved() []PartyID {
	parties := []PartyID{o.Placer}
	for _, t := range o.Tasks {
		if t.Kind.IsWork() && o.follows(&t) {
			parties = append(parties, t.Fulfiller)
		}
	}
	return distinct(parties)
}

func (o *Order) follows(t *Task) bool {
	switch {
	case !t.Open() && t.Status != Completed:
		return false
	case t.Kind == SubTask:
		return o.follows(o.Task(t.About))
	default:
		return t.holdsWork() || o.holder(t) == nil
	}
}

// CalledOff lists the fulfillers whose work the placer cancelled without giving
// it to another. They may learn that the Request was then withdrawn.
func (o *Order) CalledOff() []PartyID {
	var parties []PartyID
	for _, t := range o.Tasks {
		if t.Kind == Coordination && t.Round == o.Rounds && !t.PassedOver && (t.Status == Cancelled || t.Status == EnteredInError) {
			parties = append(parties, t.Fulfiller)
		}
	}
	return distinct(parties)
}

// Invited lists the parties that may claim one of the order's Tasks because the
// directory lists them, and those that have an open escalation. They read the
// Request, but nothing attached to it.
func (o *Order) Invited() []PartyID {
	parties := o.escalatedTo(func(TaskID) bool { return true })
	for _, t := range o.Tasks {
		if t.Claimable() && t.Status == Requested {
			parties = append(parties, t.Listed...)
		}
	}
	return distinct(parties)
}

// Parties lists everyone whose settings a decision may need.
func (o *Order) Parties() []PartyID {
	parties := []PartyID{o.Placer}
	for _, t := range o.Tasks {
		if t.Kind != Escalation {
			parties = append(parties, t.Fulfiller)
		}
	}
	return distinct(parties)
}

func distinct(parties []PartyID) []PartyID {
	slices.Sort(parties)
	return slices.DeleteFunc(slices.Compact(parties), func(p PartyID) bool { return !p.IsParty() })
}
