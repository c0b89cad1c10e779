package presenter

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/worklist"
)

// The steps that staff take which are no operation of their own. Each is sent as a command of ordinary entries.
const (
	Book              order.Action = "book"
	MoveAppointment   order.Action = "move-appointment"
	CancelAppointment order.Action = "cancel-appointment"
	Attended          order.Action = "attended"
	Missed            order.Action = "missed"
	Triage            order.Action = "triage"
	CorrectReport     order.Action = "correct-report"
	WithdrawReport    order.Action = "withdraw-report"
	Write             order.Action = "message"
	Chase             order.Action = "chase"
	MarkRead          order.Action = "mark-read"
)

// IsStep reports whether an action is one of those.
func IsStep(action order.Action) bool {
	return slices.Contains([]order.Action{
		Book, MoveAppointment, CancelAppointment, Attended, Missed, Triage, CorrectReport, WithdrawReport, Write, Chase, MarkRead,
	}, action)
}

// IsAction reports whether a name is that of a step, or of an operation on a Task or a Request.
func IsAction(action order.Action) bool {
	return IsStep(action) || slices.Contains(order.TaskActions(), action) || slices.Contains(order.RequestActions(), action)
}

// Offers reports whether an action or a step is open to the viewer.
func (t Target) Offers(action order.Action) bool {
	return slices.Contains(t.Actions, action) || slices.Contains(t.Steps, action)
}

// taskSteps lists the steps that are open on a Task.
func (p *Presenter) taskSteps(o *Order, t *order.Task, task Task) (steps []order.Action) {
	me, underWay := o.actor.Party, t.Status == order.Accepted || t.Status == order.Ready || t.Started()
	if !t.Kind.IsWork() {
		return nil
	}
	stopping := o.stored.OpenChangeRequest(order.Cancellation, t.ID) != nil || (o.stored.Unfulfillable() != "" && o.stored.Request != nil)
	books := me == t.Fulfiller || (me == o.stored.Placer && o.Request != nil && t.Kind == order.Coordination)
	_, subject := p.subject(o)
	if books && underWay && !t.IsBid() && !stopping && subject != nil && p.Scopes.Allows("Appointment", scope.Create) {
		steps = append(steps, Book)
	}
	if t.Open() && t.Status != order.Draft && task.Offers(order.Progress) && me != t.Placer {
		steps = append(steps, Triage)
	}
	if p.Scopes.Allows("Communication", scope.Create) {
		if task.Correspondent.ID != "" {
			steps = append(steps, Write)
		}
		if task.Correspondent.ID != "" && me == t.Placer && o.stored.HasWorkLeft(*t) {
			steps = append(steps, Chase)
		}
		if len(o.Unread(task.Ref)) > 0 {
			steps = append(steps, MarkRead)
		}
	}
	return steps
}

// IsNext reports whether an action is the one that moves the order on for the viewer. Only offers to choose from have several.
func (o *Order) IsNext(target *Target, action order.Action) bool {
	return action == o.next.action && (target.Ref == o.next.ref || action == order.Select)
}

// Stalled reports whether the viewer has to send the order to somebody, and no Task of it can be passed on.
func (o *Order) Stalled() bool {
	return o.Unassigned && o.next.action == "" && o.stored.WantsFulfiller()
}

type move struct {
	ref    string
	action order.Action
}

