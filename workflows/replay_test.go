package workflows_test

import (
	"io"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/workflows"
)

// The histories in testdata were recorded from real runs, by
// go test ./e2e -args -record VERSION. None may be changed or removed: each
// stands for workflows that are still running somewhere.

func replay(order, channel any, path string) error {
	replayer := worker.NewWorkflowReplayer()
	replayer.RegisterWorkflowWithOptions(order, workflow.RegisterOptions{Name: command.WorkflowType})
	replayer.RegisterWorkflowWithOptions(channel, workflow.RegisterOptions{Name: command.ChannelWorkflowType})
	return replayer.ReplayWorkflowHistoryFromJSONFile(log.NewStructuredLogger(slog.New(slog.NewTextHandler(io.Discard, nil))), path)
}

func TestRecordedHistoriesReplay(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.json")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		require.NoError(t, replay(workflows.OrderWorkflow, workflows.ChannelWorkflow, path), path)
		require.Error(t, replay(changed(workflows.OrderWorkflow), changed(workflows.ChannelWorkflow), path),
			"%s would not notice a changed workflow", path)
	}
}

func changed[In, Out any](run func(workflow.Context, In) (Out, error)) func(workflow.Context, In) (Out, error) {
	return func(ctx workflow.Context, start In) (result Out, err error) {
		if err := workflow.Sleep(ctx, 1); err != nil {
			return result, err
		}
		return run(ctx, start)
	}
}
