package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAResourceIsCreatedReadUpdatedPatchedAndDeleted(t *testing.T) {
	s := newScene(t)
	created := s.clinic.post("Patient", syntheticPatient().with("id", "ignored", "meta", doc{"versionId": "9", "tag": list{doc{"code": "kept"}}}))
	patient := created.is(http.StatusCreated)
	require.NotEqual(t, "ignored", patient.text("id"))
	require.Equal(t, "1 kept", patient.version()+" "+patient.text("meta.tag.code"))
	require.Equal(t, s.clinic.url+"/fhir/"+patient.ref()+"/_history/1", created.header.Get("Location"))
	require.Equal(t, `W/"1"`, created.header.Get("ETag"))
	_, err := http.ParseTime(created.header.Get("Last-Modified"))
	require.NoError(t, err)

	require.Equal(t, "2", s.clinic.put(patient.with("gender", "female")).ok().version())
	require.Equal(t, "3", s.clinic.patch(patient, replace("/gender", "other")).ok().version())
	require.Equal(t, patient, s.clinic.get(created.header.Get("Location")).ok())
	s.clinic.with("If-None-Match", `W/"3"`).get(patient.ref()).is(http.StatusNotModified)
	s.clinic.with("If-None-Match", `W/"2"`).get(patient.ref()).ok()
	s.clinic.get(patient.ref() + "/_history/4").refused(http.StatusNotFound)
	s.clinic.patch(patient, replace("/gender", "robot")).refused(http.StatusUnprocessableEntity, "Patient.gender")
	s.clinic.patch(patient, doc{"op": "test", "path": "/gender", "value": "male"}).refused(http.StatusConflict)
	s.clinic.patch(patient, replace("/id", "other")).refused(http.StatusUnprocessableEntity, "Patient.id")

	s.clinic.call(http.MethodDelete, patient.ref(), nil).is(http.StatusNoContent)
	s.clinic.call(http.MethodDelete, patient.ref(), nil).is(http.StatusNoContent)
	s.clinic.get(patient.ref()).refused(http.StatusGone)
	require.Empty(t, s.clinic.search("Patient?_id="+patient.text("id")))
	history := s.clinic.get(patient.ref() + "/_history").ok()
	require.Equal(t, "DELETE,PUT,PUT,POST", history.text("entry.request.method"))
	require.Equal(t, "5", s.clinic.put(patient).is(http.StatusCreated).version())
}

func TestARequestThatDoesNotFitItsURLIsRefused(t *testing.T) {
	s := newScene(t)
	s.clinic.post("Observation", syntheticPatient()).refused(http.StatusBadRequest, "Patient", "Observation")
	s.clinic.call(http.MethodPut, "Patient/a", syntheticPatient().with("id", "b")).refused(http.StatusBadRequest, "Patient.id")
	s.clinic.call(http.MethodPut, "Patient", syntheticPatient()).refused(http.StatusBadRequest, "needs an id")
	s.clinic.get("Patient/no_underscores").refused(http.StatusBadRequest, "not an id")
	s.clinic.get("Patient/%00").refused(http.StatusBadRequest, "not an id")
	s.clinic.get("ProcedureRequest").refused(http.StatusNotFound, "ServiceRequest")
	s.clinic.get("Patient/a/b/c").refused(http.StatusNotFound)
	s.clinic.post("Patient", nil).refused(http.StatusBadRequest, "empty")
	s.clinic.post("", bundle("collection")).refused(http.StatusBadRequest, "transaction or batch")
	wrong := s.clinic.get("$fulfill")
	wrong.refused(http.StatusMethodNotAllowed)
	require.Equal(t, "POST", wrong.header.Get("Allow"))
}

