package apitest

const CPG = "http://hl7.org/fhir/uv/cpg/"

// GuideRow is a row of the guide's tables, written out apart from the product's.
type GuideRow struct {
	Code, Kind string
	// Events gives, for each event, its type, how to ask for it, and its status when prepared and when done.
	Events []string
}

var GuideRows = []GuideRow{
	{"send-message", "CommunicationRequest", []string{"Communication Communication preparation completed"}},
	{"collect-information", "Task", []string{"QuestionnaireResponse QuestionnaireResponse in-progress completed"}},
	{"order-medication", "MedicationRequest", []string{
		"MedicationDispense MedicationDispense preparation completed", "MedicationAdministration MedicationAdministration in-progress completed",
		"MedicationStatement MedicationStatement intended completed",
	}},
	{"dispense-medication", "Task", []string{"MedicationDispense MedicationDispense preparation completed"}},
	{"administer-medication", "Task", []string{"MedicationAdministration MedicationAdministration in-progress completed"}},
	{"document-medication", "Task", []string{"MedicationStatement MedicationStatement intended completed"}},
	{"recommend-immunization", "MedicationRequest", []string{"Immunization Immunization completed completed"}},
	{"order-service", "ServiceRequest", []string{"Procedure Procedure preparation completed"}},
	{"enrollment", "Task", []string{"EpisodeOfCare EpisodeOfCare planned finished"}},
	{"generate-report", "Task", []string{
		"MeasureReport CPGMetricReport pending complete", "Composition CPGCaseSummary preliminary final",
		"Composition CPGCasePlanSummary preliminary final", "Composition CPGCasePlanProgressingNote preliminary final",
	}},
	{"propose-diagnosis", "Task", []string{"Condition Condition - -"}},
	{"record-detected-issue", "Task", []string{"DetectedIssue DetectedIssue preliminary final"}},
	{"record-inference", "Task", []string{"Observation Observation preliminary final"}},
	{"report-flag", "Task", []string{"Flag Flag active inactive"}},
}

func (g GuideRow) Definition() Doc {
	d := Doc{
		"resourceType": "ActivityDefinition", "url": "http://example.org/" + Unique(g.Code), "version": "2", "status": "active",
		"title": "Guideline: " + g.Code, "kind": g.Kind, "code": Coded(CPG+"CodeSystem/cpg-activity-type-cs", g.Code),
	}
	switch g.Code {
	case "recommend-immunization":
		return d.With("profile", CPG+"StructureDefinition/cpg-immunizationrequest", "productCodeableConcept", Words("A vaccine"))
	case "order-medication", "dispense-medication", "administer-medication", "document-medication":
		return d.With("productCodeableConcept", Words("A medicine"))
	case "collect-information":
		return d.With("extension", List{Doc{"url": CPG + "StructureDefinition/cpg-collectWith", "valueCanonical": "http://example.org/Questionnaire/1"}})
	case "generate-report":
		return d.With("extension", List{Doc{"url": CPG + "StructureDefinition/cpg-reportWith", "valueCanonical": "http://example.org/Measure/1"}})
	default:
		return d
	}
}
