package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnAlternativeIsProposedAndAccepted(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		request, task := s.Ordered()
		proposal := s.Lab.Create(s.Request("intent", "proposal", "code", Words("MRI instead of CT")))
		if w.Name == "REST" {
			s.Lab.Put(task.With("status", "rejected", "output", List{Attached(proposal)})).OK()
		} else {
			s.Lab.Op(task, "propose-alternative").Refused(http.StatusUnprocessableEntity, "intent proposal")
			s.Lab.Op(task, "propose-alternative", "output", RefTo(proposal)).OK()
		}
		s.State(request, "status", "active", "intent", "order")
		s.CoordinationIs(task, "rejected", request)
		s.State(task, "statusReason.text", "alternative proposal", "output.valueReference.reference", proposal.Ref())
		s.State(proposal, "status", "active", "intent", "proposal")

		if w.Name == "REST" {
			replacement := s.Clinic.Create(s.Request("code", Words("MRI instead of CT"), "basedOn", List{RefTo(proposal)}, "replaces", List{RefTo(request)}))
			s.Clinic.Create(TaskFor(replacement, "fulfill", s.Lab))
		} else {
			first := s.Clinic.Do(task, "accept-alternative")
			require.Equal(t, first, s.Clinic.Do(task, "accept-alternative"), "a repeat orders nothing more")
		}
		next := s.Lab.Only("Task?status=requested")
		replacement := s.Lab.Get(next.Text("focus.reference")).OK()
		s.State(replacement, "status", "active", "intent", "order", "code.text", "MRI instead of CT", "subject.reference", s.Patient.Ref(),
			"basedOn.reference", proposal.Ref(), "replaces.reference", request.Ref())
		s.Expect(request, "revoked")
		require.Equal(t, "completed", s.Lab.Do(next, "accept", "start", "complete").Status())
	})
}

func TestAnAlternativeCanBeProposedForEveryTypeOfRequest(t *testing.T) {
	s := NewScene(t)
	for _, requestType := range RequestTypes {
		request, task := s.Place(RequestOf(requestType, s.Patient))
		proposal := RequestOf(requestType, s.Patient)
		if proposal["intent"] == nil { // The type cannot say "proposal", so one of another type stands in.
			proposal = s.Request()
		}
		s.Lab.Op(task, "propose-alternative", "output", proposal.With("intent", "proposal")).OK()
		next := s.Clinic.Do(task, "accept-alternative")
		require.Equal(t, s.Lab.Org(), next.Text("owner.reference"))
		require.Equal(t, "order", s.Lab.Get(next.Text("focus.reference")).OK().Text("intent"))
		require.NotEqual(t, "active", s.Clinic.Read(request).Status())
	}
}

func TestAMoreSpecificServiceLeavesThePlacersRequestAndItsResultsAreFound(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	specific := s.Lab.Create(s.Request("code", Words("CT with contrast"), "replaces", List{RefTo(request)}))
	part := s.Lab.Create(s.Request("intent", "filler-order", "basedOn", List{RefTo(specific)}))
	finding := s.Lab.Create(Doc{"resourceType": "Observation", "status": "final", "code": Words("A finding")})
	report := s.Lab.Create(s.Report("basedOn", List{RefTo(part)}, "result", List{RefTo(finding)}))
	letter := s.Lab.Create(Doc{"resourceType": "Binary", "contentType": "text/plain", "data": "SGVsbG8="})
	s.Lab.Op(task, "complete", "output", RefTo(letter)).OK()

	require.Equal(t, request, s.Clinic.Read(request))
	s.Clinic.Read(finding)
	s.Clinic.Put(specific.With("status", "revoked")).Refused(http.StatusForbidden)
	results := s.Clinic.Get(request.Ref() + "/$results").OK()
	require.ElementsMatch(t, []string{report.Ref(), letter.Ref(), specific.Ref(), part.Ref()}, Refs(results.Resources()))
	require.Equal(t, "2", results.Text("total"))
	require.Empty(t, s.Clinic.Notices(task))
}

