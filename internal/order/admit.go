package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// admit adds a Task that the caller wrote. The command gives its id, kind,
// status, owner and, for a sub-Task or a change request, the Task that it is about.
func (d *decider) admit() error {
	t, caller := *d.cmd.New, d.cmd.Actor.Party
	t.Creator, t.Placer = caller, d.Placer
	if t.Claimable() && t.Kind != SubTask {
		t.Mode, t.Listed = OpenOffer, d.cmd.Listed
	}
	var err error
	switch t.Kind {
	case Coordination, FreeStanding:
		err = d.admitWork(&t)
	case SubTask:
		err = d.admitPart(&t)
	case Revocation:
		err = d.admitRevocation(&t)
	case Cancellation, Suspension, Resumption:
		return d.admitChangeRequest(t)
	case Escalation, Review:
		return fhir.Errorf(fhir.Forbidden, "Only the server raises an escalation or a review.").At("Task.code")
	}
	if err != nil && caller != Operator {
		return err
	}
	d.raise(TaskRaised{Cause: d.callersCause(), Task: t})
	if parent := d.Task(t.About); d.isQuestion(t) && t.Open() && !parent.Awaiting {
		to := map[Status]Status{Requested: Received}[parent.Status]
		d.changeTask(parent.ID, to, Cause{Action: RequestInformation, Actor: d.cmd.Actor}, func(t *Task) { t.Awaiting = true })
	}
	return nil
}

// checkFirstStatus leaves it to the owner to say how far the work has come.
func checkFirstStatus(t *Task) error {
	if t.Fulfiller == t.Creator || slices.Contains([]Status{Draft, Requested, Ready}, t.Status) {
		return nil
	}
	return fhir.Errorf(fhir.Forbidden, "Only its owner may create a Task that is already %s. "+
		"Create it as draft, requested or ready.", t.Status).At("Task.status")
}

func (d *decider) admitWork(t *Task) error {
	d.Rounds++
	t.Round = d.Rounds
	if t.Creator != d.Placer && (t.Fulfiller != t.Creator || len(d.Tasks) > 0 || !d.cmd.Eligible) {
		return fhir.Errorf(fhir.Forbidden, "Only the party that created a Request may raise a Task for it, "+
			"apart from a performer that it names, which may raise the first for itself.").At("Task.focus")
	}
	if err := checkFirstStatus(t); err != nil {
		return err
	}
	drafts := t.Creator == d.Placer && t.Status == Draft && d.status() == fhir.RequestDraft && d.Request.Unfulfillable == ""
	if problem := d.Unfulfillable(); problem != "" && !drafts {
		return fhir.Errorf(fhir.Conflict, "%s.", problem).At("Task.focus")
	}
	d.supersedeImplied(d.cmd.Candidates...)
	rival := d.find(func(other Task) bool {
		return isOpenCoordination(other) && other.Fulfiller == t.Fulfiller && (t.Fulfiller != "" || other.OwnerKey == t.OwnerKey)
	})
	if rival != nil && t.Open() {
		return alreadyOpen(rival)
	}
	return nil
}

func (d *decider) admitPart(t *Task) error {
	parent := d.Task(t.About)
	t.Placer = t.Creator
	if t.Fulfiller == "" { // An owner that is no party is one of the creator's own people.
		t.Fulfiller = t.Creator
	}
	switch {
	case t.Creator != parent.Placer && t.Creator != parent.Fulfiller:
		return fhir.Errorf(fhir.Forbidden, "Only the placer or the fulfiller of %s may add a part to it.", parent.name()).At("Task.partOf")
	case !parent.Open():
		return fhir.Errorf(fhir.Conflict, "%s is %s, so it takes no further part.", parent.name(), parent.Status).At("Task.partOf")
	case d.ended() && t.Open():
		return fhir.Errorf(fhir.Conflict, "%s.", d.Unfulfillable()).At("Task.partOf")
	default:
		return checkFirstStatus(t)
	}
}

