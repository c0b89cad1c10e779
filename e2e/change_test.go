package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnAlternativeIsProposedAndAccepted(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		request, task := s.ordered()
		proposal := s.lab.create(s.request("intent", "proposal", "code", words("MRI instead of CT")))
		if w.name == "REST" {
			s.lab.put(task.with("status", "rejected", "output", list{attached(proposal)})).ok()
		} else {
			s.lab.op(task, "propose-alternative").refused(http.StatusUnprocessableEntity, "intent proposal")
			s.lab.op(task, "propose-alternative", "output", refTo(proposal)).ok()
		}
		s.state(request, "status", "active", "intent", "order")
		s.coordinationIs(task, "rejected", request)
		s.state(task, "statusReason.text", "alternative proposal", "output.valueReference.reference", proposal.ref())
		s.state(proposal, "status", "active", "intent", "proposal")

		if w.name == "REST" {
			replacement := s.clinic.create(s.request("code", words("MRI instead of CT"), "basedOn", list{refTo(proposal)}, "replaces", list{refTo(request)}))
			s.clinic.create(taskFor(replacement, "fulfill", s.lab))
		} else {
			first := s.clinic.do(task, "accept-alternative")
			require.Equal(t, first, s.clinic.do(task, "accept-alternative"), "a repeat orders nothing more")
		}
		next := s.lab.only("Task?status=requested")
		replacement := s.lab.get(next.text("focus.reference")).ok()
		s.state(replacement, "status", "active", "intent", "order", "code.text", "MRI instead of CT", "subject.reference", s.patient.ref(),
			"basedOn.reference", proposal.ref(), "replaces.reference", request.ref())
		s.expect(request, "revoked")
		require.Equal(t, "completed", s.lab.do(next, "accept", "start", "complete").status())
	})
}

func TestAnAlternativeCanBeProposedForEveryTypeOfRequest(t *testing.T) {
	s := newScene(t)
	for _, requestType := range requestTypes {
		request, task := s.place(requestOf(requestType, s.patient))
		proposal := requestOf(requestType, s.patient)
		if proposal["intent"] == nil { // The type cannot say "proposal", so one of another type stands in.
			proposal = s.request()
		}
		s.lab.op(task, "propose-alternative", "output", proposal.with("intent", "proposal")).ok()
		next := s.clinic.do(task, "accept-alternative")
		require.Equal(t, s.lab.org(), next.text("owner.reference"))
		require.Equal(t, "order", s.lab.get(next.text("focus.reference")).ok().text("intent"))
		require.NotEqual(t, "active", s.clinic.read(request).status())
	}
}

func TestAMoreSpecificServiceLeavesThePlacersRequestAndItsResultsAreFound(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	specific := s.lab.create(s.request("code", words("CT with contrast"), "replaces", list{refTo(request)}))
	part := s.lab.create(s.request("intent", "filler-order", "basedOn", list{refTo(specific)}))
	finding := s.lab.create(doc{"resourceType": "Observation", "status": "final", "code": words("A finding")})
	report := s.lab.create(s.report("basedOn", list{refTo(part)}, "result", list{refTo(finding)}))
	letter := s.lab.create(doc{"resourceType": "Binary", "contentType": "text/plain", "data": "SGVsbG8="})
	s.lab.op(task, "complete", "output", refTo(letter)).ok()

	require.Equal(t, request, s.clinic.read(request))
	s.clinic.read(finding)
	s.clinic.put(specific.with("status", "revoked")).refused(http.StatusForbidden)
	results := s.clinic.get(request.ref() + "/$results").ok()
	require.ElementsMatch(t, []string{report.ref(), letter.ref(), specific.ref(), part.ref()}, refs(results.resources()))
	require.Equal(t, "2", results.text("total"))
	require.Empty(t, s.clinic.notices(task))
}

