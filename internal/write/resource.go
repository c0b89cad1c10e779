package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// authorize returns the record that a create, update or patch writes and the
// resource that it would write there, if the caller may.
func (x *execution) authorize(ctx context.Context, e *entry, record *store.Record) (*store.Record, *fhir.Resource, error) {
	if record == nil && e.Kind != interaction.Patch {
		return store.NewRecord(e.Target, x.caller), e.Resource, nil
	}
	if record != nil && record.Creator == x.caller && e.Kind != interaction.Patch {
		return record, e.Resource, nil
	}
	seen, err := x.readable(ctx, record)
	if seen == nil {
		return nil, nil, fhir.ErrorOr(err, errUnreadable(e))
	}
	sent, err := sentBy(e, seen)
	switch {
	case err != nil || record.Creator == x.caller:
		return record, sent, err
	case sent.Content().Equal(seen.Resource.Content()): // Senders return what they were sent, along with their own.
		e.answer.set(http.StatusOK, seen)
		return nil, nil, nil
	default:
		return nil, nil, errNotCreator(e.Target)
	}
}

// sentBy returns the version of a resource that an entry asks for.
func sentBy(e *entry, stored *store.Record) (*fhir.Resource, error) {
	if e.Kind != interaction.Patch {
		return e.Resource, nil
	}
	patched, err := e.Patch.Apply(stored.Resource)
	if err != nil {
		return nil, err
	}
	warnings, err := fhir.Check(patched)
	e.answer.warnings = append(e.answer.warnings, warnings...)
	return patched, err
}

func errUnreadable(e *entry) *fhir.Error {
	if e.Kind != interaction.Update {
		return store.ErrNotFound(e.Target)
	}
	return fhir.Errorf(fhir.Conflict, "The id of %s is taken by another party. Use POST, so that the server picks an id, "+
		"or choose ids that are unique, such as UUIDs.", e.Target).At(e.Type + ".id")
}

func errNotCreator(ref fhir.Ref) *fhir.Error {
	return fhir.Errorf(fhir.Forbidden, "%s is changed only by the party that created it. Create a resource of your own that refers to it.", ref)
}

// save writes a resource that no order's rules govern.
func (x *execution) save(ctx context.Context, e *entry, record *store.Record, sent *fhir.Resource) error {
	if record.Holds(sent) {
		return nil
	}
	before := record.Resource
	sent, err := x.guardWithdrawal(ctx, e, record, sent)
	if err != nil || record.Holds(sent) {
		return err
	}
	if record.Ref.Type == "Patient" {
		x.forgetPatients()
	}
	if slices.Contains(directory.Types, record.Ref.Type) {
		// An approval is of the words that were approved, so a party's change ends it.
		record.Routes, record.Readers = x.caller == order.Operator, []order.PartyID{x.caller}
		if record.Routes {
			record.Readers = append(record.Readers, store.Everyone)
		}
	}
	if x.caller == order.Operator && slices.Contains([]string{"ActivityDefinition", "PlanDefinition", "Questionnaire"}, record.Ref.Type) {
		record.Readers = []order.PartyID{x.caller, store.Everyone} // The site's guidelines are for all to apply.
	}
	if record.Ref.Type == "Subscription" {
		if err := x.subscribe(ctx, record, sent); err != nil {
			return err
		}
	}
	if x.put(record, sent); fhir.IsRequestType(record.Ref.Type) || slices.Contains(fhir.ResultTypes, record.Ref.Type) {
		x.stored = append(x.stored, written{e, record})
	}
	x.afterAll(e, func() error { return x.propagate(ctx, record, before, record.Ref == e.Ref()) })
	return nil
}

// put writes a version of a resource outside any order. Only the operator's hand needs a record of its own.
func (x *execution) put(record *store.Record, resource *fhir.Resource) {
	x.tx.Put(record, resource, x.cmd.Base)
	if x.cmd.Actor.Through != "" {
		x.addProvenance(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, []order.PartyID{x.caller})
	}
}

// propagate draws what a new version of a resource means for the orders that it is about or attached to.
// One whose id the caller chose may have been named before it existed.
func (x *execution) propagate(ctx context.Context, record *store.Record, before *fhir.Resource, ownID bool) error {
	if x.results.note(record, before != nil || ownID); isWithdrawal(before, record.Resource) {
		return nil // It passes nothing further on, so nothing can refuse it.
	}
	if record.Ref.Type == "Patient" {
		return x.propagatePatient(ctx, record, before, ownID)
	}
	if record.Ref.Type == "Communication" {
		if err := x.results.deliver(ctx, record, before == nil); err != nil {
			return err
		}
	}
	if err := x.results.shareCopy(ctx, record); err != nil {
		return err
	}
	if before != nil {
		if err := x.checkStaysAbout(ctx, record, before); err != nil {
			return err
		}
		if err := x.checkProduct(ctx, record, before); err != nil {
			return err
		}
		if err := x.grants.grantNewParts(ctx, record); err != nil {
			return err
		}
	}
	return x.results.report(ctx, record)
}

// checkProduct keeps what was ordered from changing behind its reference.
func (x *execution) checkProduct(ctx context.Context, product *store.Record, before *fhir.Resource) error {
	changed := slices.IndexFunc(productElements[product.Ref.Type], func(name string) bool { return before.Has(name) && !product.Resource.SameAs(before, name) })
	if changed < 0 || x.caller == order.Operator {
		return nil
	}
	holders, err := x.tx.Holders(ctx, product)
	for id := range holders {
		o, err := x.orders.get(ctx, id)
		if err != nil {
			return err
		}
		record, err := x.orders.request(ctx, o)
		if err != nil {
			return err
		}
		if record == nil {
			continue
		}
		if request, _ := fhir.AsRequest(record.Resource); slices.Contains(record.Targets(request.Service().Items()...), product.Ref) {
			return fhir.Errorf(fhir.Invalid, "%s is what %s orders, so it cannot become something else. Create another, and a Request that replaces that one.",
				product.Ref, record.Ref).At(product.Ref.Type + "." + productElements[product.Ref.Type][changed])
		}
	}
	return err
}

// productElements lists the elements that say what a thing is, for the types that a Request can order.
var productElements = map[string][]string{"Medication": {"code", "form", "ingredient"}, "Substance": {"code", "ingredient"}, "Device": {"type"}}

func (x *execution) remove(ctx context.Context, e *entry, record *store.Record) error {
	e.answer.set(http.StatusNoContent)
	seen, err := x.readable(ctx, record)
	if seen == nil { // Absent and none of the caller's business look alike, and deleting the absent is no error.
		return err
	}
	if record.Order == "" && record.Creator != x.caller {
		return errNotCreator(record.Ref)
	}
	attached, err := x.tx.Attached(ctx, record)
	if attached || err != nil {
		return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "%s cannot be deleted, because an order rests on it. "+
			"If it is wrong, correct it or mark it entered-in-error.", record.Ref))
	}
	if record.Ref.Type == "Organization" {
		if registered, err := x.tx.IsParty(ctx, order.PartyID(record.Ref.ID)); registered || err != nil {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "%s cannot be deleted, because it is a registered party.", record.Ref))
		}
	}
	if record.Ref.Type == "Subscription" {
		x.tx.CloseChannel(record.Key)
	}
	x.put(record, nil)
	return nil
}
