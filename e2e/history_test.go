package e2e

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// These tests look at what reaches Temporal: which signals, in which run, and with no patient data.

// historyOf returns the latest run of an order's workflow.
func historyOf(s *Scene, request Doc) Doc {
	s.T.Helper()
	return s.Operator().Get("/admin/orders/" + request.Ref() + "/history").OK()
}

// finishedHistory waits for the run to end, which comes just after the last answer.
func finishedHistory(t *testing.T, s *Scene, request Doc) (history Doc) {
	t.Helper()
	Until(t, "the workflow ends", func() bool {
		history = historyOf(s, request)
		return strings.HasSuffix(history.Text("events.eventType"), "EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED")
	})
	return history
}

func signals(history Doc) []string {
	return history.Texts("events.workflowExecutionSignaledEventAttributes.signalName")
}

// readable returns all the text in a history, with its payloads decoded.
func readable(value any) string {
	var all []string
	switch v := value.(type) {
	case Doc:
		return readable(map[string]any(v))
	case map[string]any:
		for _, member := range v {
			all = append(all, readable(member))
		}
	case List:
		for _, item := range v {
			all = append(all, readable(item))
		}
	case string:
		decoded, _ := base64.StdEncoding.DecodeString(v)
		all = append(all, v, string(decoded))
	}
	return strings.Join(all, " ")
}

func TestRequestsOfOneRequisitionArePlacedFoundAndRevokedTogether(t *testing.T) {
	s := newScene(t)
	number := Unique("requisition")
	asked := List{Ref(s.Lab.Org())}
	s.Clinic.Post("", Bundle("transaction",
		Entry("POST", "$fulfill", s.Request("requisition", Identifier(number), "performer", asked)),
		Entry("POST", "$fulfill", s.Request("requisition", Identifier(number), "performer", asked)),
		Entry("POST", "$fulfill", RequestOf("DeviceRequest", s.Patient).With("groupIdentifier", Identifier(number), "performer", asked[0])),
	)).OK()
	unrelated, _ := s.Ordered()
	tasks := s.Lab.Search("Task?group-identifier=urn:test|" + number)
	require.Len(t, tasks, 3)
	require.Len(t, s.Lab.Search("ServiceRequest?group-or-identifier=urn:test|"+number), 2)
	s.Lab.Do(tasks[0], "accept", "start")

	s.Lab.Post("$revoke?group=urn:test|"+number, nil).Refused(http.StatusNotFound)
	revoked := s.Clinic.Post("$revoke?group=urn:test|"+number, Params("reason", "Discharged")).OK()
	require.Equal(t, "revoked,revoked,revoked", revoked.Text("entry.resource.status"))
	s.Expect(tasks[0], "in-progress", tasks[1], "cancelled", tasks[2], "cancelled", unrelated, "active")
	s.Lab.Do(s.Lab.Only("Task?code=abort"), "accept")
	for _, request := range revoked.Resources() {
		finishedHistory(t, s, request) // Each order's own workflow learns of the end.
	}
}

func TestAResultAndTheUpdateThatCompletesItsTaskGoTogether(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered("accept")
	output := List{Doc{"type": Words("report"), "valueReference": Ref(UUID1)}}
	result := Bundle("transaction",
		Entry("PUT", task.Ref(), task.With("status", "completed", "output", output)),
		Entry("POST", "DiagnosticReport", s.Report("basedOn", List{RefTo(request)}, "result", List{Ref(UUID2)}), "fullUrl", UUID1),
		Entry("POST", "Observation", Doc{"resourceType": "Observation", "status": "final", "code": Words("Sodium")}, "fullUrl", UUID2),
		Entry("PUT", s.Patient.Ref(), s.Patient),
	)
	s.Lab.Post("", result).Refused(http.StatusConflict, "Bundle.entry[0].resource.status", "is accepted")
	require.Empty(t, s.Lab.Search("Observation"))

	s.Lab.Do(task, "start")
	answer := s.Lab.Post("", result).OK()
	require.Equal(t, "200 OK,201 Created,201 Created,200 OK", answer.Text("entry.response.status"))
	s.Expect(task, "completed", answer.Resources()[2], "final")
	require.Equal(t, []string{"accept", "start", "complete"}, signals(historyOf(s, request)))
	require.Empty(t, s.Clinic.Notices(task))
}

