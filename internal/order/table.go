package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Action is something that a party does. Its name is also the name of its
// Temporal signal and of its FHIR operation.
type Action string

// The actions on a Task.
const (
	Submit             Action = "submit"
	Receive            Action = "receive"
	Accept             Action = "accept"
	Reject             Action = "reject"
	Start              Action = "start"
	Hold               Action = "hold"
	Resume             Action = "resume"
	Complete           Action = "complete"
	Fail               Action = "fail"
	Cancel             Action = "cancel"
	RequestCancel      Action = "request-cancel"
	Progress           Action = "progress"
	Amend              Action = "amend"
	RequestInformation Action = "request-information"
	ProvideInformation Action = "provide-information"
	ProposeAlternative Action = "propose-alternative"
	AcceptAlternative  Action = "accept-alternative"
	Claim              Action = "claim"
	Select             Action = "select"
	Reassign           Action = "reassign"
	EnterInError       Action = "entered-in-error"
	Extend             Action = "extend"
	Acknowledge        Action = "acknowledge"
)

// The actions on a Request, beside Resume, Complete, Amend and EnterInError.
const (
	Activate Action = "activate"
	Revoke   Action = "revoke"
	Suspend  Action = "suspend"
)

// The actions that add Tasks to an order.
const (
	// Fulfill has the server raise Coordination Tasks.
	Fulfill Action = "fulfill"
	// Raise adds a Task that the caller wrote.
	Raise Action = "raise"
	// Escalated is the server's raising of an escalation.
	Escalated Action = "escalate"
	// Reviewed is the server's raising of a review, or its adding to one.
	Reviewed Action = "review"
)

// Booking is, in Provenance, the writing of a version of one of an order's Appointments.
const Booking Action = "book"

// Role is a caller's part in one Task.
type Role string

// The roles. One party may have several.
const (
	RolePlacer    Role = "placer"
	RoleFulfiller Role = "fulfiller"
	RoleCreator   Role = "creator"
	RoleEligible  Role = "eligible party"
	RoleOperator  Role = "operator"
	// RoleEscalated is that of a third party while it has an open escalation about the Task.
	RoleEscalated Role = "owner of an escalation"
)

// Move is one row of a transition table. An empty To leaves the status as it is.
type Move struct {
	Action Action
	By     []Role
	From   []Status
	To     Status
}

var (
	placer    = []Role{RolePlacer}
	fulfiller = []Role{RoleFulfiller}
	overseers = []Role{RolePlacer, RoleOperator, RoleEscalated}

	notInError = Statuses[:len(Statuses)-1]
)

// WorkMoves is the table for Tasks that ask for work. Where two actions make
// the same change of status, a plain update means the one that comes first.
// The conditions beyond role and status are in guard.go.
var WorkMoves = []Move{
	{Submit, placer, []Status{Draft}, Requested},
	{Submit, placer, []Status{Draft}, Ready},
	{Receive, fulfiller, []Status{Requested}, Received},
	{Accept, fulfiller, unanswered, Accepted},
	{Reject, fulfiller, unanswered, Rejected},
	{Start, fulfiller, []Status{Accepted, Ready}, InProgress},
	{Hold, fulfiller, []Status{InProgress}, OnHold},
	{Resume, fulfiller, []Status{OnHold}, InProgress},
	{Complete, fulfiller, []Status{InProgress}, Completed},
	{Fail, fulfiller, []Status{Accepted, Ready, InProgress, OnHold}, Failed},
	{Cancel, placer, notStarted, Cancelled},
	{RequestCancel, placer, notStarted, Cancelled},
	{RequestCancel, placer, started, ""},
	{Progress, fulfiller, Statuses, ""},
	{Amend, placer, open, ""},
	{RequestInformation, fulfiller, []Status{Requested}, Received},
	{RequestInformation, fulfiller, []Status{Draft, Received, Accepted, Ready, InProgress, OnHold}, ""},
	{ProvideInformation, placer, open, ""},
	{ProposeAlternative, fulfiller, unanswered, Rejected},
	{AcceptAlternative, placer, []Status{Rejected}, ""},
	{Claim, []Role{RoleEligible}, []Status{Requested}, Accepted},
	{Select, placer, []Status{Accepted}, ""},
	{Reassign, overseers, notStarted, Cancelled},
	{Reassign, overseers, []Status{Rejected, Failed, Completed}, ""},
	{EnterInError, []Role{RoleCreator}, notInError, EnteredInError},
	{Extend, overseers, Statuses, ""},
	{Acknowledge, placer, []Status{Completed, Rejected, Failed}, ""},
}

