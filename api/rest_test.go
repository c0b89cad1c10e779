package api_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAResourceIsCreatedReadUpdatedPatchedAndDeleted(t *testing.T) {
	s := NewScene(t)
	created := s.Clinic.Post("Patient", SyntheticPatient().With("id", "ignored", "meta", Doc{"versionId": "9", "tag": List{Doc{"code": "kept"}}}))
	patient := created.Is(http.StatusCreated)
	require.NotEqual(t, "ignored", patient.Text("id"))
	require.Equal(t, "1 kept", patient.Version()+" "+patient.Text("meta.tag.code"))
	require.Equal(t, s.Clinic.URL+"/fhir/"+patient.Ref()+"/_history/1", created.Header.Get("Location"))
	require.Equal(t, `W/"1"`, created.Header.Get("ETag"))
	_, err := http.ParseTime(created.Header.Get("Last-Modified"))
	require.NoError(t, err)

	require.Equal(t, "2", s.Clinic.Put(patient.With("gender", "female")).OK().Version())
	require.Equal(t, "3", s.Clinic.Patch(patient, Replace("/gender", "other")).OK().Version())
	require.Equal(t, patient, s.Clinic.Get(created.Header.Get("Location")).OK())
	s.Clinic.With("If-None-Match", `W/"3"`).Get(patient.Ref()).Is(http.StatusNotModified)
	s.Clinic.With("If-None-Match", `W/"2"`).Get(patient.Ref()).OK()
	s.Clinic.Get(patient.Ref() + "/_history/4").Refused(http.StatusNotFound)
	s.Clinic.Patch(patient, Replace("/gender", "robot")).Refused(http.StatusUnprocessableEntity, "Patient.gender")
	s.Clinic.Patch(patient, Doc{"op": "test", "path": "/gender", "value": "male"}).Refused(http.StatusConflict)
	s.Clinic.Patch(patient, Replace("/id", "other")).Refused(http.StatusUnprocessableEntity, "Patient.id")

	s.Clinic.Call(http.MethodDelete, patient.Ref(), nil).Is(http.StatusNoContent)
	s.Clinic.Call(http.MethodDelete, patient.Ref(), nil).Is(http.StatusNoContent)
	s.Clinic.Get(patient.Ref()).Refused(http.StatusGone)
	require.Empty(t, s.Clinic.Search("Patient?_id="+patient.Text("id")))
	history := s.Clinic.Get(patient.Ref() + "/_history").OK()
	require.Equal(t, "DELETE,PUT,PUT,POST", history.Text("entry.request.method"))
	require.Equal(t, "5", s.Clinic.Put(patient).Is(http.StatusCreated).Version())
}

func TestARequestThatDoesNotFitItsURLIsRefused(t *testing.T) {
	s := NewScene(t)
	s.Clinic.Post("Observation", SyntheticPatient()).Refused(http.StatusBadRequest, "Patient", "Observation")
	s.Clinic.Call(http.MethodPut, "Patient/a", SyntheticPatient().With("id", "b")).Refused(http.StatusBadRequest, "Patient.id")
	s.Clinic.Call(http.MethodPut, "Patient", SyntheticPatient()).Refused(http.StatusBadRequest, "needs an id")
	s.Clinic.Get("Patient/no_underscores").Refused(http.StatusBadRequest, "not an id")
	s.Clinic.Get("Patient/%00").Refused(http.StatusBadRequest, "not an id")
	s.Clinic.Get("ProcedureRequest").Refused(http.StatusNotFound, "ServiceRequest")
	s.Clinic.Get("Patient/a/b/c").Refused(http.StatusNotFound)
	s.Clinic.Post("Patient", nil).Refused(http.StatusBadRequest, "empty")
	s.Clinic.Post("", Bundle("collection")).Refused(http.StatusBadRequest, "transaction or batch")
	wrong := s.Clinic.Get("$fulfill")
	wrong.Refused(http.StatusMethodNotAllowed)
	require.Equal(t, "POST", wrong.Header.Get("Allow"))
}