func TestOnceWorkHasBegunThePlacerMustAsk(t *testing.T) {
	EachWay(t, newScene, func(t *testing.T, s *Scene, w Way) {
		request, task := s.Ordered("accept", "start")
		s.Clinic.Op(task, "cancel").Refused(http.StatusConflict, "$request-cancel")
		s.Clinic.Put(task.With("status", "cancelled")).Refused(http.StatusConflict, "$request-cancel")

		ask := w.RequestCancel(s.Clinic, task)
		s.State(ask, "status", "requested", "code.coding.system", SystemTaskCode, "code.coding.code", "abort", "focus.reference", task.Ref())
		s.Expect(task, "in-progress")
		require.Equal(t, ask.Ref(), s.Lab.Only("Task?code=abort&status=requested&owner="+s.Lab.Org()).Ref())
		s.Clinic.Op(task, "request-cancel", "reason", "Again").Refused(http.StatusConflict, ask.Ref())
		s.Clinic.Op(ask, "accept").Refused(http.StatusForbidden)

		w.Act(s.Lab, task, "hold", "on-hold", "")
		w.Act(s.Lab, ask, "accept", "accepted", "")
		s.Expect(ask, "accepted", task, "cancelled", request, "active")
		require.Equal(t, strings.Fields("accept start request-cancel hold accept"), signals(historyOf(s, request)))
	})
}

func TestRevokingCancelsUnstartedWorkAndAsksAboutTheRest(t *testing.T) {
	EachWay(t, newScene, func(t *testing.T, s *Scene, w Way) {
		request, started := s.Ordered("accept", "start")
		waiting := s.Clinic.Create(TaskFor(request, "fulfill", s.Party("second-lab")))
		w.Act(s.Clinic, request, "revoke", "revoked", "")
		s.Expect(request, "revoked", waiting, "cancelled", started, "in-progress")

		ask := s.Lab.Only("Task?code=abort&focus=" + started.Ref())
		s.Clinic.Op(ask, "cancel").Refused(http.StatusConflict, "answer is still needed")
		w.Act(s.Lab, ask, "accept", "accepted", "")
		s.State(request, "status", "revoked")
		s.CoordinationIs(started, "cancelled", request)
		s.Clinic.Put(request.With("status", "active")).Refused(http.StatusConflict, "revoked")
		keepForReplay(t, "revoked", finishedHistory(t, s, request))
	})
}

func TestAResultThatArrivesAfterCancellationIsKeptAndThePlacerIsTold(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered("accept")
	s.Clinic.Do(request, "revoke")
	finishedHistory(t, s, request)
	s.Lab.Op(task, "complete", "output", s.Report()).Refused(http.StatusConflict, "$progress")
	s.Lab.Op(task, "progress", "businessStatus", "Done anyway").Refused(http.StatusConflict, "late or corrected outputs")

	task = s.Lab.Op(task, "progress", "output", s.Report()).OK()
	require.Equal(t, "cancelled", task.Status())
	s.Clinic.Get(task.Text("output.valueReference.reference")).OK()
	require.Equal(t, []string{"late-output"}, s.Clinic.Notices(task))
	s.Clinic.Do(s.Review(task, "result-after-revocation"), "acknowledge")
	require.Equal(t, []string{"progress", "acknowledge"}, signals(finishedHistory(t, s, request)), "a late result starts a new run")

	unattached := s.Lab.Create(s.Report("basedOn", List{RefTo(request)}))
	s.Clinic.Read(unattached)
	require.Len(t, s.Clinic.Notices(task), 2)
}

func TestAnOrderRunsFromPlacedToCompleted(t *testing.T) {
	s := newScene(t)
	request, task := s.Place(s.Request("priority", "urgent"))
	require.Equal(t, []string{"requested", "order", "fulfill", request.Ref(), s.Patient.Ref(), s.Clinic.Org(), s.Lab.Org(), "urgent"},
		[]string{task.Status(), task.Text("intent"), task.Text("code.coding.code"), task.Text("focus.reference"), task.Text("for.reference"),
			task.Text("requester.reference"), task.Text("owner.reference"), task.Text("priority")})
	require.Equal(t, task.Ref(), s.Lab.Only("Task?owner="+s.Lab.Org()+"&status=requested").Ref())
	require.Equal(t, Secret, s.Lab.Read(s.Patient).Text("name.family"))

	s.Lab.Do(task, "receive", "accept", "start")
	held := s.Lab.Op(task, "hold", "reason", "The analyser is down for "+Secret, "note", "Back by noon").OK()
	require.Equal(t, "The analyser is down for "+Secret, held.Text("statusReason.text"))
	require.Empty(t, s.Lab.Do(task, "resume").Text("statusReason"))
	task = s.Lab.Op(task, "complete", "output", s.Report()).OK()
	require.Equal(t, "final", s.Clinic.Get(task.Text("output.valueReference.reference")).OK().Status())
	s.Expect(request, "active")
	require.Equal(t, "completed", s.Clinic.Do(request, "complete").Status())

	require.Equal(t, "requested received accepted in-progress on-hold in-progress completed", s.Clinic.Statuses(task))
	require.Equal(t, "Back by noon", task.Text("note.text"))
	require.Len(t, task.All("relevantHistory"), 5)
	record := s.Clinic.Get("Provenance?_sort=recorded&target=" + task.Ref()).OK()
	require.Equal(t, "fulfill,receive,accept,start,hold,resume,complete", record.Text("entry.resource.activity.coding.code"))
	for i, provenance := range record.Resources() {
		require.Equal(t, task.Ref()+"/_history/"+Itoa(i+1), provenance.Text("target.reference"))
		require.Equal(t, Either(i == 0, s.Clinic, s.Lab).Org(), provenance.Text("agent.who.reference"))
	}
	require.Equal(t, Refs(record.Resources()[1:6]), task.Texts("relevantHistory.reference"))
	require.Len(t, s.Lab.Search("Provenance?target="+request.Ref()), 2)

	history := finishedHistory(t, s, request)
	require.Equal(t, strings.Fields("receive accept start hold resume complete complete"), signals(history))
	require.Contains(t, readable(history), task.Text("id"), "payloads are decoded")
	for _, private := range []string{Secret, s.Patient.Text("id"), request.Text("id"), "noon"} {
		require.NotContains(t, readable(history), private)
	}
	keepForReplay(t, "completed", history)
}

