package fhir

import "slices"

var requestParts = []string{
	"subject", "patient", "encounter", "requester", "supportingInfo", "supportingInformation", "specimen", "insurance",
	"reasonReference", "medicationReference", "codeReference", "itemReference", "action", "payload", "for", "input",
}

// parts lists the elements that name the parts of a resource: what is needed to
// make sense of it, and so goes wherever it goes. A Request's are requestParts.
var parts = map[string][]string{
	"DiagnosticReport":         {"result", "specimen", "media", "imagingStudy", "presentedForm", "performer", "resultsInterpreter"},
	"Observation":              {"hasMember", "derivedFrom", "specimen", "performer", "device"},
	"DocumentReference":        {"content", "author"},
	"Media":                    {"content"},
	"Specimen":                 {"parent", "collection"},
	"ImagingStudy":             {"endpoint"},
	"Procedure":                {"report", "performer"},
	"Medication":               {"ingredient"},
	"MedicationDispense":       {"medicationReference", "performer"},
	"MedicationAdministration": {"medicationReference", "performer"},
	"MedicationStatement":      {"medicationReference"},
	"SupplyDelivery":           {"suppliedItem"},
	"Appointment":              {"slot", "participant"},
	"Communication":            {"payload"},
	"QuestionnaireResponse":    {"item"},
	"Composition":              {"section", "author"},
	"List":                     {"entry"},
	"Coverage":                 {"payor"},
	"PractitionerRole":         {"practitioner", "organization"},
}

// Parts returns the links to a resource's parts.
func (r *Resource) Parts() []string {
	elements := parts[r.Type()]
	if _, isRequest := AsRequest(r); isRequest {
		elements = requestParts
	}
	if elements == nil {
		return nil
	}
	return r.Links(func(element string) bool { return element == "contained" || slices.Contains(elements, element) })
}
