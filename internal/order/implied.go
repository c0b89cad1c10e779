package order

// A Request that replaces an ordered one ends that order at once. If its placer sends no Task with it, the server raises
// one, so that the work is not dropped. That Task is implied: the placer's own, which may come in its next call, takes its place.

// ImpliedTask returns the order's open implied Task, or nil.
func (o *Order) ImpliedTask() *Task {
	return o.find(func(t Task) bool { return t.Implied && t.Open() })
}

// Adopts reports whether asking a candidate is only to ask again whom the implied Task has asked.
func (o *Order) Adopts(c Candidate) bool {
	t := o.ImpliedTask()
	return t != nil && t.Status != Draft && c.owns(*t)
}

// supersedeImplied ends the implied Task, as the placer is about to raise its own for the candidates.
// Work that has been taken on stays where it is, unless the same fulfiller is about to be asked for it again.
func (d *decider) supersedeImplied(candidates ...Candidate) {
	t := d.ImpliedTask()
	if t == nil || d.cmd.Actor.Party != d.Placer {
		return
	}
	cause := Cause{Action: Cancel, Actor: ServerFor(d.Placer), Reason: ReasonSuperseded}
	for _, c := range candidates {
		if c.owns(*t) && !t.Started() {
			d.changeTask(t.ID, Cancelled, cause)
			return
		}
	}
	if !t.holdsWork() && d.OpenChangeRequest(Cancellation, t.ID) == nil {
		d.stop(t.ID, cause)
	}
}