func TestOnlyWhatNoOrderRestsOnCanBeDeleted(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	report := s.lab.create(s.report())
	s.lab.op(task, "complete", "output", refTo(report)).ok()
	for _, resource := range []doc{request, task, s.patient} {
		s.clinic.call(http.MethodDelete, resource.ref(), nil).refused(http.StatusConflict, "an order rests on it")
	}
	s.lab.call(http.MethodDelete, report.ref(), nil).refused(http.StatusConflict)
	s.clinic.call(http.MethodDelete, report.ref(), nil).refused(http.StatusForbidden)
	s.clinic.call(http.MethodDelete, s.clinic.search("Provenance")[0].ref(), nil).refused(http.StatusForbidden)
	s.operator().call(http.MethodDelete, s.party("idle").org(), nil).refused(http.StatusConflict, "registered party")

	unrouted := s.clinic.create(syntheticPatient())
	s.offer(s.request("subject", refTo(unrouted)), "")
	s.clinic.call(http.MethodDelete, unrouted.ref(), nil).refused(http.StatusConflict)

	loose := s.clinic.create(s.request())
	s.lab.call(http.MethodDelete, loose.ref(), nil).is(http.StatusNoContent)
	s.clinic.read(loose)
}

func TestConditionalWrites(t *testing.T) {
	s := newScene(t)
	patient, query := syntheticPatient().with("identifier", list{identifier("1")}), "Patient?identifier=urn:test|1"
	first := s.clinic.call(http.MethodPut, query, patient).is(http.StatusCreated)
	require.Equal(t, first, s.clinic.with("If-None-Exist", "identifier=urn:test|1").post("Patient", patient.with("gender", "male")).ok())
	require.Equal(t, first.ref(), s.clinic.call(http.MethodPut, query, patient.with("gender", "male")).ok().ref())
	require.Equal(t, "3", s.clinic.call(http.MethodPatch, query, list{replace("/gender", "other")}).ok().version())
	s.lab.with("If-None-Exist", query).post("Patient", patient).is(http.StatusCreated)
	s.clinic.call(http.MethodPut, "Patient?identifier=none", s.patient).refused(http.StatusConflict, "is taken")
	s.clinic.with("If-None-Exist", "colour=red").post("Patient", patient).refused(http.StatusBadRequest, "colour")
	s.clinic.with("If-None-Match", "*").put(first).refused(http.StatusPreconditionFailed)

	second := s.clinic.create(patient)
	s.clinic.call(http.MethodPut, query, patient).refused(http.StatusPreconditionFailed, "More than one")
	s.clinic.call(http.MethodDelete, query, nil).refused(http.StatusPreconditionFailed)
	s.clinic.call(http.MethodDelete, query+"&gender=other", nil).is(http.StatusNoContent)
	require.Equal(t, second.ref(), s.clinic.only(query).ref())
}

func TestAStaleIfMatchIsRefusedOnEveryPath(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	request = s.clinic.put(request.with("priority", "urgent")).ok()
	patient := s.clinic.put(s.patient.with("gender", "female")).ok()
	clinic, lab := s.clinic.with("If-Match", `W/"1"`), s.lab.with("If-Match", `W/"1"`)
	for _, r := range []*response{
		clinic.put(patient.with("gender", "male")), clinic.patch(patient, replace("/gender", "male")),
		clinic.call(http.MethodPut, "Patient?gender=female", patient), clinic.call(http.MethodDelete, patient.ref(), nil),
		clinic.put(syntheticPatient().with("id", unique("absent"))),
		clinic.put(request.with("status", "revoked")), clinic.op(request, "revoke"),
		lab.put(task.with("status", "in-progress")), lab.patch(task, replace("/status", "in-progress")), lab.op(task, "start"),
		lab.call(http.MethodPatch, "Task?status=accepted", list{replace("/status", "in-progress")}),
		s.lab.post("", bundle("transaction", entry("POST", "DiagnosticReport", s.report()),
			doc{"resource": task.with("status", "in-progress"), "request": doc{"method": "PUT", "url": task.ref(), "ifMatch": `W/"1"`}})),
	} {
		r.refused(http.StatusPreconditionFailed, "If-Match")
	}
	require.Empty(t, s.lab.search("DiagnosticReport"), "the whole transaction is undone")
	s.expect(task, "accepted", request, "active")
	s.lab.with("If-Match", `"`+s.lab.read(task).version()+`"`).op(task, "start").ok()
}

