package exchange

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// state is what a channel knows of the other side between sync cycles. Each kind of channel uses some of it.
// statejson.go maps it to the stored format.
type state struct {
	// TaskURL, RequestURL and SubTaskURL locate resources on the partner's server.
	TaskURL, RequestURL, SubTaskURL string
	// TaskETag is the version of the partner's Task that was last imported.
	TaskETag string
	// Copies holds, by our identifier, what is known of each resource that we create there.
	Copies map[string]*copyState
	// Versions holds the newest version that the partner has shown of each resource.
	Versions fhirclient.Versions
	// ChangeRequestURLs locates the partner's copy of each change request. It holds "" once that is settled.
	ChangeRequestURLs map[order.TaskID]string
	// Results holds the results that are sent to the placer's server.
	Results map[fhir.Ref]*resultState
	// ResultChanges follows the results that are not.
	ResultChanges resultChanges

	// CreateAttempts holds, by identifier, when the last call to create ended, unless that is known to have changed nothing.
	CreateAttempts map[string]time.Time
	// CreateProblem says what became of that call, and Acknowledged is its identifier if the partner said that it had created it.
	CreateProblem, Acknowledged string
	// AwaitsWord is set while the channel is stopped until a person says that the call did not arrive.
	AwaitsWord bool
	// Unconditional is set once the partner has matched a conditional create with something else.
	Unconditional bool
	// MessageAttempt is when a message was last begun. It is zero if none can have arrived.
	MessageAttempt time.Time

	// Placed is set once the fulfiller has the Request, even if it gave no URL for it.
	Placed bool
	// SeenUnowned and SeenOwned are set once the placer's Task has been read without an owner, and with one.
	SeenUnowned, SeenOwned bool
	// ClaimLost is set once the placer has given the work to another, or its Task became unreadable before it had an owner.
	ClaimLost bool
	// Refused is set if the last read of the placer's Task was refused.
	Refused bool
	// Released is set once both our Task and the placer's have ended. If the placer's is then open again, that is a new offer.
	Released bool
	// Readable is set once the fulfiller's copy of the Request has been read, after which it must stay so.
	Readable bool
	// StopAgreed is set once the fulfiller's system has accepted a cancellation request.
	StopAgreed bool
	// SeenEnded is set once the fulfiller's Task has been read as ended.
	SeenEnded bool
	// ChangeMissed is set once the placer has been told that an amendment came too late.
	ChangeMissed bool
	// AmendedAt is the time of the last note by which the fulfiller's Task was told that its Request had been amended.
	AmendedAt time.Time
	// Told is set while a party has been told that a channel with no order is failing.
	Told bool
	// Owner is whose the work is on the partner's server, and RemoteStatus the status of the fulfiller's Task, as last read.
	Owner        names
	RemoteStatus string
	// SettledAt is since when nothing more has been expected of the fulfiller.
	SettledAt time.Time

	// Request is the Request as it was last sent to the fulfiller, or imported from the placer.
	Request Digest
	// RequestElements is the same for each element of the Request that was sent.
	RequestElements elements
	// PlacerElements is the placer's part of the Task as it was last sent or imported.
	PlacerElements Digest
	// Progress is the fulfiller's part of the Task as it was last sent.
	Progress Digest
	// SubTaskProgress is the same for the sub-Task, where the placer's own Task is written too.
	SubTaskProgress Digest
	// Message is the content of the last message that the partner took.
	Message Digest
	// NewOrder is the content of the new-order message. It is inDoubt if several that differ may have arrived.
	NewOrder Digest
	// Closure is set once the fulfiller's Task has been told that ours ended without it.
	Closure Digest
	// EndedTask is the fulfiller's Task, with its outputs, as it was last imported.
	EndedTask Digest
	// OrderStatus is the answer to $order-status that an earlier release last imported.
	OrderStatus Digest
	// FoundResults is what the search for results last found.
	FoundResults Digest
	// Outputs is our Task's status and its outputs, with their parts, as they were last fetched.
	Outputs Digest

	// HandshakeVersion is the version of the Subscription whose handshake succeeded.
	HandshakeVersion string
	// LastNotified is when a Subscription's receiver last heard from us.
	LastNotified time.Time
	// PollInterval is how long the channel waited before this cycle.
	PollInterval time.Duration

	// unrecognised holds the stored keys that this release does not know, so that they are written back.
	unrecognised map[string]string
}

// resultState is what has been sent of one result.
type resultState struct {
	// URL locates its copy on the placer's server.
	URL string
	// Version stands for the version that was last sent.
	Version Digest
	// Elements stands for each element of that version.
	Elements elements
	// Acknowledged is set if the partner took it without showing it.
	Acknowledged bool
}

// result returns the state of a result, which it adds if there is none.
func (s *state) result(ref fhir.Ref) *resultState {
	if s.Results[ref] == nil {
		s.Results[ref] = &resultState{}
	}
	return s.Results[ref]
}