func TestOnlyWhatNoOrderRestsOnCanBeDeleted(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	report := s.Lab.Create(s.Report())
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	for _, resource := range []Doc{request, task, s.Patient} {
		s.Clinic.Call(http.MethodDelete, resource.Ref(), nil).Refused(http.StatusConflict, "an order rests on it")
	}
	s.Lab.Call(http.MethodDelete, report.Ref(), nil).Refused(http.StatusConflict)
	s.Clinic.Call(http.MethodDelete, report.Ref(), nil).Refused(http.StatusForbidden)
	s.Clinic.Call(http.MethodDelete, s.Clinic.Search("Provenance")[0].Ref(), nil).Refused(http.StatusForbidden)
	s.Operator().Call(http.MethodDelete, s.Party("idle").Org(), nil).Refused(http.StatusConflict, "registered party")

	unrouted := s.Clinic.Create(SyntheticPatient())
	s.Offer(s.Request("subject", RefTo(unrouted)), "")
	s.Clinic.Call(http.MethodDelete, unrouted.Ref(), nil).Refused(http.StatusConflict)

	loose := s.Clinic.Create(s.Request())
	s.Lab.Call(http.MethodDelete, loose.Ref(), nil).Is(http.StatusNoContent)
	s.Clinic.Read(loose)
}

func TestConditionalWrites(t *testing.T) {
	s := NewScene(t)
	patient, query := SyntheticPatient().With("identifier", List{Identifier("1")}), "Patient?identifier=urn:test|1"
	first := s.Clinic.Call(http.MethodPut, query, patient).Is(http.StatusCreated)
	require.Equal(t, first, s.Clinic.With("If-None-Exist", "identifier=urn:test|1").Post("Patient", patient.With("gender", "male")).OK())
	require.Equal(t, first.Ref(), s.Clinic.Call(http.MethodPut, query, patient.With("gender", "male")).OK().Ref())
	require.Equal(t, "3", s.Clinic.Call(http.MethodPatch, query, List{Replace("/gender", "other")}).OK().Version())
	s.Lab.With("If-None-Exist", query).Post("Patient", patient).Is(http.StatusCreated)
	s.Clinic.Call(http.MethodPut, "Patient?identifier=none", s.Patient).Refused(http.StatusConflict, "is taken")
	s.Clinic.With("If-None-Exist", "colour=red").Post("Patient", patient).Refused(http.StatusBadRequest, "colour")
	s.Clinic.With("If-None-Match", "*").Put(first).Refused(http.StatusPreconditionFailed)

	second := s.Clinic.Create(patient)
	s.Clinic.Call(http.MethodPut, query, patient).Refused(http.StatusPreconditionFailed, "More than one")
	s.Clinic.Call(http.MethodDelete, query, nil).Refused(http.StatusPreconditionFailed)
	s.Clinic.Call(http.MethodDelete, query+"&gender=other", nil).Is(http.StatusNoContent)
	require.Equal(t, second.Ref(), s.Clinic.Only(query).Ref())
}

