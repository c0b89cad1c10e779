package workflows_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/mock"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

var newYear = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)

// scripted is a run whose order is whatever the test says, and which keeps each upsert.
type scripted struct {
	*testsuite.TestWorkflowEnvironment
	snapshot command.Snapshot
	upserts  []temporal.SearchAttributes
	// failures is how many more times ReadOrder fails.
	failures int
}

func newScripted(wait command.Wait) *scripted {
	s := &scripted{TestWorkflowEnvironment: newEnvironment(newYear), snapshot: command.Snapshot{
		Open: true, Indexed: true, Placer: "clinic", Priority: "routine", Waits: []command.Wait{wait}, Chased: wait.Overdue,
	}}
	s.RegisterActivityWithOptions(func(context.Context, order.ID) (command.Snapshot, error) {
		if s.failures--; s.failures >= 0 {
			return command.Snapshot{}, errors.New("the database is down")
		}
		return s.snapshot, nil
	}, activity.RegisterOptions{Name: activities.ReadOrder})
	s.OnUpsertTypedSearchAttributes(mock.Anything).Run(func(args mock.Arguments) {
		upsert, _ := args.Get(0).(temporal.SearchAttributes)
		s.upserts = append(s.upserts, upsert)
	}).Return(nil).Maybe()
	return s
}

func (s *scripted) after(hours time.Duration, change func()) {
	s.RegisterDelayedCallback(func() {
		change()
		s.SignalWorkflow(command.SignalWake, command.Signal{})
	}, hours*time.Hour)
}

func (s *scripted) close() { s.snapshot.Open, s.snapshot.Waits, s.snapshot.Chased = false, nil, false }

var (
	placed = command.Start{Attributes: command.Attributes{Placer: "clinic", Priority: "routine"}}
	onTime = command.Wait{Stage: order.StageAccept, Party: "lab", Due: newYear.AddDate(0, 0, 2)}
	late   = command.Wait{Stage: order.StageAccept, Party: "lab", Due: newYear, Overdue: true}
)

func TestAnOrderThatMovesInGoodTimeWritesOnlyAChangeOfPriority(t *testing.T) {
	s := newScripted(onTime)
	s.after(1, func() { s.snapshot.Waits[0].Stage = order.StageStart })
	s.after(2, func() { s.snapshot.Priority = "stat" })
	s.after(3, s.close)
	s.ExecuteWorkflow(command.WorkflowType, placed)
	require.NoError(t, s.GetWorkflowError())
	require.Equal(t, []temporal.SearchAttributes{temporal.NewSearchAttributes(command.OrderPriority.ValueSet("stat"))}, s.upserts)
}

func TestARunThatContinuesAsNewHandsOnWhatItWaitsFor(t *testing.T) {
	first := newScripted(late)
	first.after(1, func() { first.SetContinueAsNewSuggested(true) })
	first.ExecuteWorkflow(command.WorkflowType, placed)
	require.Len(t, first.upserts, 2)
	for i, want := range []bool{true, false} {
		overdue, set := first.upserts[i].GetBool(command.OrderOverdue)
		require.True(t, set)
		require.Equal(t, want, overdue, "the run that has ended is not listed beside the next")
	}

	continued, is := errors.AsType[*workflow.ContinueAsNewError](first.GetWorkflowError())
	require.True(t, is)
	var start command.Start
	require.NoError(t, converter.GetDefaultDataConverter().FromPayloads(continued.Input, &start))
	second := newScripted(onTime)
	second.after(1, second.close)
	second.ExecuteWorkflow(command.WorkflowType, start)
	require.NotEmpty(t, second.upserts)
	waitingFor, _ := second.upserts[0].GetKeywordList(command.OrderWaitingFor)
	require.Equal(t, []string{"lab"}, waitingFor, "it stays tracked, though it is no longer late")
}

func TestAWorkflowOfAnEarlierReleaseIsNotIndexedByAnotherWorkersResult(t *testing.T) {
	for version, upserts := range map[workflow.Version]int{workflow.DefaultVersion: 0, 1: 1} {
		s := newScripted(late)
		s.failures = 3 // All attempts of the local activity.
		s.OnGetVersion("search-attributes", workflow.DefaultVersion, 1).Return(version)
		s.after(1, func() {
			require.Len(t, s.upserts, upserts)
			s.close()
		})
		s.ExecuteWorkflow(command.WorkflowType, placed)
		require.NoError(t, s.GetWorkflowError())
	}
}
