package worker

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/command"
)

const upkeepEvery = time.Minute

// upkeep notices a Temporal that has lost its data, and prunes what has had its time.
func upkeep(ctx context.Context, commands *command.Service) {
	for {
		if err := errors.Join(commands.AdoptEngine(ctx), commands.Store.Prune(ctx)); err != nil && ctx.Err() == nil {
			commands.Log.Warn("upkeep is put off", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(upkeepEvery):
		}
	}
}
