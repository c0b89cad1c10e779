package store

import (
	"context"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/order"
)

// This file has the queries behind what Temporal's UI shows of orders and channels.

// NumberedOrder returns an order's state and its short number, or nil.
func (r Reader) NumberedOrder(ctx context.Context, id order.ID) (*Order, order.Number, error) {
	var o Order
	var number int64
	if found, err := r.one(ctx, `SELECT state, number FROM orders WHERE id = $1`, []any{id}, &o, &number); !found || err != nil {
		return nil, 0, err
	}
	return &o, order.Number(number), nil
}

// ChannelOutline is what may be said of a channel outside the database. It holds no address and no patient data.
type ChannelOutline struct {
	Party order.PartyID
	// Order is empty unless the channel serves one order.
	Order            order.ID
	Failing, Stopped bool
}

// ChannelOutline returns a channel's outline, or nil.
func (r Reader) ChannelOutline(ctx context.Context, id uuid.UUID) (*ChannelOutline, error) {
	var c ChannelOutline
	found, err := r.one(ctx, `SELECT party, coalesce(spec ->> 'order', ''), failures > 0, stopped FROM channels WHERE id = $1`,
		[]any{id}, &c.Party, &c.Order, &c.Failing, &c.Stopped)
	if !found || err != nil {
		return nil, err
	}
	return &c, nil
}

// BackfillSearchAttributes wakes every open order, so that its workflow sets its search attributes, and returns how many
// there are. Unless again is set, it does nothing if that has been done since MarkSearchAttributesMissing was last called.
func (s *Store) BackfillSearchAttributes(ctx context.Context, again bool) (int, error) {
	if done, err := s.one(ctx, `SELECT FROM settings WHERE name = 'search-attributes'`, nil); err != nil || (done && !again) {
		return 0, err
	}
	count, err := s.wakeAll(ctx, false)
	if err != nil {
		return 0, err
	}
	return count, s.exec(ctx, `INSERT INTO settings VALUES ('search-attributes', 'set') ON CONFLICT (name) DO NOTHING`)
}

// MarkSearchAttributesMissing records that a worker runs orders without search attributes.
func (s *Store) MarkSearchAttributesMissing(ctx context.Context) error {
	return s.exec(ctx, `DELETE FROM settings WHERE name = 'search-attributes'`)
}
