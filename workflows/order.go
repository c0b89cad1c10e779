// Package workflows holds the life of an order in time.
//
// PostgreSQL holds the truth and the rules run inside activities, so a rule can
// change without breaking the replay of a workflow that is months old. Any
// change to the code here needs workflow.GetVersion; the histories in testdata
// must go on replaying.
package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// Order runs from the placing of an order until nobody is waited for. It applies
// each command that is signalled, and takes each step of a deadline when its time
// comes. A late result or a correction starts another run from the stored state.
func Order(ctx workflow.Context, start command.Start) error {
	o := &orderRun{id: start.Order}
	for {
		if err := o.applySignals(ctx); err != nil {
			return err
		}
		// Nothing may block between applySignals and the end of a run: a signal that
		// is still unread when a run ends is lost.
		if !o.snapshot.Open {
			return nil
		}
		if workflow.GetInfo(ctx).GetContinueAsNewSuggested() {
			return workflow.NewContinueAsNewError(ctx, command.WorkflowType, start)
		}
		o.alarm.set(ctx, o.snapshot.Next)
		if err := workflow.Await(ctx, func() bool { return hasSignals(ctx) || o.alarm.fired() }); err != nil {
			return err
		}
		// Commands go first: an acceptance that arrives with its deadline is in time.
		if step := o.snapshot.Next; !hasSignals(ctx) && o.alarm.answer(ctx, step) {
			if err := o.run(ctx, activities.For(step), step); err != nil {
				return err
			}
		}
	}
}

// orderRun is what one run knows of its order.
type orderRun struct {
	id       order.ID
	snapshot command.Snapshot
	known    bool
	alarm    alarm
}

// applySignals applies signals, one at a time, until none is left and the order is known.
func (o *orderRun) applySignals(ctx workflow.Context) error {
	for !o.known || hasSignals(ctx) {
		commands := drain(ctx)
		for _, signal := range commands {
			if err := o.run(ctx, activities.ApplyCommand, signal); err != nil {
				return err
			}
		}
		if len(commands) == 0 { // A new run, or a wake-up.
			if err := o.run(ctx, activities.ReadOrder); err != nil {
				return err
			}
		}
	}
	return nil
}
