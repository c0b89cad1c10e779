package worker

import (
	"context"
	"errors"
	"time"

	"github.com/orderloop/orderloop/internal/command"
)

const (
	relayEvery = time.Second
	relayBatch = 100
	// relayPatience is shorter than the lease on what the relay takes.
	relayPatience = 4 * time.Second
)

// relay sends the signals that were committed but have not had their effect:
// their sender died, Temporal was down, or the workflow was terminated.
// Replicas take different rows, and a signal sent twice does no harm.
func relay(ctx context.Context, commands *command.Service) error {
	if err := commands.Store.Tidy(ctx); err != nil {
		return err
	}
	for {
		signals, err := relayCommands(ctx, commands)
		if err != nil {
			return err
		}
		wakeUps, err := relayWakeUps(ctx, commands)
		if err != nil {
			return err
		}
		channels, err := relayChannels(ctx, commands)
		if err != nil || max(signals, wakeUps, channels) < relayBatch {
			return err
		}
	}
}

func relayCommands(ctx context.Context, commands *command.Service) (int, error) {
	owed, err := commands.Store.OwedCommands(ctx, relayBatch)
	for _, c := range owed {
		if err := patiently(ctx, func(ctx context.Context) error { return commands.Send(ctx, c) }); err != nil {
			return 0, err
		}
		if err := commands.Store.CommandSignalled(ctx, c.ID); err != nil {
			return 0, err
		}
	}
	return len(owed), err
}

func relayWakeUps(ctx context.Context, commands *command.Service) (int, error) {
	owed, err := commands.Store.OwedWakeUps(ctx, relayBatch)
	for _, wakeUp := range owed {
		if err := patiently(ctx, func(ctx context.Context) error { return commands.Wake(ctx, wakeUp.Order) }); err != nil {
			return 0, err
		}
		if err := commands.Store.WakeUpSignalled(ctx, wakeUp); err != nil {
			return 0, err
		}
	}
	return len(owed), err
}

func relayChannels(ctx context.Context, commands *command.Service) (int, error) {
	owed, err := commands.Store.OwedChannels(ctx, relayBatch)
	for i, c := range owed {
		if err := patiently(ctx, func(ctx context.Context) error { return commands.WakeChannel(ctx, c) }); err != nil {
			return 0, errors.Join(err, commands.Store.ChannelsUnsignalled(ctx, owed[i:]))
		}
	}
	return len(owed), err
}

func patiently(ctx context.Context, send func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, relayPatience)
	defer cancel()
	return send(ctx)
}
