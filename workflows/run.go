package workflows

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
)

var (
	// localOptions suits a database that is up. It stays inside one workflow task.
	localOptions = workflow.LocalActivityOptions{
		ScheduleToCloseTimeout: 6 * time.Second,
		RetryPolicy:            &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumAttempts: 3},
	}
	// retryOptions never gives up, and its retries add nothing to the history.
	retryOptions = workflow.ActivityOptions{
		StartToCloseTimeout: time.Minute,
		RetryPolicy:         &temporal.RetryPolicy{InitialInterval: 250 * time.Millisecond, MaximumInterval: 10 * time.Second},
	}
)

// run executes an activity on the order, and keeps the snapshot that it returns.
// A local activity saves a round trip through Temporal; if that fails, an
// ordinary one waits out an outage of any length.
func (o *orderRun) run(ctx workflow.Context, activity, summary string, args ...any) error {
	var snapshot command.Snapshot
	args = append([]any{o.id}, args...)
	local, retrying := localOptions, retryOptions
	local.Summary, retrying.Summary = summary, summary
	err := workflow.ExecuteLocalActivity(workflow.WithLocalActivityOptions(ctx, local), activity, args...).Get(ctx, &snapshot)
	if err != nil && !temporal.IsCanceledError(err) {
		err = workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, retrying), activity, args...).Get(ctx, &snapshot)
		// Another worker may have run this one. During an upgrade, a result of the new release can so reach
		// a workflow of the old, which sets no search attributes, and its history must replay that way.
		if snapshot.Indexed && workflow.GetVersion(ctx, "search-attributes", workflow.DefaultVersion, 1) == workflow.DefaultVersion {
			snapshot.Indexed = false
		}
	}
	if err != nil {
		return err
	}
	o.snapshot, o.known = snapshot, true
	workflow.SetCurrentDetails(ctx, orderDetails(snapshot))
	return nil
}