func TestAReplacementEndsTheReplacedRequest(t *testing.T) {
	s := newScene(t)
	for requestType, element := range map[string]string{
		"ServiceRequest": "replaces", "MedicationRequest": "priorPrescription", "DeviceRequest": "priorRequest",
		"CommunicationRequest": "replaces", "RequestGroup": "replaces",
	} {
		number := list{identifier(unique("order"))}
		old, task := s.place(requestOf(requestType, s.patient).with("identifier", number))
		s.lab.do(task, "accept", "start")
		var replaces any = list{refTo(old)}
		if requestType == "MedicationRequest" {
			replaces = refTo(old)
		}
		draft := s.clinic.create(requestOf(requestType, s.patient).with(element, replaces, "status", "draft"))
		s.expect(old, "active")
		s.clinic.call(http.MethodDelete, draft.ref(), nil).is(http.StatusNoContent)

		next, nextTask := s.place(requestOf(requestType, s.patient).with(element, replaces, "identifier", number))
		require.Contains(t, []string{"revoked", "stopped"}, s.clinic.read(old).status())
		require.Equal(t, "the request was replaced", s.lab.only("Task?code=abort&focus="+task.ref()).text("reasonCode.text"))
		s.expect(next, "active")
		require.Equal(t, nextTask.ref(), s.lab.get("$order-status?identifier=urn:test|"+next.text("identifier.value")).ok().ref())
	}
}

func TestThePlacerAmendsARequestAndTheFulfillerIsTold(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	allergy := s.clinic.create(doc{"resourceType": "AllergyIntolerance", "patient": refTo(s.patient)})
	s.lab.cannotRead(allergy)
	request = s.clinic.put(request.with("priority", "stat", "note", list{words("Now septic")}, "supportingInfo", list{refTo(allergy)})).ok()

	s.lab.read(allergy)
	require.Equal(t, []string{"request-amended"}, s.lab.notices(task))
	s.state(task, "priority", "stat", "status", "accepted")
	s.clinic.put(request.with("code", words("Something else"))).refused(http.StatusUnprocessableEntity, "ServiceRequest.code", "replaces")
	s.clinic.patch(request, replace("/subject/reference", "Patient/other")).refused(http.StatusUnprocessableEntity, "ServiceRequest.subject")
	require.Equal(t, "urgent", s.clinic.op(task, "amend", "priority", "urgent").ok().text("priority"))
}

func TestTheFulfillerAsksForInformationAndThePlacerAnswers(t *testing.T) {
	s := newScene(t)
	waiting := func(task doc, want string) {
		t.Helper()
		s.state(task, "businessStatus.coding.code", want, "status", "received")
	}

	_, task := s.ordered()
	s.lab.op(task, "request-information", "note", "Is the patient fasting?").ok()
	waiting(task, "awaiting-information")
	question := s.clinic.only("Communication?about=" + task.ref())
	require.Equal(t, "Is the patient fasting?", question.text("payload.contentString"))
	require.Equal(t, task.ref(), s.clinic.only("Task?business-status=awaiting-information").ref())
	weight := doc{"resourceType": "Observation", "status": "final", "code": words("Weight"), "subject": refTo(s.patient)}
	task = s.clinic.op(task, "provide-information", "note", "Yes", "input", weight).ok()
	waiting(task, "")
	s.lab.get(task.text("input.valueReference.reference")).ok()
	require.Equal(t, question.ref(), s.lab.only("Communication?recipient="+s.lab.org()).text("inResponseTo.reference"))

	_, task = s.ordered()
	s.lab.put(task.with("businessStatus", coded(systemCOW, "awaiting-information"), "note", list{words("Which arm?")})).ok()
	waiting(task, "awaiting-information")
	answer := s.clinic.create(doc{"resourceType": "Communication", "status": "completed", "payload": list{doc{"contentString": "Left"}},
		"inResponseTo": list{refTo(s.clinic.only("Communication?about=" + task.ref()))}})
	waiting(task, "")
	s.lab.read(answer)

	_, task = s.ordered()
	subTask := s.lab.create(doc{"resourceType": "Task", "status": "requested", "intent": "order", "partOf": list{refTo(task)},
		"owner": ref(s.clinic.org()), "description": "Send the last ECG"})
	waiting(task, "awaiting-information")
	s.clinic.do(subTask, "accept", "start", "complete")
	waiting(task, "")
}

