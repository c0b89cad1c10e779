package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

func (r *Request) facts() fhir.RequestType {
	facts, _ := fhir.RequestTypeNamed(r.Ref.Type)
	return facts
}

// code returns the status as the Request's own type spells it.
func (r *Request) code() string {
	code, _ := r.facts().Code(r.Status)
	return code
}

func (d *decider) actOnRequest() error {
	if d.cmd.Actor.Party != d.Placer {
		return fhir.Errorf(fhir.Forbidden, "%s is changed only by the party that created it. "+
			"A fulfiller can propose that it be revoked, with an abort Task that has it as focus.", d.Request.Ref)
	}
	front := d.Request.Ref
	d.lead(d.cmd.Request)
	move, problem := d.requestMove(d.cmd.Action)
	if problem != "" {
		return d.requestConflict(string(d.cmd.Action) + " is not possible" + problem)
	}
	if move.Action == Amend || d.cmd.Amends {
		d.Amendments++
	}
	if d.moveOneOfSeveral(move) {
		return nil
	}
	switch move.Action {
	case Revoke, EnterInError:
		d.endRequest(move.To, d.callersCause())
	case Complete:
		for _, id := range d.ids(isOpenCoordination) {
			d.changeTask(id, Completed, Cause{Action: Complete, Actor: d.cmd.Actor, Reason: ReasonSubTasksDone})
		}
		d.closeLoop(d.callersCause())
		if d.cmd.Actor.Through != Server && !d.cmd.Inferred { // Only then has the placer looked.
			d.completeReviews()
		}
	case Suspend:
		d.changeRequest(move.To, d.callersCause())
		d.suspendWork()
	case Resume:
		d.changeRequest(move.To, d.callersCause())
		d.withdraw(Suspension, ReasonResumed)
		d.requestChangeOfAll(Resumption, ReasonResumed, func(t Task) bool { return t.Suspended })
	case Amend:
		d.changeRequest(d.Request.Status, d.callersCause())
		d.lead(front)
	default:
		d.changeRequest(move.To, d.callersCause())
	}
	return nil
}

func (d *decider) suspendWork() {
	d.withdraw(Resumption, ReasonSuspended)
	d.requestChangeOfAll(Suspension, ReasonSuspended, func(t Task) bool { return !t.Suspended && (t.Started() || d.env.mayWorkUnreported(t)) })
}

func isOpenCoordination(t Task) bool { return t.Kind == Coordination && t.Open() }

// requestMove finds an action's row, and the end of a sentence that says what
// stands in its way.
func (o *Order) requestMove(action Action) (RequestMove, string) {
	i := slices.IndexFunc(RequestMoves, func(m RequestMove) bool {
		return m.Action == action && slices.Contains(m.From, o.Request.Status)
	})
	if i < 0 {
		return RequestMove{}, " in that status"
	}
	_, hasStatus := o.Request.facts().Code(RequestMoves[i].To)
	unfinished := o.find(func(t Task) bool { return isOpenCoordination(t) && !o.subTasksCompleted(t.ID) })
	switch {
	case action == Suspend && !hasStatus:
		return RequestMove{}, ": a " + o.Request.Ref.Type + " cannot be on hold"
	case action != EnterInError && o.LoopClosed: // A VisionPrescription stays active.
		return RequestMove{}, ": it has been completed already"
	case action == Complete && unfinished != nil:
		return RequestMove{}, " while " + unfinished.name() + " is " + string(unfinished.Status)
	default:
		return RequestMoves[i], ""
	}
}

