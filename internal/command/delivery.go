package command

import (
	"context"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// DeliveryFailed has an order show that a channel fails and, with an account of why it was given up, escalates that.
func (s *Service) DeliveryFailed(ctx context.Context, id order.ID, c *store.Channel, givenUp string) error {
	return s.changeOrder(ctx, id, func(tx *store.Tx, o *store.Order) (write.Result, error) {
		return write.MarkDeliveryFailed(ctx, tx, s.policy, o, c, givenUp)
	})
}

// DeliveryRecovered undoes DeliveryFailed.
func (s *Service) DeliveryRecovered(ctx context.Context, id order.ID, c *store.Channel) error {
	return s.changeOrder(ctx, id, func(tx *store.Tx, o *store.Order) (write.Result, error) {
		return write.MarkDeliveryRecovered(ctx, tx, s.policy, o, c)
	})
}

// changeOrder makes a change of the server's own, under the order's lock, and then wakes its workflow.
func (s *Service) changeOrder(ctx context.Context, id order.ID, change func(*store.Tx, *store.Order) (write.Result, error)) error {
	var done write.Result
	_, err := s.withOrder(ctx, id, func(tx *store.Tx, o *store.Order) (err error) {
		done, err = change(tx, o)
		return err
	})
	if err == nil {
		s.wake(ctx, done.Wake)
	}
	return err
}