func TestPreferChoosesTheAnswer(t *testing.T) {
	s := newScene(t)
	minimal := s.clinic.with("Prefer", "return=minimal").post("Patient", syntheticPatient())
	require.Nil(t, minimal.is(http.StatusCreated))
	s.clinic.get(minimal.header.Get("Location")).ok()
	backwards := syntheticPatient().with("name", list{doc{"text": "Synthetic", "period": doc{"start": "2020", "end": "2010"}}})
	outcome := s.clinic.with("Prefer", "return=OperationOutcome").post("Patient", backwards).is(http.StatusCreated)
	require.Equal(t, "warning Patient.name[0].period", outcome.text("issue.severity")+" "+outcome.text("issue.expression"))
}

func TestHistorySince(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept")
	started := s.lab.do(task, "start")
	s.lab.do(task, "complete")
	since := "_since=" + url.QueryEscape(started.text("meta.lastUpdated"))
	for _, path := range []string{"Task/_history?", task.ref() + "/_history?"} {
		require.Equal(t, "completed,in-progress", s.lab.get(path+since).ok().text("entry.resource.status"))
		require.Equal(t, "4,3,2,1", bundleOf(s.lab.pages(path+"_count=1")).text("entry.meta.versionId"))
	}
	s.lab.get("Task/_history?_since=yesterday").refused(http.StatusBadRequest, "_since")
}

func bundleOf(resources []doc) doc {
	var entries list
	for _, resource := range resources {
		entries = append(entries, resource)
	}
	return doc{"entry": entries}
}

func TestARepeatGivesTheFirstResult(t *testing.T) {
	s := newScene(t)
	order := s.request("identifier", list{identifier("order-1")}, "performer", list{ref(s.lab.org())})
	first := s.clinic.post("$fulfill", order).is(http.StatusCreated)
	task := first.resources()[1]
	accepted := s.lab.op(task, "accept", "note", "Tomorrow").ok()
	require.Equal(t, accepted, s.lab.op(task, "accept", "note", "Tomorrow").ok())
	s.lab.op(task, "accept", "note", "Today").refused(http.StatusConflict)
	s.lab.do(task, "start")
	s.lab.op(task, "accept", "note", "Tomorrow").refused(http.StatusConflict)

	require.Equal(t, first, s.clinic.post("$fulfill", order).ok())
	require.Equal(t, first, s.clinic.post("$fulfill", params("request", refTo(first.resources()[0]))).ok())
	s.clinic.post("$fulfill", order.with("priority", "stat")).refused(http.StatusConflict, "different content")
	s.lab.post("$fulfill", order).is(http.StatusCreated)

	ask := s.clinic.op(task, "request-cancel").is(http.StatusCreated)
	require.Equal(t, ask, s.clinic.op(task, "request-cancel").ok())
	require.Len(t, s.clinic.search("Task"), 2)
}

func TestAnIdempotencyKeyGivesTheFirstResult(t *testing.T) {
	s := newScene(t)
	keyed, order := s.clinic.with("Idempotency-Key", "one"), s.request("performer", list{ref(s.lab.org())})
	keyed.post("$fulfill", order.with("status", "draft")).refused(http.StatusConflict)
	answers := together(16, func(int) *response { return keyed.post("$fulfill", order) })
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, tally(answers))
	for _, answer := range answers {
		require.Equal(t, answers[0].body, answer.body)
	}
	keyed.post("$fulfill", order.with("priority", "stat")).refused(http.StatusConflict, "Idempotency-Key")

	task, lab := s.lab.only("Task"), s.lab.with("Idempotency-Key", "one")
	require.Equal(t, map[int]int{http.StatusOK: 8}, tally(together(8, func(int) *response { return lab.op(task, "accept") })))
	s.lab.do(task, "start")
	require.Equal(t, "accepted", lab.op(task, "accept").ok().status())
	require.Equal(t, "requested accepted in-progress", s.lab.statuses(task))
}

func TestStartRacingCancelHasOneWinner(t *testing.T) {
	s := newScene(t)
	for range 10 {
		_, task := s.ordered("accept")
		answers := together(2, func(i int) *response {
			return []*party{s.lab, s.clinic}[i].op(task, []string{"start", "cancel"}[i])
		})
		require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusConflict: 1}, tally(answers))
		won := map[bool]string{true: "in-progress", false: "cancelled"}[answers[0].code == http.StatusOK]
		require.Equal(t, "requested accepted "+won, s.clinic.statuses(task))
	}
}

