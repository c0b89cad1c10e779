package command

import (
	"context"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/write"
)

// wake tells the workflows of the orders that a committed transaction placed or
// changed. The relay sends whatever does not get through.
func (s *Service) wake(ctx context.Context, changed []write.Changed) {
	ctx, cancel := context.WithTimeout(ctx, signalWait)
	defer cancel()
	for _, c := range changed {
		send := s.workflows.Wake
		if c.New {
			send = s.workflows.Start
		}
		if sendDetached(ctx, func(ctx context.Context) error { return send(ctx, c.Order) }) != nil {
			return
		}
	}
}

// WakeChannels signals the channels that this process marks dirty, until the context ends.
func (s *Service) WakeChannels(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case c := <-s.store.DirtyChannels():
			err := sendDetached(ctx, func(ctx context.Context) error { return s.workflows.WakeChannel(ctx, c) })
			if err != nil && ctx.Err() == nil {
				s.log.Warn("signal not confirmed", zap.Stringer("channel", c.ID), zap.Error(err))
			}
		}
	}
}