func TestProgressPreliminaryAndCorrectedOutputs(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept", "start")
	report := s.lab.create(s.report("status", "preliminary"))
	s.clinic.cannotRead(report)
	s.lab.op(task, "progress", "businessStatus", "Cultures growing", "output", refTo(report)).ok()
	s.state(task, "status", "in-progress", "businessStatus.text", "Cultures growing")
	s.expect(report, "preliminary")

	finding := s.lab.create(doc{"resourceType": "Observation", "status": "final", "code": words("E. coli")})
	report = s.lab.put(report.with("status", "final", "result", list{refTo(finding)})).ok()
	s.clinic.read(finding)
	require.Len(t, s.lab.op(task, "complete", "output", refTo(report)).ok().all("output"), 1)
	require.Empty(t, s.clinic.notices(task))

	s.lab.put(report.with("status", "corrected")).ok()
	require.Equal(t, []string{"late-output"}, s.clinic.notices(task))
	s.expect(task, "completed", report, "corrected")
}

func TestAnOutputAboutAnotherPatientIsRefused(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	wrong := s.report("subject", refTo(s.lab.create(syntheticPatient())))
	s.lab.op(task, "complete", "output", wrong).refused(http.StatusUnprocessableEntity, "Task.output", s.patient.ref())
	s.lab.put(task.with("output", list{attached(s.lab.create(wrong))})).refused(http.StatusUnprocessableEntity, s.patient.ref())
	s.lab.post("DiagnosticReport", wrong.with("basedOn", list{refTo(request)})).refused(http.StatusUnprocessableEntity, s.patient.ref())

	right := s.lab.create(s.report())
	s.lab.op(task, "progress", "output", refTo(right)).ok()
	s.lab.put(right.with("subject", wrong["subject"])).refused(http.StatusUnprocessableEntity, s.patient.ref())
	s.clinic.post("Task", taskFor(request, "fulfill", nil).with("for", ref("Patient/other"))).refused(http.StatusUnprocessableEntity, "Task.for")
}

func TestSubTasksDoNotMoveTheirParentButCanCompleteItWithTheRequest(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	courier := s.party("courier")
	part := doc{"resourceType": "Task", "status": "requested", "intent": "order", "partOf": list{refTo(task)}, "focus": refTo(request)}
	carry := s.lab.create(part.with("owner", ref(courier.org())))
	analyse := s.lab.create(part.with("status", "in-progress", "owner", ref(s.lab.org())))
	courier.cannotRead(task, analyse)
	courier.do(carry, "accept", "start", "complete")
	s.expect(task, "accepted", carry, "completed")
	s.clinic.op(request, "complete").refused(http.StatusConflict, task.ref())

	s.lab.do(analyse, "complete")
	s.expect(task, "accepted")
	s.clinic.do(request, "complete")
	s.expect(task, "completed", request, "completed")
	require.Len(t, s.clinic.search("Task?part-of="+task.ref()), 2)
}

func TestAnOwnerThatPostsItsOwnTaskUpdatesTheOneItHas(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	own := taskFor(request, "fulfill", s.lab).with("status", "accepted", "intent", "filler-order", "identifier", list{identifier("accession")})
	updated := s.lab.post("Task", own).ok()
	require.Equal(t, task.ref(), updated.ref())
	require.Equal(t, "accepted", updated.status())
	require.Contains(t, updated.texts("identifier.value"), "accession")

	named := s.clinic.create(s.request("performer", list{ref(s.lab.org())}))
	first := s.lab.create(taskFor(named, "fulfill", s.lab).with("status", "in-progress"))
	s.expect(first, "in-progress")
	s.lab.read(s.patient)
	s.clinic.post("Task", taskFor(s.clinic.create(s.request()), "fulfill", s.lab).with("status", "completed")).refused(http.StatusForbidden, "owner")
}

