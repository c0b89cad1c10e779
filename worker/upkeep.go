package worker

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"
)

const upkeepEvery = time.Minute

// upkeep notices a Temporal that has lost its data, and prunes what has had its time.
func (w *Worker) upkeep(ctx context.Context) {
	for {
		count, err := w.Temporal.RecoverWorkflows(ctx, w.Store)
		if count > 0 {
			w.Log.Info("resuming the open orders from the database", zap.Int("orders", count))
		}
		if err := errors.Join(err, w.Store.Prune(ctx), w.Store.PruneAlerts(ctx)); err != nil && ctx.Err() == nil {
			w.Log.Warn("upkeep is put off", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(upkeepEvery):
		}
	}
}

// everySecond repeats work until the context ends. It runs apart from the relay, so that neither holds up the other.
func (w *Worker) everySecond(ctx context.Context, work func(context.Context) error, failed string) {
	tick := time.NewTicker(relayEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if err := work(ctx); err != nil && ctx.Err() == nil {
			w.Log.Warn(failed, zap.Error(err))
		}
	}
}
