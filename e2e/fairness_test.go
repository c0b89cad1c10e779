package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests are about what one side must not be able to do to the other, or to a rival.

func TestAProposalCannotSmuggleInAnotherChange(t *testing.T) {
	s := newScene(t)
	prescription := s.clinic.create(requestOf("MedicationRequest", s.patient))
	propose := func(proposal doc) (stored, task doc) {
		_, task = s.ordered()
		stored = s.lab.create(proposal.with("intent", "proposal"))
		return stored, s.lab.op(task, "propose-alternative", "output", refTo(stored)).ok()
	}

	_, task := propose(requestOf("MedicationRequest", s.patient).with("priorPrescription", refTo(prescription)))
	s.clinic.do(task, "accept-alternative")
	s.expect(prescription, "active")

	proposal, task := propose(s.request())
	s.lab.put(proposal.with("code", words("Something dearer"))).ok()
	s.clinic.op(task, "accept-alternative").refused(http.StatusConflict, "has changed since it was proposed")
}

func TestThePlacersOwnSubTaskDoesNotCompleteTheFulfillersWork(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	s.clinic.create(taskFor(request, "fulfill", s.clinic).with("partOf", list{refTo(task)}, "status", "completed"))
	s.clinic.op(request, "complete").refused(http.StatusConflict, "in-progress")
}

func TestARankedOrderDoesNotMoveOnOnceThePlacerHasTurnedAway(t *testing.T) {
	s := newScene(t)
	second, third := s.party("second"), s.party("third")

	_, tasks := s.offer(s.request(), "ranked", s.lab, second)
	s.clinic.op(s.lab.do(tasks[0], "accept", "start"), "request-cancel").is(http.StatusCreated)
	s.lab.do(tasks[0], "fail")
	s.lab.op(tasks[0], "progress", "output", "Nothing was found").ok()

	request, tasks := s.offer(s.request(), "ranked", s.lab, second)
	s.clinic.create(taskFor(request, "fulfill", third))
	s.lab.do(tasks[0], "reject")
	require.Empty(t, second.search("Task"))
}

func TestAPreliminaryResultKeepsTheLoopOpenHoweverItIsAttached(t *testing.T) {
	s := newScene(t)
	s.placedBy(s.party("clinic", "auto_complete", true))
	finalise := func(request, result doc) {
		t.Helper()
		s.expect(request, "active")
		s.lab.put(result.with("status", "final")).ok()
		s.expect(request, "completed")
	}

	request, task := s.ordered("accept", "start")
	culture := s.lab.create(s.report("status", "preliminary", "code", words("Culture")))
	s.lab.op(task, "complete", "output", refTo(culture), "output", s.report("code", words("Microscopy"))).ok()
	finalise(request, culture)

	request, task = s.ordered("accept", "start")
	unlisted := s.lab.create(s.report("status", "preliminary", "basedOn", list{refTo(request)}))
	s.lab.do(task, "complete")
	finalise(request, unlisted)

	request, task = s.ordered("accept", "start")
	ofPart := s.lab.create(s.report("status", "preliminary"))
	s.lab.create(taskFor(request, "fulfill", s.lab).with("partOf", list{refTo(task)}, "status", "completed", "output", list{attached(ofPart)}))
	s.lab.do(task, "complete")
	finalise(request, ofPart)
}

func TestAFulfillerWhoseTaskIsCancelledSeesNothingLaterButARevocation(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	s.clinic.do(task, "cancel")
	s.clinic.do(request, "revoke")
	require.Equal(t, "revoked", s.lab.read(request).status())

	request, task = s.ordered("accept")
	later := s.clinic.create(s.report())
	s.clinic.post("", bundle("transaction",
		entry("PUT", request.ref(), request.with("supportingInfo", list{refTo(later)})), entry("POST", task.ref()+"/$cancel", nil))).ok()
	s.clinic.do(request, "revoke")
	require.Equal(t, request, s.lab.read(request))
	s.lab.cannotRead(later)
}

func TestABidderThatLostSeesNothingLaterWhileItHasNotAnswered(t *testing.T) {
	s := newScene(t)
	silent := s.party("silent", "skip_steps", true)
	request, tasks := s.offer(s.request(), "claim", s.lab, silent)
	s.lab.do(tasks[0], "accept")
	s.clinic.put(request.with("note", list{words("For the winner")})).ok()
	require.Equal(t, request, silent.read(request))
	require.Empty(t, silent.notices(tasks[1]))
}

