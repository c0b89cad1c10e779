package apitest

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// Secret marks patient data. It must never be found in Temporal or in a log.
const Secret = "Zzyzx"

const (
	SystemTaskCode = "http://hl7.org/fhir/CodeSystem/task-code"
	SystemCOW      = "http://hl7.org/fhir/uv/cow/CodeSystem/temp"
)

func Ref(to string) Doc { return Doc{"reference": to} }

func RefTo(resource Doc) Doc { return Ref(resource.Ref()) }

func Words(text string) Doc { return Doc{"text": text} }

func Coded(system, code string) Doc { return Doc{"coding": List{Doc{"system": system, "code": code}}} }

func Identifier(value string) Doc { return Doc{"system": "urn:test", "value": value} }

func Replace(path string, to any) Doc { return Doc{"op": "replace", "path": path, "value": to} }

func Add(path string, value any) Doc { return Doc{"op": "add", "path": path, "value": value} }

func Attached(resource Doc) Doc {
	return Doc{"type": Words(resource.Text("resourceType")), "valueReference": RefTo(resource)}
}

// Params makes Parameters from pairs of a name and a value, whose type follows from its shape.
func Params(pairs ...any) Doc {
	var all List
	for pair := range slices.Chunk(pairs, 2) {
		name, kind := fmt.Sprint(pair[0]), "valueString"
		switch value, isDoc := pair[1].(Doc); {
		case name == "mode" || name == "priority":
			kind = "valueCode"
		case !isDoc:
		case value["resourceType"] != nil:
			kind = "resource"
		case value["coding"] != nil || value["text"] != nil:
			kind = "valueCodeableConcept"
		default:
			kind = "valueReference"
		}
		all = append(all, Doc{"name": name, kind: pair[1]})
	}
	return Doc{"resourceType": "Parameters", "parameter": all}
}

func SyntheticPatient() Doc {
	return Doc{"resourceType": "Patient", "name": List{Doc{"family": Secret, "given": List{"Synthetic"}}}}
}

// RequestOf makes the smallest active order of each type of Request.
func RequestOf(requestType string, patient Doc) Doc {
	r, subject, what := Doc{"resourceType": requestType, "status": "active"}, RefTo(patient), Words("A service for "+Secret)
	switch requestType {
	case "MedicationRequest":
		return r.With("intent", "order", "subject", subject, "medicationCodeableConcept", what)
	case "DeviceRequest":
		return r.With("intent", "order", "subject", subject, "codeCodeableConcept", what)
	case "NutritionOrder":
		return r.With("intent", "order", "patient", subject, "dateTime", "2024-01-01", "oralDiet", Doc{"type": List{what}})
	case "SupplyRequest":
		return r.With("deliverTo", subject, "itemCodeableConcept", what, "quantity", Doc{"value": 1})
	case "VisionPrescription":
		return r.With("patient", subject, "created", "2024-01-01", "dateWritten", "2024-01-01", "prescriber", Doc{"display": "An optometrist"},
			"lensSpecification", List{Doc{"product": what, "eye": "left"}})
	case "CommunicationRequest":
		return r.With("subject", subject, "category", List{what})
	default:
		return r.With("intent", "order", "subject", subject, "code", what)
	}
}

func TaskFor(focus Doc, code string, owner *Party) Doc {
	task := Doc{"resourceType": "Task", "status": "requested", "intent": "order", "code": Coded(SystemTaskCode, code), "focus": RefTo(focus)}
	if owner != nil {
		task["owner"] = Ref(owner.Org())
	}
	return task
}

func Entry(method, url string, resource Doc, more ...any) Doc {
	e := Doc{"request": Doc{"method": method, "url": url}}.With(more...)
	if resource != nil {
		e["resource"] = resource
	}
	return e
}

func Bundle(kind string, entries ...any) Doc {
	return Doc{"resourceType": "Bundle", "type": kind, "entry": entries}
}

func ReadFile(t Tester, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

const (
	FHIRXML = "application/fhir+xml"
	Sample  = `{
  "status": "final",
  "_status": {"extension": [{"url": "urn:test:why", "valueString": "Café “checked” <b>&amp;</b>\n\ttwice"}]},
  "contained": [{"resourceType": "Device", "id": "meter"}],
  "resourceType": "Observation",
  "code": {"text": "Größe"},
  "_issued": {"extension": [{"url": "urn:test:absent", "valueCode": "unknown"}]},
  "effectiveDateTime": "2024-03",
  "valueQuantity": {"value": 1.50},
  "device": {"reference": "#meter"}
}`
)

var Actionable = Doc{"tag": List{Doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}

func BundleOf(resources []Doc) Doc {
	var entries List
	for _, resource := range resources {
		entries = append(entries, resource)
	}
	return Doc{"entry": entries}
}

const SystemInterpretation = "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation"

func Categories(codes ...string) List {
	var all List
	for _, code := range codes {
		all = append(all, Coded("urn:test:policy", code))
	}
	return all
}

// RequestTypes lists the types of resource that can be ordered.
var RequestTypes = strings.Fields("ServiceRequest MedicationRequest DeviceRequest NutritionOrder SupplyRequest VisionPrescription CommunicationRequest RequestGroup")

// Names for the entries of a Bundle.
const (
	UUID1 = "urn:uuid:00000000-0000-4000-8000-000000000001"
	UUID2 = "urn:uuid:00000000-0000-4000-8000-000000000002"
	UUID3 = "urn:uuid:00000000-0000-4000-8000-000000000003"
)
