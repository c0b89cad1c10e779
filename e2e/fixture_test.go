package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// secret marks patient data. It must never be found in Temporal or in a log.
const secret = "Zzyzx"

const (
	systemTaskCode = "http://hl7.org/fhir/CodeSystem/task-code"
	systemCOW      = "http://hl7.org/fhir/uv/cow/CodeSystem/temp"
)

func ref(to string) doc               { return doc{"reference": to} }
func refTo(resource doc) doc          { return ref(resource.ref()) }
func words(text string) doc           { return doc{"text": text} }
func coded(system, code string) doc   { return doc{"coding": list{doc{"system": system, "code": code}}} }
func identifier(value string) doc     { return doc{"system": "urn:test", "value": value} }
func replace(path string, to any) doc { return doc{"op": "replace", "path": path, "value": to} }
func add(path string, value any) doc  { return doc{"op": "add", "path": path, "value": value} }

func attached(resource doc) doc {
	return doc{"type": words(resource.text("resourceType")), "valueReference": refTo(resource)}
}

// params makes Parameters from pairs of a name and a value, whose type follows from its shape.
func params(pairs ...any) doc {
	var all list
	for pair := range slices.Chunk(pairs, 2) {
		name, kind := fmt.Sprint(pair[0]), "valueString"
		switch value, isDoc := pair[1].(doc); {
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
		all = append(all, doc{"name": name, kind: pair[1]})
	}
	return doc{"resourceType": "Parameters", "parameter": all}
}

func syntheticPatient() doc {
	return doc{"resourceType": "Patient", "name": list{doc{"family": secret, "given": list{"Synthetic"}}}}
}

// requestOf makes the smallest active order of each type of Request.
func requestOf(requestType string, patient doc) doc {
	r, subject, what := doc{"resourceType": requestType, "status": "active"}, refTo(patient), words("A service for "+secret)
	switch requestType {
	case "MedicationRequest":
		return r.with("intent", "order", "subject", subject, "medicationCodeableConcept", what)
	case "DeviceRequest":
		return r.with("intent", "order", "subject", subject, "codeCodeableConcept", what)
	case "NutritionOrder":
		return r.with("intent", "order", "patient", subject, "dateTime", "2024-01-01", "oralDiet", doc{"type": list{what}})
	case "SupplyRequest":
		return r.with("deliverTo", subject, "itemCodeableConcept", what, "quantity", doc{"value": 1})
	case "VisionPrescription":
		return r.with("patient", subject, "created", "2024-01-01", "dateWritten", "2024-01-01", "prescriber", doc{"display": "An optometrist"},
			"lensSpecification", list{doc{"product": what, "eye": "left"}})
	case "CommunicationRequest":
		return r.with("subject", subject, "category", list{what})
	default:
		return r.with("intent", "order", "subject", subject, "code", what)
	}
}

var requestTypes = strings.Fields("ServiceRequest MedicationRequest DeviceRequest NutritionOrder SupplyRequest VisionPrescription CommunicationRequest RequestGroup")

func taskFor(focus doc, code string, owner *party) doc {
	task := doc{"resourceType": "Task", "status": "requested", "intent": "order", "code": coded(systemTaskCode, code), "focus": refTo(focus)}
	if owner != nil {
		task["owner"] = ref(owner.org())
	}
	return task
}

func entry(method, url string, resource doc, more ...any) doc {
	e := doc{"request": doc{"method": method, "url": url}}.with(more...)
	if resource != nil {
		e["resource"] = resource
	}
	return e
}

func bundle(kind string, entries ...any) doc {
	return doc{"resourceType": "Bundle", "type": kind, "entry": entries}
}

// scene is a clinic with a synthetic patient, and a laboratory.
type scene struct {
	t           tester
	server      *server
	clinic, lab *party
	patient     doc
}

func newScene(t *testing.T) *scene {
	t.Helper()
	t.Parallel()
	return sceneAt(t, shared)
}

func sceneAt(t tester, s *server) *scene {
	t.Helper()
	sc := &scene{t: t, server: s, lab: s.party(t, "lab")}
	return sc.placedBy(s.party(t, "clinic"))
}

// placedBy gives the scene another placer, with a patient of its own.
func (s *scene) placedBy(clinic *party) *scene {
	s.t.Helper()
	s.clinic, s.patient = clinic, clinic.create(syntheticPatient())
	return s
}

func (s *scene) party(name string, options ...any) *party {
	s.t.Helper()
	return s.server.party(s.t, name, options...)
}

func (s *scene) operator() *party { return s.server.operator(s.t) }

func (s *scene) request(pairs ...any) doc {
	return requestOf("ServiceRequest", s.patient).with(pairs...)
}

func (s *scene) report(pairs ...any) doc {
	return doc{"resourceType": "DiagnosticReport", "status": "final", "code": words("A result for " + secret), "subject": refTo(s.patient)}.with(pairs...)
}

// offer places an order in a mode, and returns the Request and its Tasks.
func (s *scene) offer(request doc, mode string, performers ...*party) (doc, []doc) {
	s.t.Helper()
	pairs := list{"request", request}
	for _, performer := range performers {
		pairs = append(pairs, "performer", ref(performer.org()))
	}
	if mode != "" {
		pairs = append(pairs, "mode", mode)
	}
	placed := s.clinic.post("$fulfill", params(pairs...)).is(http.StatusCreated).resources()
	return placed[0], placed[1:]
}

// place orders a Request from the laboratory.
func (s *scene) place(request doc) (placed, task doc) {
	s.t.Helper()
	placed, tasks := s.offer(request, "", s.lab)
	require.Len(s.t, tasks, 1)
	return placed, tasks[0]
}

// ordered places a ServiceRequest, and has the laboratory take the given actions.
func (s *scene) ordered(actions ...string) (request, task doc) {
	s.t.Helper()
	request, task = s.place(s.request())
	return request, s.lab.do(task, actions...)
}

// expect checks the present status of resources, given as pairs, as the clinic reads them.
func (s *scene) expect(pairs ...any) {
	s.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		resource, _ := pairs[i].(doc)
		require.Equal(s.t, pairs[i+1], s.clinic.read(resource).status(), "the status of %s", resource.ref())
	}
}

// notices returns the categories of the Communications that a party has about a Task.
func (p *party) notices(about doc) []string {
	p.t.Helper()
	return p.get("Communication?about=" + about.ref() + "&recipient=" + p.org() + "&_sort=_lastUpdated").ok().texts("entry.resource.category.coding.code")
}

// statuses returns the status of each version of a resource, oldest first.
func (p *party) statuses(resource doc) string {
	p.t.Helper()
	all := p.get(resource.ref() + "/_history").ok().texts("entry.resource.status")
	slices.Reverse(all)
	return strings.Join(all, " ")
}

func (p *party) cannotRead(resources ...doc) {
	p.t.Helper()
	for _, resource := range resources {
		for _, path := range []string{"", "/_history", "/_history/1"} {
			p.get(resource.ref() + path).refused(http.StatusNotFound)
		}
		require.Empty(p.t, p.search(resource.text("resourceType")+"?_id="+resource.text("id")))
	}
}

// corpusFile returns the path of a public sample file, or skips the test if they are not beside the project.
func corpusFile(t *testing.T, name string) string {
	t.Helper()
	path := filepath.Join("..", "..", "shared", "corpus", name)
	if _, err := os.Stat(path); err != nil {
		t.Skip("the public sample files are absent")
	}
	return path
}

func readFile(t tester, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}
