package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Command asks for one action on an order.
type Command struct {
	Action Action
	Actor  Actor
	// Task is the Task to act on. It is empty for Fulfill, for Raise, and for
	// an action on the Request.
	Task TaskID
	// Request says which of the order's Requests an action is on, if it has several.
	Request fhir.Ref
	// To picks between the rows of an action that has a choice of end status.
	To Status
	// Reason is for a command that follows from another, such as a replacement.
	Reason Reason

	// Mode and Candidates say whom to ask, for Fulfill. For Reassign one
	// candidate may be named; for Amend, the owner of a Task that had no fulfiller.
	Mode       Mode
	Candidates []Candidate
	// Listed holds the parties that the directory lists for the service.
	Listed []PartyID
	// Eligible is set if the actor may claim the Task: it is listed, or has the code.
	Eligible bool

	// Skips is set for what has already happened on another server. A fulfiller
	// may then leave out steps, as if it had skip_steps.
	Skips bool
	// Inferred is set if a result, not its fulfiller, says that the action was taken.
	Inferred bool
	// Tagged is set for an order that is placed by the tag actionable.
	Tagged bool
	// Implied is set for a Fulfill that the placer has not asked for in so many words, and Adopts for the Amend with which it then does.
	Implied, Adopts bool
	// Amends is set if the content of the Request changes along with its status.
	Amends bool
	// New is the Task to add, for Raise.
	New *Task
	// Report describes what the fulfiller sent along.
	Report Report
}

// Report is what the rules need to know of a fulfiller's content.
type Report struct {
	// Outputs is set if outputs were added or corrected.
	Outputs bool
	// Other is set if anything but outputs and notes was changed.
	Other bool
	// NewBusinessStatus is set if the business status was changed.
	NewBusinessStatus bool
	// Proposal is the last alternative among the outputs, if there is one, and OtherProposals holds those before it.
	Proposal        fhir.Ref
	ProposalVersion int
	OtherProposals  []Proposal
}

// Env supplies what the rules cannot work out from the order.
type Env struct {
	Settings map[PartyID]PartySettings
	NewID    func() TaskID
	// Ranked holds the broker's candidates as they stand now, best first.
	Ranked []Candidate
}

// Decision is an order after a command, and what must be written to make it so.
type Decision struct {
	Order   *Order
	Effects []Effect
}

// Decide applies a command to a copy of the order, or refuses it with a *fhir.Error.
func Decide(o *Order, cmd Command, env Env) (Decision, error) {
	d := &decider{Order: o.clone(), was: o, cmd: cmd, env: env}
	var err error
	switch {
	case cmd.Action == Fulfill:
		err = d.fulfill()
	case cmd.Action == Raise:
		err = d.admit()
	case cmd.Task == "":
		err = d.actOnRequest()
	default:
		err = d.actOnTask()
	}
	if err != nil {
		return Decision{}, err
	}
	if cmd.Action != Raise || cmd.Actor.Party != Operator { // An import is stored as it is given.
		d.settle()
	}
	return Decision{Order: d.Order, Effects: d.effects}, nil
}

// decider is an order while a command is applied to it.
type decider struct {
	*Order
	was     *Order
	cmd     Command
	env     Env
	effects []Effect
}

// callersCause is the cause of the effect that the caller asked for.
func (d *decider) callersCause() Cause {
	return Cause{Action: d.cmd.Action, Actor: d.cmd.Actor, Reason: d.cmd.Reason, Principal: true}
}

// changeTask records a new version of a Task. An empty status keeps the present one.
func (d *decider) changeTask(id TaskID, to Status, cause Cause, edits ...func(*Task)) {
	t := d.Task(id)
	before := *t
	if to != "" {
		t.Status = to
	}
	for _, edit := range edits {
		edit(t)
	}
	t.Suspended = t.Suspended && t.Open() && t.Status != InProgress
	t.Awaiting = t.Awaiting && t.Open()
	t.ResultAwaited = t.ResultAwaited && t.Status == Completed
	d.effects = append(d.effects, TaskChanged{Cause: cause, Before: before, After: *t})
}

func (d *decider) raise(raised TaskRaised) TaskID {
	if raised.Task.ID == "" {
		raised.Task.ID = d.env.NewID()
	}
	d.Tasks = append(d.Tasks, raised.Task)
	d.effects = append(d.effects, raised)
	return raised.Task.ID
}

