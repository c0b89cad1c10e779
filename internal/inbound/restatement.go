package inbound

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/result"
)

// PassOverRestatements keeps our copies of Requests and results as they are wherever the partner has only written them in another way.
// The write path compares them letter by letter, and would take that for an amendment or a correction.
func (tr *Translator) PassOverRestatements(ctx context.Context) error {
	var refs []fhir.Ref
	updates := map[fhir.Ref]*interaction.Interaction{}
	for i, added := range tr.interactions {
		if added.Kind == interaction.Update && (fhir.IsRequestType(added.Type) || slices.Contains(fhir.ResultTypes, added.Type)) {
			refs, updates[added.Ref()] = append(refs, added.Ref()), &tr.interactions[i]
		}
	}
	records, err := tr.db.ReadAll(ctx, tr.party, refs...)
	for _, record := range records {
		update := updates[record.Ref]
		if _, invalid := fhir.Check(update.Resource); invalid != nil || record.Creator != tr.party {
			continue
		}
		if stored, isRequest := fhir.AsRequest(record.Resource); !isRequest {
			update.Resource = nextResult(record.Resource, update.Resource)
		} else if record.Order != "" {
			update.Resource = nextRequest(stored, update.Resource)
		}
	}
	return err
}

// nextRequest returns the stored Request with what a new version really changes.
func nextRequest(stored fhir.Request, sent *fhir.Resource) *fhir.Resource {
	next, changed := withChanges(stored.Resource, sent, func(name string) bool {
		isService := slices.Contains(stored.Facts.Service, name)
		return meaning.Same(sent, stored.Resource, name) || (isService && meaning.Restates(sent, stored.Resource, name))
	})
	amended := slices.ContainsFunc(changed, func(name string) bool { return !strings.HasPrefix(name, "status") })
	if amended || (meaning.HasOwnNarrative(sent) && !sameNarrative(sent, stored.Resource)) {
		next.Take(sent, "text")
	}
	labels := func(r *fhir.Resource) []fhir.Coding {
		return append(r.Tags(), fhir.Codings(r.All("meta.security")...)...)
	}
	if amended || !slices.Equal(labels(sent), labels(stored.Resource)) {
		next.Take(sent, "meta")
	}
	return next
}

// nextResult returns a new version of a result as it is, unless its wording alone would make it a correction.
func nextResult(stored, sent *fhir.Resource) *fhir.Resource {
	next, _ := withChanges(stored, sent, func(name string) bool { return meaning.Same(sent, stored, name) })
	if next.Take(sent, "meta"); !sameNarrative(sent, stored) {
		next.Take(sent, "text")
	}
	if next.SameAs(sent, "contained") && result.SameSubstance(next, sent) {
		return sent
	}
	return next
}

// withChanges returns a stored resource with those elements of a new version that are not the same, and their names.
func withChanges(stored, sent *fhir.Resource, same func(name string) bool) (next *fhir.Resource, changed []string) {
	if !fhir.List(meaning.Unnamed(stored)...).Equal(fhir.List(meaning.Unnamed(sent)...)) {
		return sent.Clone(), []string{"contained"}
	}
	next, changed = fhir.AsResource(stored.Content().Clone()), slices.DeleteFunc(meaning.Elements(stored, sent), same)
	for _, name := range changed {
		meaning.Graft(next, sent, name)
	}
	return next.Set("id", sent.Get("id")), changed
}

func sameNarrative(a, b *fhir.Resource) bool {
	return a.First("text.status").Equal(b.First("text.status")) &&
		meaning.SameWords(a.First("text.div").String(), b.First("text.div").String())
}
