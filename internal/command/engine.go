package command

import (
	"context"
	"fmt"
	"strings"

	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.uber.org/zap"
)

// PingTemporal reports whether Temporal answers.
func (s *Service) PingTemporal(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, temporalPatience)
	defer cancel()
	_, err := s.Temporal.CheckHealth(ctx, &client.CheckHealthRequest{})
	return err
}

// AdoptEngine has every open order start its workflow again if Temporal has lost
// them all. A namespace that is made again gets another id, which is how that is known.
func (s *Service) AdoptEngine(ctx context.Context) error {
	described, err := s.Temporal.WorkflowService().DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: s.Namespace})
	if err != nil {
		return err
	}
	count, err := s.Store.Adopt(ctx, described.GetNamespaceInfo().GetId()+" "+s.Namespace+" "+s.TaskQueue)
	if count > 0 {
		s.Log.Info("resuming the open orders from the database", zap.Int("orders", count))
	}
	return err
}

// CheckEngine refuses a namespace or task queue other than the workers', where a workflow would never run.
func (s *Service) CheckEngine(ctx context.Context) error {
	engine, err := s.Store.Engine(ctx)
	if _, theirs, known := strings.Cut(engine, " "); known && theirs != s.Namespace+" "+s.TaskQueue {
		return fmt.Errorf("the workers use the namespace and task queue %q; give those with --temporal-namespace and --temporal-task-queue", theirs)
	}
	return err
}