func TestPlainRESTIsTheSameCommandAsAnOperation(t *testing.T) {
	s := newScene(t)
	request := s.Clinic.Put(s.Request("id", Unique(Secret))).Is(http.StatusCreated)
	require.Empty(t, s.Clinic.Search("Task"), "a Request alone is only stored")
	s.Lab.CannotRead(request)
	task := s.Clinic.Put(TaskFor(request, "fulfill", s.Lab).With("id", Unique(Secret))).Is(http.StatusCreated)
	for _, status := range strings.Fields("received accepted in-progress on-hold in-progress") {
		task = s.Lab.Put(task.With("status", status)).OK()
	}
	s.Lab.Patch(task, Replace("/status", "completed")).OK()
	s.Clinic.Put(request.With("status", "completed")).OK()

	history := finishedHistory(t, s, request)
	require.Equal(t, strings.Fields("receive accept start hold resume complete complete"), signals(history))
	require.NotContains(t, readable(history), Secret, "ids that a client chose may name a patient")
}

func TestEveryTypeOfRequestIsOrderedSuspendedRevokedAndCompleted(t *testing.T) {
	t.Parallel()
	spelled := map[string][3]string{ // On hold, revoked, completed.
		"MedicationRequest": {"on-hold", "stopped", "completed"}, "SupplyRequest": {"suspended", "cancelled", "completed"},
		"VisionPrescription": {"", "cancelled", "active"},
	}
	for _, requestType := range RequestTypes {
		t.Run(requestType, func(t *testing.T) {
			s := newScene(t)
			want, differs := spelled[requestType]
			if !differs {
				want = [3]string{"on-hold", "revoked", "completed"}
			}
			request, task := s.Place(RequestOf(requestType, s.Patient))
			require.Equal(t, s.Patient.Ref(), task.Text("for.reference"))
			s.Lab.Do(task, "accept", "start", "complete")
			require.Equal(t, want[2], s.Clinic.Op(request, "complete", "note", "Seen").OK().Status())
			finishedHistory(t, s, request)
			s.Clinic.Post("$fulfill", Params("request", RefTo(request))).Refused(http.StatusConflict)

			request, task = s.Place(RequestOf(requestType, s.Patient))
			if want[0] == "" {
				s.Clinic.Op(request, "suspend").Refused(http.StatusConflict, "cannot be on hold")
			} else {
				require.Equal(t, want[0], s.Clinic.Do(request, "suspend").Status())
				s.Clinic.Put(request.With("status", "active")).OK()
			}
			require.Equal(t, want[1], s.Clinic.Op(request, "revoke", "reason", "Not needed").OK().Status())
			s.Expect(task, "cancelled")

			request = s.Clinic.Create(RequestOf(requestType, s.Patient))
			task = s.Clinic.Create(TaskFor(request, "fulfill", s.Lab))
			s.Clinic.Put(request.With("status", want[1])).OK()
			s.Expect(task, "cancelled")
		})
	}
}

