package command

import (
	"context"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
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
}

// Signal points a workflow to a stored command. It has no authority of its own.
type Signal struct {
	Command string `json:"command,omitempty"`
	// Seq puts signals that arrive together in the order in which they were accepted.
	Seq   int64         `json:"seq,omitempty"`
	Task  string        `json:"task,omitempty"`
	Party order.PartyID `json:"party,omitempty"`
}

// Snapshot is what a workflow knows of its order.
type Snapshot struct {
	Revision int                `json:"revision"`
	Open     bool               `json:"open"`
	Placer   order.PartyID      `json:"placer,omitempty"`
	Request  fhir.RequestStatus `json:"request,omitempty"`
	// Tasks holds the latest Tasks.
	Tasks []TaskState `json:"tasks,omitempty"`
	// Next is the next step of any of its deadlines.
	Next Step `json:"next,omitzero"`
}

// Step is one rung of one clock's ladder. Entry and Rung are its key.
type Step struct {
	At    time.Time   `json:"at"`
	Do    policy.Do   `json:"do"`
	Stage order.Stage `json:"stage"`
	Task  string      `json:"task"`
	Entry int         `json:"entry"`
	Rung  int         `json:"rung"`
}

// TaskState is what a workflow knows of one Task.
type TaskState struct {
	Task      string        `json:"task"`
	Kind      order.Kind    `json:"kind"`
	Status    order.Status  `json:"status"`
	Fulfiller order.PartyID `json:"fulfiller,omitempty"`
}

// maxSnapshotTasks keeps the history of an order with many Tasks small.
const maxSnapshotTasks = 20

func snapshotOf(o *store.Order) Snapshot {
	if o == nil {
		return Snapshot{}
	}
	snapshot := Snapshot{Revision: o.Revision, Open: o.Open(), Placer: o.Placer}
	if o.Request != nil {
		snapshot.Request = o.Request.Status
	}
	for _, t := range o.Tasks[max(0, len(o.Tasks)-maxSnapshotTasks):] {
		snapshot.Tasks = append(snapshot.Tasks, TaskState{taskLabel(o.ID, t.ID), t.Kind, t.Status, t.Fulfiller})
	}
	if c := o.Timing.Soonest(); c != nil {
		snapshot.Next = Step{c.Next, c.NextRung().Do, c.Stage, taskLabel(o.ID, c.Task), c.Entry, c.Taken}
	}
	return snapshot
}

// taskLabel returns a Task's id if it is a UUID. Any other was chosen by a
// client and may name a patient, so it is replaced by a hash.
func taskLabel(in order.ID, id order.TaskID) string {
	if id == "" || isUUID(string(id)) {
		return string(id)
	}
	return "hash:" + digest(in, id)[:16]
}

func isUUID(id string) bool { return len(id) == len(uuid.Nil.String()) && uuid.Validate(id) == nil }

func (s *Service) startOptions(id order.ID) client.StartWorkflowOptions {
	return client.StartWorkflowOptions{
		ID: WorkflowID(id), TaskQueue: s.TaskQueue,
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING,
	}
}

// signal starts the order's workflow too, if it has ended or was lost.
func (s *Service) signal(ctx context.Context, id order.ID, name string, signal Signal) error {
	_, err := s.Temporal.SignalWithStartWorkflow(ctx, WorkflowID(id), name, signal, s.startOptions(id), WorkflowType, Start{id})
	return err
}

// Send signals a stored command to its order's workflow.
func (s *Service) Send(ctx context.Context, c *store.Command) error {
	return s.signal(ctx, c.Order, string(c.Action), Signal{c.ID.String(), c.Seq, taskLabel(c.Order, c.Task), c.Party})
}

// Wake has an order's workflow read the order again.
func (s *Service) Wake(ctx context.Context, id order.ID) error {
	return s.signal(ctx, id, SignalWake, Signal{})
}

func (s *Service) start(ctx context.Context, id order.ID) error {
	options := s.startOptions(id)
	options.EnableEagerStart = true // If this process has a worker, the first task comes back with the answer.
	_, err := s.Temporal.ExecuteWorkflow(ctx, options, WorkflowType, Start{id})
	return err
}

// ChannelStart is the input of a channel's workflow.
type ChannelStart struct {
	Channel uuid.UUID         `json:"channel"`
	Kind    store.ChannelKind `json:"kind"`
}

// NextTurn says when a channel has more to do: at once, after a wait, or with neither only when it is signalled.
type NextTurn struct {
	Again bool          `json:"again,omitempty"`
	Wait  time.Duration `json:"wait,omitempty"`
}

// WakeChannel has a channel's workflow take a turn, and starts it if need be.
func (s *Service) WakeChannel(ctx context.Context, c store.Stirred) error {
	options := s.startOptions("")
	options.ID = ChannelWorkflowID(c.ID)
	_, err := s.Temporal.SignalWithStartWorkflow(ctx, options.ID, SignalWake, Signal{}, options, ChannelWorkflowType, ChannelStart{c.ID, c.Kind})
	return err
}
