package order

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// ExtensionTriage holds, on a Task, the priority that its fulfiller has given the work. Task.priority stays the placer's.
const ExtensionTriage = "urn:orderloop:triage-priority"

// Priorities lists the priorities, the least urgent first.
var Priorities = []string{"routine", "urgent", "asap", "stat"}

// TriageOf returns a Task's triage priority, or "".
func TriageOf(task *fhir.Resource) string {
	return cmp.Or(task.Extensions(ExtensionTriage)...).String()
}

// checkTriage refuses a change of the triage priority that is not the fulfiller's, or is not to one priority.
func (e Edit) checkTriage(stored, merged *fhir.Resource) error {
	was, now := stored.Extensions(ExtensionTriage), merged.Extensions(ExtensionTriage)
	switch {
	case fhir.List(was...).Equal(fhir.List(now...)):
		return nil
	case !slices.Contains(e.Roles, RoleFulfiller):
		return fhir.Errorf(fhir.Forbidden, "The triage priority belongs to the fulfiller. The placer's own is Task.priority.").At("Task.extension")
	case len(now) > 1 || (len(now) == 1 && !slices.Contains(Priorities, now[0].String())):
		return fhir.Errorf(fhir.Invalid, "The triage priority is one code out of: %s.", strings.Join(Priorities, ", ")).At("Task.extension")
	default:
		return nil
	}
}
