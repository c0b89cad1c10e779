// Package activities holds every effect that a workflow has on the world.
//
// Each activity can run more than once with the same result. Its input, its
// result and its errors are stored in Temporal, so none holds patient data.
package activities

import (
	"context"

	"go.temporal.io/sdk/activity"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// The names of the activities, which histories record.
const (
	ApplyCommand = "ApplyCommand"
	ReadOrder    = "ReadOrder"
	Remind       = "Remind"
	Escalate     = "Escalate"
	Reassign     = "Reassign"
	MarkOverdue  = "MarkOverdue"
)

// For returns the name of the activity that takes a step.
func For(step command.DeadlineStep) string {
	switch step.Do {
	case policy.Remind:
		return Remind
	case policy.Reassign:
		return Reassign
	case command.BecomeOverdue:
		return MarkOverdue
	default:
		return Escalate
	}
}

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

// TakeStep reminds, escalates or reassigns, if that step is still due. It is
// registered under each of those names, so that a history says which it was.
func (a Orders) TakeStep(ctx context.Context, id order.ID, step command.DeadlineStep) (command.Snapshot, error) {
	return a.Commands.TakeStep(ctx, id, step)
}

// Registry is a worker, or a test's environment.
type Registry interface {
	RegisterActivityWithOptions(activity any, options activity.RegisterOptions)
}

// Register makes the activities known under their names.
func (a Orders) Register(registry Registry) {
	for name, run := range map[string]any{
		ApplyCommand: a.ApplyCommand, ReadOrder: a.ReadOrder,
		Remind: a.TakeStep, Escalate: a.TakeStep, Reassign: a.TakeStep, MarkOverdue: a.TakeStep,
	} {
		registry.RegisterActivityWithOptions(run, activity.RegisterOptions{Name: name})
	}
}