func (d *decider) admitRevocation(t *Task) error {
	named := t.Fulfiller
	t.Placer, t.Fulfiller, t.OwnerKey = t.Creator, d.Placer, string(d.Placer)
	own := d.find(func(other Task) bool { return other.Kind == Coordination && other.Fulfiller == t.Creator })
	earlier := d.find(func(other Task) bool { return other.Kind == Revocation && other.Open() && other.Placer == t.Creator })
	switch {
	case own == nil && t.Creator == d.Placer:
		return fhir.Errorf(fhir.Invalid, "An abort Task with the Request as focus is how a fulfiller proposes revoking it. "+
			"As its placer, use $revoke, or give the Coordination Task as focus.").At("Task.focus")
	case own == nil:
		return fhir.Errorf(fhir.Forbidden, "Only a fulfiller that was asked may propose that a Request be revoked.").At("Task.focus")
	case t.Status != Requested:
		return errNotRequested(t)
	case named != "" && named != d.Placer:
		return errNotAnswerer(t.Kind, "the placer of "+d.Request.Ref.String())
	case d.ended():
		return fhir.Errorf(fhir.Conflict, "%s has ended already.", d.Request.Ref).At("Task.focus")
	case earlier != nil:
		return fhir.Errorf(fhir.Conflict, "Your proposal %s is still waiting for its answer.", earlier.name())
	default:
		return nil
	}
}

func errNotAnswerer(kind Kind, answerer string) error {
	return fhir.Errorf(fhir.Invalid, "This %s request is answered by %s. Name that party as owner, or leave the owner out.", kind, answerer).At("Task.owner")
}

func errNotRequested(t *Task) error {
	return fhir.Errorf(fhir.Invalid, "A %s request is created with status requested, not %s.", t.Kind, t.Status).At("Task.status")
}

// admitChangeRequest raises the placer's own cancellation, suspension or resumption
// request. One to cancel work that has not started is granted at once.
func (d *decider) admitChangeRequest(t Task) error {
	about := *d.Task(t.About)
	if t.Creator == Operator && t.Status != Requested { // A record of something that is over.
		t.Placer, t.Fulfiller, t.OwnerKey = about.Placer, about.Fulfiller, about.OwnerKey
		d.raise(TaskRaised{Cause: d.callersCause(), Task: t})
		return nil
	}
	switch earlier := d.OpenChangeRequest(t.Kind, t.About); {
	case t.Creator == Operator && about.Placer != Operator:
		return fhir.Errorf(fhir.Forbidden, "Only the placer of %s may ask for its %s. %s", about.name(), t.Kind, onBehalf).At("Task.focus")
	case t.Creator != about.Placer:
		return fhir.Errorf(fhir.Forbidden, "Only the placer of %s may ask for its %s. "+
			"A fulfiller uses $reject, $hold or $fail, or proposes revocation with the Request as focus.", about.name(), t.Kind).At("Task.focus")
	case t.Status != Requested:
		return errNotRequested(&t)
	case t.Fulfiller != "" && t.Fulfiller != about.Fulfiller && t.Creator != Operator:
		return errNotAnswerer(t.Kind, "the fulfiller of "+about.name())
	case earlier != nil:
		return fhir.Errorf(fhir.Conflict, "The %s request %s is still waiting for its answer.", t.Kind, earlier.name())
	case !about.Open(), t.Kind == Suspension && !about.Started() && !d.env.mayWorkUnreported(about),
		t.Kind == Resumption && about.Status != OnHold && !about.Suspended:
		return fhir.Errorf(fhir.Conflict, "%s is %s, so its %s cannot be asked for.", about.name(), about.Status, t.Kind).At("Task.focus")
	case t.Kind == Resumption && d.status() != fhir.RequestActive:
		return fhir.Errorf(fhir.Conflict, "%s.", d.Unfulfillable()).At("Task.focus")
	}
	d.requestChange(Task{ID: t.ID, Kind: t.Kind, About: t.About}, d.callersCause())
	if t.Kind == Cancellation && d.Task(t.ID).Open() && !about.Started() && !d.env.mayWorkUnreported(about) {
		d.changeTask(t.About, Cancelled, Cause{Action: Cancel, Actor: d.cmd.Actor})
		d.changeTask(t.ID, Completed, Cause{Action: Complete, Actor: ServerFor(about.Placer)})
	}
	return nil
}
