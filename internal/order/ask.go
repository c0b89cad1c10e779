package order

import "github.com/orderloop/orderloop/internal/fhir"

// stop cancels a Task that is known not to have started, and otherwise asks
// its fulfiller to.
func (d *deciding) stop(id TaskID, cause Cause) {
	if t := d.Task(id); t.Started() || d.env.unseen(*t) {
		d.ask(Task{Kind: Cancellation, About: id}, cause)
		return
	}
	d.change(id, Cancelled, cause)
}

// ask raises a request to the fulfiller of the Task that it is about.
func (d *deciding) ask(ask Task, cause Cause) {
	about := *d.Task(ask.About)
	ask.Status, ask.Creator, ask.Placer = Requested, about.Placer, about.Placer
	ask.Fulfiller, ask.OwnerKey = about.Fulfiller, about.OwnerKey
	id := d.raise(TaskRaised{Cause: cause, Task: ask})
	if ask.Kind == Cancellation && d.env.Standing[ask.Fulfiller].AcceptCancellations {
		d.answer(id, Accepted, Cause{Action: Accept, Actor: ServerFor(ask.Fulfiller), Reason: ReasonStandingOrders})
	}
}

// answer moves a cancellation, suspension, resumption or revocation request,
// and does what a yes means.
func (d *deciding) answer(id TaskID, to Status, cause Cause) {
	wasOpen := d.Task(id).Open()
	d.change(id, to, cause)
	ask := *d.Task(id)
	switch {
	case !wasOpen || ask.Open():
	case to == Accepted || to == Completed:
		d.grant(ask, cause.Actor)
	case ask.Kind == Cancellation:
		about := d.Task(ask.About)
		if about.PassedOver && to == Rejected {
			d.tell(about.Placer, about.ID, NoticeHandoverRefused)
		}
		about.Handover, about.PassedOver = nil, d.holder(about) != nil
	}
}

func (d *deciding) grant(ask Task, actor Actor) {
	about := d.Task(ask.About)
	switch {
	case ask.Kind == Revocation:
		d.endRequest(fhir.RequestRevoked, Cause{Action: Revoke, Actor: actor})
	case ask.Kind == Cancellation:
		d.change(about.ID, Cancelled, Cause{Action: Cancel, Actor: actor, Reason: ReasonCancellation})
	case ask.Kind == Suspension && about.Status == InProgress:
		d.change(about.ID, OnHold, Cause{Action: Hold, Actor: actor, Reason: ReasonSuspension}, func(t *Task) { t.Suspended = true })
	case ask.Kind == Suspension:
		about.Suspended = about.Status == OnHold || d.env.unseen(*about)
	case ask.Kind == Resumption && about.Status == OnHold:
		d.change(about.ID, InProgress, Cause{Action: Resume, Actor: actor})
	case ask.Kind == Resumption:
		about.Suspended = false
	}
}

// overtake ends a request that events have answered.
func (d *deciding) overtake(id TaskID) {
	ask := *d.Task(id)
	if !ask.Open() || ask.Kind == Escalation {
		return
	}
	by := ServerFor(ask.Fulfiller)
	switch about := d.Task(ask.About); {
	case ask.Kind == Revocation && d.status() == fhir.RequestRevoked:
		d.change(id, Completed, Cause{Action: Complete, Actor: by, Reason: ReasonRevoked})
	case ask.Kind == Revocation && d.ended():
		d.change(id, Rejected, Cause{Action: Reject, Actor: by, Reason: ReasonRequestEnded})
	case ask.Kind == Revocation:
	case !about.Open():
		d.change(id, Rejected, Cause{Action: Reject, Actor: by, Reason: ReasonWorkEnded}, func(t *Task) { t.Overtaken = true })
	case ask.Kind == Resumption && about.Status == InProgress:
		d.change(id, Completed, Cause{Action: Complete, Actor: by, Reason: ReasonResumed})
	}
}

// withdraw cancels the open requests of one kind.
func (d *deciding) withdraw(kind Kind, reason Reason) {
	for _, id := range d.ids(func(t Task) bool { return t.Kind == kind && t.Open() }) {
		d.change(id, Cancelled, Cause{Action: Cancel, Actor: d.actingFor(d.Task(id).Placer), Reason: reason})
	}
}

// actingFor returns the caller if it is the given party, and otherwise the
// server on that party's behalf.
func (d *deciding) actingFor(party PartyID) Actor {
	if d.cmd.Actor.Party == party {
		return d.cmd.Actor
	}
	return ServerFor(party)
}
