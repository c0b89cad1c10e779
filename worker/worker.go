// Package worker runs the workflows and their activities, and sends the signals
// that are still pending.
package worker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/workflows"
)

const (
	// stickyTimeout is how long an order waits for the replica that last had it, which may be dead.
	stickyTimeout = 2 * time.Second
	stopTimeout   = 10 * time.Second
	// localActivities leaves database connections for the API.
	localActivities = 8
	// calls is many times what one partner may hold, and they mostly wait on the network.
	calls = 512
	// cachedWorkflows covers the orders that are moving. One that waits for days is replayed, which is quick, and takes no memory meanwhile.
	cachedWorkflows = 2000
)

// Worker is one replica's worker.
type Worker struct {
	Commands *command.Service
	Exchange *exchange.Service
	// Alerter may be nil, for a site with no mail server.
	Alerter  *alerter.Service
	Store    *store.Store
	Temporal *command.Temporal
	Log      *zap.Logger
}

// Run runs a Worker with the services that the exchange uses.
func Run(ctx context.Context, partners *exchange.Service, working func(bool)) error {
	temporal, ok := partners.Commands.Workflows().(*command.Temporal)
	if !ok {
		return errors.New("a worker needs commands that are signalled through Temporal")
	}
	w := &Worker{Commands: partners.Commands, Exchange: partners, Store: partners.Store, Temporal: temporal, Log: partners.Log}
	return w.Run(ctx, working)
}

// Run works until the context ends. It waits for a Temporal that is down, and
// gives up on one that refuses it. It tells working when it begins and ends.
func (w *Worker) Run(ctx context.Context, working func(bool)) error {
	if w.Alerter == nil {
		w.Alerter = &alerter.Service{Store: w.Store, Log: w.Log}
	}
	worker.SetStickyWorkflowCacheSize(cachedWorkflows)
	fatal := make(chan error, 1)
	poller, err := w.start(ctx, func(err error) {
		select {
		case fatal <- err:
		default:
		}
	})
	if poller == nil {
		return err
	}
	defer poller.Stop()
	working(true)
	defer working(false)
	var keeping sync.WaitGroup
	defer keeping.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	keeping.Go(func() { w.upkeep(ctx) })
	keeping.Go(func() { w.backfill(ctx) })
	// The Unmatched list's entries are no orders, and most are gone with their sender's next call, so they have no workflows.
	keeping.Go(func() { w.everySecond(ctx, w.Commands.ChaseUnmatched, "the Unmatched list could not be chased") })
	keeping.Go(func() { w.everySecond(ctx, w.Alerter.Release, "alerts are still pending") })
	tick := time.NewTicker(relayEvery)
	defer tick.Stop()
	for {
		if err := w.relay(ctx); err != nil && ctx.Err() == nil {
			w.Log.Warn("signals are still pending", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return nil
		case err := <-fatal:
			return fmt.Errorf("the Temporal worker stopped: %w", err)
		case <-tick.C:
		}
	}
}

func (w *Worker) start(ctx context.Context, onFatal func(error)) (worker.Worker, error) {
	for {
		// No activity may run before this is known, or the attributes that its workflow has already would fall behind.
		w.Temporal.FindSearchAttributes(ctx)
		poller := worker.New(w.Temporal.Client, w.Temporal.TaskQueue, worker.Options{
			StickyScheduleToStartTimeout: stickyTimeout, WorkerStopTimeout: stopTimeout, OnFatalError: onFatal, DisableRegistrationAliasing: true,
			MaxConcurrentLocalActivityExecutionSize: localActivities, MaxConcurrentActivityExecutionSize: calls,
			// The default pollers serve only the workflows that this replica holds for as long as any of those waits, so under load no other order would move.
			WorkflowTaskPollerBehavior: worker.NewPollerBehaviorAutoscaling(worker.PollerBehaviorAutoscalingOptions{}),
		})
		poller.RegisterWorkflowWithOptions(workflows.OrderWorkflow, workflow.RegisterOptions{Name: command.WorkflowType})
		poller.RegisterWorkflowWithOptions(workflows.ChannelWorkflow, workflow.RegisterOptions{Name: command.ChannelWorkflowType})
		activities.Channels{Exchange: w.Exchange, Alerter: w.Alerter}.Register(poller)
		activities.Orders{Commands: w.Commands}.Register(poller)
		err := poller.Start()
		if err == nil {
			return poller, nil
		}
		if refused(err) {
			return nil, fmt.Errorf("start the Temporal worker: %w", err)
		}
		w.Log.Warn("waiting for Temporal", zap.Error(err))
		select {
		case <-ctx.Done():
			return nil, nil
		case <-time.After(time.Second):
		}
	}
}

// refused reports whether Temporal answered, and waiting would not change its answer.
func refused(err error) bool {
	for ; err != nil; err = errors.Unwrap(err) {
		switch serviceerror.ToStatus(err).Code() {
		case codes.Unauthenticated, codes.PermissionDenied, codes.NotFound, codes.InvalidArgument:
			return true
		default:
		}
	}
	return false
}
