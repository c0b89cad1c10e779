package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
)

// TaskID is the id of a Task resource.
type TaskID string

// Ref names the Task resource.
func (id TaskID) Ref() fhir.Ref { return fhir.Ref{Type: "Task", ID: string(id)} }

// Status is the status of a Task.
type Status string

// The statuses of a Task in R4.
const (
	Draft          Status = "draft"
	Requested      Status = "requested"
	Received       Status = "received"
	Accepted       Status = "accepted"
	Ready          Status = "ready"
	InProgress     Status = "in-progress"
	OnHold         Status = "on-hold"
	Completed      Status = "completed"
	Failed         Status = "failed"
	Rejected       Status = "rejected"
	Cancelled      Status = "cancelled"
	EnteredInError Status = "entered-in-error"
)

var (
	notStarted = []Status{Draft, Requested, Received, Accepted, Ready}
	started    = []Status{InProgress, OnHold}
	open       = slices.Concat(notStarted, started)
	unanswered = []Status{Requested, Received}
	// Statuses lists every status of a Task.
	Statuses = slices.Concat(open, []Status{Completed, Failed, Rejected, Cancelled, EnteredInError})
)

// OpenStatuses lists the statuses of work that has been asked for and has not ended.
func OpenStatuses() []Status { return slices.Clone(open[1:]) }

// Kind says what a Task is for.
type Kind string

// The kinds of Task.
const (
	// Coordination asks for a Request to be fulfilled.
	Coordination Kind = "coordination"
	// SubTask is a part of a Coordination Task's work.
	SubTask Kind = "sub-task"
	// FreeStanding has no Request, and is an order of its own.
	FreeStanding Kind = "free-standing"
	// Cancellation asks a fulfiller to stop the work of another Task.
	Cancellation Kind = "cancellation"
	// Suspension asks a fulfiller to pause it.
	Suspension Kind = "suspension"
	// Resumption asks a fulfiller to take it up again.
	Resumption Kind = "resumption"
	// Revocation asks the placer to revoke its Request.
	Revocation Kind = "revocation"
	// Escalation asks its owner to look into a Task that is late.
	Escalation Kind = "escalation"
	// Review asks the placer to say that it has seen a result of another Task.
	Review Kind = "review"
)

// Code returns the code by which a Task of this kind is known, if there is one.
func (k Kind) Code() fhir.Coding {
	if k.RaisedByServer() {
		return fhir.Coding{System: "urn:orderloop:task-code", Code: map[Kind]string{Escalation: "escalate", Review: "review"}[k]}
	}
	return fhir.Coding{System: fhir.SystemTaskCode, Code: map[Kind]string{Coordination: "fulfill", Cancellation: "abort", Suspension: "suspend", Resumption: "resume"}[k]}
}

// IsWork reports whether Tasks of this kind ask for work. The others ask for an answer: the
// change requests (cancellation, suspension, resumption, revocation), escalations and reviews.
func (k Kind) IsWork() bool { return k.offersOrder() || k == SubTask }

// RaisedByServer reports whether Tasks of this kind are the server's own, which no party may create.
func (k Kind) RaisedByServer() bool { return k == Escalation || k == Review }

// ServerKind returns the kind of the server's own Tasks that a code names, or "".
func ServerKind(code *fhir.Element) Kind {
	for _, kind := range []Kind{Escalation, Review} {
		if slices.Contains(fhir.Codings(code), kind.Code()) {
			return kind
		}
	}
	return ""
}

func (k Kind) offersOrder() bool { return k == Coordination || k == FreeStanding }

