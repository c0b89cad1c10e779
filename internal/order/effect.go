package order

import "github.com/orderloop/orderloop/internal/fhir"

// Effect is something that must be written for a decision to take effect:
// a TaskRaised, TaskChanged, RequestChanged or ReviewWanted.
type Effect interface{ effect() }

// Cause says who brought an effect about, and how. It goes into Provenance.
type Cause struct {
	Action Action
	Actor  Actor
	// Reason is set where the rules, not the caller, supply the reason.
	Reason Reason
	// Principal marks the effects that the caller asked for, which take the
	// caller's content. The others follow from those.
	Principal bool
}

// TaskRaised adds a Task to the order.
type TaskRaised struct {
	Cause
	Task Task
	// Owner is the Reference for Task.owner of work that the server offers.
	Owner *fhir.Element
	// Like is the Task whose work the new one takes over.
	Like TaskID
}

// TaskChanged makes a new version of a Task.
type TaskChanged struct {
	Cause
	Before, After Task
}

// RequestChanged makes a new version of the order's Request.
type RequestChanged struct {
	Cause
	Request fhir.Ref
	Status  fhir.RequestStatus
}

// ReviewWanted raises a review, or adds to the one that is open.
type ReviewWanted struct {
	Cause
	Task Task
	// Results names the results that gave cause for it.
	Results []string
}

func (TaskRaised) effect()     {}
func (TaskChanged) effect()    {}
func (RequestChanged) effect() {}
func (ReviewWanted) effect()   {}

// Reason is a code for why the rules made a change.
type Reason string

// The reasons that the rules give.
const (
	ReasonImplied        Reason = "implied"
	ReasonNotSelected    Reason = "not-selected"
	ReasonReassigned     Reason = "reassigned"
	ReasonAlternative    Reason = "alternative-proposal"
	ReasonCancellation   Reason = "cancellation-accepted"
	ReasonSuspension     Reason = "suspension-accepted"
	ReasonWorkEnded      Reason = "work-ended"
	ReasonRevoked        Reason = "request-revoked"
	ReasonReplaced       Reason = "request-replaced"
	ReasonInError        Reason = "request-entered-in-error"
	ReasonSuspended      Reason = "request-suspended"
	ReasonResumed        Reason = "request-resumed"
	ReasonRequestEnded   Reason = "request-ended"
	ReasonAnswered       Reason = "answered"
	ReasonSubTasksDone   Reason = "sub-tasks-completed"
	ReasonParentEnded    Reason = "parent-ended"
	ReasonStandingOrders Reason = "standing-instruction"
	ReasonDeadline       Reason = "deadline-passed"
	ReasonUndelivered    Reason = "delivery-failed"
	ReasonCauseGone      Reason = "cause-gone"
	ReasonExtended       Reason = "deadline-extended"
	ReasonSpecimen       Reason = "specimen-rejected"
	ReasonLoopClosed     Reason = "loop-closed"
	ReasonSuperseded     Reason = "superseded"
	ReasonReplacement    Reason = "replacement"
)

// The reasons for a review.
const (
	ReviewCritical     Reason = "result-critical"
	ReviewWrongPatient Reason = "result-wrong-patient"
	ReviewWithdrawn    Reason = "result-withdrawn"
	ReviewCorrected    Reason = "result-corrected"
	ReviewRevoked      Reason = "result-after-revocation"
	ReviewSuspended    Reason = "result-while-suspended"
	ReviewClosed       Reason = "result-after-closing"
	ReviewLate         Reason = "result-late"
)

var reasonTexts = map[Reason]string{
	ReasonImplied:        "implied by a later step",
	ReasonNotSelected:    "not selected",
	ReasonReassigned:     "reassigned",
	ReasonAlternative:    "alternative proposal",
	ReasonCancellation:   "the fulfiller accepted the cancellation",
	ReasonSuspension:     "the fulfiller accepted the suspension",
	ReasonWorkEnded:      "the work ended first",
	ReasonRevoked:        "the request was revoked",
	ReasonReplaced:       "the request was replaced",
	ReasonInError:        "the request was entered in error",
	ReasonSuspended:      "the request was suspended",
	ReasonResumed:        "the request was resumed",
	ReasonRequestEnded:   "the request ended first",
	ReasonAnswered:       "the question was answered",
	ReasonSubTasksDone:   "all of its sub-tasks are completed",
	ReasonParentEnded:    "the task that it is part of has ended",
	ReasonStandingOrders: "standing instruction",
	ReasonDeadline:       "a deadline passed",
	ReasonUndelivered:    "a delivery failed",
	ReasonCauseGone:      "the wait is over",
	ReasonExtended:       "the deadline was extended",
	ReasonSpecimen:       "the specimen was rejected",
	ReasonLoopClosed:     "the placer closed the loop",
	ReasonSuperseded:     "the placer raised its own task",
	ReasonReplacement:    "its request replaces one that had been ordered",

	ReviewCritical:     "a result is critical",
	ReviewWrongPatient: "a result that was delivered may be about another patient",
	ReviewWithdrawn:    "a result was withdrawn",
	ReviewCorrected:    "a result was corrected",
	ReviewRevoked:      "a result came for an order that was revoked",
	ReviewSuspended:    "a result came for an order that is suspended",
	ReviewClosed:       "a result came late, for an order that was closed",
	ReviewLate:         "a result came late, after its task had ended",
}

// Text returns the reason in words.
func (r Reason) Text() string { return reasonTexts[r] }
