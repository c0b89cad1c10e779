package store

import (
	"context"
	"time"
)

// WriteBackdated is Write for the demo's synthetic past. The transaction's time is what work last passed to setTime, from the next
// read on. A client that polls by _lastUpdated never sees what is written in this way, so it must not be used for real orders.
func (s *Store) WriteBackdated(ctx context.Context, work func(tx *Tx, setTime func(time.Time)) error) error {
	return s.Write(ctx, func(tx *Tx) error {
		at := tx.now
		tx.ask = func(ctx context.Context, q query) error {
			defer func() { tx.now = at }() // Taking a lock reads the database's clock.
			return tx.send(ctx, q)
		}
		return work(tx, func(to time.Time) {
			at = to.Truncate(time.Millisecond)
			tx.now = at
		})
	})
}