func TestRequestsOfOneRequisitionArePlacedFoundAndRevokedTogether(t *testing.T) {
	s := newScene(t)
	number := unique("requisition")
	asked := list{ref(s.lab.org())}
	s.clinic.post("", bundle("transaction",
		entry("POST", "$fulfill", s.request("requisition", identifier(number), "performer", asked)),
		entry("POST", "$fulfill", s.request("requisition", identifier(number), "performer", asked)),
		entry("POST", "$fulfill", requestOf("DeviceRequest", s.patient).with("groupIdentifier", identifier(number), "performer", asked[0])),
	)).ok()
	unrelated, _ := s.ordered()
	tasks := s.lab.search("Task?group-identifier=urn:test|" + number)
	require.Len(t, tasks, 3)
	require.Len(t, s.lab.search("ServiceRequest?group-or-identifier=urn:test|"+number), 2)
	s.lab.do(tasks[0], "accept", "start")

	s.lab.post("$revoke?group=urn:test|"+number, nil).refused(http.StatusNotFound)
	revoked := s.clinic.post("$revoke?group=urn:test|"+number, params("reason", "Discharged")).ok()
	require.Equal(t, "revoked,revoked,revoked", revoked.text("entry.resource.status"))
	s.expect(tasks[0], "in-progress", tasks[1], "cancelled", tasks[2], "cancelled", unrelated, "active")
	s.lab.do(s.lab.only("Task?code=abort"), "accept")
	for _, request := range revoked.resources() {
		finishedHistory(t, s, request) // Each order's own workflow learns of the end.
	}
}

func TestChildrenBasedOnARequestMoveOnTheirOwn(t *testing.T) {
	s := newScene(t)
	parent, _ := s.ordered("accept")
	child, task := s.place(s.request("basedOn", list{refTo(parent)}, "intent", "instance-order"))
	s.clinic.do(parent, "revoke")
	s.expect(child, "active", task, "requested")
	require.Equal(t, child.ref(), s.lab.only("ServiceRequest?based-on="+parent.ref()).ref())
}

func TestAGroupIsOneOrderAndItsOptionsFollowIt(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		test := s.clinic.create(s.request("intent", "option"))
		drug := s.clinic.create(requestOf("MedicationRequest", s.patient).with("intent", "option"))
		independent := s.clinic.create(s.request())
		group, task := s.place(requestOf("RequestGroup", s.patient).with(
			"contained", list{s.request("id", "held", "intent", "option")},
			"action", list{doc{"resource": refTo(test)}, doc{"action": list{doc{"resource": refTo(drug)}}},
				doc{"resource": ref("#held")}, doc{"resource": refTo(independent)}}))
		s.lab.read(drug)
		require.Equal(t, group.ref(), s.lab.only("RequestGroup?activity-resource="+drug.ref()).ref())
		require.Equal(t, task.ref(), s.lab.get("$order-status?request="+drug.ref()).ok().ref())

		s.clinic.op(test, "revoke").refused(http.StatusConflict, group.ref())
		s.clinic.put(test.with("status", "revoked")).refused(http.StatusConflict, group.ref())
		s.clinic.post("$fulfill", params("request", refTo(test))).refused(http.StatusConflict, group.ref())
		w.act(s.clinic, group, "suspend", "on-hold", "")
		s.expect(test, "on-hold", drug, "on-hold")
		w.act(s.clinic, group, "revoke", "revoked", "")
		s.expect(test, "revoked", drug, "stopped", task, "cancelled", independent, "active")
		s.state(group, "contained.status", "revoked")
		require.Equal(t, "active on-hold stopped", s.lab.statuses(drug))
	})
}