func TestAReplacementEndsTheReplacedRequest(t *testing.T) {
	s := NewScene(t)
	for requestType, element := range map[string]string{
		"ServiceRequest": "replaces", "MedicationRequest": "priorPrescription", "DeviceRequest": "priorRequest",
		"CommunicationRequest": "replaces", "RequestGroup": "replaces",
	} {
		number := List{Identifier(Unique("order"))}
		old, task := s.Place(RequestOf(requestType, s.Patient).With("identifier", number))
		s.Lab.Do(task, "accept", "start")
		var replaces any = List{RefTo(old)}
		if requestType == "MedicationRequest" {
			replaces = RefTo(old)
		}
		draft := s.Clinic.Create(RequestOf(requestType, s.Patient).With(element, replaces, "status", "draft"))
		s.Expect(old, "active")
		s.Clinic.Call(http.MethodDelete, draft.Ref(), nil).Is(http.StatusNoContent)

		next, nextTask := s.Place(RequestOf(requestType, s.Patient).With(element, replaces, "identifier", number))
		require.Contains(t, []string{"revoked", "stopped"}, s.Clinic.Read(old).Status())
		require.Equal(t, "the request was replaced", s.Lab.Only("Task?code=abort&focus="+task.Ref()).Text("reasonCode.text"))
		s.Expect(next, "active")
		require.Equal(t, nextTask.Ref(), s.Lab.Get("$order-status?identifier=urn:test|"+next.Text("identifier.value")).OK().Ref())
	}
}

func TestThePlacerAmendsARequestAndTheFulfillerIsTold(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	allergy := s.Clinic.Create(Doc{"resourceType": "AllergyIntolerance", "patient": RefTo(s.Patient)})
	s.Lab.CannotRead(allergy)
	request = s.Clinic.Put(request.With("priority", "stat", "note", List{Words("Now septic")}, "supportingInfo", List{RefTo(allergy)})).OK()

	s.Lab.Read(allergy)
	require.Equal(t, []string{"request-amended"}, s.Lab.Notices(task))
	s.State(task, "priority", "stat", "status", "accepted")
	s.Clinic.Put(request.With("code", Words("Something else"))).Refused(http.StatusUnprocessableEntity, "ServiceRequest.code", "replaces")
	s.Clinic.Patch(request, Replace("/subject/reference", "Patient/other")).Refused(http.StatusUnprocessableEntity, "ServiceRequest.subject")
	require.Equal(t, "urgent", s.Clinic.Op(task, "amend", "priority", "urgent").OK().Text("priority"))
}

func TestTheFulfillerAsksForInformationAndThePlacerAnswers(t *testing.T) {
	s := NewScene(t)
	waiting := func(task Doc, want string) {
		t.Helper()
		s.State(task, "businessStatus.coding.code", want, "status", "received")
	}

	_, task := s.Ordered()
	s.Lab.Op(task, "request-information", "note", "Is the patient fasting?").OK()
	waiting(task, "awaiting-information")
	question := s.Clinic.Only("Communication?about=" + task.Ref())
	require.Equal(t, "Is the patient fasting?", question.Text("payload.contentString"))
	require.Equal(t, task.Ref(), s.Clinic.Only("Task?business-status=awaiting-information").Ref())
	weight := Doc{"resourceType": "Observation", "status": "final", "code": Words("Weight"), "subject": RefTo(s.Patient)}
	task = s.Clinic.Op(task, "provide-information", "note", "Yes", "input", weight).OK()
	waiting(task, "")
	s.Lab.Get(task.Text("input.valueReference.reference")).OK()
	require.Equal(t, question.Ref(), s.Lab.Only("Communication?recipient="+s.Lab.Org()).Text("inResponseTo.reference"))

	_, task = s.Ordered()
	s.Lab.Put(task.With("businessStatus", Coded(SystemCOW, "awaiting-information"), "note", List{Words("Which arm?")})).OK()
	waiting(task, "awaiting-information")
	answer := s.Clinic.Create(Doc{"resourceType": "Communication", "status": "completed", "payload": List{Doc{"contentString": "Left"}},
		"inResponseTo": List{RefTo(s.Clinic.Only("Communication?about=" + task.Ref()))}})
	waiting(task, "")
	s.Lab.Read(answer)

	_, task = s.Ordered()
	subTask := s.Lab.Create(Doc{"resourceType": "Task", "status": "requested", "intent": "order", "partOf": List{RefTo(task)},
		"owner": Ref(s.Clinic.Org()), "description": "Send the last ECG"})
	waiting(task, "awaiting-information")
	s.Clinic.Do(subTask, "accept", "start", "complete")
	waiting(task, "")
}