// ChangeRequestMoves is the table for cancellation, suspension, resumption and
// revocation requests. The placer of such a Task is the side that asks.
var ChangeRequestMoves = []Move{
	{Receive, fulfiller, []Status{Requested}, Received},
	{Accept, fulfiller, unanswered, Accepted},
	{Complete, fulfiller, unanswered, Completed},
	{Reject, fulfiller, unanswered, Rejected},
	{Cancel, placer, unanswered, Cancelled},
	{Progress, fulfiller, unanswered, ""},
	{Amend, placer, unanswered, ""},
	{EnterInError, []Role{RoleCreator}, notInError, EnteredInError},
	{Extend, overseers, Statuses, ""},
}

// EscalationMoves is the table for escalations. The fulfiller of one is the party that it was raised for.
var EscalationMoves = []Move{
	{Receive, fulfiller, []Status{Requested}, Received},
	{Complete, fulfiller, unanswered, Completed},
	{Progress, fulfiller, unanswered, ""},
	{Acknowledge, []Role{RolePlacer, RoleFulfiller, RoleOperator}, unanswered, Completed},
}

// ReviewMoves is the table for reviews. The placer of the order is both sides of one.
var ReviewMoves = []Move{
	{Receive, placer, []Status{Requested}, Received},
	{Progress, placer, unanswered, ""},
	{Acknowledge, placer, unanswered, Completed},
	{Extend, []Role{RolePlacer, RoleOperator}, unanswered, ""},
}

// RequestMove is one row of the table for Requests, which only their placer changes.
type RequestMove struct {
	Action Action
	From   []fhir.RequestStatus
	To     fhir.RequestStatus
}

var requestOpen = []fhir.RequestStatus{fhir.RequestDraft, fhir.RequestActive, fhir.RequestOnHold, fhir.RequestUnknown}

// RequestMoves is the table for Requests.
var RequestMoves = []RequestMove{
	{Activate, []fhir.RequestStatus{fhir.RequestDraft, fhir.RequestUnknown}, fhir.RequestActive},
	{Suspend, []fhir.RequestStatus{fhir.RequestActive}, fhir.RequestOnHold},
	{Resume, []fhir.RequestStatus{fhir.RequestOnHold}, fhir.RequestActive},
	{Revoke, requestOpen, fhir.RequestRevoked},
	{Complete, []fhir.RequestStatus{fhir.RequestActive}, fhir.RequestCompleted},
	{Amend, []fhir.RequestStatus{fhir.RequestDraft, fhir.RequestActive, fhir.RequestOnHold, fhir.RequestUnknown}, ""},
	{EnterInError, append([]fhir.RequestStatus{fhir.RequestRevoked, fhir.RequestCompleted}, requestOpen...), fhir.RequestEnteredInError},
}

// forward is the ordinary way through a Task. A party that skips steps may
// leave out any but the last of them.
var forward = []Action{Accept, Start, Resume}

func (k Kind) moves() []Move {
	switch {
	case k == Escalation:
		return EscalationMoves
	case k == Review:
		return ReviewMoves
	case !k.IsWork():
		return ChangeRequestMoves
	default:
		return WorkMoves
	}
}

// TaskActions lists the actions on a Task, in the order of the table.
func TaskActions() []Action {
	var actions []Action
	for _, move := range WorkMoves {
		actions = append(actions, move.Action)
	}
	return slices.Compact(actions)
}

// RequestActions lists the actions on a Request, in the order of the table.
func RequestActions() []Action {
	var actions []Action
	for _, move := range RequestMoves {
		actions = append(actions, move.Action)
	}
	return actions
}
