package worker

import (
	"context"
	"errors"
	"time"
)

const (
	relayEvery = time.Second
	relayBatch = 100
	// relayTimeout is shorter than the lease on what the relay takes.
	relayTimeout = 4 * time.Second
)

// relay sends the signals that were committed but have not had their effect:
// their sender died, Temporal was down, or the workflow was terminated.
// Replicas take different rows, and a signal sent twice does no harm.
func (w *Worker) relay(ctx context.Context) error {
	if err := w.Store.WithdrawExpired(ctx); err != nil {
		return err
	}
	for {
		signals, err := w.relayCommands(ctx)
		if err != nil {
			return err
		}
		wakeUps, err := w.relayWakeUps(ctx)
		if err != nil {
			return err
		}
		channels, err := w.relayChannels(ctx)
		if err != nil || max(signals, wakeUps, channels) < relayBatch {
			return err
		}
	}
}

func (w *Worker) relayCommands(ctx context.Context) (int, error) {
	pending, err := w.Store.PendingCommands(ctx, relayBatch)
	for _, c := range pending {
		if err := withRelayTimeout(ctx, func(ctx context.Context) error { return w.Temporal.Send(ctx, c) }); err != nil {
			return 0, err
		}
		if err := w.Store.CommandSignalled(ctx, c.ID); err != nil {
			return 0, err
		}
	}
	return len(pending), err
}

func (w *Worker) relayWakeUps(ctx context.Context) (int, error) {
	pending, err := w.Store.PendingWakeUps(ctx, relayBatch)
	for _, wakeUp := range pending {
		if err := withRelayTimeout(ctx, func(ctx context.Context) error { return w.Temporal.Wake(ctx, wakeUp.Order) }); err != nil {
			return 0, err
		}
		if err := w.Store.WakeUpSignalled(ctx, wakeUp); err != nil {
			return 0, err
		}
	}
	return len(pending), err
}

func (w *Worker) relayChannels(ctx context.Context) (int, error) {
	pending, err := w.Store.PendingChannels(ctx, relayBatch)
	for i, c := range pending {
		if err := withRelayTimeout(ctx, func(ctx context.Context) error { return w.Temporal.WakeChannel(ctx, c) }); err != nil {
			return 0, errors.Join(err, w.Store.ChannelsUnsignalled(ctx, pending[i:]))
		}
	}
	return len(pending), err
}

func withRelayTimeout(ctx context.Context, send func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, relayTimeout)
	defer cancel()
	return send(ctx)
}
