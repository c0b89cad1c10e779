package admin

import (
	"context"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// RetryDelivery has one of the caller's channels tried now. With from above 0, its events are sent again from that number on.
func RetryDelivery(ctx context.Context, db *store.Store, caller order.PartyID, id uuid.UUID, from int64) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		c, err := tx.Channel(ctx, id)
		if c == nil || (caller != order.Operator && caller != c.Party) {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no such delivery."))
		}
		tx.Retry(id, from)
		return nil
	})
}
