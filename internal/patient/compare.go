package patient

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Match is the answer to "is this the same patient?".
type Match string

// The answers. Only Different is ever refused.
const (
	Same      Match = "same"
	Different Match = "different"
	Unknown   Match = "unknown"
)

// Compare says whether something that was sent is about the patient who is wanted, such as an order's.
// The first case that applies decides. docs/patients.md lists them in the same order.
func Compare(want, got Subject) Match {
	switch {
	case !want.mayBePatient() || !got.mayBePatient():
		return Unknown
	case conflict(want, Subject{Current: got.Stated}):
		return Different
	case overlap(want.Records, got.Records):
		return Same
	case conflict(want, got):
		return Different
	case overlap(want.URLs, got.URLs) || overlap(want.Records, got.CopyOf):
		return Same
	case overlap(want.Records, got.Linked) || overlap(want.Linked, got.Records):
		return byIdentifiers(want, got)
	case want.Keeper != "" && want.Keeper == got.Keeper: // Whoever keeps two records unlinked holds them for two people.
		return Different
	case byIdentifiers(want, got) == Same:
		return Same
	case len(want.Records) > 0 && len(got.Records) > 0 && (!got.Own || len(want.identifiers())+len(got.identifiers()) == 0):
		return Different // A sender's own record of the person is in doubt only if one of the two has identifiers to go by.
	case overlap(servers(want.URLs), servers(got.URLs)):
		return Different
	default:
		return Unknown
	}
}

// CompareIdentifiers applies the rule for identifiers alone, to things of any kind.
func CompareIdentifiers(want, got []fhir.Identifier) Match {
	switch {
	case conflict(Subject{Current: want}, Subject{Current: got}):
		return Different
	case overlap(want, got):
		return Same
	default:
		return Unknown
	}
}

func (s Subject) mayBePatient() bool { return s.Type == "" || s.Type == "Patient" }

func (s Subject) identifiers() []fhir.Identifier { return slices.Concat(s.Current, s.Former) }

// conflict reports whether both have a current identifier in one system, and share no value in it, not even a former one.
// A UUID or a URL is no system of that kind, as one person has many.
func conflict(a, b Subject) bool {
	shared := map[string]bool{"": true, fhir.SystemURI: true}
	known := set(a.identifiers())
	for _, id := range b.identifiers() {
		shared[id.System] = shared[id.System] || known[id]
	}
	systems := map[string]bool{}
	for _, id := range a.Current {
		systems[id.System] = true
	}
	return slices.ContainsFunc(b.Current, func(id fhir.Identifier) bool { return systems[id.System] && !shared[id.System] })
}

// byIdentifiers finds two subjects the same if they share a value in a named system.
func byIdentifiers(a, b Subject) Match {
	if overlap(slices.DeleteFunc(a.identifiers(), func(id fhir.Identifier) bool { return id.System == "" }), b.identifiers()) {
		return Same
	}
	return Unknown
}

func servers(urls []string) (all []string) {
	for _, url := range urls {
		server, _, _ := fhir.SplitLiteral(url)
		all = append(all, server)
	}
	return all
}

func overlap[T comparable](a, b []T) bool {
	inA := set(a)
	return slices.ContainsFunc(b, func(value T) bool { return inA[value] })
}

func set[T comparable](values []T) map[T]bool {
	all := make(map[T]bool, len(values))
	for _, value := range values {
		all[value] = true
	}
	return all
}
