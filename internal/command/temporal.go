package command

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Temporal reaches the workflows on one namespace and task queue.
type Temporal struct {
	Client               client.Client
	Namespace, TaskQueue string
	// Store and PublicURL serve to describe workflows to Temporal's UI. Either may be left out.
	Store     *store.Store
	PublicURL string

	registration registration
	siteURL      atomic.Pointer[siteURL]
}

func (t *Temporal) startOptions(id order.ID) client.StartWorkflowOptions {
	return client.StartWorkflowOptions{
		ID: WorkflowID(id), TaskQueue: t.TaskQueue, StaticSummary: resumedSummary,
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING,
	}
}

// signal starts the order's workflow too, if it has ended or was lost.
func (t *Temporal) signal(ctx context.Context, id order.ID, name string, signal Signal) error {
	_, err := t.Client.SignalWithStartWorkflow(ctx, WorkflowID(id), name, signal, t.startOptions(id), WorkflowType, Start{Order: id})
	return err
}

// Send signals a stored command to its order's workflow.
func (t *Temporal) Send(ctx context.Context, c *store.Command) error {
	return t.signal(ctx, c.Order, string(c.Action), Signal{c.ID.String(), c.Seq, taskLabel(c.Order, c.Task), c.Party})
}

// Wake has an order's workflow read the order again.
func (t *Temporal) Wake(ctx context.Context, id order.ID) error {
	return t.signal(ctx, id, SignalWake, Signal{})
}

// Start starts the workflow of an order that has just been placed.
func (t *Temporal) Start(ctx context.Context, id order.ID) error {
	options := t.startOptions(id)
	options.EnableEagerStart = true // If this process has a worker, the first task comes back with the answer.
	start := Start{Order: id}
	options.StaticSummary, start.Attributes = t.describeOrder(ctx, id)
	options.TypedSearchAttributes = temporal.NewSearchAttributes(start.Attributes.Changes(Attributes{})...)
	_, err := t.Client.ExecuteWorkflow(ctx, options, WorkflowType, start)
	return err
}

// WakeChannel has a channel's workflow run a sync cycle, and starts it if need be.
func (t *Temporal) WakeChannel(ctx context.Context, c store.DirtyChannel) error {
	options, start := t.startOptions(""), t.describeChannel(ctx, c)
	options.ID, options.StaticSummary = ChannelWorkflowID(c.ID), start.Summary()
	_, err := t.Client.SignalWithStartWorkflow(ctx, options.ID, SignalWake, Signal{}, options, ChannelWorkflowType, start)
	return err
}

// Ping reports whether Temporal answers.
func (t *Temporal) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, signalWait)
	defer cancel()
	_, err := t.Client.CheckHealth(ctx, &client.CheckHealthRequest{})
	return err
}

// RecoverWorkflows has every open order start its workflow again if Temporal has lost
// them all. A namespace that is made again gets another id, which is how that is known.
// It returns how many orders there are to start.
func (t *Temporal) RecoverWorkflows(ctx context.Context, db *store.Store) (int, error) {
	described, err := t.Client.WorkflowService().DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: t.Namespace})
	if err != nil {
		return 0, err
	}
	return db.RecoverWorkflows(ctx, described.GetNamespaceInfo().GetId()+" "+t.Namespace+" "+t.TaskQueue)
}

// CheckTaskQueue refuses a namespace or task queue other than the workers', where a workflow would never run.
func (t *Temporal) CheckTaskQueue(ctx context.Context, db *store.Store) error {
	engine, err := db.Engine(ctx)
	if _, theirs, known := strings.Cut(engine, " "); known && theirs != t.Namespace+" "+t.TaskQueue {
		return fmt.Errorf("the workers use the namespace and task queue %q; give those with --temporal-namespace and --temporal-task-queue", theirs)
	}
	return err
}
