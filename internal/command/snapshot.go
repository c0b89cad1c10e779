package command

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// Snapshot is what a workflow knows of its order. It goes into histories, and holds no patient data.
type Snapshot struct {
	Revision int                `json:"revision"`
	Open     bool               `json:"open"`
	Placer   order.PartyID      `json:"placer,omitempty"`
	Request  fhir.RequestStatus `json:"request,omitempty"`
	// Tasks holds the latest Tasks.
	Tasks []TaskState `json:"tasks,omitempty"`
	// Next is the next step of any of its deadlines.
	Next DeadlineStep `json:"next,omitzero"`

	// The rest is for people who look at the workflow. A history of an earlier release has none of it.

	Priority string        `json:"priority,omitempty"`
	Outcome  order.Outcome `json:"outcome,omitempty"`
	// Fulfiller has, or last had, the work.
	Fulfiller order.PartyID `json:"fulfiller,omitempty"`
	Waits     []Wait        `json:"waits,omitempty"`
	// Chased is set if one of the waits is overdue, or has had a step of its deadline.
	Chased bool `json:"chased,omitempty"`
	// Page is the link to the order in the console.
	Page string `json:"page,omitempty"`
	// Indexed tells the workflow that it may set its search attributes.
	Indexed bool `json:"indexed,omitempty"`
}

// DeadlineStep is one step of one clock's ladder. Entry and Index are its key.
type DeadlineStep struct {
	At    time.Time   `json:"at"`
	Do    policy.Do   `json:"do"`
	Stage order.Stage `json:"stage"`
	Task  string      `json:"task"`
	Entry int         `json:"entry"`
	Index int         `json:"rung"`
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

func snapshotOf(o *store.Order, now time.Time, display Display) Snapshot {
	if o == nil {
		return Snapshot{}
	}
	snapshot := Snapshot{
		Revision: o.Revision, Open: o.Open(), Placer: o.Placer, Priority: priorityOf(o),
		Waits: waitsOf(&o.Timing, now), Page: display.page(o.ID), Indexed: display.Indexed,
	}
	snapshot.Outcome, snapshot.Fulfiller = o.Outcome()
	snapshot.Chased = slices.ContainsFunc(o.Timing.Clocks, func(c *policy.Clock) bool {
		return c.Taken > 0 || (!c.Paused && !c.Due.After(now))
	})
	if o.Request != nil {
		snapshot.Request = o.Request.Status
	}
	for _, t := range o.Tasks[max(0, len(o.Tasks)-maxSnapshotTasks):] {
		snapshot.Tasks = append(snapshot.Tasks, TaskState{taskLabel(o.ID, t.ID), t.Kind, t.Status, t.Fulfiller})
	}
	if c := o.Timing.Soonest(); c != nil {
		snapshot.Next = DeadlineStep{c.Next, c.NextStep().Do, c.Stage, taskLabel(o.ID, c.Task), c.Entry, c.Taken}
	}
	snapshot.Next = snapshot.Next.sooner(snapshot.Waits)
	return snapshot
}

// priorityOf returns the priority that the worklist shows. It is one of order.Priorities.
func priorityOf(o *store.Order) string {
	if current := o.Current(order.Operator); current != nil {
		return o.Timing.Facts(o.Order, current.ID).EffectivePriority()
	}
	return o.Timing.Request.EffectivePriority()
}

// taskLabel returns a Task's id if it is a UUID. Any other was chosen by a
// client and may name a patient, so it is replaced by a hash.
func taskLabel(in order.ID, id order.TaskID) string {
	if id == "" || isUUID(string(id)) {
		return string(id)
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q%q", in, id))
	return "hash:" + hex.EncodeToString(sum[:8])
}

func isUUID(id string) bool { return len(id) == len(uuid.Nil.String()) && uuid.Validate(id) == nil }
