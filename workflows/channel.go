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

// ChannelWorkflow keeps one thing up with another system: a Subscription's events, or a
// Task on a partner's server. Each sync cycle does all that is to be done, from the
// stored state, and says when to look again. It has a workflow of its own so that
// a partner that is down holds up neither the order nor any other partner.
func ChannelWorkflow(ctx workflow.Context, start command.ChannelStart) (ChannelResult, error) {
	status := ChannelStatus{ChannelStart: start}
	if err := workflow.SetQueryHandlerWithOptions(ctx, QueryStatus, func() (ChannelStatus, error) { return status, nil },
		workflow.QueryHandlerOptions{Description: "How the channel stands, and when it syncs next"}); err != nil {
		return ChannelResult{}, err
	}
	for !workflow.GetInfo(ctx).GetContinueAsNewSuggested() {
		drain(ctx)
		status.Syncing, status.Next = true, time.Time{}
		workflow.SetCurrentDetails(ctx, channelDetails(status))
		next, finished, err := syncCycle(ctx, start)
		if err != nil {
			return ChannelResult{}, err
		}
		if finished {
			status.Cycles++
		}
		if !finished || next.Again {
			continue
		}
		status.Syncing, status.State = false, next.State
		wait := workflow.AwaitOptions{Timeout: linger, TimerOptions: workflow.TimerOptions{Summary: "Stay open for a further change"}}
		if next.Wait != 0 {
			wait.Timeout, wait.TimerOptions.Summary = next.Wait, "Wait for the next sync cycle"
			status.Next = workflow.Now(ctx).Add(next.Wait).UTC()
		}
		workflow.SetCurrentDetails(ctx, channelDetails(status))
		if _, err := workflow.AwaitWithOptions(ctx, wait, func() bool { return hasSignals(ctx) }); err != nil {
			return ChannelResult{}, err
		}
		if next.Wait == 0 && !hasSignals(ctx) {
			return status.ChannelResult, nil
		}
	}
	return ChannelResult{}, workflow.NewContinueAsNewError(ctx, command.ChannelWorkflowType, start)
}

// Channel is ChannelWorkflow without its result.
//
// Deprecated: Use ChannelWorkflow.
func Channel(ctx workflow.Context, start command.ChannelStart) error {
	_, err := ChannelWorkflow(ctx, start)
	return err
}

// syncCycle gives way to a signal, which while a sync cycle is being retried means to try now.
func syncCycle(ctx workflow.Context, start command.ChannelStart) (next command.NextSync, finished bool, err error) {
	options := syncOptions
	options.Summary = start.Summary()
	trying, cancel := workflow.WithCancel(workflow.WithActivityOptions(ctx, options))
	defer cancel()
	result := workflow.ExecuteActivity(trying, activities.ForChannel(start), start.Channel)
	if err := workflow.Await(ctx, func() bool { return result.IsReady() || hasSignals(ctx) }); err != nil || !result.IsReady() {
		return next, false, err
	}
	err = result.Get(ctx, &next)
	return next, true, err
}