// subTasksCompleted reports whether a Task's work was split into sub-Tasks
// that are all done. A question to the placer is not a part of the work, and
// parts that are the placer's alone say nothing of the fulfiller's.
func (o *Order) subTasksCompleted(id TaskID) bool {
	parts := o.ids(func(t Task) bool {
		return t.Kind == SubTask && t.About == id && !o.isQuestion(t) && t.Successor == "" && t.Status != EnteredInError
	})
	parent := o.Task(id)
	vouched := slices.ContainsFunc(parts, func(part TaskID) bool {
		return o.Task(part).Creator == parent.Fulfiller || o.Task(part).Fulfiller == parent.Fulfiller || parent.Unrouted()
	})
	return vouched && !parent.IsBid() && o.holder(parent) == nil &&
		!slices.ContainsFunc(parts, func(part TaskID) bool { return o.Task(part).Status != Completed })
}

func (o *Order) requestConflict(problem string) error {
	return fhir.Errorf(fhir.Conflict, "%s is %s; %s. %s", o.Request.Ref, o.Request.code(), problem,
		remedy(o.PossibleOnRequest(Actor{Party: o.Placer}))).At(o.Request.Ref.Type + ".status")
}

// PossibleOnRequest lists the operations that an actor may call on the Request now.
func (o *Order) PossibleOnRequest(actor Actor) []Action {
	return slices.DeleteFunc(RequestActions(), func(action Action) bool {
		_, problem := o.requestMove(action)
		return actor.Party != o.Placer || problem != "" || action == Amend
	})
}

// CheckUpdate refuses a plain update of a Request that the table has no row for.
func (o *Order) CheckUpdate(to fhir.RequestStatus) error {
	action, err := o.RequestActionFor(to)
	if err == nil {
		_, err = Decide(o, Command{Action: action, Actor: Actor{Party: o.Placer}}, Env{})
	}
	return err
}

// RequestActionFor returns the action that a plain update of the Request stands for.
func (o *Order) RequestActionFor(to fhir.RequestStatus) (Action, error) {
	if to == o.Request.Status {
		return Amend, nil
	}
	for _, move := range RequestMoves {
		if move.To == to && slices.Contains(move.From, o.Request.Status) {
			return move.Action, nil
		}
	}
	code, _ := o.Request.facts().Code(to)
	return "", o.requestConflict("it cannot become " + code)
}

func (d *decider) changeRequest(to fhir.RequestStatus, cause Cause) {
	if _, ok := d.Request.facts().Code(to); ok {
		d.Request.Status = to
	}
	d.effects = append(d.effects, RequestChanged{Cause: cause, Request: d.Request.Ref, Status: d.Request.Status})
}

func (d *decider) closeLoop(cause Cause) {
	d.LoopClosed = true
	d.changeRequest(fhir.RequestCompleted, cause)
}

// endRequest takes the authority away, and stops all work that rested on it.
func (d *decider) endRequest(to fhir.RequestStatus, cause Cause) {
	d.changeRequest(to, cause)
	reason := ReasonRevoked
	if to == fhir.RequestEnteredInError {
		reason = ReasonInError
	} else if cause.Reason == ReasonReplaced {
		reason = ReasonReplaced
	}
	d.withdraw(Suspension, reason)
	d.withdraw(Resumption, reason)
	for i := range d.Tasks {
		d.Tasks[i].ResultAwaited = false
	}
	for _, id := range d.ids(func(t Task) bool {
		return t.Kind.IsWork() && t.Open() && d.OpenChangeRequest(Cancellation, t.ID) == nil
	}) {
		d.stop(id, Cause{Action: RequestCancel, Actor: d.actingFor(d.Task(id).Placer), Reason: reason})
	}
}

// requestChangeOfAll raises a request about each matching piece of work that has none open.
func (d *decider) requestChangeOfAll(kind Kind, reason Reason, match func(Task) bool) {
	for _, id := range d.ids(func(t Task) bool {
		return t.Kind.IsWork() && t.Open() && !d.isQuestion(t) && match(t) && d.OpenChangeRequest(kind, t.ID) == nil
	}) {
		d.requestChange(Task{Kind: kind, About: id}, Cause{Action: d.cmd.Action, Actor: d.cmd.Actor, Reason: reason})
	}
}
