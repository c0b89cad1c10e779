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
	d.trackUnfulfilled()
	d.endMootChangeRequests()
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

// trackUnfulfilled keeps an order with no Request here open once it has been declined, until its placer asks another or acknowledges that.
func (d *decider) trackUnfulfilled() {
	now, _ := d.Outcome()
	before, _ := d.was.Outcome()
	current := d.Current(Operator)
	for i := range d.Tasks {
		t := &d.Tasks[i]
		declined := (before == OutcomeOpen || before == OutcomeClosed) && t.Placer.IsParty() && t.Fulfiller != t.Placer && !d.askedToCancel(t.ID)
		t.NeedsFulfiller = now == OutcomeUnfulfilled && t == current && (t.NeedsFulfiller || declined)
	}
}