func TestOnlyThePlacerAsksAndOnlyTheFulfillerIsAsked(t *testing.T) {
	s := newScene(t)
	other := s.party("other")
	request, task := s.ordered("accept", "start")
	s.operator().post("Task", taskFor(task, "abort", nil)).refused(http.StatusForbidden, "Orderloop-On-Behalf-Of")
	s.clinic.post("Task", taskFor(task, "abort", other)).refused(http.StatusUnprocessableEntity, "Task.owner")
	s.lab.post("Task", taskFor(request, "abort", other).with("intent", "proposal")).refused(http.StatusUnprocessableEntity, "Task.owner")

	draft := s.clinic.create(s.request("status", "draft", "performer", list{ref(s.lab.org())}))
	s.lab.post("Task", taskFor(draft, "fulfill", s.lab).with("status", "draft")).refused(http.StatusConflict, "draft")
	s.lab.cannotRead(draft)

	_, bids := s.offer(s.request(), "bid", s.lab, other)
	s.lab.op(bids[0], "accept", "businessStatus", coded(systemCOW, "selected")).refused(http.StatusForbidden, "selects")
}

func TestARequestThatArrivesAfterItsTaskMustBeFulfillable(t *testing.T) {
	s := newScene(t)
	request := s.request("id", unique("late"))
	task := s.clinic.create(taskFor(request, "fulfill", s.lab))
	for _, wrong := range []doc{request.with("doNotPerform", true), request.with("status", "draft"), request.with("intent", "proposal")} {
		s.clinic.put(wrong).refused(http.StatusConflict, "already asks")
	}
	s.lab.do(task, "accept", "start")
	s.clinic.put(request.with("status", "on-hold")).is(http.StatusCreated)
	s.lab.only("Task?code=suspend")
}

func TestAnAmendmentThatComesWithAChangeOfStatusIsTold(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	request = s.clinic.put(request.with("status", "on-hold")).ok()
	require.Empty(t, s.lab.notices(task))
	s.clinic.put(request.with("status", "active", "note", list{words("Now fasting")})).ok()
	require.Equal(t, []string{"request-amended"}, s.lab.notices(task))
}

func TestSubTasksDoNotOutliveOrOutrunTheirParent(t *testing.T) {
	s := newScene(t)
	courier := s.party("courier")
	part := func(request, parent doc, owner *party) doc {
		return s.lab.create(taskFor(request, "fulfill", owner).with("partOf", list{refTo(parent)}, "description", unique("part")))
	}

	request, task := s.ordered("accept", "start")
	waiting, underWay := part(request, task, courier), courier.do(part(request, task, courier), "accept", "start")
	s.clinic.do(request, "suspend")
	courier.only("Task?code=suspend&focus=" + underWay.ref())
	s.lab.do(task, "fail")
	s.expect(waiting, "cancelled")
	courier.only("Task?code=abort&status=requested&focus=" + underWay.ref())

	request, task = s.ordered("accept", "start")
	question := part(request, task, s.clinic)
	s.lab.do(task, "complete")
	s.expect(question, "cancelled")

	request, bids := s.offer(s.request(), "bid", s.lab, s.party("rival"))
	s.lab.op(s.lab.do(part(request, bids[0], s.lab), "accept"), "start").refused(http.StatusConflict, "selected a bid")
}

func TestARepeatedFulfillDoesNotOrderFinishedWorkAgain(t *testing.T) {
	s := newScene(t)
	request := s.clinic.create(s.request("identifier", list{identifier(unique("order"))}))
	again := params("request", refTo(request), "performer", ref(s.lab.org()))
	task := s.clinic.post("$fulfill", again).is(http.StatusCreated).resources()[1]
	s.lab.do(task, "accept", "start", "complete")
	require.Equal(t, task.ref(), s.clinic.post("$fulfill", again).ok().resources()[1].ref())
	s.lab.only("Task")
}

func TestAFulfillerThatSkipsStepsIsToldToResume(t *testing.T) {
	s := newScene(t)
	s.lab = s.party("lab", "skip_steps", true)
	request, _ := s.ordered()
	s.clinic.do(request, "suspend")
	s.lab.do(s.lab.only("Task?code=suspend"), "accept")
	s.clinic.do(request, "resume")
	s.lab.only("Task?code=resume&status=requested")
}