// nextMove picks the viewer's next step: what may harm a patient first, then what others have asked, then its own work.
func (p *Presenter) nextMove(o *Order) move {
	var moves []move
	offer := func(target Target, when bool, actions ...order.Action) {
		if i := slices.IndexFunc(actions, target.Offers); when && i >= 0 {
			moves = append(moves, move{target.Ref, actions[i]})
		}
	}
	for _, t := range o.Tasks {
		offer(t.Target, t.Kind == order.Review, order.Acknowledge)
	}
	for _, t := range o.Tasks {
		offer(t.Target, !t.Kind.IsWork(), order.Accept)
		offer(t.Target, t.Awaiting, order.ProvideInformation)
	}
	for _, a := range o.ToCancel() {
		offer(a.Target, true, CancelAppointment)
	}
	for _, a := range o.Booked() {
		offer(a.Target, o.calledOff(), CancelAppointment)
		offer(a.Target, !a.Start.After(p.Now), Attended)
	}
	for _, t := range o.Tasks {
		stored := o.storedTask(t.Ref)
		offer(t.Target, true, order.AcceptAlternative, order.Select, order.Submit, order.Claim)
		offer(t.Target, t.Unrouted || (t.Ref == o.Task && (t.GivenUp || stored.NeedsFulfiller)), order.Reassign)
		offer(t.Target, t.Kind.IsWork() && !t.Awaiting, o.ownWork(stored, len(o.Booked()) > 0)...)
	}
	if o.Request != nil {
		offer(o.Request.Target, true, order.Activate, order.Resume)
		offer(o.Request.Target, o.waitsFor(order.StageClose), order.Complete)
	}
	late := slices.Contains(o.Flags, worklist.Overdue) && o.WaitingFor.ID != o.actor.Party
	for _, t := range o.Tasks {
		offer(t.Target, late && t.Owner.ID == o.WaitingFor.ID, Chase)
	}
	for _, t := range o.Tasks {
		offer(t.Target, t.Kind == order.Escalation && (!o.Unassigned || !o.stored.WantsFulfiller()), order.Acknowledge)
	}
	return cmp.Or(moves...)
}

// ownWork returns what the viewer would do next on a Task if it can, the most fitting first.
func (o *Order) ownWork(t *order.Task, booked bool) []order.Action {
	switch me := o.actor.Party; {
	case t.Open() && t.Visits.Rebook && !booked:
		if t.PlacerBooks == (me == t.Placer) {
			return []order.Action{Book}
		}
		return nil
	case me != t.Fulfiller:
		return nil
	case t.Status == order.Completed && o.stored.HasWorkLeft(*t):
		return []order.Action{order.Progress}
	case booked && !t.Started() && t.Status != order.Requested && t.Status != order.Received: // There is nothing to do until the day.
		return nil
	case !t.Started() && t.Kind == order.Coordination && t.Visits.Earliest.IsZero() && o.needsVisit():
		return []order.Action{order.Accept, Book, order.Start}
	default:
		return []order.Action{order.Accept, order.Start, order.Resume, order.Complete}
	}
}

const systemLOINC = "http://loinc.org"

var (
	// laboratoryCategories holds SNOMED CT's codes for a laboratory procedure and for pathology, and HL7's.
	laboratoryCategories = []string{"108252007", "15220000", "laboratory", "LAB"}
	// visitCategories holds SNOMED CT's codes for imaging, a referral, counselling, education and surgery, and HL7's.
	visitCategories = []string{"363679005", "3457005", "103696004", "306206005", "409063005", "409073007", "387713003", "imaging", "RAD"}
	visitWords      = regexp.MustCompile(`(?i)referral|consult|clinic|assessment|therapy|scopy|\b(mri|ct|scan|x-ray|ultrasound)\b`)
)

// needsVisit guesses whether the work starts with booking the patient in. It only picks which of two buttons stands out.
func (o *Order) needsVisit() bool {
	if len(o.requests) == 0 || o.requests[0].Ref.Type != "ServiceRequest" || o.Priority == "stat" {
		return false
	}
	r := o.requests[0].Resource
	inCategory := func(codes []string) bool {
		return slices.ContainsFunc(fhir.Codings(r.All("category")...), func(c fhir.Coding) bool { return slices.Contains(codes, c.Code) })
	}
	if inCategory(visitCategories) || visitWords.MatchString(o.Service) {
		return true
	}
	return !inCategory(laboratoryCategories) && !r.Has("specimen") &&
		!slices.ContainsFunc(fhir.Codings(r.Get("code")), func(c fhir.Coding) bool { return c.System == systemLOINC })
}

func (o *Order) waitsFor(stage order.Stage) bool {
	return slices.ContainsFunc(o.stored.Waits(), func(w order.Wait) bool { return w.Stage == stage })
}
