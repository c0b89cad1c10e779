package temporal

import (
	"context"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/server/common/dynamicconfig"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
)

// retention is how long the history of a run is kept after it ends. The lasting record is Provenance.
const retention = 90 * 24 * time.Hour

// prepare gives a server that has just started its namespace and search attributes.
func (c Config) prepare(ctx context.Context, address string, settings *dynamicconfig.MemoryClient) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if err := ensureNamespace(ctx, conn, c.Namespace); err != nil {
		return err
	}
	return c.ensureSearchAttributes(ctx, conn, settings)
}

// ensureNamespace registers the namespace, and waits until the history service knows it too.
func ensureNamespace(ctx context.Context, conn *grpc.ClientConn, namespace string) error {
	service := workflowservice.NewWorkflowServiceClient(conn)
	for {
		_, err := service.RegisterNamespace(ctx, &workflowservice.RegisterNamespaceRequest{
			Namespace: namespace, WorkflowExecutionRetentionPeriod: durationpb.New(retention),
		})
		if err == nil || status.Code(err) == codes.AlreadyExists {
			const absent = "no-such-workflow"
			_, err = service.DescribeWorkflowExecution(ctx, &workflowservice.DescribeWorkflowExecutionRequest{
				Namespace: namespace, Execution: &common.WorkflowExecution{WorkflowId: absent},
			})
			if _, missing := serviceerror.FromStatus(status.Convert(err)).(*serviceerror.NotFound); missing { //nolint:errorlint // Never wrapped.
				return nil
			}
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(50 * time.Millisecond):
		}
	}
}