func TestTheServiceCannotChangeByAnyBackDoor(t *testing.T) {
	s := newScene(t)
	other := words("Something else")
	drug := s.clinic.create(doc{"resourceType": "Medication", "code": words("Amoxicillin")})
	s.place(requestOf("MedicationRequest", s.patient).with("medicationCodeableConcept", nil, "medicationReference", refTo(drug)))
	s.clinic.put(drug.with("code", other)).refused(http.StatusUnprocessableEntity, "Medication.code")
	s.clinic.put(drug.with("status", "active")).ok()

	member, action := s.request("id", "m", "intent", "option"), doc{"resource": ref("#m")}
	group := requestOf("RequestGroup", s.patient).with("contained", list{member}, "action", list{action})
	for _, change := range []struct {
		request doc
		element string
		to      any
	}{
		{requestOf("NutritionOrder", s.patient), "oralDiet", doc{"type": list{other}}},
		{requestOf("VisionPrescription", s.patient), "lensSpecification", list{doc{"product": other, "eye": "left"}}},
		{group, "contained", list{member.with("code", other)}},
		{group, "action", list{action, doc{"resource": refTo(s.clinic.create(member))}}},
	} {
		placed, _ := s.place(change.request)
		s.clinic.put(placed.with(change.element, change.to)).refused(http.StatusUnprocessableEntity, change.element)
	}
}

func TestEveryMemberFollowsItsGroup(t *testing.T) {
	s := newScene(t)
	listing := func(members ...doc) doc {
		var actions list
		for _, member := range members {
			actions = append(actions, doc{"resource": refTo(member)})
		}
		return requestOf("RequestGroup", s.patient).with("action", actions)
	}
	option := s.request("intent", "option")
	draft, nested, late := s.clinic.create(option.with("status", "draft")), s.clinic.create(option), option.with("id", unique("late"))
	group, _ := s.place(listing(draft, late, s.clinic.create(listing(nested).with("intent", "option"))))
	s.expect(draft, "active")
	s.clinic.put(late).is(http.StatusCreated)
	s.lab.read(late)
	s.clinic.do(group, "revoke")
	s.expect(draft, "revoked", nested, "revoked", late, "revoked")
}

func TestNoPartOfAResultIsAboutAnotherPatient(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept", "start")
	stranger := refTo(s.lab.create(syntheticPatient()))
	wrong := s.lab.create(doc{"resourceType": "Observation", "status": "final", "code": words("Sodium"), "subject": stranger})
	s.lab.op(task, "progress", "output", s.report("result", list{refTo(wrong)})).refused(http.StatusUnprocessableEntity, wrong.ref())

	later := s.report("id", unique("later"))
	s.lab.op(task, "progress", "output", refTo(later)).ok()
	s.lab.put(later.with("subject", stranger)).refused(http.StatusUnprocessableEntity, "the order is for")
	later = s.lab.put(later).is(http.StatusCreated)
	s.clinic.read(later)
	s.lab.put(later.with("result", list{refTo(wrong)})).refused(http.StatusUnprocessableEntity, wrong.ref())

	s.lab.put(s.lab.do(task, "complete").with("output", nil)).refused(http.StatusConflict, "late or corrected")
}

func TestAnOpenOrderIsClaimedByPutButNotByWhoeverLostIt(t *testing.T) {
	s := newScene(t)
	stranger := s.party("stranger")
	_, tasks := s.offer(s.request("code", s.list(s.lab)), "open")
	s.clinic.do(s.lab.do(tasks[0], "claim"), "reassign")
	again := s.clinic.only("Task?status=requested")
	s.lab.op(again, "claim").refused(http.StatusConflict, "took this work away")

	claim := doc{"resourceType": "Task", "id": again.text("id"), "intent": "order", "status": "accepted"}
	code := func(value string) list { return list{doc{"system": "urn:orderloop:requisition-code", "value": value}} }
	stranger.put(claim.with("identifier", code("0000-0000-0000-0000"))).refused(http.StatusConflict, "taken by another party")
	require.Equal(t, stranger.org(), stranger.put(claim.with("identifier", code(requisitionCode(t, again)))).ok().text("owner.reference"))
}

func TestThePlacersPutKeepsWhatTheFulfillerSaid(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept", "start")
	held := s.lab.op(task, "hold", "reason", "Analyser down").ok()
	held = s.lab.put(held.with("input", list{doc{"type": words("Bench"), "valueString": "B2"}})).ok()
	s.clinic.put(held.with("statusReason", words("No reason"))).refused(http.StatusForbidden, "statusReason")
	require.Equal(t, "B2", s.clinic.put(held.with("input", nil, "priority", "urgent")).ok().text("input.valueString"))
}

func TestAnOwnersOwnTaskUpdatesTheOneItHasWhereverTheRequestIs(t *testing.T) {
	s := newScene(t)
	remote := taskFor(doc{}, "fulfill", s.lab).with("focus", ref("https://ehr.invalid/ServiceRequest/"+unique("r")))
	task := s.clinic.create(remote)
	require.Equal(t, task.ref(), s.lab.post("Task", remote.with("status", "completed")).ok().ref())
	require.Equal(t, "requested accepted in-progress completed", s.clinic.statuses(task))
}