// Task is what the rules know of a Task. Its slices are replaced, never
// changed in place, so a shallow copy is safe.
type Task struct {
	ID     TaskID `json:"id"`
	Kind   Kind   `json:"kind"`
	Status Status `json:"status"`

	Creator PartyID `json:"creator"`
	// Placer is the side that asks. For a sub-Task or a Revocation it need not
	// be the placer of the order.
	Placer PartyID `json:"placer"`
	// Fulfiller is the side that answers, or empty if the owner resolved to nobody.
	Fulfiller PartyID `json:"fulfiller,omitempty"`
	// OwnerKey tells apart owners that resolve to nobody. It is empty if the
	// Task has no owner, and may then be claimed.
	OwnerKey string `json:"ownerKey,omitempty"`
	// Listed holds the parties that the directory listed for an open order.
	Listed []PartyID `json:"listed,omitempty"`

	// About is the parent of a sub-Task, or the Task that a change request, an escalation or a review is about.
	About TaskID `json:"about,omitempty"`
	// Entry identifies the wait that an escalation is about.
	Entry int `json:"entry,omitempty"`
	// Group is set on a free-standing Task that only gathers others.
	Group bool `json:"group,omitempty"`
	// Round groups the Tasks that compete for the same work.
	Round int  `json:"round,omitempty"`
	Mode  Mode `json:"mode,omitempty"`
	// Queue holds the candidates that have not had their turn.
	Queue []Candidate `json:"queue,omitempty"`
	// Handover is the candidate that gets the work once this Task has let go of it.
	Handover *Candidate `json:"handover,omitempty"`
	// Successor is the Task that the work went to next.
	Successor TaskID `json:"successor,omitempty"`

	Selected   bool `json:"selected,omitempty"`
	PassedOver bool `json:"passedOver,omitempty"`
	// Tagged is set if the order was placed by the tag actionable, so its fulfiller may know nothing of Tasks.
	Tagged bool `json:"tagged,omitempty"`
	// Implied is set on a Task that the server raised for a replacement, until its placer raises its own.
	Implied bool `json:"implied,omitempty"`
	// ByPatient is set if the patient or a relative does the work. The placer is then its fulfiller, and records what it hears.
	ByPatient bool `json:"byPatient,omitempty"`
	// Reported is set once its fulfiller has acted on it, and Inferred while its status is one that a result showed.
	Reported bool `json:"reported,omitempty"`
	Inferred bool `json:"inferred,omitempty"`
	// Overtaken is set on a request that the end of the work answered.
	Overtaken bool `json:"overtaken,omitempty"`
	// Awaiting is set while the fulfiller waits for information.
	Awaiting bool `json:"awaiting,omitempty"`
	// Suspended is set while the Task is on hold because its placer asked.
	Suspended bool `json:"suspended,omitempty"`
	// Standing is what its results come to.
	result.Standing
	// ResultAwaited is set on a completed Task whose final result is waited for although no Request here is open.
	ResultAwaited bool `json:"resultAwaited,omitempty"`
	// NeedsFulfiller is set on a Task that was declined, with no Request here that would keep its order open.
	NeedsFulfiller bool `json:"needsFulfiller,omitempty"`
	// Fulfilled counts the occurrences that its final results show.
	Fulfilled int `json:"fulfilled,omitempty"`
	// LateOutputs and SpecimensRejected count things that its placer is told of each time.
	LateOutputs       int `json:"lateOutputs,omitempty"`
	SpecimensRejected int `json:"specimensRejected,omitempty"`
	// Visits is what is known of its Appointments. BookedLate is set if the first is after the placer's own date,
	// and PlacerBooks if it is the placer that makes them.
	Visits      result.Visits `json:"visits,omitzero"`
	BookedLate  bool          `json:"bookedLate,omitempty"`
	PlacerBooks bool          `json:"placerBooks,omitempty"`
	// Repeats counts the reminders that an escalation's owner has had.
	Repeats int `json:"repeats,omitempty"`
	// Reasons says why a review was raised.
	Reasons []Reason `json:"reasons,omitempty"`
	// Proposal is the alternative with which the Task was rejected.
	Proposal        fhir.Ref `json:"proposal,omitzero"`
	ProposalVersion int      `json:"proposalVersion,omitempty"`
	// OtherProposals holds those that were proposed with it.
	OtherProposals []Proposal `json:"otherProposals,omitempty"`
}

// Proposal is an alternative, as it read when it was proposed.
type Proposal struct {
	fhir.Ref
	Version int `json:"version"`
}

// Proposals lists the alternatives with which the Task was rejected.
func (t Task) Proposals() []Proposal {
	if t.Proposal.IsZero() {
		return nil
	}
	return append(slices.Clone(t.OtherProposals), Proposal{t.Proposal, t.ProposalVersion})
}

// Open reports whether the Task has not ended.
func (t Task) Open() bool {
	if !t.Kind.IsWork() {
		return t.Status == Draft || slices.Contains(unanswered, t.Status)
	}
	return slices.Contains(open, t.Status)
}

// Started reports whether the fulfiller has said that it is at work.
func (t Task) Started() bool { return slices.Contains(started, t.Status) }

// Claimable reports whether the Task is on offer to whoever is eligible.
func (t Task) Claimable() bool { return t.Kind.IsWork() && t.Fulfiller == "" && t.OwnerKey == "" }

// Unrouted reports whether the Task names an owner that is no party of ours.
func (t Task) Unrouted() bool { return t.Fulfiller == "" && t.OwnerKey != "" }

// IsBid reports whether accepting the Task is only an offer.
func (t Task) IsBid() bool { return t.Mode == Bid && !t.Selected }

// holdsWork reports whether the Task has the work, or has done it.
func (t Task) holdsWork() bool {
	return t.Started() || t.done() || ((t.Status == Accepted || t.Status == Ready) && !t.IsBid())
}

// done reports whether the Task was completed, and its results do not say that the work was not done after all.
func (t Task) done() bool { return t.Status == Completed && !t.NotDone }

func (t Task) name() string { return t.ID.Ref().String() }
