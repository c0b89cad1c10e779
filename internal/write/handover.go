package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// handOver is $hand-over. It is on record in a Provenance, and the Task itself does not change.
func (x *execution) handOver(ctx context.Context, e *entry, args interaction.Arguments) error {
	task, err := x.tx.Lock(ctx, e.Target)
	if !task.Exists() || !task.ReadOutright(x.caller) {
		return fhir.ErrorOr(err, store.ErrNotFound(e.Target))
	}
	if task.Order == "" || isActivity(task, nil) {
		return fhir.Errorf(fhir.Conflict, "%s is a guideline activity. Hand over the Task that asks for it to be done.", task.Ref)
	}
	to, err := x.colleague(ctx, args.First("to").Value)
	if err != nil {
		return err
	}
	o, err := x.orders.get(ctx, task.Order)
	if err != nil {
		return err
	}
	if e.answer.set(http.StatusOK, task); o.Assignees[x.caller] == to && args.Concept("reason") == nil {
		return nil
	}
	if o.Assignees == nil {
		o.Assignees = map[order.PartyID]worklist.Person{}
	}
	if o.Assignees[x.caller] = to; to.Key() == "" {
		delete(o.Assignees, x.caller)
	}
	x.orders.markToSave(o, order.HandOver, order.TaskID(task.Ref.ID))
	x.quiet = x.quiet || len(x.entries) == 1
	x.publish(compose.HandOver(compose.Change{
		Cause: order.Cause{Action: order.HandOver, Actor: x.cmd.Actor}, Target: task.Ref.Versioned(task.Version), At: x.tx.Now(),
		Given: args.Concept("reason"), OperatorsReason: x.cmd.Reason, Person: x.cmd.Origin.Person.Reference(),
	}, to.Reference()), []order.PartyID{x.caller})
	return nil
}

// colleague returns the caller's person whom a Reference names, or nobody for nil.
func (x *execution) colleague(ctx context.Context, reference *fhir.Element) (worklist.Person, error) {
	if reference == nil {
		return worklist.Person{}, nil
	}
	people, err := x.tx.Colleagues(ctx, x.caller)
	named := fhir.Identifiers(reference.Get("identifier"))
	i := slices.IndexFunc(people, func(p audit.Person) bool {
		return slices.Contains(named, fhir.Identifier{System: p.Issuer, Value: p.Subject})
	})
	if i < 0 {
		return worklist.Person{}, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid,
			"The parameter to does not have the identifier of one of your people who can work on orders."))
	}
	return worklist.Person{Issuer: people[i].Issuer, Subject: people[i].Subject, Name: people[i].Name}, nil
}
