package bundle

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// phase is a kind of entry. The phases are written in this order.
type phase int

const (
	deletions phase = iota
	plainResources
	requests
	tasks
	// A Request ends after its Tasks have, and a member of a group follows the group.
	groupEndings
	requestEndings
)

// Sequence returns the positions of the entries in the order in which to write them, which does not
// depend on the Bundle's: what others rest on comes first. Ordered says whether a resource belongs to an order.
func Sequence(base fhir.Base, entries []Entry, ordered func(fhir.Ref) bool) []int {
	positions, phases := make([]int, len(entries)), make([]phase, len(entries))
	for i, e := range entries {
		positions[i], phases[i] = i, phaseOf(e, ordered(e.Target))
	}
	depths := taskDepths(base, entries, ordered)
	slices.SortStableFunc(positions, func(a, b int) int { return cmp.Or(cmp.Compare(phases[a], phases[b]), depths[a]-depths[b]) })
	return positions
}

func phaseOf(e Entry, ordered bool) phase {
	request, isRequest := fhir.AsRequest(e.Resource)
	ends := fhir.IsRequestType(e.Type) && ordered && (!isRequest || request.State().Ended() || request.FollowsGroup())
	switch {
	case e.Kind == interaction.Delete:
		return deletions
	case ends && e.Type == "RequestGroup":
		return groupEndings
	case ends:
		return requestEndings
	case e.Kind == interaction.Operate || (e.Type == "Task" && !isRequest):
		return tasks
	case fhir.IsRequestType(e.Type) || isRequest:
		return requests
	default:
		return plainResources
	}
}

// taskDepths counts, for each entry, the new Tasks of the Bundle that its own Task hangs under.
func taskDepths(base fhir.Base, entries []Entry, ordered func(fhir.Ref) bool) []int {
	const deepest = 4 // A request about a sub-Task of a Task in a group. It also ends a circle.
	writers := map[fhir.Ref]int{}
	for i, e := range entries {
		if e.Type == "Task" && e.Kind != interaction.Operate {
			writers[e.Target] = i
		}
	}
	depths := make([]int, len(entries))
	for range deepest {
		for i, e := range entries {
			above := Dependencies(base, e.Interaction)
			if e.Kind == interaction.Operate {
				above = append(above, e.Target)
			}
			for _, ref := range above {
				if parent, written := writers[ref]; written && parent != i && !ordered(ref) {
					depths[i] = max(depths[i], depths[parent]+1)
				}
			}
		}
	}
	return depths
}
