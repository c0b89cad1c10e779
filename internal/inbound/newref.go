package inbound

import (
	"cmp"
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
		name = r.anchor + fmt.Sprint(fhir.Codings(e.All("code")...)) + occurrenceKey(e.Resource)
	}
	for n := 0; ; n++ {
		ref := r.db.Mirror(r.party, e.Type(), fmt.Sprint("message ", name, n))
		if !slices.ContainsFunc(r.entries, func(other *entry) bool { return other.ref == ref }) {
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

// anchorOf says what a message is about, for naming what has no identifier of its own.
func anchorOf(bundle *fhir.Resource, entries []*entry) string {
	for _, types := range [][]string{fhir.ResultTypes, append(fhir.RequestTypeNames(), "Task")} {
		for _, e := range entries {
			if slices.Contains(types, e.Type()) && e.Type() != "Specimen" && e.Type() != "Encounter" && len(e.Identifiers()) > 0 {
				return fmt.Sprint(e.Type(), e.Identifiers())
			}
		}
	}
	return ShortHash(bundle.Get("entry")) // A sender that tries again may stamp the Bundle anew.
}
