package command

import (
	"context"
	"slices"
	"time"

	"go.temporal.io/api/workflow/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/orderloop/orderloop/internal/order"
)

// Run names one run of a workflow.
type Run struct {
	ID      string    `json:"id"`
	Status  string    `json:"status"`
	Started time.Time `json:"started"`
}

// RunOf returns the run that Temporal describes.
func RunOf(info *workflow.WorkflowExecutionInfo) Run {
	return Run{info.GetExecution().GetRunId(), info.GetStatus().String(), info.GetStartTime().AsTime()}
}

// RunsQuery is the visibility query for every run of an order.
func RunsQuery(id order.ID) string { return "WorkflowId='" + WorkflowID(id) + "'" }

// OverdueQuery is the visibility query for the overdue orders that wait for a party. It asks for
// running workflows, because one that is terminated has no chance to clear its attributes.
func OverdueQuery(party order.PartyID) string {
	return "OrderOverdue=true AND OrderWaitingFor='" + string(party) + "' AND ExecutionStatus='Running'"
}

// OtherRuns lists all of an order's runs but one, newest first. A run that follows a closed one has no
// link to it, so they come from the visibility store, which lags by a moment.
func OtherRuns(ctx context.Context, temporal client.Client, id order.ID, except string) ([]Run, error) {
	var runs []Run
	for request := (&workflowservice.ListWorkflowExecutionsRequest{Query: RunsQuery(id)}); ; {
		page, err := temporal.ListWorkflow(ctx, request)
		if err != nil {
			return nil, err
		}
		for _, info := range page.GetExecutions() {
			if run := RunOf(info); run.ID != except {
				runs = append(runs, run)
			}
		}
		if request.NextPageToken = page.GetNextPageToken(); len(request.NextPageToken) == 0 {
			slices.SortFunc(runs, func(a, b Run) int { return b.Started.Compare(a.Started) })
			return runs, nil
		}
	}
}
