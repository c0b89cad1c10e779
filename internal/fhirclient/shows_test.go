package fhirclient

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
)

func TestAnUpdateIsShownInTheServersOwnWayOrNotAtAll(t *testing.T) {
	task := func(elements string) *fhir.Resource {
		resource, _, err := fhir.Parse([]byte(`{"resourceType":"Task",`+elements+`}`), "")
		require.NoError(t, err)
		return resource
	}
	const one, two = `"note":[{"text":"a"}]`, `"note":[{"text":"a"},{"text":"b"}]`
	for _, tc := range []struct {
		name, before, sent, got string
		shown                   bool
	}{
		{"unchanged", `"status":"requested"`, `"status":"cancelled"`, `"status":"requested"`, false},
		{"added to and reordered", one, two, `"note":[{"text":"b","id":"1"},{"text":"c"},{"text":"a"}]`, true},
		{"an item is missing", one, two, one, false},
		{"an item is not taken out", two, one, two, false},
		{"an element is not taken out", one, `"text":{"status":"empty"}`, one, false},
		{"a reference", one, one + `,"for":{"reference":"https://a.invalid/Patient/1"}`, `"for":{"reference":"Patient/1/_history/2"}`, true},
		{"another reference", one, one + `,"for":{"reference":"Patient/1"}`, `"for":{"reference":"Patient/2"}`, false},
		{"a time", one, one + `,"authoredOn":"2026-01-01T01:00:00.5+01:00"`, `"authoredOn":"2026-01-01T00:00:00Z"`, true},
	} {
		before, sent := task(tc.before), task(tc.sent)
		require.Equal(t, tc.shown, len(notShown("", task(tc.got), sent, Changed(before, sent), before)) == 0, tc.name)
	}
}

func TestAnOldKeyIsPublishedUntilItsLastAssertionHasLapsed(t *testing.T) {
	start := time.Now()
	old, err := NewKeys(start.Add(-time.Hour))
	require.NoError(t, err)
	next, err := NewKeys(start)
	require.NoError(t, err)
	keys := slices.Concat(old, next)
	require.Equal(t, old[0], keys.signer("RS384", start.Add(-time.Second)))
	require.Equal(t, next[0], keys.signer("RS384", start))
	require.Equal(t, keys, keys.Live(start.Add(assertionLife-time.Second)))
	require.Equal(t, next, keys.Live(start.Add(assertionLife)))
}
