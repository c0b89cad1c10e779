package workflows

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
)

// linger keeps a run open for the next signal, which is cheaper than starting another.
const linger = 30 * time.Second

// syncOptions retries a sync cycle until the activity itself gives up, which by default is after days.
var syncOptions = workflow.ActivityOptions{
	StartToCloseTimeout: 10 * time.Minute,
	HeartbeatTimeout:    10 * time.Second,
	RetryPolicy:         &temporal.RetryPolicy{InitialInterval: time.Second, BackoffCoefficient: 2, MaximumInterval: command.LongestBackOff},
}

// Channel keeps one thing up with another system: a Subscription's events, or a
// Task on a partner's server. Each sync cycle does all that is to be done, from the
// stored state, and says when to look again. It has a workflow of its own so that
// a partner that is down holds up neither the order nor any other partner.
func Channel(ctx workflow.Context, start command.ChannelStart) error {
	for !workflow.GetInfo(ctx).GetContinueAsNewSuggested() {
		drain(ctx)
		next, err := syncCycle(ctx, start)
		if err != nil {
			return err
		}
		if next.Again {
			continue
		}
		wait := next.Wait
		if wait == 0 {
			wait = linger
		}
		if _, err := workflow.AwaitWithTimeout(ctx, wait, func() bool { return hasSignals(ctx) }); err != nil {
			return err
		}
		if next.Wait == 0 && !hasSignals(ctx) {
			return nil
		}
	}
	return workflow.NewContinueAsNewError(ctx, command.ChannelWorkflowType, start)
}

// syncCycle gives way to a signal, which while a sync cycle is being retried means to try now.
func syncCycle(ctx workflow.Context, start command.ChannelStart) (next command.NextSync, err error) {
	trying, cancel := workflow.WithCancel(workflow.WithActivityOptions(ctx, syncOptions))
	defer cancel()
	result := workflow.ExecuteActivity(trying, activities.ForChannel(start), start.Channel)
	if err := workflow.Await(ctx, func() bool { return result.IsReady() || hasSignals(ctx) }); err != nil || !result.IsReady() {
		return command.NextSync{Again: true}, err
	}
	err = result.Get(ctx, &next)
	return next, err
}