func TestProgressPreliminaryAndCorrectedOutputs(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	report := s.Lab.Create(s.Report("status", "preliminary"))
	s.Clinic.CannotRead(report)
	s.Lab.Op(task, "progress", "businessStatus", "Cultures growing", "output", RefTo(report)).OK()
	s.State(task, "status", "in-progress", "businessStatus.text", "Cultures growing")
	s.Expect(report, "preliminary")

	finding := s.Lab.Create(Doc{"resourceType": "Observation", "status": "final", "code": Words("E. coli")})
	report = s.Lab.Put(report.With("status", "final", "result", List{RefTo(finding)})).OK()
	s.Clinic.Read(finding)
	require.Len(t, s.Lab.Op(task, "complete", "output", RefTo(report)).OK().All("output"), 1)
	require.Empty(t, s.Clinic.Notices(task))

	s.Lab.Put(report.With("status", "corrected")).OK()
	require.Equal(t, []string{"late-output"}, s.Clinic.Notices(task))
	s.Expect(task, "completed", report, "corrected")
}

func TestAnOutputAboutAnotherPatientIsRefused(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	wrong := s.Report("subject", RefTo(s.Lab.Create(SyntheticPatient())))
	s.Lab.Op(task, "complete", "output", wrong).Refused(http.StatusUnprocessableEntity, "Task.output", s.Patient.Ref())
	s.Lab.Put(task.With("output", List{Attached(s.Lab.Create(wrong))})).Refused(http.StatusUnprocessableEntity, s.Patient.Ref())
	s.Lab.Post("DiagnosticReport", wrong.With("basedOn", List{RefTo(request)})).Refused(http.StatusUnprocessableEntity, s.Patient.Ref())

	right := s.Lab.Create(s.Report())
	s.Lab.Op(task, "progress", "output", RefTo(right)).OK()
	s.Lab.Put(right.With("subject", wrong["subject"])).Refused(http.StatusUnprocessableEntity, s.Patient.Ref())
	s.Clinic.Post("Task", TaskFor(request, "fulfill", nil).With("for", Ref("Patient/other"))).Refused(http.StatusUnprocessableEntity, "Task.for")
}

func TestSubTasksDoNotMoveTheirParentButCanCompleteItWithTheRequest(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	courier := s.Party("courier")
	part := Doc{"resourceType": "Task", "status": "requested", "intent": "order", "partOf": List{RefTo(task)}, "focus": RefTo(request)}
	carry := s.Lab.Create(part.With("owner", Ref(courier.Org())))
	analyse := s.Lab.Create(part.With("status", "in-progress", "owner", Ref(s.Lab.Org())))
	courier.CannotRead(task, analyse)
	courier.Do(carry, "accept", "start", "complete")
	s.Expect(task, "accepted", carry, "completed")
	s.Clinic.Op(request, "complete").Refused(http.StatusConflict, task.Ref())

	s.Lab.Do(analyse, "complete")
	s.Expect(task, "accepted")
	s.Clinic.Do(request, "complete")
	s.Expect(task, "completed", request, "completed")
	require.Len(t, s.Clinic.Search("Task?part-of="+task.Ref()), 2)
}

