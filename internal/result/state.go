package result

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// State is how far a result has come.
type State string

// The states.
const (
	// Absent is a result that is named but is not here, or that gives a reason in place of every value.
	Absent      State = "absent"
	Preliminary State = "preliminary"
	Final       State = "final"
	Corrected   State = "corrected"
	Cancelled   State = "cancelled"
	Withdrawn   State = "withdrawn"
)

// IsFinal reports whether a result in this state is one to act on.
func (s State) IsFinal() bool { return s == Final || s == Corrected }

// ongoing lists the types that report a state of affairs, so that one which is active, or has stopped, is a whole answer.
var ongoing = []string{"MedicationStatement", "DeviceUseStatement", "EpisodeOfCare", "Flag"}

// StateOf returns the state of one resource by its own status, whatever its parts say.
func StateOf(r *fhir.Resource) State {
	statuses := []string{r.Status(), r.Get("docStatus").String()}
	is := func(codes ...string) bool {
		return slices.ContainsFunc(statuses, func(status string) bool { return slices.Contains(codes, status) })
	}
	switch event := r.EventState(); {
	case is("entered-in-error", "superseded") || event == fhir.EventEnteredInError:
		return Withdrawn
	case is("cancelled", "noshow", "unsatisfactory") || event == fhir.EventNotDone:
		return Cancelled
	case is("amended", "corrected", "appended"):
		return Corrected
	case slices.Contains(ongoing, r.Type()):
		return Final
	case event == fhir.EventStopped:
		return Cancelled
	case is("registered", "partial", "preliminary") || (event != "" && event != fhir.EventCompleted):
		return Preliminary
	default:
		return Final
	}
}

// Withdraws reports whether a resource says that it should never have existed.
func Withdraws(r *fhir.Resource) bool { return StateOf(r) == Withdrawn && r.Status() != "superseded" }

// lacksValue reports whether an Observation gives a reason in place of its value, or of all of its components' values.
func lacksValue(r *fhir.Resource) bool {
	rows := append(r.All("component"), r.Element)
	return slices.ContainsFunc(rows, isUnanswered) && !r.Has("hasMember") &&
		!slices.ContainsFunc(rows, func(row *fhir.Element) bool { return row.Choice("value") != nil && !isUnanswered(row) })
}

// isUnanswered reports whether a row lacks a value that it should have had.
func isUnanswered(row *fhir.Element) bool {
	reason := row.Get("dataAbsentReason")
	for _, extension := range slices.Concat(row.All("extension"), row.Choice("value").All("extension"), row.Choice("_value").All("extension")) {
		if strings.HasSuffix(extension.Get("url").String(), "/data-absent-reason") && row.Choice("value").Get("value") == nil {
			return true
		}
	}
	return reason != nil && !slices.ContainsFunc(fhir.Codings(reason), func(c fhir.Coding) bool {
		return slices.Contains([]string{"not-applicable", "masked", "as-text"}, c.Code)
	})
}

// IsReferralNote reports whether a document asks for the work, and so cannot be its result.
func IsReferralNote(r *fhir.Resource) bool {
	if r.Type() != "DocumentReference" && r.Type() != "Composition" {
		return false
	}
	return slices.ContainsFunc(r.All("type.coding"), func(c *fhir.Element) bool {
		code := c.Get("code").String()
		return code == "57133-1" || strings.HasSuffix(strings.ToLower(c.Get("display").String()), "referral note")
	})
}

// IsRejectedSpecimen reports whether a resource is a specimen that cannot be used.
func IsRejectedSpecimen(r *fhir.Resource) bool {
	return r.Type() == "Specimen" && r.Status() == "unsatisfactory"
}

// isAttendance reports whether a step shows that the patient was seen, which is all that some referrals ask for.
func isAttendance(r *fhir.Resource) bool {
	switch r.Type() {
	case "Appointment", "Encounter":
		return r.Status() == "fulfilled" || r.Status() == "finished"
	case "Specimen", "OperationOutcome":
		return false
	default:
		return !IsReferralNote(r)
	}
}

// isStep reports whether a resource is a step on the way to a result, or paperwork beside it.
func isStep(r *fhir.Resource, ordered string) bool {
	if r.Type() == "Communication" {
		return ordered != "CommunicationRequest"
	}
	return !CanBePart(r.Type()) || IsReferralNote(r) || slices.Contains([]string{"Specimen", "Appointment", "Encounter", "EpisodeOfCare"}, r.Type())
}