func TestAStaleIfMatchIsRefusedOnEveryPath(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	request = s.Clinic.Put(request.With("priority", "urgent")).OK()
	patient := s.Clinic.Put(s.Patient.With("gender", "female")).OK()
	clinic, lab := s.Clinic.With("If-Match", `W/"1"`), s.Lab.With("If-Match", `W/"1"`)
	for _, r := range []*Response{
		clinic.Put(patient.With("gender", "male")), clinic.Patch(patient, Replace("/gender", "male")),
		clinic.Call(http.MethodPut, "Patient?gender=female", patient), clinic.Call(http.MethodDelete, patient.Ref(), nil),
		clinic.Put(SyntheticPatient().With("id", Unique("absent"))),
		clinic.Put(request.With("status", "revoked")), clinic.Op(request, "revoke"),
		lab.Put(task.With("status", "in-progress")), lab.Patch(task, Replace("/status", "in-progress")), lab.Op(task, "start"),
		lab.Call(http.MethodPatch, "Task?status=accepted", List{Replace("/status", "in-progress")}),
		s.Lab.Post("", Bundle("transaction", Entry("POST", "DiagnosticReport", s.Report()),
			Doc{"resource": task.With("status", "in-progress"), "request": Doc{"method": "PUT", "url": task.Ref(), "ifMatch": `W/"1"`}})),
	} {
		r.Refused(http.StatusPreconditionFailed, "If-Match")
	}
	require.Empty(t, s.Lab.Search("DiagnosticReport"), "the whole transaction is undone")
	s.Expect(task, "accepted", request, "active")
	s.Lab.With("If-Match", `"`+s.Lab.Read(task).Version()+`"`).Op(task, "start").OK()
}

func TestPreferChoosesTheAnswer(t *testing.T) {
	s := NewScene(t)
	minimal := s.Clinic.With("Prefer", "return=minimal").Post("Patient", SyntheticPatient())
	require.Nil(t, minimal.Is(http.StatusCreated))
	s.Clinic.Get(minimal.Header.Get("Location")).OK()
	backwards := SyntheticPatient().With("name", List{Doc{"text": "Synthetic", "period": Doc{"start": "2020", "end": "2010"}}})
	outcome := s.Clinic.With("Prefer", "return=OperationOutcome").Post("Patient", backwards).Is(http.StatusCreated)
	require.Equal(t, "warning Patient.name[0].period", outcome.Text("issue.severity")+" "+outcome.Text("issue.expression"))
}

func TestHistorySince(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept")
	started := s.Lab.Do(task, "start")
	s.Lab.Do(task, "complete")
	since := "_since=" + url.QueryEscape(started.Text("meta.lastUpdated"))
	for _, path := range []string{"Task/_history?", task.Ref() + "/_history?"} {
		require.Equal(t, "completed,in-progress", s.Lab.Get(path+since).OK().Text("entry.resource.status"))
		require.Equal(t, "4,3,2,1", BundleOf(s.Lab.Pages(path+"_count=1")).Text("entry.meta.versionId"))
	}
	s.Lab.Get("Task/_history?_since=yesterday").Refused(http.StatusBadRequest, "_since")
}

func TestARepeatGivesTheFirstResult(t *testing.T) {
	s := NewScene(t)
	order := s.Request("identifier", List{Identifier("order-1")}, "performer", List{Ref(s.Lab.Org())})
	first := s.Clinic.Post("$fulfill", order).Is(http.StatusCreated)
	task := first.Resources()[1]
	accepted := s.Lab.Op(task, "accept", "note", "Tomorrow").OK()
	require.Equal(t, accepted, s.Lab.Op(task, "accept", "note", "Tomorrow").OK())
	s.Lab.Op(task, "accept", "note", "Today").Refused(http.StatusConflict)
	s.Lab.Do(task, "start")
	s.Lab.Op(task, "accept", "note", "Tomorrow").Refused(http.StatusConflict)

	require.Equal(t, first, s.Clinic.Post("$fulfill", order).OK())
	require.Equal(t, first, s.Clinic.Post("$fulfill", Params("request", RefTo(first.Resources()[0]))).OK())
	s.Clinic.Post("$fulfill", order.With("priority", "stat")).Refused(http.StatusConflict, "different content")
	s.Lab.Post("$fulfill", order).Is(http.StatusCreated)

	ask := s.Clinic.Op(task, "request-cancel").Is(http.StatusCreated)
	require.Equal(t, ask, s.Clinic.Op(task, "request-cancel").OK())
	require.Len(t, s.Clinic.Search("Task"), 2)
}

