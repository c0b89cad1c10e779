package e2e

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// history returns the latest run of an order's workflow.
func (s *scene) history(request doc) doc {
	s.t.Helper()
	return s.operator().get("/admin/orders/" + request.ref() + "/history").ok()
}

// finishedHistory waits for the run to end, which comes just after the last answer.
func finishedHistory(t *testing.T, s *scene, request doc) (history doc) {
	t.Helper()
	until(t, "the workflow ends", func() bool {
		history = s.history(request)
		return strings.HasSuffix(history.text("events.eventType"), "EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED")
	})
	return history
}

func signals(history doc) []string {
	return history.texts("events.workflowExecutionSignaledEventAttributes.signalName")
}

// readable returns all the text in a history, with its payloads decoded.
func readable(value any) string {
	var all []string
	switch v := value.(type) {
	case doc:
		return readable(map[string]any(v))
	case map[string]any:
		for _, member := range v {
			all = append(all, readable(member))
		}
	case list:
		for _, item := range v {
			all = append(all, readable(item))
		}
	case string:
		decoded, _ := base64.StdEncoding.DecodeString(v)
		all = append(all, v, string(decoded))
	}
	return strings.Join(all, " ")
}

func TestAnOrderRunsFromPlacedToCompleted(t *testing.T) {
	s := newScene(t)
	request, task := s.place(s.request("priority", "urgent"))
	require.Equal(t, []string{"requested", "order", "fulfill", request.ref(), s.patient.ref(), s.clinic.org(), s.lab.org(), "urgent"},
		[]string{task.status(), task.text("intent"), task.text("code.coding.code"), task.text("focus.reference"), task.text("for.reference"),
			task.text("requester.reference"), task.text("owner.reference"), task.text("priority")})
	require.Equal(t, task.ref(), s.lab.only("Task?owner="+s.lab.org()+"&status=requested").ref())
	require.Equal(t, secret, s.lab.read(s.patient).text("name.family"))

	s.lab.do(task, "receive", "accept", "start")
	held := s.lab.op(task, "hold", "reason", "The analyser is down for "+secret, "note", "Back by noon").ok()
	require.Equal(t, "The analyser is down for "+secret, held.text("statusReason.text"))
	require.Empty(t, s.lab.do(task, "resume").text("statusReason"))
	task = s.lab.op(task, "complete", "output", s.report()).ok()
	require.Equal(t, "final", s.clinic.get(task.text("output.valueReference.reference")).ok().status())
	s.expect(request, "active")
	require.Equal(t, "completed", s.clinic.do(request, "complete").status())

	require.Equal(t, "requested received accepted in-progress on-hold in-progress completed", s.clinic.statuses(task))
	require.Equal(t, "Back by noon", task.text("note.text"))
	require.Len(t, task.all("relevantHistory"), 5)
	record := s.clinic.get("Provenance?_sort=recorded&target=" + task.ref()).ok()
	require.Equal(t, "fulfill,receive,accept,start,hold,resume,complete", record.text("entry.resource.activity.coding.code"))
	for i, provenance := range record.resources() {
		require.Equal(t, task.ref()+"/_history/"+itoa(i+1), provenance.text("target.reference"))
		require.Equal(t, map[bool]*party{true: s.clinic, false: s.lab}[i == 0].org(), provenance.text("agent.who.reference"))
	}
	require.Equal(t, refs(record.resources()[1:6]), task.texts("relevantHistory.reference"))
	require.Len(t, s.lab.search("Provenance?target="+request.ref()), 2)

	history := finishedHistory(t, s, request)
	require.Equal(t, strings.Fields("receive accept start hold resume complete complete"), signals(history))
	require.Contains(t, readable(history), task.text("id"), "payloads are decoded")
	for _, private := range []string{secret, s.patient.text("id"), request.text("id"), "noon"} {
		require.NotContains(t, readable(history), private)
	}
	keepForReplay(t, "completed", history)
}

func TestPlainRESTIsTheSameCommandAsAnOperation(t *testing.T) {
	s := newScene(t)
	request := s.clinic.put(s.request("id", unique(secret))).is(http.StatusCreated)
	require.Empty(t, s.clinic.search("Task"), "a Request alone is only stored")
	s.lab.cannotRead(request)
	task := s.clinic.put(taskFor(request, "fulfill", s.lab).with("id", unique(secret))).is(http.StatusCreated)
	for _, status := range strings.Fields("received accepted in-progress on-hold in-progress") {
		task = s.lab.put(task.with("status", status)).ok()
	}
	s.lab.patch(task, replace("/status", "completed")).ok()
	s.clinic.put(request.with("status", "completed")).ok()

	history := finishedHistory(t, s, request)
	require.Equal(t, strings.Fields("receive accept start hold resume complete complete"), signals(history))
	require.NotContains(t, readable(history), secret, "ids that a client chose may name a patient")
}

