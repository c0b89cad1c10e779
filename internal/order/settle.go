package order

// settle draws the consequences of a command that do not depend on which
// command it was.
func (d *decider) settle() {
	for _, id := range d.ids(isOpenCoordination) {
		d.passOver(id)
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind == SubTask && t.Open() }) {
		d.stopOrphan(id)
	}
	for _, id := range d.ids(func(t Task) bool { return t.Kind.IsWork() }) {
		d.raiseSuccessor(id)
	}
	d.tellIfUnfulfilled()
	d.endMootChangeRequests()
}

// tellIfUnfulfilled tells the placer once, because with no Request here to revoke, a clock could never be stopped.
func (d *decider) tellIfUnfulfilled() {
	if now, _ := d.Outcome(); now == OutcomeUnfulfilled {
		if before, _ := d.was.Outcome(); before == OutcomeOpen || before == OutcomeClosed {
			d.tell(d.Placer, d.Current(Operator).ID, NoticeUnfulfilled)
		}
	}
}

func (d *decider) endMootChangeRequests() {
	for _, id := range d.ids(func(t Task) bool { return !t.Kind.IsWork() }) {
		d.endMootChangeRequest(id)
	}
}

// stopOrphan stops a sub-Task whose parent has just ended without the work, and a question that no longer matters.
func (d *decider) stopOrphan(id TaskID) {
	t := *d.Task(id)
	parent, was := d.Task(t.About), d.was.Task(t.About)
	moot := parent.Status != Completed || (d.isQuestion(t) && !t.Started())
	if was != nil && was.Open() && !parent.Open() && moot && d.OpenChangeRequest(Cancellation, id) == nil {
		d.stop(id, Cause{Action: Cancel, Actor: ServerFor(t.Placer), Reason: ReasonParentEnded})
	}
}