func (d *decider) actOnTask() error {
	t := d.Task(d.cmd.Task)
	if t == nil {
		return fhir.Errorf(fhir.NotFound, "%s was not found.", d.cmd.Task.Ref())
	}
	route, err := d.route(t, d.cmd, d.env)
	if err != nil {
		return d.withRemedy(err, d.cmd, d.env)
	}
	if err := d.checkContent(t); err != nil {
		return err
	}
	id, last := t.ID, route[len(route)-1]
	for _, implied := range route[:len(route)-1] {
		d.changeTask(id, implied.To, Cause{Action: implied.Action, Actor: d.cmd.Actor, Reason: ReasonImplied})
	}
	switch {
	case last.Action == Extend: // The clocks are not the rules' to keep.
	case t.Kind.RaisedByServer():
		d.changeTask(id, last.To, d.callersCause())
	case !t.Kind.IsWork():
		d.answerChangeRequest(id, last.To, d.callersCause())
	default:
		d.work(id, last)
	}
	return nil
}

// work applies a move to a Task that asks for work.
func (d *decider) work(id TaskID, move Move) {
	before, cause := *d.Task(id), d.callersCause()
	switch move.Action {
	case RequestCancel:
		d.stop(id, cause)
	case Reassign:
		d.reassign(id, cause)
	case Select:
		d.changeTask(id, "", cause, func(t *Task) { t.Selected = true })
	case Claim:
		d.changeTask(id, move.To, cause, d.report, func(t *Task) { t.Fulfiller = d.cmd.Actor.Party })
	case Amend:
		d.changeTask(id, "", cause, d.setOwner, func(t *Task) { t.Implied = t.Implied && !d.cmd.Adopts })
	case Submit:
		d.changeTask(id, move.To, cause, d.setOwner)
	case RequestInformation:
		d.changeTask(id, move.To, cause, d.report, func(t *Task) { t.Awaiting = true })
	case ProvideInformation:
		d.endWaitForInformation(id, cause)
	case ProposeAlternative:
		cause.Reason = ReasonAlternative
		d.changeTask(id, move.To, cause, d.report, func(t *Task) {
			t.Proposal, t.ProposalVersion, t.OtherProposals = d.cmd.Report.Proposal, d.cmd.Report.ProposalVersion, d.cmd.Report.OtherProposals
		})
	case Acknowledge:
		d.changeTask(id, "", cause, func(t *Task) { t.ResultAwaited, t.NeedsFulfiller = false, false })
	case AcceptAlternative:
		d.endRequest(fhir.RequestRevoked, Cause{Action: AcceptAlternative, Actor: d.cmd.Actor, Reason: ReasonReplaced})
	default:
		d.changeTask(id, move.To, cause, d.report)
	}
	switch {
	case move.Action == Progress && !before.Open():
		d.Task(id).LateOutputs++
	case move.Action == Start:
		d.Task(id).Visits.Rebook = false
	case move.Action == Complete && d.isQuestion(before) && d.Task(before.About).Awaiting && !d.questioned(before.About):
		d.endWaitForInformation(before.About, Cause{Action: ProvideInformation, Actor: d.cmd.Actor})
	}
}

// report takes in what the fulfiller sent along with its action.
func (d *decider) report(t *Task) {
	if t.Fulfiller == d.cmd.Actor.Party {
		t.Reported = t.Reported || !d.cmd.Inferred
		if d.cmd.Action != Progress {
			t.Inferred = d.cmd.Inferred
		}
		t.Awaiting = t.Awaiting && !d.cmd.Report.NewBusinessStatus
	}
}

// setOwner gives a Task the owner that its placer has filled in.
func (d *decider) setOwner(t *Task) {
	if len(d.cmd.Candidates) > 0 {
		*t = t.OwnedBy(d.cmd.Candidates[0])
		t.Listed = nil
	}
}

// isQuestion reports whether a sub-Task is the fulfiller's question to the placer.
func (o *Order) isQuestion(t Task) bool {
	if t.Kind != SubTask {
		return false
	}
	parent := o.Task(t.About)
	return t.Placer == parent.Fulfiller && t.Fulfiller == parent.Placer && t.Placer != t.Fulfiller
}

func (o *Order) questioned(id TaskID) bool {
	return slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.About == id && t.Open() && o.isQuestion(t) })
}

// endWaitForInformation ends a Task's wait for information, and its questions with it.
func (d *decider) endWaitForInformation(id TaskID, cause Cause) {
	d.changeTask(id, "", cause, func(t *Task) { t.Awaiting = false })
	for _, question := range d.ids(func(t Task) bool { return t.About == id && t.Open() && !t.Started() && d.isQuestion(t) }) {
		d.changeTask(question, Cancelled, Cause{Action: Cancel, Actor: ServerFor(d.Task(question).Placer), Reason: ReasonAnswered})
	}
}