func TestPublicSampleOrdersRunToTheEnd(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"hl7-r4-spec/ServiceRequest-lipid.json", "hl7-r4-spec/MedicationRequest-medrx0302.json"} {
		t.Run(name, func(t *testing.T) {
			sample := Parse(t, ReadFile(t, CorpusFile(t, name)))
			s := newScene(t)
			request, task := s.Place(sample)
			require.Equal(t, sample.With("id", nil, "meta", nil), request.With("id", nil, "meta", nil))
			s.Lab.Do(task, "accept", "start", "complete")
			s.Clinic.Do(request, "complete")
			s.Expect(request, "completed", task, "completed")
			history := finishedHistory(t, s, request)
			require.Equal(t, strings.Fields("accept start complete complete"), signals(history))
			require.NotContains(t, readable(history), sample.Text("subject.reference"))
		})
	}
}

func TestARefusalNamesTheCauseAndChangesNothing(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered()
	s.Clinic.Op(task, "accept").Refused(http.StatusForbidden, "fulfiller", "$cancel")
	s.Lab.Op(task, "cancel").Refused(http.StatusForbidden, "placer")
	s.Lab.Op(task, "complete", "output", s.Report()).Refused(http.StatusConflict, "is requested", "$accept")
	s.Lab.Put(task.With("status", "completed")).Refused(http.StatusConflict, "is requested", "$accept")
	s.Lab.Put(task.With("status", "accepted", "priority", "stat")).Refused(http.StatusForbidden, "Task.priority")
	s.Lab.Put(task.With("focus", Ref("ServiceRequest/other"))).Refused(http.StatusUnprocessableEntity, "Task.focus")
	s.Lab.Put(task.With("status", "done")).Refused(http.StatusUnprocessableEntity, "Task.status", "in-progress")
	s.Lab.Op(task, "accept", "colour", "red").Refused(http.StatusUnprocessableEntity, "colour", "businessStatus")
	s.Lab.Post(task.Ref()+"/$accept", []byte(`{"resourceType":`)).Refused(http.StatusBadRequest, "JSON")
	s.Lab.Op(task, "finish").Refused(http.StatusNotFound, "$complete")
	s.Clinic.Op(task, "cancel", "businessStatus", "mine").Refused(http.StatusForbidden, "Task.businessStatus")
	s.Clinic.Op(request, "complete").Refused(http.StatusConflict, task.Ref())
	s.Lab.Op(request, "revoke").Refused(http.StatusForbidden, "created it")
	s.Lab.Put(request.With("status", "completed")).Refused(http.StatusForbidden)
	s.Party("stranger").Op(task, "accept").Refused(http.StatusNotFound)

	require.Equal(t, task, s.Clinic.Read(task))
	require.Equal(t, request, s.Clinic.Read(request))
	require.Empty(t, s.Lab.Search("DiagnosticReport"))
	require.Empty(t, signals(historyOf(s, request)), "noise never enters a history")
}

func TestTasksNameTheirRequestsInManyWays(t *testing.T) {
	s := newScene(t)
	bare := Doc{"resourceType": "Task", "status": "requested", "intent": "order", "owner": Ref(s.Lab.Org())}
	number := Unique("order")
	for name, task := range map[string]func(request Doc) Doc{
		"basedOn":      func(r Doc) Doc { return bare.With("basedOn", List{Ref("CarePlan/x"), RefTo(r)}) },
		"absolute":     func(r Doc) Doc { return bare.With("focus", Ref(s.Clinic.URL+"/fhir/"+r.Ref())) },
		"versioned":    func(r Doc) Doc { return bare.With("focus", Ref(r.Ref()+"/_history/1")) },
		"byIdentifier": func(Doc) Doc { return bare.With("focus", Doc{"identifier": Identifier(number + "byIdentifier")}) },
	} {
		request := s.Clinic.Create(s.Request("identifier", List{Identifier(number + name)}))
		created := s.Clinic.Create(task(request))
		s.Lab.Read(request)
		s.Clinic.Do(request, "revoke")
		s.Expect(created, "cancelled")
	}

	elsewhere := bare.With("focus", Ref("https://ehr.invalid/fhir/ServiceRequest/1"))
	first := s.Clinic.Create(elsewhere)
	s.Clinic.Post("Task", elsewhere.With("description", "Again")).Refused(http.StatusConflict, first.Ref())
	require.Equal(t, first.Ref(), s.Clinic.Get("$order-status?request=https://ehr.invalid/fhir/ServiceRequest/1").OK().Ref())

	later := s.Request("id", Unique("later"))
	early := s.Clinic.Create(TaskFor(later, "fulfill", s.Lab))
	s.Clinic.Put(later).Is(http.StatusCreated)
	s.Lab.Read(later)
	s.Clinic.Do(later, "revoke")
	s.Expect(early, "cancelled")

	alone := s.Clinic.Create(bare.With("description", "Call the patient"))
	require.Equal(t, "completed", s.Lab.Do(alone, "accept", "start", "complete").Status())
	require.Equal(t, strings.Fields("accept start complete"), signals(finishedHistory(t, s, alone)))
}
