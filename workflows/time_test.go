package workflows_test

import (
	"context"
	"io"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
	"go.uber.org/zap/zaptest"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/pgtest"
	"github.com/orderloop/orderloop/workflows"
)

func TestMain(m *testing.M) {
	defer pgtest.Stop()
	m.Run()
}

func newEnvironment(start time.Time) *testsuite.TestWorkflowEnvironment {
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(log.NewStructuredLogger(slog.New(slog.NewTextHandler(io.Discard, nil))))
	env := suite.NewTestWorkflowEnvironment()
	env.SetStartTime(start)
	env.SetTestTimeout(2 * time.Minute)
	env.SetWorkerOptions(worker.Options{DisableRegistrationAliasing: true, DeadlockDetectionTimeout: time.Minute})
	env.RegisterWorkflowWithOptions(workflows.OrderWorkflow, workflow.RegisterOptions{Name: command.WorkflowType})
	return env
}

// timeline runs the real workflow, activities and PostgreSQL in Temporal's
// time-skipping environment. The database's clock is made to follow that one.
type timeline struct {
	client.Client // Only the two ways of reaching a workflow are called.

	t        *testing.T
	env      *testsuite.TestWorkflowEnvironment
	db       *pgtest.Database
	commands *command.Service
	order    order.ID
	runs     int
}

type event struct {
	at     time.Time
	happen func()
}

func newTimeline(t *testing.T, settings config.Config, start time.Time) *timeline {
	t.Helper()
	l := &timeline{t: t, db: pgtest.Open(t, settings.Zone)}
	l.commands = command.New(command.Config{
		Store: l.db.Store, Policy: settings.Policy, Workflows: &command.Temporal{Client: l}, Timeout: time.Minute, Log: zaptest.NewLogger(t),
	})
	l.setClock(start)
	return l
}

func (l *timeline) setClock(to time.Time) {
	require.NoError(l.t, l.db.SetClock(l.t.Context(), to))
}

func (l *timeline) ExecuteWorkflow(_ context.Context, _ client.StartWorkflowOptions, _ any, args ...any) (client.WorkflowRun, error) {
	start, _ := args[0].(command.Start)
	l.order = start.Order
	return nil, nil
}

func (l *timeline) SignalWithStartWorkflow(_ context.Context, _, name string, signal any, _ client.StartWorkflowOptions, _ any, _ ...any) (client.WorkflowRun, error) {
	l.env.SignalWorkflow(name, signal)
	return nil, nil
}

// continueAsNew has the server suggest a new run.
func (l *timeline) continueAsNew() {
	l.env.SetContinueAsNewSuggested(true)
	l.env.SignalWorkflow(command.SignalWake, command.Signal{})
}

// play runs the order's workflow, and each run that it continues as, through the events.
func (l *timeline) play(start time.Time, events []event) {
	for {
		l.env, l.runs = newEnvironment(start), l.runs+1
		activities.Orders{Commands: l.commands}.Register(l.env)
		l.env.SetOnLocalActivityStartedListener(func(*activity.Info, context.Context, []any) { l.setClock(l.env.Now()) })
		l.env.SetOnActivityStartedListener(func(info *activity.Info, _ context.Context, _ converter.EncodedValues) {
			l.t.Errorf("the local activity %s failed", info.ActivityType.Name)
		})
		for _, e := range events {
			l.env.RegisterDelayedCallback(func() {
				events = events[1:]
				l.setClock(l.env.Now())
				e.happen()
			}, e.at.Sub(start))
		}
		l.env.ExecuteWorkflow(command.WorkflowType, command.Start{Order: l.order})
		if err := l.env.GetWorkflowError(); !workflow.IsContinueAsNewError(err) {
			require.NoError(l.t, err)
			require.Empty(l.t, events, "the workflow ended before the story did")
			return
		}
		start = l.env.Now()
	}
}
