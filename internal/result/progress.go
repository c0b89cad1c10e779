package result

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// incidental lists the types that work for a Request leaves behind on its way.
var incidental = []string{"Observation", "Condition", "DetectedIssue", "Flag", "EpisodeOfCare", "MedicationAdministration", "MedicationStatement"}

// Progress says how far a result shows a Request's work to have come, or "" if
// it does not. A result that answers the Request can end the work; one that is
// a step on the way, such as a specimen or one value of a panel, cannot.
// A supply that is completed may still fall short: see FallsShort.
func Progress(r *fhir.Resource, request fhir.Request) (state fhir.EventStatus, answers bool) {
	kind, state := r.Type(), r.EventState()
	sameCode := slices.ContainsFunc(fhir.Codings(r.All("code")...), func(c fhir.Coding) bool { return slices.Contains(request.ServiceCodes(), c) })
	switch {
	case StateOf(r) == Withdrawn || IsReferralNote(r) || IsRejectedSpecimen(r) || IsLapsed(r) ||
		(kind == "Communication" && request.Type() != "CommunicationRequest"):
		return "", false
	case kind == "DocumentReference" && StateOf(r) == Preliminary:
		return fhir.EventInProgress, true
	case kind == "DocumentReference":
		return fhir.EventCompleted, true
	case request.Type() == "Task" && kind == "Flag" && state == fhir.EventInProgress:
		return fhir.EventCompleted, true
	case state != "" && request.Type() != "RequestGroup" && (request.Type() == "Task" || sameCode || !slices.Contains(incidental, kind)):
		return state, true
	case kind == "Appointment" || (kind == "Encounter" && r.Status() == "planned"):
		return fhir.EventPreparation, false
	case slices.Contains(fhir.ResultTypes, kind):
		return fhir.EventInProgress, false
	default:
		return "", false
	}
}
