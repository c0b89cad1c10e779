// Package verify checks that the database and Temporal agree, and mends what a signal can.
package verify

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"golang.org/x/sync/errgroup"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Finding is one thing that is wrong.
type Finding struct {
	Text string
	// Mended is set if its signal has been sent again.
	Mended bool
}

// Check is one run.
type Check struct {
	Store    *store.Store
	Temporal *command.Temporal
	// Timeout is how long something may be pending before it counts as stuck.
	Timeout time.Duration
	Repair  bool
	Report  func(Finding)

	mu sync.Mutex
}

// Run reports each finding, and returns how many open orders it has looked at.
func (c *Check) Run(ctx context.Context) (orders int, err error) {
	const page, mostGaps = 1000, 1000
	db := c.Store
	for after := order.ID(""); ; {
		open, err := db.OpenOrders(ctx, after, page, c.Timeout)
		if err = errors.Join(err, each(ctx, open, c.order)); err != nil {
			return orders, err
		}
		if orders += len(open); len(open) < page {
			break
		}
		after = open[page-1].ID
	}
	commands, err := db.StuckCommands(ctx, c.Timeout)
	for _, stuck := range commands { // One by one, as they must stay in order.
		err = errors.Join(err, c.found(fmt.Sprintf("the command %s on the order %s is still queued", stuck.ID, stuck.Order), func() error { return c.Temporal.Send(ctx, stuck) }))
	}
	channels, errChannels := db.BusyChannels(ctx)
	gaps, errGaps := db.Gaps(ctx, mostGaps)
	for _, gap := range gaps {
		c.Report(Finding{Text: gap})
	}
	return orders, errors.Join(err, errChannels, errGaps, each(ctx, channels, c.channel))
}

func each[T any](ctx context.Context, items []T, check func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for _, item := range items {
		group.Go(func() error { return check(ctx, item) })
	}
	return group.Wait()
}

func (c *Check) found(text string, mend func() error) (err error) {
	if c.Repair {
		err = mend()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Report(Finding{text, c.Repair && err == nil})
	return err
}

func (c *Check) running(ctx context.Context, id string) (bool, error) {
	described, err := c.Temporal.Client.DescribeWorkflowExecution(ctx, id, "")
	if _, absent := errors.AsType[*serviceerror.NotFound](err); absent {
		return false, nil
	}
	return described.GetWorkflowExecutionInfo().GetStatus() == enums.WORKFLOW_EXECUTION_STATUS_RUNNING, err
}

func (c *Check) order(ctx context.Context, o store.OpenOrder) error {
	running, err := c.running(ctx, command.WorkflowID(o.ID))
	if err != nil || o.Fresh || (running && !o.Late) {
		return err
	}
	if now, err := c.Store.Order(ctx, o.ID); err != nil || !now.Open() { // It has closed meanwhile.
		return err
	}
	problem := "has no running workflow"
	if running {
		problem = "has a workflow that is not answering; is a worker running?"
	}
	return c.found(fmt.Sprintf("the order %s %s", o.ID, problem), func() error { return c.Temporal.Wake(ctx, o.ID) })
}

func (c *Check) channel(ctx context.Context, channel store.DirtyChannel) error {
	if running, err := c.running(ctx, command.ChannelWorkflowID(channel.ID)); running || err != nil {
		return err
	}
	return c.found(fmt.Sprintf("the delivery %s has no running workflow", channel.ID), func() error { return c.Temporal.WakeChannel(ctx, channel) })
}
