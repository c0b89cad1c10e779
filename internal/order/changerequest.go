package order

import "github.com/orderloop/orderloop/internal/fhir"

// stop cancels a Task that is known not to have started, and otherwise asks
// its fulfiller to.
func (d *decider) stop(id TaskID, cause Cause) {
	if t := d.Task(id); t.Started() || d.env.mayWorkUnreported(*t) {
		d.requestChange(Task{Kind: Cancellation, About: id}, cause)
		return
	}
	d.changeTask(id, Cancelled, cause)
}

// requestChange raises a request to the fulfiller of the Task that it is about.
func (d *decider) requestChange(requestChange Task, cause Cause) {
	about := *d.Task(requestChange.About)
	requestChange.Status, requestChange.Creator, requestChange.Placer = Requested, about.Placer, about.Placer
	requestChange.Fulfiller, requestChange.OwnerKey = about.Fulfiller, about.OwnerKey
	id := d.raise(TaskRaised{Cause: cause, Task: requestChange})
	if requestChange.Kind == Cancellation && d.env.Settings[requestChange.Fulfiller].AcceptCancellations {
		d.answerChangeRequest(id, Accepted, Cause{Action: Accept, Actor: ServerFor(requestChange.Fulfiller), Reason: ReasonStandingOrders})
	}
}

// answerChangeRequest moves a cancellation, suspension, resumption or revocation request,
// and does what a yes means.
func (d *decider) answerChangeRequest(id TaskID, to Status, cause Cause) {
	wasOpen := d.Task(id).Open()
	d.changeTask(id, to, cause)
	change := *d.Task(id)
	switch {
	case !wasOpen || change.Open():
	case to == Accepted || to == Completed:
		d.grantChangeRequest(change, cause.Actor)
	case change.Kind == Cancellation:
		about := d.Task(change.About)
		about.Handover, about.PassedOver = nil, d.holder(about) != nil
	}
}

func (d *decider) grantChangeRequest(change Task, actor Actor) {
	about := d.Task(change.About)
	switch {
	case change.Kind == Revocation:
		d.endRequest(fhir.RequestRevoked, Cause{Action: Revoke, Actor: actor})
	case change.Kind == Cancellation:
		d.changeTask(about.ID, Cancelled, Cause{Action: Cancel, Actor: actor, Reason: ReasonCancellation})
	case change.Kind == Suspension && about.Status == InProgress:
		d.changeTask(about.ID, OnHold, Cause{Action: Hold, Actor: actor, Reason: ReasonSuspension}, func(t *Task) { t.Suspended = true })
	case change.Kind == Suspension:
		about.Suspended = about.Status == OnHold || d.env.mayWorkUnreported(*about)
	case change.Kind == Resumption && about.Status == OnHold:
		d.changeTask(about.ID, InProgress, Cause{Action: Resume, Actor: actor})
	case change.Kind == Resumption:
		about.Suspended = false
	}
}

// endMootChangeRequest ends a request that events have answered.
func (d *decider) endMootChangeRequest(id TaskID) {
	change := *d.Task(id)
	if !change.Open() || change.Kind.RaisedByServer() {
		return
	}
	by := ServerFor(change.Fulfiller)
	switch about := d.Task(change.About); {
	case change.Kind == Revocation && d.status() == fhir.RequestRevoked:
		d.changeTask(id, Completed, Cause{Action: Complete, Actor: by, Reason: ReasonRevoked})
	case change.Kind == Revocation && d.ended():
		d.changeTask(id, Rejected, Cause{Action: Reject, Actor: by, Reason: ReasonRequestEnded})
	case change.Kind == Revocation:
	case !about.Open():
		d.changeTask(id, Rejected, Cause{Action: Reject, Actor: by, Reason: ReasonWorkEnded}, func(t *Task) { t.Overtaken = true })
	case change.Kind == Resumption && about.Status == InProgress:
		d.changeTask(id, Completed, Cause{Action: Complete, Actor: by, Reason: ReasonResumed})
	}
}

// withdraw cancels the open requests of one kind.
func (d *decider) withdraw(kind Kind, reason Reason) {
	for _, id := range d.ids(func(t Task) bool { return t.Kind == kind && t.Open() }) {
		d.changeTask(id, Cancelled, Cause{Action: Cancel, Actor: d.actingFor(d.Task(id).Placer), Reason: reason})
	}
}

// actingFor returns the caller if it is the given party, and otherwise the
// server on that party's behalf.
func (d *decider) actingFor(party PartyID) Actor {
	if d.cmd.Actor.Party == party {
		return d.cmd.Actor
	}
	return ServerFor(party)
}