func TestAnIdempotencyKeyGivesTheFirstResult(t *testing.T) {
	s := NewScene(t)
	keyed, order := s.Clinic.With("Idempotency-Key", "one"), s.Request("performer", List{Ref(s.Lab.Org())})
	keyed.Post("$fulfill", order.With("status", "draft")).Refused(http.StatusConflict)
	answers := Together(16, func(int) *Response { return keyed.Post("$fulfill", order) })
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, Tally(answers))
	for _, answer := range answers {
		require.Equal(t, answers[0].Body, answer.Body)
	}
	keyed.Post("$fulfill", order.With("priority", "stat")).Refused(http.StatusConflict, "Idempotency-Key")

	task, lab := s.Lab.Only("Task"), s.Lab.With("Idempotency-Key", "one")
	require.Equal(t, map[int]int{http.StatusOK: 8}, Tally(Together(8, func(int) *Response { return lab.Op(task, "accept") })))
	s.Lab.Do(task, "start")
	require.Equal(t, "accepted", lab.Op(task, "accept").OK().Status())
	require.Equal(t, "requested accepted in-progress", s.Lab.Statuses(task))
}

func TestValidateReportsAndStoresNothing(t *testing.T) {
	s := NewScene(t)
	require.Equal(t, "information", s.Clinic.Post("ServiceRequest/$validate", s.Request()).OK().Text("issue.severity"))
	broken := s.Request("status", "suspended", "requester", Doc{"agent": Ref("Practitioner/1")}, "intent", nil)
	for _, body := range []Doc{broken, Params("resource", broken)} {
		s.Clinic.Post("ServiceRequest/$validate", body).Refused(http.StatusOK, "on-hold", "ServiceRequest.requester.agent", "ServiceRequest.intent")
	}
	s.Clinic.Post("Bundle/$validate", Bundle("transaction", Doc{"resource": broken})).
		Refused(http.StatusOK, "Bundle.entry[0].request", "Bundle.entry[0].resource.status")
	s.Clinic.Post("ServiceRequest", broken.With("resourceType", "ProcedureRequest")).Refused(http.StatusUnprocessableEntity, "STU3", "ServiceRequest")
	require.Empty(t, s.Clinic.Search("ServiceRequest"))
}

func TestThePublishedDefinitionsMatchTheRoutes(t *testing.T) {
	s := NewScene(t)
	statement := (&Party{T: t, URL: Shared().URL}).Get("metadata").OK()
	require.Equal(t, "4.0.1", statement.Text("fhirVersion"))
	definitions := map[string]bool{}
	for _, url := range append(statement.Texts("rest.operation.definition"), statement.Texts("rest.resource.operation.definition")...) {
		definitions[url] = true
	}
	require.Greater(t, len(definitions), 30)
	for url := range definitions {
		require.Equal(t, url, s.Clinic.Get(url).OK().Text("url"))
	}
	for _, resource := range statement.Docs("rest.resource") {
		var query []string
		for _, name := range resource.Texts("searchParam.name") {
			query = append(query, name+":missing=false")
		}
		asker := Either(resource.Text("type") == "AuditEvent", s.Operator(), s.Lab)
		require.Empty(t, asker.Search(resource.Text("type")+"?"+strings.Join(query, "&")))
	}

	paths := s.Clinic.Get("/openapi.json").OK().Docs("paths")[0]
	require.Contains(t, paths, "/fhir/Task/{id}/$request-cancel")
	require.Contains(t, paths, "/admin/parties")
	for path := range paths {
		for method := range paths.With("it", paths[path]).Docs("it")[0] {
			answer := s.Operator().Call(strings.ToUpper(method), strings.NewReplacer("{id}", "absent", "{type}", "Patient").Replace(path), nil)
			require.NotEqual(t, http.StatusMethodNotAllowed, answer.Code, path)
			require.NotRegexp(t, "no such route|no operation|no interaction", string(answer.Body), path)
		}
	}
}
