package fhir

import (
	"slices"
	"strings"
)

// EventStatus is the status of a result in the words of the Event pattern.
type EventStatus string

// The statuses of an event.
const (
	EventPreparation    EventStatus = "preparation"
	EventInProgress     EventStatus = "in-progress"
	EventNotDone        EventStatus = "not-done"
	EventOnHold         EventStatus = "on-hold"
	EventStopped        EventStatus = "stopped"
	EventCompleted      EventStatus = "completed"
	EventEnteredInError EventStatus = "entered-in-error"
)

// EventStatuses lists them in the order of the columns of eventCodes.
var EventStatuses = []EventStatus{EventPreparation, EventInProgress, EventNotDone, EventOnHold, EventStopped, EventCompleted, EventEnteredInError}

// eventCodes gives each type's own codes for each status: a dash where it has
// none, and where it has several, first the one that the server writes.
var eventCodes = map[string]string{
	"Communication":            "preparation      in-progress         not-done           on-hold stopped   completed                        entered-in-error",
	"Procedure":                "preparation      in-progress         not-done           on-hold stopped   completed                        entered-in-error",
	"MedicationDispense":       "preparation      in-progress         cancelled,declined on-hold stopped   completed                        entered-in-error",
	"MedicationAdministration": "-                in-progress         not-done           on-hold stopped   completed                        entered-in-error",
	"MedicationStatement":      "intended         active              not-taken          on-hold stopped   completed                        entered-in-error",
	"DeviceUseStatement":       "intended         active              -                  on-hold stopped   completed                        entered-in-error",
	"QuestionnaireResponse":    "-                in-progress         -                  -       stopped   completed,amended                entered-in-error",
	"Immunization":             "-                -                   not-done           -       -         completed                        entered-in-error",
	"EpisodeOfCare":            "planned,waitlist active              cancelled          onhold  -         finished                         entered-in-error",
	"MeasureReport":            "-                pending             -                  -       -         complete                         error",
	"Composition":              "-                preliminary         -                  -       -         final,amended                    entered-in-error",
	"DetectedIssue":            "registered       preliminary         cancelled          -       -         final,amended,corrected          entered-in-error",
	"Observation":              "registered       preliminary         cancelled          -       -         final,amended,corrected          entered-in-error",
	"DiagnosticReport":         "registered       preliminary,partial cancelled          -       -         final,amended,corrected,appended entered-in-error",
	"Flag":                     "-                active              -                  -       -         inactive                         entered-in-error",
	"SupplyDelivery":           "-                in-progress         -                  -       abandoned completed                        entered-in-error",
}

// EventCode returns a type's own code for a status, or "" if it has none.
func EventCode(typeName string, status EventStatus) string {
	columns := strings.Fields(eventCodes[typeName])
	if i := slices.Index(EventStatuses, status); i >= 0 && i < len(columns) && columns[i] != "-" {
		code, _, _ := strings.Cut(columns[i], ",")
		return code
	}
	return ""
}

// EventState returns the resource's status in the words of the Event pattern, or "" if it has none of them.
func (r *Resource) EventState() EventStatus {
	if r.Type() == "Condition" { // It has no status. To have recorded it is to have done the work.
		if HasCode(r.Get("verificationStatus"), conditionInError) {
			return EventEnteredInError
		}
		return EventCompleted
	}
	for i, codes := range strings.Fields(eventCodes[r.Type()]) {
		if slices.Contains(strings.Split(codes, ","), r.Status()) {
			return EventStatuses[i]
		}
	}
	return ""
}

var conditionInError = Coding{"http://terminology.hl7.org/CodeSystem/condition-ver-status", "entered-in-error"}

// SetEventState writes a status that the type has, in its own words.
func (r *Resource) SetEventState(status EventStatus) {
	if r.Type() != "Condition" {
		r.Set("status", Text(EventCode(r.Type(), status)))
	} else if status == EventEnteredInError { // R4's rule con-5 leaves it no clinical status.
		r.Set("verificationStatus", conditionInError.Concept("")).Set("clinicalStatus", nil)
	}
}

// PartialFill reports whether a dispense leaves some of its fill still to be supplied: a part, a trial or an emergency supply.
func (r *Resource) PartialFill() bool {
	return r.Type() == "MedicationDispense" && slices.ContainsFunc(Codings(r.All("type")...), func(c Coding) bool {
		return slices.Contains([]string{"FFP", "RFP", "FFPS", "RFPS", "TF", "TFS", "EM"}, c.Code)
	})
}
