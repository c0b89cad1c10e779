package worker

import (
	"context"
	"time"

	"go.uber.org/zap"
)

// backfill gives search attributes to the orders that have run without them: those of an earlier release, and
// those from before the attributes were registered. Such an order may be overdue, and have nothing left to wake it.
func (w *Worker) backfill(ctx context.Context) {
	tick := time.NewTicker(relayEvery)
	defer tick.Stop()
	for known, had := false, false; ; {
		if has := w.Temporal.HasSearchAttributes(); !known || has != had {
			if err := w.followSearchAttributes(ctx, has, known); err == nil {
				known, had = true, has
			} else if ctx.Err() == nil {
				w.Log.Warn("search attributes are put off", zap.Error(err))
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// followSearchAttributes records whether this worker sets search attributes. If that has changed while it
// ran, it wakes the orders even if another worker has, because it may have answered those wake-ups without them.
func (w *Worker) followSearchAttributes(ctx context.Context, has, changed bool) error {
	if !has {
		w.Log.Warn("orders run without search attributes; see orderloop temporal register")
		return w.Store.MarkSearchAttributesMissing(ctx)
	}
	count, err := w.Store.BackfillSearchAttributes(ctx, changed)
	if count > 0 {
		w.Log.Info("giving the open orders their search attributes", zap.Int("orders", count))
	}
	return err
}
