package store

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
)

func TestSearchesLeaveConnectionsForOtherPartiesAndForWrites(t *testing.T) {
	slots := newSearchSlots(4)
	// runs reports whether work would start without waiting.
	runs := func(party order.PartyID) bool {
		if party == "" {
			return slots.run(t.Context(), party, func() error { return nil }) == nil
		}
		own := slots.of(party)
		if !own.TryAcquire(1) {
			return false
		}
		defer own.Release(1)
		if !slots.all.TryAcquire(1) {
			return false
		}
		slots.all.Release(1)
		return true
	}
	require.NoError(t, slots.run(context.Background(), "a", func() error {
		require.False(t, runs("a"))
		return slots.run(context.Background(), "b", func() error {
			require.False(t, runs("c"))
			require.True(t, runs(""))
			return nil
		})
	}))
	require.True(t, runs("a"))
}
