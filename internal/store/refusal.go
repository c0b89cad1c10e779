package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// keepRefusals is how many refusals are kept for each party on each order, so that a client in a loop cannot fill the disk.
const keepRefusals = 50

// Refusal is a command on an order that was not applied.
type Refusal struct {
	ID      uuid.UUID   `json:"id"`
	At      time.Time   `json:"at"`
	Actor   order.Actor `json:"actor"`
	Target  fhir.Ref    `json:"target"`
	Tried   string      `json:"tried"`
	Message string      `json:"message"`
}

// AddRefusal puts a refusal on an order's record.
func (s *Store) AddRefusal(ctx context.Context, id order.ID, r Refusal) error {
	return s.exec(ctx, `WITH old AS (DELETE FROM refusals WHERE order_id = $1 AND id IN (
			SELECT id FROM refusals WHERE order_id = $1 AND party = $3 ORDER BY id DESC OFFSET $5))
		INSERT INTO refusals (order_id, id, party, refusal) VALUES ($1, $2, $3, $4)`, id, r.ID, r.Actor.Party, r, keepRefusals-1)
}

// Refusals returns the viewer's own refusals on an order, or for the operator all, newest first.
func (r Reader) Refusals(ctx context.Context, viewer order.PartyID, id order.ID, before uuid.UUID, count int) ([]Refusal, error) {
	return list(ctx, r, pgx.RowTo[Refusal], `SELECT refusal FROM refusals WHERE order_id = $1 AND ($2 OR party = $3) AND id < $4
		ORDER BY id DESC LIMIT $5`, id, seesAll(viewer), viewer, before, count)
}
