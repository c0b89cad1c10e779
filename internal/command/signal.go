package command

import (
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Everything in this file goes into Temporal's histories, where it is stored
// readable and must replay for years. It holds no patient data.

const (
	// WorkflowType is the name under which an order's workflow is registered.
	WorkflowType = "Order"
	// SignalWake tells a workflow that its order was changed by another's
	// command. Every other signal is named for an order.Action.
	SignalWake = "wake"
	// ChannelWorkflowType is the name of the workflow that keeps one thing up with another system.
	ChannelWorkflowType = "Channel"
	// LongestBackOff is the longest pause before a channel that fails is tried again.
	LongestBackOff = 5 * time.Minute
)

// WorkflowID returns the id of an order's workflow.
func WorkflowID(id order.ID) string { return "order/" + string(id) }

// ChannelWorkflowID returns the id of a channel's workflow.
func ChannelWorkflowID(id uuid.UUID) string { return "channel/" + id.String() }

// Start is the input of an order's workflow.
type Start struct {
	Order order.ID `json:"order"`
	// Attributes repeats the search attributes that the run starts with. The workflow decides by these, because the
	// server renames those in a history whenever a namespace's attributes change, and a replay must not depend on that.
	Attributes Attributes `json:"attributes,omitzero"`
}

// Signal points a workflow to a stored command. It has no authority of its own.
type Signal struct {
	Command string `json:"command,omitempty"`
	// Seq puts signals that arrive together in the order in which they were accepted.
	Seq   int64         `json:"seq,omitempty"`
	Task  string        `json:"task,omitempty"`
	Party order.PartyID `json:"party,omitempty"`
}

// ChannelStart is the input of a channel's workflow.
type ChannelStart struct {
	Channel uuid.UUID         `json:"channel"`
	Kind    store.ChannelKind `json:"kind"`
	// The rest is for people who look at the workflow. Page is a link to the console.
	Party order.PartyID `json:"party,omitempty"`
	Order order.ID      `json:"order,omitempty"`
	Page  string        `json:"page,omitempty"`
}

// NextSync says when a channel has more to do: at once, after a wait, or with neither only when it is signalled.
type NextSync struct {
	Again bool          `json:"again,omitempty"`
	Wait  time.Duration `json:"wait,omitempty"`
	// State is for people who look at the workflow. It may be empty.
	State ChannelState `json:"state,omitempty"`
}

// ChannelState is how a sync cycle has left a channel.
type ChannelState string

// The states of a channel.
const (
	ChannelUpToDate ChannelState = "up-to-date"
	ChannelFailing  ChannelState = "failing"
	// ChannelStopped is for a channel that has been given up, until somebody retries it.
	ChannelStopped ChannelState = "stopped"
	// ChannelClosed is for one that no longer exists.
	ChannelClosed ChannelState = "closed"
)