func TestEveryTypeOfRequestIsOrderedSuspendedRevokedAndCompleted(t *testing.T) {
	t.Parallel()
	spelled := map[string][3]string{ // On hold, revoked, completed.
		"MedicationRequest": {"on-hold", "stopped", "completed"}, "SupplyRequest": {"suspended", "cancelled", "completed"},
		"VisionPrescription": {"", "cancelled", "active"},
	}
	for _, requestType := range requestTypes {
		t.Run(requestType, func(t *testing.T) {
			s := newScene(t)
			want, differs := spelled[requestType]
			if !differs {
				want = [3]string{"on-hold", "revoked", "completed"}
			}
			request, task := s.place(requestOf(requestType, s.patient))
			require.Equal(t, s.patient.ref(), task.text("for.reference"))
			s.lab.do(task, "accept", "start", "complete")
			require.Equal(t, want[2], s.clinic.op(request, "complete", "note", "Seen").ok().status())
			finishedHistory(t, s, request)
			s.clinic.post("$fulfill", params("request", refTo(request))).refused(http.StatusConflict)

			request, task = s.place(requestOf(requestType, s.patient))
			if want[0] == "" {
				s.clinic.op(request, "suspend").refused(http.StatusConflict, "cannot be on hold")
			} else {
				require.Equal(t, want[0], s.clinic.do(request, "suspend").status())
				s.clinic.put(request.with("status", "active")).ok()
			}
			require.Equal(t, want[1], s.clinic.op(request, "revoke", "reason", "Not needed").ok().status())
			s.expect(task, "cancelled")

			request = s.clinic.create(requestOf(requestType, s.patient))
			task = s.clinic.create(taskFor(request, "fulfill", s.lab))
			s.clinic.put(request.with("status", want[1])).ok()
			s.expect(task, "cancelled")
		})
	}
}

func TestPublicSampleOrdersRunToTheEnd(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"hl7-r4-spec/ServiceRequest-lipid.json", "hl7-r4-spec/MedicationRequest-medrx0302.json"} {
		t.Run(name, func(t *testing.T) {
			sample := parse(t, readFile(t, corpusFile(t, name)))
			s := newScene(t)
			request, task := s.place(sample)
			require.Equal(t, sample.with("id", nil, "meta", nil), request.with("id", nil, "meta", nil))
			s.lab.do(task, "accept", "start", "complete")
			s.clinic.do(request, "complete")
			s.expect(request, "completed", task, "completed")
			history := finishedHistory(t, s, request)
			require.Equal(t, strings.Fields("accept start complete complete"), signals(history))
			require.NotContains(t, readable(history), sample.text("subject.reference"))
		})
	}
}

func TestTheExamplesRunToTheEnd(t *testing.T) {
	t.Parallel()
	demo := func(id string) *party {
		token, err := shared.data.ReadSecret(id + ".token")
		require.NoError(t, err)
		return &party{t: t, id: id, url: shared.URL, token: token}
	}
	clinic := demo("demo-clinic")
	for file, path := range map[string]string{"lipid-panel.json": "$fulfill", "prescription.xml": "$fulfill", "transaction.json": ""} {
		placed := parse(t, clinic.post(path, readFile(t, "../examples/"+file)).body).resources()
		require.GreaterOrEqual(t, len(placed), 2, file)
		request, task := placed[len(placed)-2], placed[len(placed)-1]
		fulfiller := demo(strings.TrimPrefix(task.text("owner.reference"), "Organization/"))
		require.Equal(t, "completed", fulfiller.do(task, "accept", "start", "complete").status())
		require.Equal(t, "completed", clinic.do(request, "complete").status())
	}
}

func TestActionsListsWhatEachSideMayDoNow(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	actions := func(p *party, on doc) string { return p.get(on.ref() + "/$actions").ok().text("parameter.valueCode") }
	require.Equal(t, "hold,complete,fail,progress,request-information", actions(s.lab, task))
	require.Equal(t, "request-cancel,amend,provide-information,entered-in-error,extend", actions(s.clinic, task))
	require.Equal(t, "suspend,revoke,entered-in-error", actions(s.clinic, request))
	require.Empty(t, actions(s.lab, request))
	s.party("stranger").get(task.ref() + "/$actions").refused(http.StatusNotFound)
}

