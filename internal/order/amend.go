package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// CheckAmendment refuses a change to an ordered Request that would make it a
// different order. With samePatient, its subject is known to mean the same person, however it reads now.
func CheckAmendment(stored, sent fhir.Request, samePatient bool) error {
	if name := fixedChanged(stored, sent, samePatient); name != "" {
		return fhir.Errorf(fhir.Invalid, "%s.%s cannot change once the Request is ordered. Create a new Request that replaces this one.",
			stored.Type(), name).At(stored.Type() + "." + name)
	}
	return nil
}

// fixedChanged returns the first element that says who or what the order is for, and that differs.
func fixedChanged(stored, sent fhir.Request, samePatient bool) string {
	if stored.Intent() != sent.Intent() {
		return "intent"
	}
	if stored.DoNotPerform() != sent.DoNotPerform() {
		return "doNotPerform"
	}
	for _, path := range append([]string{stored.Facts.Subject}, stored.Facts.Service...) {
		if samePatient && path == stored.Facts.Subject {
			continue
		}
		was := fhir.List(stored.All(path)...)
		if !was.Equal(fhir.List(sent.All(path)...)) || slices.ContainsFunc(fhir.ContainedIDs(was), func(id string) bool {
			return !stored.Contained(id).Value().Equal(sent.Contained(id).Value())
		}) {
			return path
		}
	}
	if len(fhir.Missing(stored.Members(), sent.Members()))+len(fhir.Missing(sent.Members(), stored.Members())) > 0 {
		return "action"
	}
	for _, id := range fhir.ContainedIDs(fhir.List(stored.Members()...)) {
		was, isRequest := fhir.AsRequest(stored.Contained(id))
		now, _ := fhir.AsRequest(sent.Contained(id))
		followsSubject := samePatient && now.Resource != nil && now.Subject().Equal(sent.Subject())
		if isRequest && (now.Facts.Name != was.Facts.Name || fixedChanged(was, now, followsSubject) != "") {
			return "contained"
		}
	}
	return ""
}
