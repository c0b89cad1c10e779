package e2e

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	temporal "go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// bare is the least that Temporal can do for an order: a start, a timer and three
// signals, each of which writes one row. It has no HTTP, no FHIR, no rules and no audit.
type bare struct {
	client  temporal.Client
	pool    *pgxpool.Pool
	written sync.Map
}

var bareSteps = []string{"accept", "start", "complete"}

func bareOrder(ctx workflow.Context, local bool) error {
	write := func(step string) error {
		if local {
			return workflow.ExecuteLocalActivity(workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{StartToCloseTimeout: time.Minute}), "write", step).Get(ctx, nil)
		}
		return workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, workflow.ActivityOptions{StartToCloseTimeout: time.Minute}), "write", step).Get(ctx, nil)
	}
	workflow.NewTimer(ctx, 24*time.Hour)
	err := write("place")
	for _, step := range bareSteps {
		if workflow.GetSignalChannel(ctx, step).Receive(ctx, nil); err == nil {
			err = write(step)
		}
	}
	return err
}

// newBare runs the bare workflows on a server's own PostgreSQL and Temporal.
func newBare(b *testing.B, s *server) *bare {
	Must(Connect(b, s.DatabaseURL).Exec(b.Context(), `CREATE DATABASE bare`))
	floor := &bare{
		pool: Must(pgxpool.New(b.Context(), strings.Replace(s.DatabaseURL, "/orderloop?", "/bare?", 1)+"&pool_max_conns=16")),
		client: Must(temporal.Dial(temporal.Options{
			HostPort: s.TemporalAddress, Logger: silent{}, ConnectionOptions: temporal.ConnectionOptions{GrpcCompression: &temporal.GrpcCompressionNone{}},
		})),
	}
	b.Cleanup(floor.pool.Close)
	b.Cleanup(floor.client.Close)
	Must(floor.pool.Exec(b.Context(), `CREATE TABLE steps (id text, step text, PRIMARY KEY (id, step))`))
	w := worker.New(floor.client, "bare", worker.Options{WorkflowTaskPollerBehavior: worker.NewPollerBehaviorAutoscaling(worker.PollerBehaviorAutoscalingOptions{})})
	w.RegisterWorkflow(bareOrder)
	w.RegisterActivityWithOptions(floor.write, activity.RegisterOptions{Name: "write"})
	require.NoError(b, w.Start())
	b.Cleanup(w.Stop)
	return floor
}

func (f *bare) write(ctx context.Context, step string) error {
	id := activity.GetInfo(ctx).WorkflowExecution.ID
	_, err := f.pool.Exec(ctx, `INSERT INTO steps VALUES ($1, $2) ON CONFLICT DO NOTHING`, id, step)
	if waiter, waiting := f.written.Load(id); waiting && err == nil {
		waiter.(chan struct{}) <- struct{}{}
	}
	return err
}

// order returns how long each signal took to have its row written.
func (f *bare) order(ctx context.Context, local bool) (took []time.Duration) {
	id, written := uuid.NewString(), make(chan struct{}, 8)
	f.written.Store(id, written)
	defer f.written.Delete(id)
	Must(f.client.ExecuteWorkflow(ctx, temporal.StartWorkflowOptions{ID: id, TaskQueue: "bare"}, bareOrder, local))
	<-written
	for _, step := range bareSteps {
		began := time.Now()
		Must(0, f.client.SignalWorkflow(ctx, id, "", step, nil))
		<-written
		took = append(took, time.Since(began))
	}
	return took
}
