package activities

import (
	"context"
	"errors"

	"github.com/google/uuid"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/temporal"

	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/store"
)

// channelActivities names the sync cycle of each kind of channel, for histories.
var channelActivities = map[store.ChannelKind]string{
	store.Notify: "Notify", store.Send: "SendToFulfiller", store.Report: "ReportToPlacer", store.TakeUp: "TakeUpWork", store.Reply: "Reply",
	store.Notice: "SendNotice", store.Alerts: "SendAlerts",
}

// ForChannel returns the name of the activity that runs a channel's sync cycle.
func ForChannel(start command.ChannelStart) string { return channelActivities[start.Kind] }

// Channels holds the activities that call other systems.
type Channels struct {
	Exchange *exchange.Service
	Alerter  *alerter.Service
}

// Sync does what a channel has to do now. Temporal retries it when it fails.
func (a Channels) Sync(ctx context.Context, id uuid.UUID) (command.NextSync, error) {
	return runCycle(ctx, a.Exchange.Store, id, a.Exchange.Sync)
}

// SendAlerts sends one contact the alerts that are due. Temporal retries it when it fails.
func (a Channels) SendAlerts(ctx context.Context, id uuid.UUID) (command.NextSync, error) {
	return runCycle(ctx, a.Alerter.Store, id, a.Alerter.Sync)
}

type syncCycle func(ctx context.Context, id uuid.UUID, attempt int, alive func()) (command.NextSync, error)

func runCycle(ctx context.Context, db *store.Store, id uuid.UUID, sync syncCycle) (command.NextSync, error) {
	next, err := sync(ctx, id, int(activity.GetInfo(ctx).Attempt), func() { activity.RecordHeartbeat(ctx) })
	if retry, ok := errors.AsType[*exchange.Retry](err); ok {
		return next, temporal.NewApplicationErrorWithOptions(retry.Summary, "Retry", temporal.ApplicationErrorOptions{
			NextRetryDelay: retry.After, Category: temporal.ApplicationErrorCategoryBenign,
		})
	}
	if err == nil && !next.Again {
		next.State = stateOf(ctx, db, id)
	}
	return next, err
}

// stateOf returns "" if the state cannot be read, which is no reason to repeat a sync cycle.
func stateOf(ctx context.Context, db *store.Store, id uuid.UUID) command.ChannelState {
	switch c, err := db.ChannelOutline(ctx, id); {
	case err != nil:
		return ""
	case c == nil:
		return command.ChannelClosed
	case c.Stopped:
		return command.ChannelStopped
	case c.Failing:
		return command.ChannelFailing
	default:
		return command.ChannelUpToDate
	}
}

// Turn is Sync.
//
// Deprecated: Use Sync.
func (a Channels) Turn(ctx context.Context, id uuid.UUID) (command.NextSync, error) {
	return a.Sync(ctx, id)
}

// Register makes the activities known under their names.
func (a Channels) Register(registry Registry) {
	for kind, name := range channelActivities {
		run := a.Sync
		if kind == store.Alerts {
			run = a.SendAlerts
		}
		registry.RegisterActivityWithOptions(run, activity.RegisterOptions{Name: name})
	}
}
