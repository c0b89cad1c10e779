package interaction

import (
	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/fhir"
)

// OpApply applies an ActivityDefinition.
const OpApply = "apply"

// activityOperations lists those of the activity flow that Requests do not have already.
func activityOperations(requests []string) []*Operation {
	instance, onType := []Level{OnInstance}, []Level{OnType}
	all := []*Operation{{
		ID: "ActivityDefinition-apply", Name: OpApply, Levels: []Level{OnType, OnInstance}, Types: []string{"ActivityDefinition"}, Returns: "Resource",
		Doc: "Returns the proposal that a definition makes for a subject, without saving it.",
		In: []Parameter{
			one("subject", "Whom it is for.", "string", "Reference"), one("encounter", "The encounter.", "string", "Reference"),
			one("practitioner", "The requester.", "string", "Reference"), one("organization", "The requester, if no practitioner is.", "string", "Reference"),
			one("activityDefinition", "On the type: the definition itself.", "Resource"), one("url", "On the type: its canonical URL.", "canonical"),
		},
	}}
	for _, phase := range cpg.Phases {
		prepare := &Operation{
			ID: phase.Prepare(), Name: phase.Prepare(), Levels: instance, Types: requests, Returns: "Resource",
			Doc: "Returns a draft of the next phase of an active Request, without saving it.",
		}
		initiate := &Operation{
			ID: phase.Initiate(), Name: phase.Initiate(), Levels: onType, Types: requests, Writes: true, Bare: "resource", Returns: "Resource",
			Doc: "Checks a prepared resource against the Request that it is based on, and saves it. Answers 201.",
			In:  []Parameter{one("resource", "What $"+phase.Prepare()+" returned, with any changes.", "Resource")},
		}
		if phase == cpg.Perform {
			prepare.In = []Parameter{one("type", "The type of event, or its profile's name, if the activity has several.", "code")}
			initiate.Types = fhir.EventTypes()
		}
		all = append(all, prepare, initiate)
	}
	for _, move := range cpg.Moves {
		all = append(all, &Operation{
			ID: "Event-" + string(move.Action), Name: string(move.Action), Levels: instance, Types: fhir.EventTypes(), Writes: true, Returns: "Resource",
			Doc: "Takes an event to the status " + string(move.To) + ", and shows that on its Coordination Task.", In: []Parameter{reason},
		})
	}
	return all
}
