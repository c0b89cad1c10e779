// Package result reads what a fulfiller reports. It does no I/O.
package result

import (
	"maps"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Version is one resource at the time when it was written. That is zero for a contained one.
type Version struct {
	Resource *fhir.Resource
	Updated  time.Time
}

// Preliminary reports whether a final result is still to come. A later result
// takes the place of an earlier one of its type and code. Those that only name
// the Request count as well as the outputs.
func Preliminary(outputs, unlisted []*Version) bool {
	latest := map[string]*Version{}
	kind := func(r *Version) string { return r.Resource.Type() + r.Resource.Get("code").Fingerprint() }
	for _, output := range outputs {
		latest[kind(output)] = output
	}
	for _, result := range unlisted {
		if other := latest[kind(result)]; other == nil || (!other.Updated.IsZero() && result.Updated.After(other.Updated)) {
			latest[kind(result)] = result
		}
	}
	return slices.ContainsFunc(slices.Collect(maps.Values(latest)), func(r *Version) bool { return r.Resource.Preliminary() })
}
