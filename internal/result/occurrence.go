package result

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Occurrences counts the times that some results show their Request to have been fulfilled: those that are
// final, and those that have at least begun. The Request is nil if it is not on this server.
func Occurrences(readings []Reading, request *fhir.Resource) (final, begun int) {
	results := slices.DeleteFunc(current(readings), func(r Reading) bool {
		return r.Step || r.WrongPatient || (!r.State.IsFinal() && r.State != Preliminary)
	})
	begun = count(results, request)
	return count(slices.DeleteFunc(results, func(r Reading) bool { return !r.State.IsFinal() }), request), begun
}

// count goes by the commonest kind of result, since one visit may give several kinds, or else by
// the days that they are dated, since a laboratory may recode. Supplies are counted in whole fills.
func count(results []Reading, request *fhir.Resource) int {
	results = withoutDuplicates(results)
	if fills, measured := fillsOf(results, request); measured {
		return max(min(1, len(results)), int(fills))
	}
	kinds, days, most := map[string]int{}, map[string]map[string]bool{}, min(1, len(results))
	for _, r := range results {
		// A new resource that calls itself a correction stands for an earlier one.
		if r.root == nil || r.root.PartialFill() || (r.State == Corrected && r.root.Version() == 1) {
			continue
		}
		kinds[r.kind()]++
		if day, _, _ := strings.Cut(when(r.root), "T"); day != "" {
			if days[r.root.Type()] == nil {
				days[r.root.Type()] = map[string]bool{}
			}
			days[r.root.Type()][day] = true
		}
		most = max(most, kinds[r.kind()], len(days[r.root.Type()]))
	}
	return most
}

// withoutDuplicates leaves out a result that says the same of itself as an earlier one of its kind: the same instant,
// or the same identifiers, date and values. With neither, nothing says that it is not another.
func withoutDuplicates(results []Reading) []Reading {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Clone(results), func(r Reading) bool {
		if r.root == nil {
			return false
		}
		key := when(r.root)
		if !strings.Contains(key, "T") {
			if key == "" && !r.root.Has("identifier") {
				return false
			}
			key += r.root.Get("identifier").Fingerprint() + r.Digest
		}
		duplicate := seen[r.kind()+key]
		seen[r.kind()+key] = true
		return duplicate
	})
}

// when returns the time that a result is about, as it is written.
func when(r *fhir.Resource) string {
	value := cmp.Or(r.Choice("effective"), r.Choice("performed"), r.Choice("occurrence"), r.Get("whenHandedOver"), r.Get("authored"), r.Get("sent"))
	return cmp.Or(value.Get("start"), value).String()
}
