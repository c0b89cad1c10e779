package exchange

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// state is what a channel knows of the other side between sync cycles. Each kind of channel uses some of it.
// statejson.go maps it to the stored format.
type state struct {
	// TaskURL, RequestURL and SubTaskURL locate resources on the partner's server.
	TaskURL, RequestURL, SubTaskURL string
	// TaskETag is the version of the partner's Task that was last imported.
	TaskETag string
	// ChangeRequestURLs locates the partner's copy of each change request. It holds "" once that is settled.
	ChangeRequestURLs map[order.TaskID]string
	// Results holds the results that are sent to the placer's server.
	Results map[fhir.Ref]*resultState

	// CreateAttempts holds, by identifier, when a create was last begun, unless it is known to have failed.
	CreateAttempts map[string]time.Time
	// MessageAttempt is when a message was last begun. It is zero if none can have arrived.
	MessageAttempt time.Time

	// Placed is set once the fulfiller has the Request, even if it gave no URL for it.
	Placed bool
	// SeenUnowned and SeenOwned are set once the placer's Task has been read without an owner, and with one.
	SeenUnowned, SeenOwned bool
	// ClaimLost is set once another fulfiller has claimed the placer's Task, or it became unreadable before it had an owner.
	ClaimLost bool

	// Request is the Request as it was last sent to the fulfiller, or imported from the placer.
	Request Digest
	// PlacerElements is the placer's part of the Task as it was last sent or imported.
	PlacerElements Digest
	// Progress is the fulfiller's part of the Task as it was last sent.
	Progress Digest
	// Message is the content of the last message that the partner took.
	Message Digest
	// Closure is set once the fulfiller's Task has been told that the placer closed the loop.
	Closure Digest
	// EndedTask is the fulfiller's Task, with its outputs, as it was last imported after ours had ended.
	EndedTask Digest
	// OrderStatus is the answer to $order-status that was last imported.
	OrderStatus Digest
	// FoundResults is what the search for results last found.
	FoundResults Digest
	// Outputs is our Task's outputs and status when the outputs were last fetched.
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
}

// result returns the state of a result, which it adds if there is none.
func (s *state) result(ref fhir.Ref) *resultState {
	if s.Results[ref] == nil {
		s.Results[ref] = &resultState{}
	}
	return s.Results[ref]
}

// Digest stands for some content that was sent or imported, so that a change can be noticed without keeping a copy.
type Digest string

func digestOf(content *fhir.Element) Digest { return Digest(inbound.ShortHash(content)) }

// ifChanged runs work unless it last succeeded for the same content, and records its success in last.
func ifChanged(last *Digest, content *fhir.Element, work func() error) error {
	if *last == digestOf(content) {
		return nil
	}
	err := work()
	if err == nil {
		*last = digestOf(content)
	}
	return err
}
