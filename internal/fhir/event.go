package fhir

import "slices"

// ResultTypes lists the resources that record work done for a Request.
var ResultTypes = []string{
	"DiagnosticReport", "Observation", "Procedure", "ImagingStudy", "Media", "DocumentReference", "Specimen",
	"MedicationDispense", "MedicationAdministration", "SupplyDelivery", "DeviceUseStatement", "Communication",
	"QuestionnaireResponse", "Appointment", "Encounter",
	"MedicationStatement", "Immunization", "EpisodeOfCare", "MeasureReport", "Composition", "Condition", "DetectedIssue", "Flag",
}

// originPaths gives the elements that name the Request behind a resource,
// for the types that do not call that basedOn.
var originPaths = map[string]string{
	"MedicationDispense":       "authorizingPrescription",
	"MedicationAdministration": "request",
	"Specimen":                 "request",
	"DocumentReference":        "context.related",
}

// OriginPath returns the element in which a type names the Request behind it.
func OriginPath(typeName string) string {
	if path, differs := originPaths[typeName]; differs {
		return path
	}
	return "basedOn"
}

// Origins returns the References to the Requests that a result or a Request
// stems from: those it is based on, and those it replaces.
func (r *Resource) Origins() []*Element {
	if request, ok := AsRequest(r); ok {
		return append(r.All("basedOn"), request.Replaces()...)
	}
	if slices.Contains(ResultTypes, r.Type()) {
		return append(r.All(OriginPath(r.Type())), r.Extensions(ExtensionBasedOn)...)
	}
	return nil
}

// AddOrigin names a Request that a result stems from: in its own element if that can point there, or else in the standard extension.
func (r *Resource) AddOrigin(request Ref) *Resource {
	path := OriginPath(r.Type())
	switch datatype, targets := Describe(r.Type(), path); {
	case slices.ContainsFunc(r.Origins(), request.Element().Equal):
		return r
	case datatype == "" || (targets != nil && !slices.Contains(targets, request.Type)):
		return r.Add("extension", Extension(ExtensionBasedOn, "valueReference", request.Element()))
	case Repeats(r.Type(), path) && len(r.All(path)) > 0:
		return r.Add(path, request.Element())
	default:
		return r.Put(path, request.Element())
	}
}

// About returns the Reference to whom a resource is about.
func (r *Resource) About() *Element {
	if r.Type() == "Patient" {
		return r.Ref().Element()
	}
	for _, name := range []string{"subject", "patient", "for", "beneficiary"} {
		if reference := r.First(name); reference != nil {
			return reference
		}
	}
	for _, actor := range r.All("participant.actor") {
		if r.TargetType(actor) == "Patient" {
			return actor
		}
	}
	return nil
}

// AuditEvent is the one type that only the server writes and only the operator reads.
const AuditEvent = "AuditEvent"