func TestOrderStatusGivesEachPartyItsOwnView(t *testing.T) {
	s := newScene(t)
	number, second := unique("order"), s.party("second-lab")
	request, tasks := s.offer(s.request("identifier", list{identifier(number)}), "ranked", s.lab, second)
	s.lab.do(tasks[0], "reject")
	next := second.only("Task")
	for _, query := range []string{"identifier=urn:test|" + number, "identifier=" + number, "request=" + request.ref()} {
		require.Equal(t, next.ref(), s.clinic.get("$order-status?"+query).ok().ref())
		require.Equal(t, tasks[0].ref(), s.lab.get("$order-status?"+query).ok().ref())
		s.party("stranger").get("$order-status?" + query).refused(http.StatusNotFound)
	}
	s.clinic.get("$order-status").refused(http.StatusBadRequest, "identifier")
	require.Equal(t, next.ref(), s.clinic.post("$order-status", params("request", refTo(request))).ok().ref())
}

// The stories of FHIR's workflow options that stay on one server.

func TestStoryLabOrderToAKnownPerformer(t *testing.T) {
	s := newScene(t)
	request := s.clinic.create(s.request("code", words("Bilirubin")))
	s.clinic.create(taskFor(request, "fulfill", s.lab))

	task := s.lab.only("Task?status=requested&owner=" + s.lab.org())
	require.Equal(t, "Bilirubin", s.lab.get(task.text("focus.reference")).ok().text("code.text"))
	task = s.lab.put(task.with("status", "accepted")).ok()
	task = s.lab.put(task.with("status", "in-progress", "businessStatus", words("Specimen collected"))).ok()
	report := s.lab.create(s.report("basedOn", list{refTo(request)}))
	s.lab.put(task.with("status", "completed", "output", list{attached(report)})).ok()

	done := s.clinic.search("Task?status=completed&_include=Task:output")
	require.Equal(t, []string{task.ref(), report.ref()}, refs(done))
	s.clinic.put(request.with("status", "completed")).ok()
	s.expect(request, "completed", task, "completed")
}

func TestStoryOpenLabOrder(t *testing.T) {
	s := newScene(t)
	request := s.clinic.create(s.request("code", words("Fasting blood test")))
	task := s.clinic.create(taskFor(request, "fulfill", nil))
	code := requisitionCode(t, task)
	s.lab.cannotRead(task, request, s.patient)

	typed := strings.ToLower(strings.NewReplacer("-", " ", "0", "O", "1", "l").Replace(code))
	claimed := s.lab.post("Task/$claim", params("code", typed)).ok()
	require.Equal(t, []string{task.ref(), "accepted", s.lab.org()}, []string{claimed.ref(), claimed.status(), claimed.text("owner.reference")})
	s.lab.read(s.patient)
	s.lab.get(claimed.text("relevantHistory.reference")).ok()
	s.party("late-lab").post("Task/$claim", params("code", code)).refused(http.StatusConflict, "accepted")

	s.lab.do(task, "start")
	s.lab.op(task, "complete", "output", s.report()).ok()
	s.clinic.do(request, "complete")
	s.expect(request, "completed", task, "completed")
}

func TestStoryChangeOfPharmacy(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		closed, allNight := s.lab, s.party("all-night-pharmacy")
		prescription, first := s.place(requestOf("MedicationRequest", s.patient))
		closed.do(first, "accept")
		if w.name == "REST" {
			w.act(s.clinic, first, "cancel", "cancelled", "The pharmacy has closed")
			s.clinic.create(taskFor(prescription, "fulfill", allNight))
		} else {
			s.clinic.op(first, "reassign", "performer", ref(allNight.org()), "reason", "The pharmacy has closed").ok()
		}
		closed.op(first, "start").refused(http.StatusConflict, "cancelled")

		second := allNight.only("Task")
		require.NotContains(t, string(second.json()), "closed")
		allNight.do(second, "accept", "start")
		allNight.op(second, "complete", "output", doc{"resourceType": "MedicationDispense", "status": "completed",
			"medicationCodeableConcept": words("Prednisolone"), "subject": refTo(s.patient), "authorizingPrescription": list{refTo(prescription)}}).ok()
		s.expect(first, "cancelled", second, "completed", prescription, "active")
		require.Len(t, s.clinic.search("MedicationDispense?prescription="+prescription.ref()), 1)
		require.Empty(t, closed.search("MedicationDispense"))
	})
}
