package fhir

import "strings"

// What older versions of FHIR called things, so that a refusal can say what to
// send instead.
var (
	stu3Types = map[string]string{
		"ProcedureRequest": "ServiceRequest", "ReferralRequest": "ServiceRequest", "DiagnosticOrder": "ServiceRequest",
		"MedicationOrder": "MedicationRequest", "DeviceUseRequest": "DeviceRequest", "BodySite": "BodyStructure",
		"EligibilityRequest": "CoverageEligibilityRequest", "EligibilityResponse": "CoverageEligibilityResponse",
		"Sequence": "MolecularSequence", "ProcessRequest": "Task", "ProcessResponse": "Task",
		"ImagingManifest": "ImagingStudy", "DeviceComponent": "Device",
	}
	stu3Elements = map[string]string{
		"requester.agent":                   "requester itself, which is now a Reference",
		"requester.onBehalfOf":              "a PractitionerRole as the requester",
		"context":                           "encounter",
		"definition":                        "instantiatesCanonical",
		"definitionUri":                     "instantiatesUri",
		"definitionReference":               "instantiatesCanonical",
		"Task.reason":                       "reasonCode",
		"SupplyRequest.orderedItem":         "itemCodeableConcept or itemReference, and quantity",
		"VisionPrescription.dispense":       "lensSpecification",
		"ServiceRequest.recipient":          "performer",
		"ServiceRequest.serviceRequested":   "code",
		"DiagnosticReport.codedDiagnosis":   "conclusionCode",
		"DiagnosticReport.image":            "media",
		"Observation.comment":               "note",
		"Observation.related":               "hasMember or derivedFrom",
		"Dosage.doseQuantity":               "doseAndRate.doseQuantity",
		"Dosage.doseRange":                  "doseAndRate.doseRange",
		"MedicationRequest.prescriber":      "requester",
		"MedicationRequest.dateWritten":     "authoredOn",
		"performer.actor":                   "performer itself, which is now a Reference",
		"CommunicationRequest.topic":        "about",
		"MessageHeader.event":               "eventCoding",
		"ServiceRequest.groupIdentifier":    "requisition",
		"DeviceRequest.deviceReference":     "codeReference",
		"MedicationDispense.notDone":        "the status declined or cancelled",
		"Procedure.notDone":                 "the status not-done",
		"Communication.notDone":             "the status not-done",
		"MedicationAdministration.notGiven": "the status not-done",
	}
)

// UnknownType explains a name that is not a resource type of R4.
func UnknownType(name string) string {
	if now := stu3Types[name]; now != "" {
		return name + " is from STU3 or earlier, and its R4 equivalent is " + now
	}
	for _, known := range ResourceTypes() {
		if strings.EqualFold(known, name) {
			return Quote(name) + " is spelled " + known
		}
	}
	return "there is no " + Quote(name)
}

// unknownElement suggests what an unknown element was meant to be.
func unknownElement(parent *typeDef, name, path string) string {
	holder, _, _ := strings.Cut(path[strings.LastIndex(path, ".")+1:], "[")
	for _, key := range []string{parent.name + "." + name, holder + "." + name} {
		if now := stu3Elements[key]; now != "" {
			return "; it is from STU3 or earlier, and its R4 equivalent is " + now
		}
	}
	if now := stu3Elements[name]; parent.byName[now] != nil {
		return "; it is from STU3, and its R4 equivalent is " + now
	}
	var choices []string
	for _, field := range parent.fields {
		if strings.EqualFold(field.name, strings.TrimSpace(name)) {
			return "; it is spelled " + field.name
		}
		if stem, choice := strings.CutSuffix(field.base, "[x]"); choice && strings.HasPrefix(name, stem) {
			choices = append(choices, field.name)
		}
	}
	if list := listOf(choices); len(choices) > 0 && list != "" {
		return "; use one of" + list
	}
	return ""
}

// stu3Code names the R4 equivalent of a Request status from STU3.
func stu3Code(element, code string) string {
	typeName, isStatus := strings.CutSuffix(element, ".status")
	facts, isRequest := RequestTypeNamed(typeName)
	status := map[string]RequestStatus{"suspended": RequestOnHold, "cancelled": RequestRevoked}[code]
	if now, ok := facts.Code(status); isStatus && isRequest && ok && status != "" {
		return "; " + code + " is from STU3, and its R4 equivalent is " + now
	}
	return ""
}