func TestAnOwnerThatPostsItsOwnTaskUpdatesTheOneItHas(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	own := TaskFor(request, "fulfill", s.Lab).With("status", "accepted", "intent", "filler-order", "identifier", List{Identifier("accession")})
	updated := s.Lab.Post("Task", own).OK()
	require.Equal(t, task.Ref(), updated.Ref())
	require.Equal(t, "accepted", updated.Status())
	require.Contains(t, updated.Texts("identifier.value"), "accession")

	named := s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org())}))
	first := s.Lab.Create(TaskFor(named, "fulfill", s.Lab).With("status", "in-progress"))
	s.Expect(first, "in-progress")
	s.Lab.Read(s.Patient)
	s.Clinic.Post("Task", TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab).With("status", "completed")).Refused(http.StatusForbidden, "owner")
}

func TestChildrenBasedOnARequestMoveOnTheirOwn(t *testing.T) {
	s := NewScene(t)
	parent, _ := s.Ordered("accept")
	child, task := s.Place(s.Request("basedOn", List{RefTo(parent)}, "intent", "instance-order"))
	s.Clinic.Do(parent, "revoke")
	s.Expect(child, "active", task, "requested")
	require.Equal(t, child.Ref(), s.Lab.Only("ServiceRequest?based-on="+parent.Ref()).Ref())
}

func TestAGroupIsOneOrderAndItsOptionsFollowIt(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		test := s.Clinic.Create(s.Request("intent", "option"))
		drug := s.Clinic.Create(RequestOf("MedicationRequest", s.Patient).With("intent", "option"))
		independent := s.Clinic.Create(s.Request())
		group, task := s.Place(RequestOf("RequestGroup", s.Patient).With(
			"contained", List{s.Request("id", "held", "intent", "option")},
			"action", List{Doc{"resource": RefTo(test)}, Doc{"action": List{Doc{"resource": RefTo(drug)}}},
				Doc{"resource": Ref("#held")}, Doc{"resource": RefTo(independent)}}))
		s.Lab.Read(drug)
		require.Equal(t, group.Ref(), s.Lab.Only("RequestGroup?activity-resource="+drug.Ref()).Ref())
		require.Equal(t, task.Ref(), s.Lab.Get("$order-status?request="+drug.Ref()).OK().Ref())

		s.Clinic.Op(test, "revoke").Refused(http.StatusConflict, group.Ref())
		s.Clinic.Put(test.With("status", "revoked")).Refused(http.StatusConflict, group.Ref())
		s.Clinic.Post("$fulfill", Params("request", RefTo(test))).Refused(http.StatusConflict, group.Ref())
		w.Act(s.Clinic, group, "suspend", "on-hold", "")
		s.Expect(test, "on-hold", drug, "on-hold")
		w.Act(s.Clinic, group, "revoke", "revoked", "")
		s.Expect(test, "revoked", drug, "stopped", task, "cancelled", independent, "active")
		s.State(group, "contained.status", "revoked")
		require.Equal(t, "active on-hold stopped", s.Lab.Statuses(drug))
	})
}

func TestOrderStatusGivesEachPartyItsOwnView(t *testing.T) {
	s := NewScene(t)
	number, second := Unique("order"), s.Party("second-lab")
	request, tasks := s.Offer(s.Request("identifier", List{Identifier(number)}), "ranked", s.Lab, second)
	s.Lab.Do(tasks[0], "reject")
	next := second.Only("Task")
	for _, query := range []string{"identifier=urn:test|" + number, "identifier=" + number, "request=" + request.Ref()} {
		require.Equal(t, next.Ref(), s.Clinic.Get("$order-status?"+query).OK().Ref())
		require.Equal(t, tasks[0].Ref(), s.Lab.Get("$order-status?"+query).OK().Ref())
		s.Party("stranger").Get("$order-status?" + query).Refused(http.StatusNotFound)
	}
	s.Clinic.Get("$order-status").Refused(http.StatusBadRequest, "identifier")
	require.Equal(t, next.Ref(), s.Clinic.Post("$order-status", Params("request", RefTo(request))).OK().Ref())
}
