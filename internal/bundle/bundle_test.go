package bundle_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/bundle"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// entry writes a resource, whose JSON lacks its braces, to a target.
func entry(t *testing.T, target, fullURL, members string) bundle.Entry {
	t.Helper()
	_, ref, _ := fhir.SplitLiteral(target)
	resource, err := fhir.ParseJSON([]byte(`{"resourceType":"` + ref.Type + `",` + members + `}`))
	require.NoError(t, err)
	return bundle.Entry{Target: ref, Interaction: interaction.Interaction{Kind: interaction.Update, Type: ref.Type, FullURL: fullURL, Resource: resource}}
}

func TestEntriesAreKnownByEachOfTheirNames(t *testing.T) {
	const dangling = "urn:uuid:00000000-0000-4000-8000-00000000000f"
	for sent, stored := range map[string]string{
		"urn:uuid:00000000-0000-4000-8000-000000000001": "Patient/first",
		"https://ehr.invalid/fhir/Patient/9":            "Patient/second",
		"Patient/9":                                     "Patient/second",
		"Patient/own":                                   "Patient/first",
		"Patient?identifier=x":                          "Patient/found",
		"Patient/second/_history/2":                     "Patient/second/_history/2",
		dangling:                                        dangling,
	} {
		flag := entry(t, "Flag/f", "https://ehr.invalid/fhir/Flag/1", `"status":"active","code":{"text":"x"},"subject":{"reference":"`+sent+`"}`)
		names := bundle.NamesOf([]bundle.Entry{
			entry(t, "Patient/first", "urn:uuid:00000000-0000-4000-8000-000000000001", `"id":"own"`),
			entry(t, "Patient/second", "https://ehr.invalid/fhir/Patient/9", `"active":true`), flag,
		})
		unresolved, err := names.Resolve(flag, func(resourceType, _ string) (fhir.Ref, error) { return fhir.Ref{Type: resourceType, ID: "found"}, nil })
		require.NoError(t, err)
		require.Equal(t, stored, flag.Resource.First("subject.reference").String())
		require.Equal(t, sent == dangling, len(unresolved) > 0, sent)
	}
}

func TestWhatOthersRestOnIsWrittenFirstAndEndingsLast(t *testing.T) {
	entries := []bundle.Entry{
		entry(t, "ServiceRequest/ordered", "", `"status":"revoked"`),
		entry(t, "Task/part", "", `"partOf":[{"reference":"Task/whole"}]`),
		entry(t, "Task/whole", "", `"focus":{"reference":"ServiceRequest/new"}`),
		entry(t, "ServiceRequest/new", "", `"status":"active"`),
		entry(t, "Patient/p", "", `"active":true`),
	}
	require.Equal(t, []int{4, 3, 2, 1, 0}, bundle.Sequence("", entries, func(ref fhir.Ref) bool { return ref.ID == "ordered" }))
}
