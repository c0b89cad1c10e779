package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// identifyingElements are the elements of a Patient that say who it is.
var identifyingElements = []string{"identifier", "link"}

// propagatePatient carries a merge, a death or a change of identifiers to the patient's open orders. Before is nil for a new record.
func (x *execution) propagatePatient(ctx context.Context, record *store.Record, before *fhir.Resource, ownID bool) error {
	now, was := record.Resource, before
	if was == nil {
		was = fhir.New("Patient")
	}
	reidentified := slices.ContainsFunc(identifyingElements, func(name string) bool { return !now.SameAs(was, name) })
	named := before != nil || ownID || now.Has("link") // Otherwise nothing can refer to it yet.
	if !(reidentified && named) && patient.IsDeceased(now) == patient.IsDeceased(was) {
		return nil
	}
	if reidentified && named {
		if err := x.results.noteResultsAbout(ctx, record); err != nil {
			return err
		}
	}
	ids, err := x.openOrdersOf(ctx, record, record.Targets(patient.Links(was, "replaced-by", "replaces")...))
	if err == nil {
		err = x.orders.lock(ctx, ids...)
	}
	for i := 0; err == nil && i < len(ids); i++ {
		o := x.orders.locked[ids[i]]
		o.resultsChanged = o.resultsChanged || reidentified
		err = x.followPatient(ctx, o)
	}
	return err
}

// openOrdersOf returns the open orders that may be for a patient: under any record that is or was merged with this one, or by identifier.
func (x *execution) openOrdersOf(ctx context.Context, record *store.Record, formerly []fhir.Ref) ([]order.ID, error) {
	var refs []fhir.Ref
	var identifiers []fhir.Identifier
	for _, ref := range append(formerly, record.Ref) {
		merged, err := x.tx.MergedWith(ctx, record.Creator, ref.ID)
		if err != nil {
			return nil, err
		}
		for _, m := range merged {
			refs, identifiers = append(refs, m.Ref), append(identifiers, m.Resource.Identifiers()...)
		}
	}
	return x.tx.OpenOrdersWith(ctx, search.About(append(fhir.RequestTypeNames(), "Task"), refs, identifiers))
}

// followPatient brings an order in line with what its patient's records say now.
func (x *execution) followPatient(ctx context.Context, o *lockedOrder) error {
	subject, err := x.subjectOf(ctx, o.Order)
	if err != nil {
		return err
	}
	if subject.Deceased != o.Deceased {
		o.Order.Order = order.RecordDeath(o.Order.Order, subject.Deceased)
		x.orders.markToSave(o, order.Amend, "")
	}
	survivors := slices.DeleteFunc(slices.Clone(subject.Survivors), func(ref fhir.Ref) bool { return ref == o.Subject || o.Subject.IsZero() })
	if slices.Equal(survivors, o.Survivors) {
		return nil
	}
	// A merge that is undone was of two people, so the other's record is no longer the order's business.
	x.tx.Detach(o.ID, slices.DeleteFunc(o.Survivors, func(ref fhir.Ref) bool { return slices.Contains(subject.Records, ref) })...)
	o.Survivors = survivors
	x.orders.markToSave(o, order.Amend, "")
	if len(survivors) > 0 {
		o.Order.Order = order.RecordMerge(o.Order.Order)
	}
	return x.grants.grant(ctx, o.ID, o.Involved(), attachment{from: o.Placer, refs: survivors})
}

// moveSubject follows an amendment that names the order's patient anew: with another display name, or by the record that survived a merge.
func (x *execution) moveSubject(ctx context.Context, o *lockedOrder, record *store.Record, path string) error {
	x.forgetPatients()
	o.Subject, o.subjectChanged = fhir.Ref{}, true
	if err := x.orders.setSubject(ctx, o, record.Targets(record.Resource.About()), path); err != nil {
		return err
	}
	for _, t := range o.Tasks {
		if t.Kind != order.Coordination || !t.Open() || t.Placer != x.caller || t.ID.Ref() == record.Ref {
			continue
		}
		task, err := x.tx.Lock(ctx, t.ID.Ref())
		if err != nil {
			return err
		}
		next := task.Resource.Clone()
		if next.Replace("for", record.Resource, record.Resource.About()); task.Resource.Has("for") && !next.Equal(task.Resource.Element) {
			if _, err := x.rules.decide(ctx, o, order.Command{Action: order.Amend, Task: t.ID}, compose.Sent{Resource: next}); err != nil {
				return err
			}
		}
	}
	return nil
}

// setAsideFor takes out of a caller's version of a Task another way of naming the same patient, which the merge would refuse.
// It returns the version as it was sent if its placer sent it. A fulfiller's copy may only be older than a correction.
func (x *execution) setAsideFor(ctx context.Context, e *entry, t *order.Task, record *store.Record, sent *fhir.Resource) (*fhir.Resource, error) {
	if !sent.Has("for") || sent.SameAs(record.Resource, "for") {
		return nil, nil
	}
	if same, err := x.keepsPatient(ctx, record, sent); !same {
		return nil, err
	}
	original := sent.Clone()
	sent.Replace("for", record.Resource, record.Resource.Get("for"))
	if x.caller != t.Placer {
		e.answer.warn("Task.for names the same patient in another way. It has been left as the placer has it.")
		return nil, nil
	}
	return original, nil
}
