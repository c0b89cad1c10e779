package command

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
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
		snapshot.Next = DeadlineStep{c.Next, c.NextStep().Do, c.Stage, taskLabel(o.ID, c.Task), c.Entry, c.Taken}
	}
	return snapshot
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
