package order

import (
	"cmp"

	"github.com/orderloop/orderloop/internal/fhir"
)

// failedGuard says what stands in the way of an action that the table allows, or "".
func (o *Order) failedGuard(t *Task, action Action, env Env) string {
	if action == Extend && !o.Waiting(t.ID) {
		return "no clock is running on it"
	}
	if !t.Kind.IsWork() {
		if t.Kind == Cancellation && t.Open() && (action == Cancel || action == EnterInError) && o.status().Ended() {
			return "the Request has ended, so the fulfiller's answer is still needed"
		}
		return ""
	}
	switch action {
	case Submit:
		return o.Unfulfillable()
	case Accept, Claim, Start:
		return o.failedWorkGuard(t, action)
	case Resume:
		if t.Suspended && o.status() == fhir.RequestOnHold {
			return "its Request is still suspended"
		}
	case Cancel:
		if env.mayWorkUnreported(*t) {
			return "its fulfiller does not report every step and may be at work, so ask it with $request-cancel"
		}
	case RequestCancel:
		if change := o.OpenChangeRequest(Cancellation, t.ID); change != nil {
			return "the cancellation request " + change.name() + " is still waiting for its answer"
		}
	case Select:
		if !t.IsBid() {
			return "it is not a bid that waits to be selected"
		}
		return cmp.Or(o.failedRivalGuard(t), o.Unfulfillable())
	case Reassign:
		return o.failedReassignGuard(t)
	case Acknowledge:
		return o.failedAcknowledgeGuard(t)
	case ProposeAlternative:
		if t.Kind != Coordination || o.Request == nil {
			return "it has no Request on this server to replace"
		}
	case AcceptAlternative:
		if t.Proposal.IsZero() {
			return "its fulfiller proposed no alternative"
		}
		if o.ended() {
			return o.Unfulfillable()
		}
	default:
	}
	return ""
}

func (o *Order) failedWorkGuard(t *Task, action Action) string {
	switch {
	case action == Claim && !t.Claimable():
		return "it already has an owner"
	case action == Start && o.status() == fhir.RequestOnHold && !o.isQuestion(*t):
		return "its Request is suspended"
	case action == Start && (t.IsBid() || (t.Kind == SubTask && o.Task(t.About).IsBid() && !o.isQuestion(*t))):
		return "nobody may start until the placer has selected a bid"
	default:
		return o.failedRivalGuard(t)
	}
}

func (o *Order) failedAcknowledgeGuard(t *Task) string {
	switch review := o.OpenReview(t.ID); {
	case t.ResultAwaited || t.NeedsFulfiller:
		return ""
	case review != nil:
		return "its result is acknowledged on the review, which is " + review.name()
	default:
		return "neither a final result nor another fulfiller is being waited for"
	}
}

func (o *Order) failedRivalGuard(t *Task) string {
	if o.holder(t) != nil {
		return "the work has gone to another fulfiller"
	}
	return ""
}

func (o *Order) failedReassignGuard(t *Task) string {
	switch {
	case t.done():
		return "its work has been done"
	case t.Successor != "":
		return "the work has already moved on to " + o.Task(t.Successor).name()
	case t.Handover != nil:
		return "it is already being reassigned, and waits for its fulfiller to let go"
	case t.Kind == SubTask && !o.Task(t.About).Open():
		return "the Task that it is part of has ended"
	default:
		return cmp.Or(o.failedRivalGuard(t), o.Unfulfillable())
	}
}

// Unfulfillable says why no work can be asked for now, or "".
func (o *Order) Unfulfillable() string {
	switch {
	case o.Request == nil:
		return ""
	case o.Request.Unfulfillable != "":
		return o.Request.Ref.String() + " cannot be fulfilled, because " + o.Request.Unfulfillable
	case o.Request.Status != fhir.RequestActive:
		return o.Request.Ref.String() + " is " + o.Request.code() + ", and only an active Request can be fulfilled"
	case o.LoopClosed:
		return o.Request.Ref.String() + " has been completed by its placer"
	default:
		return ""
	}
}

// mayWorkUnreported reports whether a Task's fulfiller may be at work without our knowing.
func (env Env) mayWorkUnreported(t Task) bool {
	return env.Settings[t.Fulfiller].skips() && t.Open() && t.Status != Draft
}

// checkContent refuses a command whose action is possible but whose content does not fit.
func (d *decider) checkContent(t *Task) error {
	cmd := d.cmd
	switch {
	case cmd.Action == Progress && !t.Open() && (!cmd.Report.Outputs || cmd.Report.Other):
		return fhir.Errorf(fhir.Conflict, "%s is %s. After its end it takes only late or corrected outputs, with notes.",
			t.name(), t.Status).At("Task.output")
	case cmd.Action == ProposeAlternative && cmd.Report.Proposal.IsZero():
		return fhir.Errorf(fhir.Invalid, "An alternative needs an output that is your own active Request with intent proposal.").At("Task.output")
	case cmd.Action == Claim && t.Kind == Coordination && d.OpenFor(cmd.Actor.Party) != nil:
		return alreadyOpen(d.OpenFor(cmd.Actor.Party))
	case cmd.Action == Claim && d.find(func(o Task) bool { return o.Round == t.Round && o.PassedOver && o.Fulfiller == cmd.Actor.Party }) != nil:
		return fhir.Errorf(fhir.Conflict, "The placer took this work away from you, so you cannot claim %s.", t.name())
	case cmd.Action == Reassign && len(cmd.Candidates) > 0 && d.overseesOnly(cmd.Actor.Party, t):
		return fhir.Errorf(fhir.Forbidden, "Only the placer names another performer, as that gives access to the patient's record. "+
			"Leave out performer, and the work goes to the next of the placer's own candidates.")
	case cmd.Action == Reassign:
		return d.checkNext(t)
	case len(cmd.Candidates) > 0 && t.Fulfiller != "" && t.Status != Draft:
		return fhir.Errorf(fhir.Conflict, "%s is with its fulfiller, which changes only by $reassign.", t.name()).At("Task.owner")
	case len(cmd.Candidates) > 0:
		return d.checkUnique(cmd.Candidates[0], t)
	default:
		return nil
	}
}
