package fhir

import (
	"slices"
	"strings"
)

// The URLs of HL7's Clinical Practice Guidelines guide (CPG).
const (
	CPGProfiles    = "http://hl7.org/fhir/uv/cpg/StructureDefinition/cpg-"
	SystemActivity = "http://hl7.org/fhir/uv/cpg/CodeSystem/cpg-activity-type-cs"
)

// Activity is one row of the guide's table of requests.
type Activity struct {
	Code, RequestType string
	// Profile continues CPGProfiles.
	Profile string
	// Events lists what records it, the usual one first.
	Events []Event
}

// Event is one row of the guide's table of events.
type Event struct{ Type, Profile string }

var (
	dispense       = Event{"MedicationDispense", "medicationdispense"}
	administration = Event{"MedicationAdministration", "medicationadministration"}
	statement      = Event{"MedicationStatement", "medicationstatement"}
)

// Activities lists the guide's activities.
var Activities = []Activity{
	{"send-message", "CommunicationRequest", "communicationrequest", []Event{{"Communication", "communication"}}},
	{"collect-information", "Task", "questionnairetask", []Event{{"QuestionnaireResponse", "questionnaireresponse"}}},
	{"order-medication", "MedicationRequest", "medicationrequest", []Event{dispense, administration, statement}},
	{"dispense-medication", "Task", "dispensemedicationtask", []Event{dispense}},
	{"administer-medication", "Task", "administermedicationtask", []Event{administration}},
	{"document-medication", "Task", "documentmedicationtask", []Event{statement}},
	{"recommend-immunization", "MedicationRequest", "immunizationrequest", []Event{{"Immunization", "immunization"}}},
	{"order-service", "ServiceRequest", "servicerequest", []Event{{"Procedure", "procedure"}}},
	{"enrollment", "Task", "enrollmenttask", []Event{{"EpisodeOfCare", "case"}}},
	{"generate-report", "Task", "generatereporttask", []Event{
		{"MeasureReport", "metricreport"}, {"Composition", "casesummary"}, {"Composition", "caseplansummary"}, {"Composition", "caseplanprogressingnote"},
	}},
	{"propose-diagnosis", "Task", "proposediagnosistask", []Event{{"Condition", "condition"}}},
	{"record-detected-issue", "Task", "recorddetectedissuetask", []Event{{"DetectedIssue", "detectedissue"}}},
	{"record-inference", "Task", "recordinferencetask", []Event{{"Observation", "observation"}}},
	{"report-flag", "Task", "reportflagtask", []Event{{"Flag", "flag"}}},
}

// activityTask holds the facts of a Task that is a guideline activity. Such a
// Task is a Request in all but its type, with the guide's own spelling of the statuses.
var activityTask = RequestType{
	Name: "Task", Subject: "for", Requester: "requester", Performers: []string{"owner"},
	Service: []string{"code"}, Classes: []string{"code", "performerType"}, Group: "groupIdentifier",
	Spelling: map[RequestStatus]string{RequestActive: "in-progress", RequestRevoked: "failed", RequestUnknown: ""},
}

// Activity returns which of the guide's activities a resource asks for: by its
// profile, or else for a Task by its code and for the others by their type.
func (r *Resource) Activity() (Activity, bool) {
	var found Activity
	for _, a := range slices.Backward(Activities) {
		if a.RequestType != r.Type() {
			continue
		}
		if slices.ContainsFunc(r.All("meta.profile"), func(p *Element) bool { return strings.HasPrefix(p.String()+"|", CPGProfiles+a.Profile+"|") }) {
			return a, true
		}
		if a.RequestType != "Task" || slices.ContainsFunc(Codings(r.All("code")...), func(c Coding) bool {
			return c.Code == a.Code && strings.TrimSuffix(c.System, "-cs")+"-cs" == SystemActivity // The guide's first release had no suffix.
		}) {
			found = a
		}
	}
	return found, found.Code != ""
}

// EventTypes lists the types of the guide's events.
func EventTypes() (types []string) {
	for _, a := range Activities {
		for _, e := range a.Events {
			types = append(types, e.Type)
		}
	}
	slices.Sort(types)
	return slices.Compact(types)
}
