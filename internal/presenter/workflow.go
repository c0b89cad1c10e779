package presenter

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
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
	// Runs holds the order's other runs, newest first.
	Runs []Run `json:"runs,omitempty"`
}

// Run is one run. Among a Workflow's other runs it has its events, as the Workflow has its own.
type Run struct {
	command.Run
	Events []WorkflowEvent `json:"events,omitempty"`
	Cut    bool            `json:"cut,omitempty"`
}

// WorkflowEvent is one event of a history.
type WorkflowEvent struct {
	ID     int64     `json:"id"`
	At     time.Time `json:"at"`
	Kind   string    `json:"kind"`
	Detail string    `json:"detail,omitempty"`
}

// ReadWorkflow returns the given run of an order's workflow, or with "" the latest, and lists all its other runs. The
// latest events of all of them fill a page. It waits for Temporal only briefly, since the rest of a page does not depend on it.
func ReadWorkflow(ctx context.Context, temporal client.Client, namespace string, id order.ID, run string) Workflow {
	const timeout, latestEvents = 3 * time.Second, 250
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	w, _ := (&historyReader{temporal, namespace, id, latestEvents}).workflow(ctx, run) // A page without the other runs is still of use.
	return w
}

// ReadWholeWorkflow returns every event of every run, or a problem.
func ReadWholeWorkflow(ctx context.Context, temporal client.Client, namespace string, id order.ID) Workflow {
	w, err := (&historyReader{temporal, namespace, id, math.MaxInt}).workflow(ctx, "")
	if err != nil {
		w.Problem = "Temporal did not give the order's earlier runs: " + err.Error()
	}
	return w
}

// historyReader reads the runs of one order, until it has had enough events.
type historyReader struct {
	temporal  client.Client
	namespace string
	order     order.ID
	left      int
}

// workflow returns an error only about the other runs.
func (r *historyReader) workflow(ctx context.Context, run string) (Workflow, error) {
	w := Workflow{ID: command.WorkflowID(r.order)}
	state, err := r.temporal.DescribeWorkflowExecution(ctx, w.ID, run)
	if isAbsent(err) {
		w.Problem = "Temporal has no history for this run: it has not started, or its retention has passed. The timeline is the lasting record."
		return w, nil
	}
	if err == nil {
		w.Run, w.Pending = Run{Run: command.RunOf(state.GetWorkflowExecutionInfo())}, pending(state)
		w.Events, w.Cut, err = r.events(ctx, w.Run.ID)
	}
	if err != nil {
		w.Problem = "Temporal did not answer. The order is safe, and changes to it wait until Temporal is back."
		return w, nil //nolint:nilerr // It has become the problem.
	}
	others, err := command.OtherRuns(ctx, r.temporal, r.order, w.Run.ID)
	for _, other := range others {
		run := Run{Run: other, Cut: true}
		if err == nil {
			if run.Events, run.Cut, err = r.events(ctx, run.ID); isAbsent(err) { // Its retention has just passed.
				err = nil
				continue
			}
		}
		w.Runs = append(w.Runs, run)
	}
	return w, err
}

// events returns a run's latest events, newest first, and whether it has earlier ones.
func (r *historyReader) events(ctx context.Context, run string) (events []WorkflowEvent, cut bool, err error) {
	const pageSize = 250
	request := &workflowservice.GetWorkflowExecutionHistoryReverseRequest{
		Namespace: r.namespace, Execution: &common.WorkflowExecution{WorkflowId: command.WorkflowID(r.order), RunId: run},
		MaximumPageSize: pageSize,
	}
	for r.left > 0 {
		page, err := r.temporal.WorkflowService().GetWorkflowExecutionHistoryReverse(ctx, request)
		if err != nil {
			return events, true, err
		}
		for _, event := range page.GetHistory().GetEvents() {
			if kind, detail := explain(event); kind != "" {
				events = append(events, WorkflowEvent{event.GetEventId(), event.GetEventTime().AsTime(), kind, detail})
			}
		}
		r.left -= len(page.GetHistory().GetEvents())
		if request.NextPageToken = page.GetNextPageToken(); len(request.NextPageToken) == 0 {
			return events, false, nil
		}
	}
	return events, true, nil
}

func isAbsent(err error) bool {
	_, absent := errors.AsType[*serviceerror.NotFound](err)
	return absent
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
		name := cmp.Or(local.ActivityType, marker.GetMarkerName())
		return "Activity", name + summary(e) + retried(local.Attempt, marker.GetFailure().GetMessage())
	case enums.EVENT_TYPE_ACTIVITY_TASK_SCHEDULED:
		return "Activity scheduled", e.GetActivityTaskScheduledEventAttributes().GetActivityType().GetName() + summary(e)
	case enums.EVENT_TYPE_ACTIVITY_TASK_STARTED:
		started := e.GetActivityTaskStartedEventAttributes()
		return "Activity started", retried(started.GetAttempt(), started.GetLastFailure().GetMessage())
	case enums.EVENT_TYPE_TIMER_STARTED:
		return "Timer set", decode[string](e.GetUserMetadata().GetSummary()) + ", in " + Length(e.GetTimerStartedEventAttributes().GetStartToFireTimeout().AsDuration())
	case enums.EVENT_TYPE_UPSERT_WORKFLOW_SEARCH_ATTRIBUTES:
		changed := e.GetUpsertWorkflowSearchAttributesEventAttributes().GetSearchAttributes().GetIndexedFields()
		return "Search attributes changed", strings.Join(slices.Sorted(maps.Keys(changed)), ", ")
	case enums.EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED:
		result := e.GetWorkflowExecutionCompletedEventAttributes().GetResult()
		return Spaced(e.GetEventType().String()), decode[struct{ Summary string }](result.GetPayloads()...).Summary
	default:
		return Spaced(e.GetEventType().String()), e.GetActivityTaskFailedEventAttributes().GetFailure().GetMessage() +
			e.GetWorkflowTaskFailedEventAttributes().GetFailure().GetMessage()
	}
}

// summary returns what an activity was run for, to follow its name.
func summary(e *history.HistoryEvent) string {
	if text := decode[string](e.GetUserMetadata().GetSummary()); text != "" {
		return " (" + text + ")"
	}
	return ""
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
