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
		if err := errors.Join(err, w.Store.Prune(ctx)); err != nil && ctx.Err() == nil {
			w.Log.Warn("upkeep is put off", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(upkeepEvery):
		}
	}
}