func TestParallelWritersNeverSeeADatabaseError(t *testing.T) {
	s := newScene(t)
	fresh := syntheticPatient().with("id", unique("contended"))
	created := together(16, func(i int) *response { return s.clinic.put(fresh.with("birthDate", itoa(1950+i))) })
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, tally(created))
	require.Equal(t, "16", s.clinic.read(fresh).version())

	guarded := together(16, func(i int) *response {
		return s.clinic.with("If-Match", `W/"16"`).put(fresh.with("birthDate", itoa(1900+i)))
	})
	require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusPreconditionFailed: 15}, tally(guarded))

	_, first := s.ordered()
	_, second := s.ordered()
	crossed := together(16, func(i int) *response {
		a, b := []doc{first, second}[i%2], []doc{second, first}[i%2]
		note := params("note", "From "+itoa(i))
		return s.lab.post("", bundle("transaction", entry("POST", a.ref()+"/$progress", note), entry("POST", b.ref()+"/$progress", note)))
	})
	require.Equal(t, map[int]int{http.StatusOK: 16}, tally(crossed))
	require.Len(t, s.lab.read(first).all("note"), 16)
	require.Len(t, s.lab.read(second).all("note"), 16)

	request := s.clinic.create(s.request())
	raised := together(16, func(i int) *response {
		return s.clinic.post("Task", taskFor(request, "fulfill", s.lab).with("description", itoa(i)))
	})
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusConflict: 15}, tally(raised))
}

func TestValidateReportsAndStoresNothing(t *testing.T) {
	s := newScene(t)
	require.Equal(t, "information", s.clinic.post("ServiceRequest/$validate", s.request()).ok().text("issue.severity"))
	broken := s.request("status", "suspended", "requester", doc{"agent": ref("Practitioner/1")}, "intent", nil)
	for _, body := range []doc{broken, params("resource", broken)} {
		s.clinic.post("ServiceRequest/$validate", body).refused(http.StatusOK, "on-hold", "ServiceRequest.requester.agent", "ServiceRequest.intent")
	}
	s.clinic.post("Bundle/$validate", bundle("transaction", doc{"resource": broken})).
		refused(http.StatusOK, "Bundle.entry[0].request", "Bundle.entry[0].resource.status")
	s.clinic.post("ServiceRequest", broken.with("resourceType", "ProcedureRequest")).refused(http.StatusUnprocessableEntity, "STU3", "ServiceRequest")
	require.Empty(t, s.clinic.search("ServiceRequest"))
}

func TestThePublishedDefinitionsMatchTheRoutes(t *testing.T) {
	s := newScene(t)
	statement := (&party{t: t, url: shared.URL}).get("metadata").ok()
	require.Equal(t, "4.0.1", statement.text("fhirVersion"))
	definitions := map[string]bool{}
	for _, url := range append(statement.texts("rest.operation.definition"), statement.texts("rest.resource.operation.definition")...) {
		definitions[url] = true
	}
	require.Greater(t, len(definitions), 30)
	for url := range definitions {
		require.Equal(t, url, s.clinic.get(url).ok().text("url"))
	}
	for _, resource := range statement.docs("rest.resource") {
		var query []string
		for _, name := range resource.texts("searchParam.name") {
			query = append(query, name+":missing=false")
		}
		asker := map[bool]*party{true: s.operator(), false: s.lab}[resource.text("type") == "AuditEvent"]
		require.Empty(t, asker.search(resource.text("type")+"?"+strings.Join(query, "&")))
	}

	paths := s.clinic.get("/openapi.json").ok().docs("paths")[0]
	require.Contains(t, paths, "/fhir/Task/{id}/$request-cancel")
	require.Contains(t, paths, "/admin/parties")
	for path := range paths {
		for method := range paths.with("it", paths[path]).docs("it")[0] {
			answer := s.operator().call(strings.ToUpper(method), strings.NewReplacer("{id}", "absent", "{type}", "Patient").Replace(path), nil)
			require.NotEqual(t, http.StatusMethodNotAllowed, answer.code, path)
			require.NotRegexp(t, "no such route|no operation|no interaction", string(answer.body), path)
		}
	}
}
