package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAProposalCannotSmuggleInAnotherChange(t *testing.T) {
	s := NewScene(t)
	prescription := s.Clinic.Create(RequestOf("MedicationRequest", s.Patient))
	propose := func(proposal Doc) (stored, task Doc) {
		_, task = s.Ordered()
		stored = s.Lab.Create(proposal.With("intent", "proposal"))
		return stored, s.Lab.Op(task, "propose-alternative", "output", RefTo(stored)).OK()
	}

	_, task := propose(RequestOf("MedicationRequest", s.Patient).With("priorPrescription", RefTo(prescription)))
	s.Clinic.Do(task, "accept-alternative")
	s.Expect(prescription, "active")

	proposal, task := propose(s.Request())
	s.Lab.Put(proposal.With("code", Words("Something dearer"))).OK()
	s.Clinic.Op(task, "accept-alternative").Refused(http.StatusConflict, "has changed since it was proposed")
}

func TestThePlacersOwnSubTaskDoesNotCompleteTheFulfillersWork(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	s.Clinic.Create(TaskFor(request, "fulfill", s.Clinic).With("partOf", List{RefTo(task)}, "status", "completed"))
	s.Clinic.Op(request, "complete").Refused(http.StatusConflict, "in-progress")
}

func TestARankedOrderDoesNotMoveOnOnceThePlacerHasTurnedAway(t *testing.T) {
	s := NewScene(t)
	second, third := s.Party("second"), s.Party("third")

	_, tasks := s.Offer(s.Request(), "ranked", s.Lab, second)
	s.Clinic.Op(s.Lab.Do(tasks[0], "accept", "start"), "request-cancel").Is(http.StatusCreated)
	s.Lab.Do(tasks[0], "fail")
	s.Lab.Op(tasks[0], "progress", "output", "Nothing was found").OK()

	request, tasks := s.Offer(s.Request(), "ranked", s.Lab, second)
	s.Clinic.Create(TaskFor(request, "fulfill", third))
	s.Lab.Do(tasks[0], "reject")
	require.Empty(t, second.Search("Task"))
}

func TestAPreliminaryResultKeepsTheLoopOpenHoweverItIsAttached(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	finalise := func(request, result Doc) {
		t.Helper()
		s.Expect(request, "active")
		s.Lab.Put(result.With("status", "final")).OK()
		s.Expect(request, "completed")
	}

	request, task := s.Ordered("accept", "start")
	culture := s.Lab.Create(s.Report("status", "preliminary", "code", Words("Culture")))
	s.Lab.Op(task, "complete", "output", RefTo(culture), "output", s.Report("code", Words("Microscopy"))).OK()
	finalise(request, culture)

	request, task = s.Ordered("accept", "start")
	unlisted := s.Lab.Create(s.Report("status", "preliminary", "basedOn", List{RefTo(request)}))
	s.Lab.Do(task, "complete")
	finalise(request, unlisted)

	request, task = s.Ordered("accept", "start")
	ofPart := s.Lab.Create(s.Report("status", "preliminary"))
	s.Lab.Create(TaskFor(request, "fulfill", s.Lab).With("partOf", List{RefTo(task)}, "status", "completed", "output", List{Attached(ofPart)}))
	s.Lab.Do(task, "complete")
	finalise(request, ofPart)
}

func TestAFulfillerWhoseTaskIsCancelledSeesNothingLaterButARevocation(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	s.Clinic.Do(task, "cancel")
	s.Clinic.Do(request, "revoke")
	require.Equal(t, "revoked", s.Lab.Read(request).Status())

	request, task = s.Ordered("accept")
	later := s.Clinic.Create(s.Report())
	s.Clinic.Post("", Bundle("transaction",
		Entry("PUT", request.Ref(), request.With("supportingInfo", List{RefTo(later)})), Entry("POST", task.Ref()+"/$cancel", nil))).OK()
	s.Clinic.Do(request, "revoke")
	require.Equal(t, request, s.Lab.Read(request))
	s.Lab.CannotRead(later)
}

func TestABidderThatLostSeesNothingLaterWhileItHasNotAnswered(t *testing.T) {
	s := NewScene(t)
	silent := s.Party("silent", "skip_steps", true)
	request, tasks := s.Offer(s.Request(), "claim", s.Lab, silent)
	s.Lab.Do(tasks[0], "accept")
	s.Clinic.Put(request.With("note", List{Words("For the winner")})).OK()
	require.Equal(t, request, silent.Read(request))
	require.Empty(t, silent.Notices(tasks[1]))
}

