// Package worker runs the workflows and their activities, and sends the signals
// that are still owed to them.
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
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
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

// Run works until the context ends. It waits for a Temporal that is down, and
// gives up on one that refuses it. It tells working when it begins and ends.
func Run(ctx context.Context, partners *exchange.Service, working func(bool)) error {
	commands := partners.Commands
	worker.SetStickyWorkflowCacheSize(cachedWorkflows)
	fatal := make(chan error, 1)
	w, err := start(ctx, partners, func(err error) {
		select {
		case fatal <- err:
		default:
		}
	})
	if w == nil {
		return err
	}
	defer w.Stop()
	working(true)
	defer working(false)
	var keeping sync.WaitGroup
	defer keeping.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	keeping.Go(func() { upkeep(ctx, commands) })
	tick := time.NewTicker(relayEvery)
	defer tick.Stop()
	for {
		if err := relay(ctx, commands); err != nil && ctx.Err() == nil {
			commands.Log.Warn("signals are still owed", zap.Error(err))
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

func start(ctx context.Context, partners *exchange.Service, onFatal func(error)) (worker.Worker, error) {
	commands := partners.Commands
	for {
		w := worker.New(commands.Temporal, commands.TaskQueue, worker.Options{
			StickyScheduleToStartTimeout: stickyTimeout, WorkerStopTimeout: stopTimeout, OnFatalError: onFatal, DisableRegistrationAliasing: true,
			MaxConcurrentLocalActivityExecutionSize: localActivities, MaxConcurrentActivityExecutionSize: calls,
			// The default pollers serve only the workflows that this replica holds for as long as any of those waits, so under load no other order would move.
			WorkflowTaskPollerBehavior: worker.NewPollerBehaviorAutoscaling(worker.PollerBehaviorAutoscalingOptions{}),
		})
		w.RegisterWorkflowWithOptions(workflows.Order, workflow.RegisterOptions{Name: command.WorkflowType})
		w.RegisterWorkflowWithOptions(workflows.Channel, workflow.RegisterOptions{Name: command.ChannelWorkflowType})
		activities.Channels{Exchange: partners}.Register(w)
		activities.Orders{Commands: commands}.Register(w)
		err := w.Start()
		if err == nil {
			return w, nil
		}
		if refused(err) {
			return nil, fmt.Errorf("start the Temporal worker: %w", err)
		}
		commands.Log.Warn("waiting for Temporal", zap.Error(err))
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
