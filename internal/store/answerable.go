package store

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// maxAnswerable bounds the orders that one message id stands for. A sender that uses an id for more says nothing by it.
const maxAnswerable = 100

// answerablePrefix starts the keys of the marks that say which orders a message was about. No resource's key starts so.
func (r Reader) answerablePrefix(message string) string {
	return "message " + r.StableID("answerable", message).String() + " "
}

// NoteAnswerable records that a party may answer about an order by naming a message's id.
func (tx *Tx) NoteAnswerable(party order.PartyID, message string, id order.ID) {
	tx.queue(`INSERT INTO marks VALUES ($1, $2, now()) ON CONFLICT DO NOTHING`, party, tx.answerablePrefix(message)+string(id))
}

// Answerable returns the orders that a party answers about when it names a message's id.
func (r Reader) Answerable(ctx context.Context, party order.PartyID, message string) ([]order.ID, error) {
	prefix := r.answerablePrefix(message)
	ids, err := list(ctx, r, func(row pgx.CollectableRow) (order.ID, error) {
		var key string
		err := row.Scan(&key)
		return order.ID(strings.TrimPrefix(key, prefix)), err
	}, `SELECT resource FROM marks WHERE party = $1 AND resource > $2 AND resource < $3 LIMIT $4`, party, prefix, prefix+"~", maxAnswerable+1)
	if len(ids) > maxAnswerable {
		return nil, err
	}
	return ids, err
}
