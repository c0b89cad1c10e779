package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
)

// index brings the run's search attributes into line with a snapshot, if any of them differs.
//
// Whether it may is in the snapshot, and so in the history. Snapshots of earlier releases say no, which is why
// their workflows replay without a version marker. A marker would itself cost each order a visibility write.
func (o *orderRun) index(ctx workflow.Context, snapshot command.Snapshot) {
	if !snapshot.Indexed {
		return
	}
	next := command.AttributesOf(snapshot, o.attributes.Tracked || o.stepped || snapshot.Chased)
	changes := next.Changes(o.attributes)
	if len(changes) == 0 {
		return
	}
	if err := workflow.UpsertTypedSearchAttributes(ctx, changes...); err != nil { // No reason to fail an order.
		workflow.GetLogger(ctx).Warn("search attributes were not set", "error", err)
		return
	}
	o.attributes = next
}

// clearWaits is for the end of a run, which stays in Temporal's list. It waits for nobody, even if the next run does.
func (o *orderRun) clearWaits(ctx workflow.Context) {
	ended := o.snapshot
	ended.Waits = nil
	o.index(ctx, ended)
}
