// Package write is what happens inside one transaction: it locks the orders that a command
// touches, asks the rules in package order, and writes what they decide. It knows nothing of Temporal.
//
// This file holds every way in. A command's entries are then taken by an execution
// (execution.go), which has a helper for each job:
//
//	resolver    finds each entry's target, and resolves references    resolve.go, link.go
//	orderSet    locks orders, and binds Requests to them              orders.go, bind.go, group.go
//	classifier  says what kind of Task a new one is                   classify.go
//	decider     asks the rules, and writes their effects              decide.go, addtask.go, taskversion.go
//	results     follows a result to its orders                        result.go, advance.go
//	            and reads all of an order's results together          assess.go, gather.go, origin.go
//	clocks      starts and stops clocks, and takes their steps        clocks.go, deadline.go
//	grants      says who reads what                                   grants.go
package write

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// Result is what a transaction did.
type Result struct {
	Outcome Outcome
	// Order is the order whose workflow asked for the transaction, as it now is.
	Order *store.Order
	// Locked lists the orders that it looked at.
	Locked []order.ID
	// Wake lists the other orders that it placed or changed, whose workflows must hear of that once it is committed.
	Wake []Changed
}

// Changed is an order that a transaction placed or changed.
type Changed struct {
	Order order.ID
	New   bool
}

// NeedsWorkflowError rolls back a command that changes an existing order. That order's workflow must apply it.
type NeedsWorkflowError struct {
	Order order.ID
	// Action and Task are those of its first change, which name the signal.
	Action order.Action
	Task   order.TaskID
}

func (*NeedsWorkflowError) Error() string { return "the command needs its order's workflow" }

// Try runs a command to its end if it changes no existing order. Otherwise it is a dry run,
// which ends with a *NeedsWorkflowError once the rules have had their say.
func Try(ctx context.Context, tx *store.Tx, p *policy.Policy, cmd *Command) (Result, error) {
	x := newExecution(tx, p, cmd)
	if err := x.each(x.entries, func(e *entry) error { return e.Permit(cmd.Scopes) }); err != nil {
		return Result{}, err
	}
	if err := x.resolver.resolve(ctx); err != nil {
		return x.result(), err
	}
	if err := x.write(ctx); err != nil {
		return x.result(), err
	}
	for _, o := range x.orders.changed {
		if !o.isNew {
			return x.result(), &NeedsWorkflowError{o.ID, o.action, o.task}
		}
	}
	return x.finish(ctx, "")
}

// Prepared is a command whose orders are locked.
type Prepared struct {
	x   *execution
	own order.ID
}

// Prepare locks the orders of a command, for the workflow of the given one.
func Prepare(ctx context.Context, tx *store.Tx, p *policy.Policy, cmd *Command, own order.ID) (Prepared, error) {
	x := newExecution(tx, p, cmd)
	return Prepared{x, own}, x.resolver.resolve(ctx, own)
}

// Apply runs the command to its end.
func (p Prepared) Apply(ctx context.Context) (Result, error) {
	if err := p.x.write(ctx); err != nil {
		return Result{}, err
	}
	return p.x.finish(ctx, p.own)
}

// TakeDeadlineStep reminds, escalates or reassigns for a clock of a locked order, whose step is due.
// With no clock it only records that the order's workflow has seen the order.
func TakeDeadlineStep(ctx context.Context, tx *store.Tx, p *policy.Policy, stored *store.Order, due *policy.Clock) error {
	x, o := serverExecution(tx, p, stored)
	if !o.Results.Read {
		if err := x.assess(ctx, o); err != nil {
			return err
		}
	} else if due != nil {
		x.quiet = due.NextStep().Do != policy.Reassign
		x.orders.markToSave(o, order.Escalated, due.Task)
		if err := x.clocks.takeStep(ctx, o, due); err != nil {
			return err
		}
	}
	_, err := x.finish(ctx, stored.ID)
	return err
}

// PostponeDeadlineStep puts off for an hour a step that could not be taken. The clock may be nil.
func PostponeDeadlineStep(tx *store.Tx, o *store.Order, due *policy.Clock) {
	if due != nil {
		due.Next = tx.Now().Add(time.Hour)
	}
	o.WakePending, o.Replan = false, false
	tx.SaveOrder(o)
}

// MarkDeliveryFailed has a locked order show that a channel fails. With an account of why it was given up, it escalates that.
func MarkDeliveryFailed(ctx context.Context, tx *store.Tx, p *policy.Policy, stored *store.Order, c *store.Channel, givenUp string) (Result, error) {
	x, o := serverExecution(tx, p, stored)
	if err := x.deliveryFailed(ctx, o, c, givenUp); err != nil {
		return Result{}, err
	}
	return x.finish(ctx, "")
}

// MarkDeliveryRecovered undoes MarkDeliveryFailed.
func MarkDeliveryRecovered(ctx context.Context, tx *store.Tx, p *policy.Policy, stored *store.Order, c *store.Channel) (Result, error) {
	x, o := serverExecution(tx, p, stored)
	if _, known := o.Undelivered[c.ID]; known {
		delete(o.Undelivered, c.ID)
		x.orders.markToSave(o, order.Escalated, "")
	}
	return x.finish(ctx, "")
}

// RecordWrongPatient raises a review if what was refused was an attempt to move a result that the order's placer has been given.
func RecordWrongPatient(ctx context.Context, tx *store.Tx, p *policy.Policy, stored *store.Order, refused *WrongPatientError) (Result, error) {
	x, o := serverExecution(tx, p, stored)
	if err := x.results.reviewWrongPatient(ctx, o, refused); err != nil {
		return Result{}, err
	}
	return x.finish(ctx, "")
}

// ChaseUnmatched takes the steps that have come due for an entry of the Unmatched list.
func ChaseUnmatched(ctx context.Context, tx *store.Tx, p *policy.Policy, u *store.Unmatched) error {
	return newExecution(tx, p, &Command{Actor: order.ServerFor(u.Party), Base: u.Base}).chaseAgain(ctx, u.Ref)
}

// SetSubscriptionStatus is the server's own change to a Subscription. It gives way to one that the owner has made meanwhile.
func SetSubscriptionStatus(ctx context.Context, tx *store.Tx, c *store.Channel, status, problem string) error {
	record, err := tx.Lock(ctx, c.Spec.Subscription.Ref)
	if !record.Exists() || record.Resource.Status() == status || record.Resource.Status() == "off" {
		return err
	}
	now, err := tx.Channel(ctx, c.ID)
	if now != nil && now.Spec.Subscription == c.Spec.Subscription {
		tx.Put(record, record.Resource.Clone().Set("status", fhir.Text(status)).Set("error", fhir.Text(problem)), c.Spec.Base)
	}
	return err
}