func TestOnlyThePlacerAsksAndOnlyTheFulfillerIsAsked(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other")
	request, task := s.Ordered("accept", "start")
	s.Operator().Post("Task", TaskFor(task, "abort", nil)).Refused(http.StatusForbidden, "Orderloop-On-Behalf-Of")
	s.Clinic.Post("Task", TaskFor(task, "abort", other)).Refused(http.StatusUnprocessableEntity, "Task.owner")
	s.Lab.Post("Task", TaskFor(request, "abort", other).With("intent", "proposal")).Refused(http.StatusUnprocessableEntity, "Task.owner")

	draft := s.Clinic.Create(s.Request("status", "draft", "performer", List{Ref(s.Lab.Org())}))
	s.Lab.Post("Task", TaskFor(draft, "fulfill", s.Lab).With("status", "draft")).Refused(http.StatusConflict, "draft")
	s.Lab.CannotRead(draft)

	_, bids := s.Offer(s.Request(), "bid", s.Lab, other)
	s.Lab.Op(bids[0], "accept", "businessStatus", Coded(SystemCOW, "selected")).Refused(http.StatusForbidden, "selects")
}

func TestARequestThatArrivesAfterItsTaskMustBeFulfillable(t *testing.T) {
	s := NewScene(t)
	request := s.Request("id", Unique("late"))
	task := s.Clinic.Create(TaskFor(request, "fulfill", s.Lab))
	for _, wrong := range []Doc{request.With("doNotPerform", true), request.With("status", "draft"), request.With("intent", "proposal")} {
		s.Clinic.Put(wrong).Refused(http.StatusConflict, "already asks")
	}
	s.Lab.Do(task, "accept", "start")
	s.Clinic.Put(request.With("status", "on-hold")).Is(http.StatusCreated)
	s.Lab.Only("Task?code=suspend")
}

func TestAnAmendmentThatComesWithAChangeOfStatusIsTold(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	request = s.Clinic.Put(request.With("status", "on-hold")).OK()
	require.Equal(t, []string{"request-suspended"}, s.Lab.Notices(task))
	s.Clinic.Put(request.With("status", "active", "note", List{Words("Now fasting")})).OK()
	require.ElementsMatch(t, []string{"request-suspended", "request-resumed", "request-amended"}, s.Lab.Notices(task))
}

func TestSubTasksDoNotOutliveOrOutrunTheirParent(t *testing.T) {
	s := NewScene(t)
	courier := s.Party("courier")
	part := func(request, parent Doc, owner *Party) Doc {
		return s.Lab.Create(TaskFor(request, "fulfill", owner).With("partOf", List{RefTo(parent)}, "description", Unique("part")))
	}

	request, task := s.Ordered("accept", "start")
	waiting, underWay := part(request, task, courier), courier.Do(part(request, task, courier), "accept", "start")
	s.Clinic.Do(request, "suspend")
	courier.Only("Task?code=suspend&focus=" + underWay.Ref())
	s.Lab.Do(task, "fail")
	s.Expect(waiting, "cancelled")
	courier.Only("Task?code=abort&status=requested&focus=" + underWay.Ref())

	request, task = s.Ordered("accept", "start")
	question := part(request, task, s.Clinic)
	s.Lab.Do(task, "complete")
	s.Expect(question, "cancelled")

	request, bids := s.Offer(s.Request(), "bid", s.Lab, s.Party("rival"))
	s.Lab.Op(s.Lab.Do(part(request, bids[0], s.Lab), "accept"), "start").Refused(http.StatusConflict, "selected a bid")
}

func TestARepeatedFulfillDoesNotOrderFinishedWorkAgain(t *testing.T) {
	s := NewScene(t)
	request := s.Clinic.Create(s.Request("identifier", List{Identifier(Unique("order"))}))
	again := Params("request", RefTo(request), "performer", Ref(s.Lab.Org()))
	task := s.Clinic.Post("$fulfill", again).Is(http.StatusCreated).Resources()[1]
	s.Lab.Do(task, "accept", "start", "complete")
	require.Equal(t, task.Ref(), s.Clinic.Post("$fulfill", again).OK().Resources()[1].Ref())
	s.Lab.Only("Task")
}

func TestAFulfillerThatSkipsStepsIsToldToResume(t *testing.T) {
	s := NewScene(t)
	s.Lab = s.Party("lab", "skip_steps", true)
	request, _ := s.Ordered()
	s.Clinic.Do(request, "suspend")
	s.Lab.Do(s.Lab.Only("Task?code=suspend"), "accept")
	s.Clinic.Do(request, "resume")
	s.Lab.Only("Task?code=resume&status=requested")
}

