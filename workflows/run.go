package workflows

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"
)

var (
	// quickly suits a database that is up. It stays inside one workflow task.
	quickly = workflow.LocalActivityOptions{
		ScheduleToCloseTimeout: 6 * time.Second,
		RetryPolicy:            &temporal.RetryPolicy{InitialInterval: 100 * time.Millisecond, MaximumAttempts: 3},
	}
	// patiently never gives up, and its retries add nothing to the history.
	patiently = workflow.ActivityOptions{
		StartToCloseTimeout: time.Minute,
		RetryPolicy:         &temporal.RetryPolicy{InitialInterval: 250 * time.Millisecond, MaximumInterval: 10 * time.Second},
	}
)

// run executes an activity that only talks to the database. A local activity
// saves a round trip through Temporal; if that fails, an ordinary one waits out
// an outage of any length.
func run(ctx workflow.Context, result any, activity string, args ...any) error {
	err := workflow.ExecuteLocalActivity(workflow.WithLocalActivityOptions(ctx, quickly), activity, args...).Get(ctx, result)
	if err == nil || temporal.IsCanceledError(err) {
		return err
	}
	return workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, patiently), activity, args...).Get(ctx, result)
}
