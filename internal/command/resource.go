package command

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// seen returns a resource as the caller may read it, or nil.
func (x *execution) seen(ctx context.Context, record *store.Record) (*store.Record, error) {
	if !record.Exists() {
		return nil, nil
	}
	if record.ReadOutright(x.caller) {
		return record, nil
	}
	records, err := x.tx.ReadAll(ctx, x.caller, record.Ref)
	if len(records) == 0 {
		return nil, err
	}
	return records[0], err
}

// admit returns the record that a create, update or patch writes and the
// resource that it would write there, if the caller may.
func (x *execution) admit(ctx context.Context, s *step, record *store.Record) (*store.Record, *fhir.Resource, error) {
	if record == nil && s.Kind != interaction.Patch {
		return store.NewRecord(s.target, x.caller), s.Resource, nil
	}
	if record != nil && record.Creator == x.caller && s.Kind != interaction.Patch {
		return record, s.Resource, nil
	}
	seen, err := x.seen(ctx, record)
	if seen == nil {
		return nil, nil, firstError(err, errUnseen(s))
	}
	sent, err := sentBy(s, seen)
	switch {
	case err != nil || record.Creator == x.caller:
		return record, sent, err
	case sent.Content().Equal(seen.Resource.Content()): // Senders return what they were sent, along with their own.
		s.answer.is(http.StatusOK, seen)
		return nil, nil, nil
	default:
		return nil, nil, errNotCreator(s.target)
	}
}

// sentBy returns the version of a resource that a step asks for.
func sentBy(s *step, stored *store.Record) (*fhir.Resource, error) {
	if s.Kind != interaction.Patch {
		return s.Resource, nil
	}
	patched, err := s.Patch.Apply(stored.Resource)
	if err != nil {
		return nil, err
	}
	warnings, err := fhir.Check(patched)
	s.answer.warnings = append(s.answer.warnings, warnings...)
	return patched, err
}

func errUnseen(s *step) *fhir.Error {
	if s.Kind != interaction.Update {
		return store.ErrNotFound(s.target)
	}
	return fhir.Errorf(fhir.Conflict, "The id of %s is taken by another party. Use POST, so that the server picks an id, "+
		"or choose ids that are unique, such as UUIDs.", s.target).At(s.Type + ".id")
}

func errNotCreator(ref fhir.Ref) *fhir.Error {
	return fhir.Errorf(fhir.Forbidden, "%s is changed only by the party that created it. Create a resource of your own that refers to it.", ref)
}

// unchanged reports whether a write would leave a resource as it is, to the last zero of a decimal.
func unchanged(record *store.Record, sent *fhir.Resource) bool {
	return record.Exists() && bytes.Equal(fhir.AsResource(record.Resource.Content()).JSON(), fhir.AsResource(sent.Content()).JSON())
}

// save writes a resource that no order's rules govern.
func (x *execution) save(ctx context.Context, s *step, record *store.Record, sent *fhir.Resource) error {
	if unchanged(record, sent) {
		return nil
	}
	before := record.Resource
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
	x.put(record, sent)
	x.afterwards(s, func() error { return x.follow(ctx, record, before, record.Ref == s.Ref()) })
	return nil
}

// put writes a version of a resource outside any order. Only the operator's hand needs a record of its own.
func (x *execution) put(record *store.Record, resource *fhir.Resource) {
	x.tx.Put(record, resource, x.cmd.Base)
	if x.cmd.Actor.Through != "" {
		x.record(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, []order.PartyID{x.caller})
	}
}

// follow draws what a new version of a resource means for the orders that it is about or attached to.
// One whose id the caller chose may have been named before it existed.
func (x *execution) follow(ctx context.Context, record *store.Record, before *fhir.Resource, ownID bool) error {
	if record.Ref.Type == "Communication" {
		if err := x.deliver(ctx, record, before == nil); err != nil {
			return err
		}
	}
	if err := x.shareCopy(ctx, record); err != nil {
		return err
	}
	if before != nil || ownID {
		if err := x.correct(ctx, record); err != nil {
			return err
		}
	}
	if before != nil {
		if err := cmp.Or(x.checkProduct(ctx, record, before), x.passNewParts(ctx, record)); err != nil {
			return err
		}
	}
	return x.report(ctx, record)
}

// checkProduct keeps what was ordered from changing behind its reference.
func (x *execution) checkProduct(ctx context.Context, product *store.Record, before *fhir.Resource) error {
	changed := slices.IndexFunc(productElements[product.Ref.Type], func(name string) bool { return before.Has(name) && !product.Resource.SameAs(before, name) })
	if changed < 0 || x.caller == order.Operator {
		return nil
	}
	holders, err := x.tx.Holders(ctx, product)
	for id := range holders {
		w, err := x.order(ctx, id)
		if err != nil {
			return err
		}
		record, err := x.requestOf(ctx, w)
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

func (x *execution) remove(ctx context.Context, s *step, record *store.Record) error {
	s.answer.is(http.StatusNoContent)
	seen, err := x.seen(ctx, record)
	if seen == nil { // Absent and none of the caller's business look alike, and deleting the absent is no error.
		return err
	}
	if record.Order == "" && record.Creator != x.caller {
		return errNotCreator(record.Ref)
	}
	attached, err := x.tx.Attached(ctx, record)
	if attached || err != nil {
		return firstError(err, fhir.Errorf(fhir.Conflict, "%s cannot be deleted, because an order rests on it. "+
			"If it is wrong, correct it or mark it entered-in-error.", record.Ref))
	}
	if record.Ref.Type == "Organization" {
		if registered, err := x.tx.IsParty(ctx, order.PartyID(record.Ref.ID)); registered || err != nil {
			return firstError(err, fhir.Errorf(fhir.Conflict, "%s cannot be deleted, because it is a registered party.", record.Ref))
		}
	}
	if record.Ref.Type == "Subscription" {
		x.tx.CloseChannel(record.Key)
	}
	x.put(record, nil)
	return nil
}
