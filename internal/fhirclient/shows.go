package fhirclient

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
)

// Changed names the elements in which two versions of a resource differ, apart from those that a server keeps as it likes.
func Changed(before, after *fhir.Resource) (names []string) {
	for _, name := range slices.Concat(Elements(before), Elements(after)) {
		if !slices.Contains(names, name) && !before.Value().Get(name).Equal(after.Value().Get(name)) {
			names = append(names, name)
		}
	}
	return names
}

// Elements names a resource's elements, apart from those that a server keeps as it likes.
func Elements(resource *fhir.Resource) []string {
	return slices.DeleteFunc(resource.Value().Names(), func(name string) bool {
		return slices.Contains([]string{"resourceType", "id", "meta", "text", "lastModified", "statusReason", "contained"}, name)
	})
}

// notShown returns those of the named elements that a partner's version does not have as they were sent.
// What an earlier version said, and this one has taken out, must be gone.
func notShown(server meaning.Server, got, sent *fhir.Resource, names []string, earlier ...*fhir.Resource) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return server.Shows(got, sent, name) && !server.Lingers(got, sent, name, earlier...)
	})
}
