// Package command takes a command to its order's workflow, and its outcome back.
//
// Service.Submit first tries a command in a transaction of its own. If the command
// is refused, or changes no order that already exists, that is the end of it.
// Otherwise the transaction is rolled back, the command is stored, and the order's
// workflow is signalled. Its activity calls Service.Apply, which runs the same code
// again under the order's lock and stores the outcome that Submit is waiting for.
//
// What happens inside those transactions is in package write.
package command

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// Config is what a Service needs.
type Config struct {
	Store     *store.Store
	Policy    *policy.Policy
	Workflows Workflows
	// Timeout is how long a caller waits before its command is withdrawn.
	Timeout time.Duration
	Log     *zap.Logger
	Metrics *telemetry.Metrics
}

// Workflows reaches the workflows of orders and channels. Temporal is the one that the program uses.
type Workflows interface {
	// Start starts the workflow of an order that has just been placed.
	Start(ctx context.Context, id order.ID) error
	// Send signals a stored command to its order's workflow.
	Send(ctx context.Context, c *store.Command) error
	// Wake has an order's workflow read the order again.
	Wake(ctx context.Context, id order.ID) error
	// WakeChannel has a channel's workflow run a sync cycle.
	WakeChannel(ctx context.Context, c store.DirtyChannel) error
	// Display returns how orders are shown to those who look at their workflows.
	Display(ctx context.Context) Display
}

// Service submits commands and applies them. A process has one, shared by its
// API and its worker, so that an outcome reaches the caller without a detour.
type Service struct {
	store     *store.Store
	policy    *policy.Policy
	workflows Workflows
	timeout   time.Duration
	log       *zap.Logger
	metrics   *telemetry.Metrics
	faults    fault.Reporter
	waiters   waiters
}

// New returns a Service.
func New(c Config) *Service {
	return &Service{
		store: c.Store, policy: c.Policy, workflows: c.Workflows, timeout: c.Timeout, log: c.Log, metrics: c.Metrics,
		faults: fault.Reporter{Store: c.Store, Log: c.Log},
	}
}

// Workflows returns what the service signals.
func (s *Service) Workflows() Workflows { return s.workflows }
