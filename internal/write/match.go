package write

import (
	"context"
	"net/http"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// ownTarget returns the resource that an operation is on, if the caller created it.
func (x *execution) ownTarget(ctx context.Context, e *entry) (*store.Record, error) {
	record := x.tx.Held(e.Target)
	if seen, err := x.readable(ctx, record); seen == nil {
		return nil, fhir.ErrorOr(err, store.ErrNotFound(e.Target))
	}
	if record.Creator != x.caller {
		return nil, fhir.Errorf(fhir.Forbidden, "Only the party that sent %s, or the operator acting for it, may use $%s on it.", record.Ref, e.Operation)
	}
	e.answer.set(http.StatusOK, record)
	return record, nil
}

// dismiss is $dismiss. The resource stays as it is, and the reason goes into its Provenance.
func (x *execution) dismiss(ctx context.Context, e *entry, args interaction.Arguments) error {
	record, err := x.ownTarget(ctx, e)
	if err != nil {
		return err
	}
	u, err := x.tx.UnmatchedEntry(ctx, record.Key)
	switch {
	case err != nil:
		return err
	case args.Concept("reason") == nil:
		return fhir.Errorf(fhir.Invalid, "$dismiss needs the parameter reason, which goes on record.")
	case u == nil || u.Settled:
		return fhir.Errorf(fhir.Conflict, "%s is not on the Unmatched list.", record.Ref)
	case !u.Dismissed:
		u.Dismissed = true
		x.tx.SaveUnmatched(u, x.tx.Now())
		x.addProvenanceAt(x.tx.Now(), record, order.Cause{Action: interaction.OpDismiss, Actor: x.cmd.Actor}, args.Concept("reason"), []order.PartyID{x.caller})
	}
	return nil
}

// matchOrder is $match-order. It makes a result an output of the caller's Task in an order, under the checks that any output meets.
// With no order named, it looks again for the one that the result itself names.
func (x *execution) matchOrder(ctx context.Context, e *entry, args interaction.Arguments) error {
	record, err := x.ownTarget(ctx, e)
	if err != nil {
		return err
	}
	x.results.note(record, false)
	named := args.First("order").Value
	if named == nil {
		if err := x.results.follow(ctx, record); err != nil || len(x.results.lost[record.Ref]) == 0 {
			return err
		}
		return fhir.Errorf(fhir.Invalid, "%s still names no order of yours. Give the parameter order: its Request, or your Task.", record.Ref)
	}

	o, t, err := x.ownWork(ctx, record, named)
	if err != nil {
		return err
	}
	if err := x.checkAbout(ctx, o.Order, record, record.Resource); err != nil {
		return err
	}
	if err := x.results.advance(ctx, o, t.ID, record, false); err != nil {
		return err
	}
	task, err := x.tx.Lock(ctx, t.ID.Ref())
	if err != nil {
		return err
	}
	output := interaction.Arguments{"output": {{Type: "Reference", Value: record.Ref.Element()}}}
	next, err := compose.WithArguments(task.Resource, output, []order.Role{order.RoleFulfiller})
	if err != nil || next.Equal(task.Resource.Element) {
		return err
	}
	cmd := order.Command{Action: order.Progress, Task: t.ID, Report: order.Report{Outputs: true}, Inferred: true}
	_, err = x.rules.decide(ctx, o, cmd, compose.Sent{Resource: next, Reason: fhir.TextConcept(record.Ref.String() + " was matched by hand")})
	return err
}

// ownWork returns the caller's Task in the order that a Reference names, by its Request or by a Task.
func (x *execution) ownWork(ctx context.Context, in *store.Record, named *fhir.Element) (*lockedOrder, *order.Task, error) {
	found, err := x.tx.ReadAll(ctx, x.caller, x.cmd.Base.Locals([]*fhir.Element{named})...)
	if len(found) == 0 && err == nil {
		found, err = x.view.Ordered(ctx, in.Resource, named)
	}
	if ids := store.OrdersOf(found); len(ids) == 1 && err == nil {
		o, err := x.orders.get(ctx, ids[0])
		if err != nil {
			return nil, nil, err
		}
		t := o.lastWorkOf(x.caller)
		if own := o.Task(order.TaskID(found[0].Ref.ID)); own != nil && own.Fulfiller == x.caller && own.Kind.IsWork() {
			t = own
		}
		if t != nil {
			return o, t, nil
		}
	}
	return nil, nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "The parameter order does not name one order that you were asked to fulfil."))
}