func TestARefusalNamesTheCauseAndChangesNothing(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	s.clinic.op(task, "accept").refused(http.StatusForbidden, "fulfiller", "$cancel")
	s.lab.op(task, "cancel").refused(http.StatusForbidden, "placer")
	s.lab.op(task, "complete", "output", s.report()).refused(http.StatusConflict, "is requested", "$accept")
	s.lab.put(task.with("status", "completed")).refused(http.StatusConflict, "is requested", "$accept")
	s.lab.put(task.with("status", "accepted", "priority", "stat")).refused(http.StatusForbidden, "Task.priority")
	s.lab.put(task.with("focus", ref("ServiceRequest/other"))).refused(http.StatusUnprocessableEntity, "Task.focus")
	s.lab.put(task.with("status", "done")).refused(http.StatusUnprocessableEntity, "Task.status", "in-progress")
	s.lab.op(task, "accept", "colour", "red").refused(http.StatusUnprocessableEntity, "colour", "businessStatus")
	s.lab.post(task.ref()+"/$accept", []byte(`{"resourceType":`)).refused(http.StatusBadRequest, "JSON")
	s.lab.op(task, "finish").refused(http.StatusNotFound, "$complete")
	s.clinic.op(task, "cancel", "businessStatus", "mine").refused(http.StatusForbidden, "Task.businessStatus")
	s.clinic.op(request, "complete").refused(http.StatusConflict, task.ref())
	s.lab.op(request, "revoke").refused(http.StatusForbidden, "created it")
	s.lab.put(request.with("status", "completed")).refused(http.StatusForbidden)
	s.party("stranger").op(task, "accept").refused(http.StatusNotFound)

	require.Equal(t, task, s.clinic.read(task))
	require.Equal(t, request, s.clinic.read(request))
	require.Empty(t, s.lab.search("DiagnosticReport"))
	require.Empty(t, signals(s.history(request)), "noise never enters a history")
}

func TestOnlyAnActiveOrderCanBeFulfilled(t *testing.T) {
	s := newScene(t)
	s.clinic.post("$fulfill", s.request("status", "draft")).refused(http.StatusConflict, "draft")
	s.clinic.post("$fulfill", s.request("intent", "proposal")).refused(http.StatusConflict, "$prepare-order")
	s.clinic.post("$fulfill", s.request("doNotPerform", true)).refused(http.StatusConflict, "doNotPerform")
	s.clinic.post("$fulfill", syntheticPatient()).refused(http.StatusUnprocessableEntity, "ServiceRequest")
	s.clinic.post("$fulfill", nil).refused(http.StatusUnprocessableEntity, "needs a Request")
	s.clinic.post("$fulfill", params("request", s.request(), "mode", "auction")).refused(http.StatusUnprocessableEntity, "auction")
	s.clinic.post("$fulfill", params("request", s.request(), "performer", ref("Location/x"))).refused(http.StatusUnprocessableEntity, "Location")
	s.clinic.post("$fulfill", params("request", ref("ServiceRequest/absent"))).refused(http.StatusNotFound)
	require.Empty(t, s.clinic.search("ServiceRequest"))
	require.Empty(t, s.clinic.search("Task"))
}

func TestAutoCompleteClosesTheLoopOnlyWhenNothingIsLeft(t *testing.T) {
	s := newScene(t)
	s.placedBy(s.party("clinic", "auto_complete", true))
	request, _ := s.ordered("accept", "start", "complete")
	s.expect(request, "completed")
	closing := s.clinic.only("Provenance?activity=complete&target=" + request.ref())
	require.Equal(t, "Orderloop server", closing.text("agent.who.display"))
	require.Equal(t, s.clinic.org(), closing.text("agent.onBehalfOf.reference"))

	request, task := s.ordered("accept", "start")
	report := s.lab.create(s.report("status", "preliminary"))
	s.lab.op(task, "complete", "output", refTo(report)).ok()
	s.expect(request, "active")
	s.lab.put(report.with("status", "final")).ok()
	s.expect(request, "completed")

	prescription, task := s.place(requestOf("MedicationRequest", s.patient).with("dispenseRequest", doc{"numberOfRepeatsAllowed": 1}))
	s.lab.do(task, "accept", "start", "complete")
	s.expect(prescription, "active")
	s.lab.do(s.clinic.create(taskFor(prescription, "fulfill", s.lab)), "accept", "start", "complete")
	s.expect(prescription, "completed")
}

