// Package activities holds every effect that a workflow has on the world.
//
// Each activity can run more than once with the same result. Its input, its
// result and its errors are stored in Temporal, so none holds patient data.
package activities

import (
	"context"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// The names of the activities, which histories record.
const (
	ApplyCommand = "ApplyCommand"
	ReadOrder    = "ReadOrder"
)

// Orders holds the activities that write and read orders.
type Orders struct{ Commands *command.Service }

// ApplyCommand locks the order, asks the rules, and writes the new FHIR
// resources, their Provenance and the command's outcome in one transaction.
func (a Orders) ApplyCommand(ctx context.Context, id order.ID, signal command.Signal) (command.Snapshot, error) {
	return a.Commands.Apply(ctx, id, signal)
}

// ReadOrder returns the order as it is stored.
func (a Orders) ReadOrder(ctx context.Context, id order.ID) (command.Snapshot, error) {
	return a.Commands.Refresh(ctx, id)
}
