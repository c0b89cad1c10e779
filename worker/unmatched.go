package worker

import (
	"context"
	"time"

	"go.uber.org/zap"
)

// chaseUnmatched keeps the clocks of the Unmatched list. Its entries are no orders, and most are gone
// with their sender's next call, so they have no workflows. It runs apart from the relay, which it must not hold up.
func (w *Worker) chaseUnmatched(ctx context.Context) {
	tick := time.NewTicker(relayEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if err := w.Commands.ChaseUnmatched(ctx); err != nil && ctx.Err() == nil {
			w.Log.Warn("the Unmatched list could not be chased", zap.Error(err))
		}
	}
}
