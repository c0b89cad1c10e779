package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/bundle"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
)

// link replaces the names by which a Bundle's entries know each other, and
// conditional references, with references to the resources as they will be stored.
func (x *resolver) link(ctx context.Context, conditions map[string]*entry) error {
	names, resolved := bundle.NamesOf(x.plainEntries()), map[string]fhir.Ref{}
	for name, e := range conditions {
		resolved[name] = e.Target
	}
	return x.each(x.entries, func(e *entry) error {
		dangling, err := names.Resolve(e.Entry, func(resourceType, query string) (fhir.Ref, error) {
			return x.resolveCondition(ctx, resourceType, query, resolved)
		})
		for _, link := range dangling {
			e.answer.warn("The reference " + fhir.Quote(link) + " names no entry of the Bundle. It is stored as it is.")
		}
		return err
	})
}

func (x *entryList) plainEntries() []bundle.Entry {
	entries := make([]bundle.Entry, len(x.entries))
	for i, e := range x.entries {
		entries[i] = e.Entry
	}
	return entries
}

// toWrite returns the entries that are still to be written, in the order in which to write them.
func (x *resolver) toWrite() []*entry {
	ordered := func(ref fhir.Ref) bool { return x.tx.Held(ref).Exists() && x.tx.Held(ref).Order != "" }
	var entries []*entry
	for _, i := range bundle.Sequence(x.cmd.Base, x.plainEntries(), ordered) {
		if e := x.entries[i]; e.Writes() && e.answer.status == 0 {
			entries = append(entries, e)
		}
	}
	return entries
}

// resolveCondition finds the target of a conditional reference, in the store
// or else among the resources that this command writes.
func (x *resolver) resolveCondition(ctx context.Context, resourceType, query string, resolved map[string]fhir.Ref) (fhir.Ref, error) {
	name := conditionName(resourceType, query)
	if target, known := resolved[name]; known {
		return target, nil
	}
	match, err := x.match(ctx, resourceType, query)
	if err != nil {
		return fhir.Ref{}, err
	}
	if match != nil {
		resolved[name] = match.Ref
		return match.Ref, nil
	}
	q, err := x.view.Parser().Condition(resourceType, query)
	for _, e := range x.entries {
		if e.Type != resourceType || e.Kind == interaction.Operate || e.Resource == nil || !q.Matches(search.Index(e.Resource, x.cmd.Base, x.tx.Zone())) {
			continue
		}
		if earlier, found := resolved[name]; found && earlier != e.Target {
			return fhir.Ref{}, fhir.Errorf(fhir.Ambiguous, "More than one entry matches the reference %s.", fhir.Quote(resourceType+"?"+query))
		}
		resolved[name] = e.Target
	}
	if target, found := resolved[name]; found {
		return target, err
	}
	return fhir.Ref{}, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "Nothing that you can read matches the reference %s.", fhir.Quote(resourceType+"?"+query)))
}
