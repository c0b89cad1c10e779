package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/worklist"
)

// rebuildWorklist writes the rows of every open order again, if they were written in an earlier format.
func (s *Store) rebuildWorklist(ctx context.Context) error {
	const batch = 200 // Each batch holds its orders' locks only for a moment.
	have := ""
	if _, err := s.one(ctx, `SELECT value FROM settings WHERE name = 'worklist'`, nil, &have); err != nil || have == worklist.Format {
		return err
	}
	for after := firstOrder; ; {
		ids, err := list(ctx, s.Reader, pgx.RowTo[order.ID], `SELECT id::text FROM orders WHERE open AND id > $1
			ORDER BY orders.id LIMIT $2`, after, batch)
		if err != nil {
			return err
		}
		if len(ids) == 0 {
			return s.exec(ctx, `INSERT INTO settings VALUES ('worklist', $1) ON CONFLICT (name) DO UPDATE SET value = $1`, worklist.Format)
		}
		if err := s.Write(ctx, func(tx *Tx) error {
			orders, err := tx.LockOrders(ctx, ids...)
			for _, o := range orders {
				tx.saveWorklist(o)
			}
			return err
		}); err != nil {
			return err
		}
		after = ids[len(ids)-1]
	}
}
