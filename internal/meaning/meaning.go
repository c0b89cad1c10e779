// Package meaning compares two versions of a resource by what they say, and not by how a server has written them.
//
// Every element counts unless rules.go says otherwise, so a new kind of order is checked without being listed anywhere.
// The package does no I/O.
package meaning

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Server is the base URL of the server that holds a copy. Relative references are read against it.
type Server string

// Shows reports whether an element of a copy says all that ours does, and nothing that changes it.
func (s Server) Shows(have, want *fhir.Resource, name string) bool {
	return s.comparer(have, want).member(have.Value(), want.Value(), rootOf(want), name, true)
}

// Differences names the elements that a copy does not show as they were sent, in alphabetical order.
func (s Server) Differences(have, want *fhir.Resource) []string {
	return slices.DeleteFunc(Elements(have, want), func(name string) bool { return s.Shows(have, want, name) })
}

// Missing returns the values of one of our elements that a copy does not show.
func (s Server) Missing(have, want *fhir.Resource, name string) (missing []*fhir.Element) {
	items := want.Get(name).Items()
	owners := s.comparer(have, want).match(have.Get(name).Items(), items, rootOf(want).child(name), true)
	for i, item := range items {
		if !slices.Contains(owners, i) {
			missing = append(missing, item)
		}
	}
	return missing
}

// Lingers reports whether an element of a copy still says something that an earlier version of ours did, and that want no longer does.
func (s Server) Lingers(have, want *fhir.Resource, name string, earlier ...*fhir.Resource) bool {
	at, items := rootOf(want).child(name), have.Get(name).Items()
	wanted := at.orDefault(want.Get(name)).Items()
	owners := s.comparer(have, want).match(items, wanted, at, true)
	for _, was := range earlier {
		kept, shown := s.comparer(want, was), s.comparer(have, was)
		for _, old := range was.Get(name).Items() {
			if slices.ContainsFunc(wanted, func(now *fhir.Element) bool { return kept.value(now, old, at, false) }) {
				continue
			}
			for i, item := range items { // Beside the code that we want, the old one is only a translation.
				if spare := owners[i] < 0; (spare || at.datatype() != "CodeableConcept") && shown.value(item, old, at, spare) {
					return true
				}
			}
		}
	}
	return false
}

// additions returns the values of an element of a copy that come from no version of ours.
func (s Server) additions(have, want *fhir.Resource, name string, earlier ...*fhir.Resource) []*fhir.Element {
	at, items := rootOf(want).child(name), have.Get(name).Items()
	ours := make([]bool, len(items))
	for _, version := range append([]*fhir.Resource{want}, earlier...) {
		// A reference that has not been sent yet cannot have been rewritten.
		for i, owner := range s.comparer(have, version).match(items, version.Get(name).Items(), at, version != want) {
			sameURL := func(own *fhir.Element) bool { return name == "extension" && own.Get("url").Equal(items[i].Get("url")) }
			ours[i] = ours[i] || owner >= 0 || slices.ContainsFunc(version.Get(name).Items(), sameURL)
		}
	}
	var added []*fhir.Element
	for i, item := range items {
		if !ours[i] {
			added = append(added, item)
		}
	}
	return added
}

// Same reports whether an element of a new version says just what the stored one does. Both have the references of this server.
// It is more careful than Shows, since what it passes over is not stored: a concept that has been reworded is news.
func Same(next, stored *fhir.Resource, name string) bool {
	return Restates(next, stored, name) && same(next, stored, name, true)
}

// Restates is Same for an element whose codes decide, whatever words stand beside them.
func Restates(next, stored *fhir.Resource, name string) bool {
	return same(next, stored, name, false) && same(stored, next, name, false)
}

func same(next, stored *fhir.Resource, name string, words bool) bool {
	c := Server("").comparer(stored, next)
	c.literal, c.words = true, words
	return c.member(stored.Value(), next.Value(), rootOf(next), name, false)
}

// Identical reports whether an element is written alike in two versions, with the contained resources that it names.
func Identical(a, b *fhir.Resource, name string) bool {
	return a.SameAs(b, name) && !slices.ContainsFunc(reachable(a, a.Get(name)), func(id string) bool {
		return !a.Contained(id).Value().Equal(b.Contained(id).Value())
	})
}

// Elements names the elements that any of some resources has, in alphabetical order, apart from those that a server keeps as it likes.
func Elements(resources ...*fhir.Resource) (names []string) {
	for _, resource := range resources {
		if resource != nil {
			names = append(names, resource.Names()...)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return slices.Contains(serversOwn, name) })
}