func TestTheServiceCannotChangeByAnyBackDoor(t *testing.T) {
	s := NewScene(t)
	other := Words("Something else")
	drug := s.Clinic.Create(Doc{"resourceType": "Medication", "code": Words("Amoxicillin")})
	s.Place(RequestOf("MedicationRequest", s.Patient).With("medicationCodeableConcept", nil, "medicationReference", RefTo(drug)))
	s.Clinic.Put(drug.With("code", other)).Refused(http.StatusUnprocessableEntity, "Medication.code")
	s.Clinic.Put(drug.With("status", "active")).OK()

	member, action := s.Request("id", "m", "intent", "option"), Doc{"resource": Ref("#m")}
	group := RequestOf("RequestGroup", s.Patient).With("contained", List{member}, "action", List{action})
	for _, change := range []struct {
		request Doc
		element string
		to      any
	}{
		{RequestOf("NutritionOrder", s.Patient), "oralDiet", Doc{"type": List{other}}},
		{RequestOf("VisionPrescription", s.Patient), "lensSpecification", List{Doc{"product": other, "eye": "left"}}},
		{group, "contained", List{member.With("code", other)}},
		{group, "action", List{action, Doc{"resource": RefTo(s.Clinic.Create(member))}}},
	} {
		placed, _ := s.Place(change.request)
		s.Clinic.Put(placed.With(change.element, change.to)).Refused(http.StatusUnprocessableEntity, change.element)
	}
}

func TestEveryMemberFollowsItsGroup(t *testing.T) {
	s := NewScene(t)
	listing := func(members ...Doc) Doc {
		var actions List
		for _, member := range members {
			actions = append(actions, Doc{"resource": RefTo(member)})
		}
		return RequestOf("RequestGroup", s.Patient).With("action", actions)
	}
	option := s.Request("intent", "option")
	draft, nested, late := s.Clinic.Create(option.With("status", "draft")), s.Clinic.Create(option), option.With("id", Unique("late"))
	group, _ := s.Place(listing(draft, late, s.Clinic.Create(listing(nested).With("intent", "option"))))
	s.Expect(draft, "active")
	s.Clinic.Put(late).Is(http.StatusCreated)
	s.Lab.Read(late)
	s.Clinic.Do(group, "revoke")
	s.Expect(draft, "revoked", nested, "revoked", late, "revoked")
}

func TestNoPartOfAResultIsAboutAnotherPatient(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	stranger := RefTo(s.Lab.Create(SyntheticPatient()))
	wrong := s.Lab.Create(Doc{"resourceType": "Observation", "status": "final", "code": Words("Sodium"), "subject": stranger})
	s.Lab.Op(task, "progress", "output", s.Report("result", List{RefTo(wrong)})).Refused(http.StatusUnprocessableEntity, wrong.Ref())

	later := s.Report("id", Unique("later"))
	s.Lab.Op(task, "progress", "output", RefTo(later)).OK()
	s.Lab.Put(later.With("subject", stranger)).Refused(http.StatusUnprocessableEntity, "the order is for")
	later = s.Lab.Put(later).Is(http.StatusCreated)
	s.Clinic.Read(later)
	s.Lab.Put(later.With("result", List{RefTo(wrong)})).Refused(http.StatusUnprocessableEntity, wrong.Ref())

	s.Lab.Put(s.Lab.Do(task, "complete").With("output", nil)).Refused(http.StatusConflict, "late or corrected")
}

func TestAnOpenOrderIsClaimedByPutButNotByWhoeverLostIt(t *testing.T) {
	s := NewScene(t)
	stranger := s.Party("stranger")
	_, tasks := s.Offer(s.Request("code", s.ListService(s.Lab)), "open")
	s.Clinic.Do(s.Lab.Do(tasks[0], "claim"), "reassign")
	again := s.Clinic.Only("Task?status=requested")
	s.Lab.Op(again, "claim").Refused(http.StatusConflict, "took this work away")

	claim := Doc{"resourceType": "Task", "id": again.Text("id"), "intent": "order", "status": "accepted"}
	code := func(value string) List { return List{Doc{"system": "urn:orderloop:requisition-code", "value": value}} }
	stranger.Put(claim.With("identifier", code("0000-0000-0000-0000"))).Refused(http.StatusConflict, "taken by another party")
	require.Equal(t, stranger.Org(), stranger.Put(claim.With("identifier", code(RequisitionCode(t, again)))).OK().Text("owner.reference"))
}

func TestThePlacersPutKeepsWhatTheFulfillerSaid(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	held := s.Lab.Op(task, "hold", "reason", "Analyser down").OK()
	held = s.Lab.Put(held.With("input", List{Doc{"type": Words("Bench"), "valueString": "B2"}})).OK()
	s.Clinic.Put(held.With("statusReason", Words("No reason"))).Refused(http.StatusForbidden, "statusReason")
	require.Equal(t, "B2", s.Clinic.Put(held.With("input", nil, "priority", "urgent")).OK().Text("input.valueString"))
}

func TestAnOwnersOwnTaskUpdatesTheOneItHasWhereverTheRequestIs(t *testing.T) {
	s := NewScene(t)
	remote := TaskFor(Doc{}, "fulfill", s.Lab).With("focus", Ref("https://ehr.invalid/ServiceRequest/"+Unique("r")))
	task := s.Clinic.Create(remote)
	require.Equal(t, task.Ref(), s.Lab.Post("Task", remote.With("status", "completed")).OK().Ref())
	require.Equal(t, "requested accepted in-progress completed", s.Clinic.Statuses(task))
}
