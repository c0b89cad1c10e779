package presenter

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/history/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// Workflow is one run of an order's workflow, as Temporal has it.
type Workflow struct {
	ID  string `json:"id"`
	Run Run    `json:"run,omitzero"`
	// Problem says why there is no history, if there is none.
	Problem string `json:"problem,omitempty"`
	// Pending describes what is being retried.
	Pending []string `json:"pending,omitempty"`
	// Events holds the latest, newest first. With Cut there are earlier ones.
	Events []WorkflowEvent `json:"events,omitempty"`
	Cut    bool            `json:"cut,omitempty"`
	Runs   []Run           `json:"runs,omitempty"`
}

// Run names one run.
type Run struct {
	ID      string    `json:"id"`
	Status  string    `json:"status"`
	Started time.Time `json:"started"`
}

// WorkflowEvent is one event of a history.
type WorkflowEvent struct {
	ID     int64     `json:"id"`
	At     time.Time `json:"at"`
	Kind   string    `json:"kind"`
	Detail string    `json:"detail,omitempty"`
}

// ReadWorkflow returns the given run of an order's workflow, or with "" the latest.
// It waits for Temporal only briefly, since the rest of a page does not depend on it.
func ReadWorkflow(ctx context.Context, temporal client.Client, namespace string, id order.ID, run string) Workflow {
	const timeout, latestEvents, latestRuns = 3 * time.Second, 250, 20
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	w := Workflow{ID: command.WorkflowID(id)}
	state, err := temporal.DescribeWorkflowExecution(ctx, w.ID, run)
	if _, absent := errors.AsType[*serviceerror.NotFound](err); absent {
		w.Problem = "Temporal has no history for this run: it has not started, or its retention has passed. The timeline is the lasting record."
		return w
	}
	var page *workflowservice.GetWorkflowExecutionHistoryReverseResponse
	if err == nil {
		info := state.GetWorkflowExecutionInfo()
		w.Run, w.Pending = Run{info.GetExecution().GetRunId(), info.GetStatus().String(), info.GetStartTime().AsTime()}, pending(state)
		page, err = temporal.WorkflowService().GetWorkflowExecutionHistoryReverse(ctx, &workflowservice.GetWorkflowExecutionHistoryReverseRequest{
			Namespace: namespace, Execution: &common.WorkflowExecution{WorkflowId: w.ID, RunId: w.Run.ID}, MaximumPageSize: latestEvents,
		})
	}
	if err != nil {
		w.Problem = "Temporal did not answer. The order is safe, and changes to it wait until Temporal is back."
		return w
	}
	w.Cut = len(page.GetNextPageToken()) > 0
	for _, event := range page.GetHistory().GetEvents() {
		if kind, detail := explain(event); kind != "" {
			w.Events = append(w.Events, WorkflowEvent{event.GetEventId(), event.GetEventTime().AsTime(), kind, detail})
		}
	}
	// Temporal limits how often runs may be listed. A page without them is still of use.
	runs, _ := temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: "WorkflowId = '" + w.ID + "'", PageSize: latestRuns})
	for _, info := range runs.GetExecutions() {
		if other := info.GetExecution().GetRunId(); other != w.Run.ID {
			w.Runs = append(w.Runs, Run{other, info.GetStatus().String(), info.GetStartTime().AsTime()})
		}
	}
	return w
}

func pending(state *workflowservice.DescribeWorkflowExecutionResponse) (lines []string) {
	for _, a := range state.GetPendingActivities() {
		lines = append(lines, fmt.Sprintf("%s is at attempt %d. %s", a.GetActivityType().GetName(), a.GetAttempt(), a.GetLastFailure().GetMessage()))
	}
	switch task := state.GetPendingWorkflowTask(); {
	case task.GetAttempt() > 1:
		lines = append(lines, fmt.Sprintf("The workflow task is at attempt %d.", task.GetAttempt()))
	case task.GetState() == enums.PENDING_WORKFLOW_TASK_STATE_SCHEDULED && time.Since(task.GetScheduledTime().AsTime()) > 5*time.Second:
		lines = append(lines, "No worker has taken up the workflow. Check that one is running on its task queue.")
	}
	return lines
}

// explain returns no kind for the events that only record Temporal's own turns.
func explain(e *history.HistoryEvent) (kind, detail string) {
	switch e.GetEventType() {
	case enums.EVENT_TYPE_WORKFLOW_TASK_SCHEDULED, enums.EVENT_TYPE_WORKFLOW_TASK_STARTED, enums.EVENT_TYPE_WORKFLOW_TASK_COMPLETED:
		return "", ""
	case enums.EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED:
		signal := e.GetWorkflowExecutionSignaledEventAttributes()
		if from := decode[command.Signal](signal.GetInput().GetPayloads()...).Party; from != "" {
			return "Signal", signal.GetSignalName() + ", from " + string(from)
		}
		return "Signal", signal.GetSignalName()
	case enums.EVENT_TYPE_MARKER_RECORDED:
		marker := e.GetMarkerRecordedEventAttributes()
		local := decode[struct {
			ActivityType string
			Attempt      int32
		}](marker.GetDetails()["data"].GetPayloads()...)
		return "Activity", cmp.Or(local.ActivityType, marker.GetMarkerName()) + retried(local.Attempt, marker.GetFailure().GetMessage())
	case enums.EVENT_TYPE_ACTIVITY_TASK_SCHEDULED:
		return "Activity scheduled", e.GetActivityTaskScheduledEventAttributes().GetActivityType().GetName()
	case enums.EVENT_TYPE_ACTIVITY_TASK_STARTED:
		started := e.GetActivityTaskStartedEventAttributes()
		return "Activity started", retried(started.GetAttempt(), started.GetLastFailure().GetMessage())
	case enums.EVENT_TYPE_TIMER_STARTED:
		return "Timer set", decode[string](e.GetUserMetadata().GetSummary()) + ", in " + Length(e.GetTimerStartedEventAttributes().GetStartToFireTimeout().AsDuration())
	default:
		return Spaced(e.GetEventType().String()), e.GetActivityTaskFailedEventAttributes().GetFailure().GetMessage() +
			e.GetWorkflowTaskFailedEventAttributes().GetFailure().GetMessage()
	}
}

func retried(attempt int32, failure string) (text string) {
	if attempt > 1 {
		text = fmt.Sprintf(" (attempt %d)", attempt)
	}
	if failure != "" {
		text += " failed: " + failure
	}
	return text
}

// decode returns the first payload's value, or the zero value if it is of another form.
func decode[T any](payloads ...*common.Payload) (value T) {
	if len(payloads) > 0 {
		_ = json.Unmarshal(payloads[0].GetData(), &value)
	}
	return value
}
