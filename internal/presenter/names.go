package presenter

import (
	"cmp"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// name names a resource as staff know it: a PractitionerRole by its clinician, who must have been loaded, and a
// HealthcareService by its name or else its type. The holder is the record itself, or the one that contains it.
func (p *Presenter) name(holder, record *store.Record) string {
	r := record.Resource
	if !record.Ref.IsZero() {
		holder = record
	}
	switch r.Type() {
	case "Practitioner":
		return clinician(r)
	case "PractitionerRole":
		name := r.First("practitioner.display").String()
		if practitioner := p.target(holder, r.Get("practitioner")); practitioner != nil {
			name = cmp.Or(clinician(practitioner.Resource), name)
		}
		return cmp.Or(name, wordsOnly(r.First("code")), wordsOnly(r.First("specialty")), "A clinician")
	case "HealthcareService":
		return cmp.Or(
			r.Get("name").String(),
			wordsOnly(r.First("type")),
			wordsOnly(r.First("specialty")),
			fhir.Plain(r.First("type")),
			"A service",
		)
	default:
		return title(r)
	}
}

// clinician writes a practitioner's name with its title.
func clinician(practitioner *fhir.Resource) string {
	name := practitioner.First("name")
	if name.Get("text") != nil || name.Get("family") == nil {
		return fhir.Plain(name)
	}
	return strings.TrimSpace(name.First("prefix").String() + " " + fhir.Plain(name))
}

// wordsOnly is fhir.Words, but empty for a concept that has only a code.
func wordsOnly(concept *fhir.Element) string {
	return cmp.Or(concept.Get("text"), concept.First("coding.display")).String()
}

// unnamed stands in for a Reference that says only where its target is, when that cannot be read. It is "" for any other value.
func unnamed(value *fhir.Element) string {
	_, ref, ok := fhir.SplitLiteral(value.Get("reference").String())
	if !ok || value.Get("display") != nil {
		return ""
	}
	return KindName(ref.Type) + " (not available here)"
}

var kindNames = map[string]string{
	"AllergyIntolerance":       "Allergy",
	"Flag":                     "Alert",
	"DiagnosticReport":         "Report",
	"MedicationStatement":      "Medication",
	"MedicationRequest":        "Prescription",
	"MedicationAdministration": "Medication given",
	"MedicationDispense":       "Medication supplied",
	"DocumentReference":        "Document",
	"Binary":                   "File",
	"Media":                    "Image",
	"ImagingStudy":             "Imaging",
	"QuestionnaireResponse":    "Form",
	"FamilyMemberHistory":      "Family history",
	"Coverage":                 "Insurance",
	"ServiceRequest":           "Order",
	"Practitioner":             "Clinician",
	"PractitionerRole":         "Clinician",
	"HealthcareService":        "Service",
	"Encounter":                "Visit",
	"Communication":            "Message",
	"RelatedPerson":            "Relative or carer",
	"Task":                     "Order",
}

// KindName says what staff call a type of resource.
func KindName(resourceType string) string {
	return cmp.Or(kindNames[resourceType], Spaced(resourceType))
}