func TestARequestTaggedActionableIsOrdered(t *testing.T) {
	s := newScene(t)
	tags := doc{"tag": list{doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}
	stored := s.clinic.post("ServiceRequest", s.request("meta", tags, "status", "draft", "performer", list{ref(s.lab.org())}))
	require.Contains(t, stored.header.Get("Warning"), "no order was placed")
	request := stored.is(http.StatusCreated)
	require.Empty(t, s.lab.search("Task"))
	s.clinic.put(request.with("status", "active")).ok()
	require.Equal(t, request.ref(), s.lab.only("Task?status=requested").text("focus.reference"))
}

func TestTasksNameTheirRequestsInManyWays(t *testing.T) {
	s := newScene(t)
	bare := doc{"resourceType": "Task", "status": "requested", "intent": "order", "owner": ref(s.lab.org())}
	number := unique("order")
	for name, task := range map[string]func(request doc) doc{
		"basedOn":      func(r doc) doc { return bare.with("basedOn", list{ref("CarePlan/x"), refTo(r)}) },
		"absolute":     func(r doc) doc { return bare.with("focus", ref(s.clinic.url+"/fhir/"+r.ref())) },
		"versioned":    func(r doc) doc { return bare.with("focus", ref(r.ref()+"/_history/1")) },
		"byIdentifier": func(doc) doc { return bare.with("focus", doc{"identifier": identifier(number + "byIdentifier")}) },
	} {
		request := s.clinic.create(s.request("identifier", list{identifier(number + name)}))
		created := s.clinic.create(task(request))
		s.lab.read(request)
		s.clinic.do(request, "revoke")
		s.expect(created, "cancelled")
	}

	elsewhere := bare.with("focus", ref("https://ehr.invalid/fhir/ServiceRequest/1"))
	first := s.clinic.create(elsewhere)
	s.clinic.post("Task", elsewhere.with("description", "Again")).refused(http.StatusConflict, first.ref())
	require.Equal(t, first.ref(), s.clinic.get("$order-status?request=https://ehr.invalid/fhir/ServiceRequest/1").ok().ref())

	later := s.request("id", unique("later"))
	early := s.clinic.create(taskFor(later, "fulfill", s.lab))
	s.clinic.put(later).is(http.StatusCreated)
	s.lab.read(later)
	s.clinic.do(later, "revoke")
	s.expect(early, "cancelled")

	alone := s.clinic.create(bare.with("description", "Call the patient"))
	require.Equal(t, "completed", s.lab.do(alone, "accept", "start", "complete").status())
	require.Equal(t, strings.Fields("accept start complete"), signals(finishedHistory(t, s, alone)))
}

func TestADraftIsSubmittedOnceItsRequestIsActive(t *testing.T) {
	s := newScene(t)
	request := s.clinic.create(s.request("status", "draft"))
	task := s.clinic.create(taskFor(request, "fulfill", nil).with("status", "draft"))
	s.clinic.op(task, "submit").refused(http.StatusConflict, "draft")
	s.clinic.do(request, "activate")
	s.lab.cannotRead(task, request)
	s.clinic.put(task.with("status", "requested", "owner", ref(s.lab.org()))).ok()
	s.lab.read(s.patient)
	require.Equal(t, "accepted", s.lab.do(task, "accept").status())
}

func TestAnUpdateKeepsWhatItLeavesOutOfTheOtherSide(t *testing.T) {
	s := newScene(t)
	request := s.clinic.create(s.request())
	task := s.clinic.create(taskFor(request, "fulfill", s.lab).with("description", "Fasting", "note", list{words("From the clinic")}))
	bare := doc{"resourceType": "Task", "id": task["id"], "intent": "order"}
	s.lab.put(bare.with("status", "accepted", "businessStatus", words("Booked"), "note", list{words("From the lab")})).ok()
	merged := s.clinic.put(task.with("status", "accepted", "priority", "asap")).ok()
	require.Equal(t, []string{"Fasting", "Booked", "asap", "From the clinic,From the lab", request.ref()},
		[]string{merged.text("description"), merged.text("businessStatus.text"), merged.text("priority"), merged.text("note.text"), merged.text("focus.reference")})
	s.lab.patch(task, doc{"op": "remove", "path": "/note/0"}).refused(http.StatusUnprocessableEntity, "accumulates")
	s.lab.patch(task, doc{"op": "remove", "path": "/description"}).refused(http.StatusForbidden, "Task.description")
	require.Equal(t, merged, s.lab.put(merged).ok(), "an update that changes nothing makes no version")
}
