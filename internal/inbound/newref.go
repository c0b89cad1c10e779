package inbound

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// newRef names a resource that is new to us. It does so the same way each time,
// so that a message that arrives twice at once makes it once.
func (r *messageReader) newRef(e *entry) fhir.Ref {
	name := fmt.Sprint(e.Identifiers())
	switch {
	case len(e.Identifiers()) > 0 && (e.Type() == "Observation" || r.hasDuplicate(e)):
		name += fmt.Sprint(fhir.Codings(e.All("code")...))
	case len(e.Identifiers()) > 0:
	case e.server() != "":
		name = e.fullURL
	default:
		name = r.anchor + fmt.Sprint(fhir.Codings(e.All("code")...)) + occurrenceKey(e.Resource) + findingKey(e.Resource)
	}
	for n := 0; ; n++ {
		ref := r.db.Mirror(r.party, e.Type(), fmt.Sprint("message ", name, n))
		if !r.isTaken(ref) {
			return ref
		}
	}
}

// occurrenceKey tells apart two results of one kind, such as two dispenses, that have no identifiers.
func occurrenceKey(result *fhir.Resource) string {
	if !slices.Contains(fhir.ResultTypes, result.Type()) {
		return ""
	}
	return ShortHash(fhir.List(result.Choice("effective"), result.Choice("performed"), result.Choice("occurrence"),
		cmp.Or(result.Get("whenHandedOver"), result.Get("whenPrepared")),
		result.Get("sent"), result.Get("authored"), result.Get("medicationCodeableConcept")))
}

// findingKey tells apart two allergies, flags or conditions that are given only in words, so that a new one never overwrites another.
func findingKey(finding *fhir.Resource) string {
	if !slices.Contains([]string{"AllergyIntolerance", "Flag", "Condition"}, finding.Type()) || finding.First("code.coding.code") != nil {
		return ""
	}
	return fhir.Words(finding.Get("code"))
}

// anchorOf says what a message is about, for naming what has no identifier of its own.
func (r *messageReader) anchorOf(ctx context.Context, bundle *fhir.Resource) (string, error) {
	for _, types := range [][]string{fhir.ResultTypes, append(fhir.RequestTypeNames(), "Task")} {
		for _, e := range r.entries {
			if slices.Contains(types, e.Type()) && e.Type() != "Specimen" && e.Type() != "Encounter" && len(e.Identifiers()) > 0 {
				return fmt.Sprint(e.Type(), e.Identifiers()), nil
			}
		}
	}
	for _, e := range r.entries { // An order that has no identifier keeps the anchor of the message that placed it.
		if e.stored != nil && e.stored.Order != "" && e.stored.Creator == r.party {
			o, err := r.db.Order(ctx, e.stored.Order)
			if err != nil {
				return "", err
			}
			return cmp.Or(o.Anchor, e.stored.Ref.String()), nil
		}
	}
	return ShortHash(bundle.Get("entry")), nil // A sender that tries again may stamp the Bundle anew.
}
