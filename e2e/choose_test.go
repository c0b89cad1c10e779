package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

func requisitionCode(t *testing.T, task doc) string {
	t.Helper()
	for _, id := range task.docs("identifier") {
		if id.text("system") == "urn:orderloop:requisition-code" {
			return id.text("value")
		}
	}
	t.Fatal("the Task has no requisition code")
	return ""
}

func (s *scene) labs(count int) []*party {
	s.t.Helper()
	labs := make([]*party, count)
	for i := range labs {
		labs[i] = s.party("lab")
	}
	return labs
}

// list has the operator enter parties in the directory as offering a new service, and returns its code.
func (s *scene) list(parties ...*party) doc {
	s.t.Helper()
	service := coded("urn:test", unique("service"))
	for _, p := range parties {
		s.operator().create(doc{"resourceType": "HealthcareService", "providedBy": ref(p.org()), "type": list{service}})
	}
	return service
}

func TestRankedMovesOnAfterARejectionAFailureOrAReassignment(t *testing.T) {
	s := newScene(t)
	labs := s.labs(4)
	request, tasks := s.offer(s.request(), "", labs...)
	require.Len(t, tasks, 1)
	labs[1].cannotRead(request, s.patient)
	referral := s.clinic.create(doc{"resourceType": "Binary", "contentType": "text/plain"})
	s.clinic.op(tasks[0], "amend", "description", "Needs an interpreter", "input", refTo(referral)).ok()
	own := doc{"type": words("Our price"), "valueString": "100"}
	labs[0].patch(tasks[0], add("/input/-", own)).ok()
	labs[0].op(tasks[0], "reject", "note", "We are full").ok()

	second := labs[1].only("Task")
	require.Equal(t, "Needs an interpreter", second.text("description"))
	require.Equal(t, "Binary", second.text("input.type.text"), "only the placer's inputs go on")
	require.Empty(t, second.all("note"))
	labs[1].read(referral)
	labs[1].do(second, "accept", "fail")
	s.operator().do(labs[2].only("Task"), "reassign")
	last := labs[3].only("Task")
	s.clinic.op(last, "reassign").refused(http.StatusConflict, "no candidate is left")
	labs[3].do(last, "reject")
	require.Equal(t, "rejected,failed,cancelled,rejected", s.clinic.get("Task?_sort=authored-on").ok().text("entry.resource.status"))
	s.expect(request, "active")
}

func TestOfSixteenClaimsAtOnceExactlyOneWins(t *testing.T) {
	s := newScene(t)
	labs := s.labs(16)
	oneWins := func(request doc, claim func(i int) *response) {
		t.Helper()
		require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusConflict: 15}, tally(together(len(labs), claim)))
		winner := s.clinic.only("Task?status:not=cancelled&focus=" + request.ref())
		require.Equal(t, "requested accepted", s.clinic.statuses(winner))
	}

	request, tasks := s.offer(s.request(), "claim", labs...)
	oneWins(request, func(i int) *response { return labs[i].op(tasks[i], "accept") })
	for _, loser := range s.clinic.search("Task?status=cancelled") {
		require.Equal(t, "not selected", loser.text("statusReason.text"))
	}

	service := s.list(labs...)
	request, tasks = s.offer(s.request("code", service), "open")
	oneWins(request, func(i int) *response { return labs[i].op(tasks[0], "claim") })

	request, tasks = s.offer(s.request("code", service), "")
	oneWins(request, func(i int) *response {
		return labs[i].put(tasks[0].with("status", "accepted", "owner", ref(labs[i].org())))
	})

	request, tasks = s.offer(s.request(), "")
	code := requisitionCode(t, tasks[0])
	oneWins(request, func(i int) *response { return labs[i].op(tasks[0], "claim", "code", code) })
}

func TestAnOpenOrderShowsListedPartiesTheOfferButNotThePatient(t *testing.T) {
	s := newScene(t)
	loser, stranger := s.party("loser"), s.party("stranger")
	service := s.list(s.lab, loser)
	stranger.create(doc{"resourceType": "HealthcareService", "providedBy": ref(stranger.org()), "type": list{service}})
	request, tasks := s.offer(s.request("code", service), "")
	task := tasks[0]

	require.Equal(t, task.ref(), loser.only("Task?owner:missing=true").ref())
	require.Equal(t, "claim", loser.get(task.ref()+"/$actions").ok().text("parameter.valueCode"))
	loser.read(request)
	loser.cannotRead(s.patient)
	loser.put(task.with("note", list{words("Maybe")})).refused(http.StatusForbidden)
	stranger.cannotRead(task, request)
	stranger.op(task, "claim").refused(http.StatusNotFound)
	stranger.op(task, "claim", "code", "0000-0000-0000-0000").refused(http.StatusNotFound)
	stranger.post("Task/$claim", params("code", "0000-0000-0000-0000")).refused(http.StatusNotFound)

	s.lab.do(task, "claim")
	s.lab.read(s.patient)
	loser.cannotRead(task, request, s.patient)

	s.clinic.do(task, "reassign")
	require.Equal(t, "accepted", loser.do(loser.only("Task"), "claim").status(), "the work is on offer again")
}

func TestThePlacerSelectsABidAndNoBidderLearnsOfAnothers(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene, w way) {
		labs := s.labs(3)
		request, tasks := s.offer(s.request(), "bid", labs...)
		var bids []doc
		for i, lab := range labs[:2] {
			bids = append(bids, lab.create(s.request("intent", "proposal", "basedOn", list{refTo(request)}, "note", list{words("price-" + lab.id)})))
			lab.op(tasks[i], "accept", "output", refTo(bids[i]), "note", "price-"+lab.id).ok()
			lab.op(tasks[i], "start").refused(http.StatusConflict, "selected")
		}
		labs[0].op(tasks[0], "select").refused(http.StatusForbidden)
		labs[0].patch(tasks[0], add("/businessStatus", coded(systemCOW, "selected"))).refused(http.StatusForbidden)
		labs[0].op(tasks[0], "start").refused(http.StatusConflict, "selected")

		seesNoRival := func(i, rival int) {
			t.Helper()
			labs[i].cannotRead(tasks[rival], bids[rival])
			for _, query := range []string{
				"Task?_total=accurate", "Task/_history", "ServiceRequest/_history", "Provenance", "Provenance/_history", "Communication",
				"Task?focus=" + request.ref() + "&_include=*&_revinclude=Provenance:target",
				"ServiceRequest?_revinclude=Task:focus&_revinclude=ServiceRequest:based-on&_include:iterate=Task:output",
				request.ref() + "/$results", "$order-status?request=" + request.ref(),
			} {
				body := string(labs[i].get(query).ok().json())
				for _, trace := range []string{labs[rival].id, tasks[rival].text("id"), bids[rival].text("id")} {
					require.NotContains(t, body, trace, query)
				}
			}
			require.Equal(t, "1", labs[i].get("Task?_summary=count").ok().text("total"))
			require.Empty(t, labs[i].search("Task?output._id="+bids[rival].text("id")))
		}
		seesNoRival(0, 1)
		seesNoRival(1, 0)

		if s.clinic.read(bids[0]); w.name == "REST" {
			s.clinic.put(s.clinic.read(tasks[1]).with("businessStatus", coded(systemCOW, "selected"))).ok()
		} else {
			s.clinic.op(tasks[1], "select", "reason", "Cheaper: price-"+labs[1].id).ok()
		}
		s.state(tasks[1], "status", "accepted", "businessStatus.coding.code", "selected")
		s.state(tasks[0], "status", "cancelled", "statusReason.text", "not selected")
		s.expect(tasks[2], "cancelled")
		labs[1].do(tasks[1], "start", "complete")
		seesNoRival(0, 1)
		seesNoRival(1, 0)
	})
}

func TestAModeCanBeChosenByPlainREST(t *testing.T) {
	s := newScene(t)
	other := s.party("other-lab")
	s.clinic.create(s.request("performer", list{ref(s.lab.org()), ref(other.org())}, "meta", doc{"tag": list{
		doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}, doc{"system": "urn:orderloop:mode", "code": "claim"},
	}}))
	other.put(other.only("Task").with("status", "accepted")).ok()
	require.Equal(t, "cancelled", s.lab.only("Task").status())
}

func TestOwnersResolveThroughTheDirectory(t *testing.T) {
	s := newScene(t)
	code, licence := identifier(unique("ods")), identifier(unique("licence"))
	s.lab = s.party("lab", "identifiers", list{code})
	operator := s.operator()
	doctor := operator.create(doc{"resourceType": "Practitioner", "identifier": list{licence}})
	role := operator.create(doc{"resourceType": "PractitionerRole", "practitioner": refTo(doctor), "organization": ref(s.lab.org())})
	department := operator.create(doc{"resourceType": "Organization", "name": "Haematology", "partOf": ref(s.lab.org())})
	service := operator.create(doc{"resourceType": "HealthcareService", "providedBy": refTo(department)})
	for _, owner := range []doc{{"identifier": code}, {"identifier": licence}, refTo(doctor), refTo(role), refTo(department), refTo(service)} {
		task := s.clinic.post("$fulfill", s.request("performer", list{owner})).is(http.StatusCreated).resources()[1]
		require.Equal(t, string(owner.json()), string(task.docs("owner")[0].json()))
		require.Equal(t, "accepted", s.lab.do(task, "accept").status())
	}
	require.Len(t, s.lab.search("Task?fulfiller="+s.lab.id), 6)

	task := s.clinic.post("$fulfill", s.request("performer", list{refTo(role)})).is(http.StatusCreated).resources()[1]
	other := s.party("other-lab")
	operator.put(role.with("organization", ref(other.org()))).ok()
	other.cannotRead(task)
	s.lab.put(task.with("owner", ref(other.org()))).refused(http.StatusForbidden, "$reassign")
	s.clinic.put(task.with("owner", ref(other.org()))).refused(http.StatusConflict, "$reassign")
	require.Equal(t, "Bench 3", s.lab.put(task.with("owner", doc{"display": "Bench 3"}, "status", "accepted")).ok().text("owner.display"))
	s.lab.do(task, "start")
}

func TestOnlyEntriesThatTheOperatorWroteOrApprovedRouteOrders(t *testing.T) {
	s := newScene(t)
	service := s.lab.create(doc{"resourceType": "HealthcareService", "providedBy": ref(s.lab.org())})
	routed := func() bool {
		task := s.clinic.post("$fulfill", s.request("performer", list{refTo(service)})).is(http.StatusCreated).resources()[1]
		return s.lab.get(task.ref()).code == http.StatusOK
	}
	require.False(t, routed())
	s.lab.post("/admin/directory/"+service.ref()+"/approve", nil).refused(http.StatusForbidden)
	s.operator().with("If-Match", `W/"7"`).post("/admin/directory/"+service.ref()+"/approve", nil).refused(http.StatusPreconditionFailed)
	s.operator().post("/admin/directory/"+service.ref()+"/approve", nil).ok()
	require.True(t, routed())
	s.lab.put(service.with("name", "Changed since")).ok()
	require.False(t, routed())
}

func TestAnUnroutedOrderIsKeptAndShownToItsPlacerAndTheOperator(t *testing.T) {
	s := newScene(t)
	task := s.clinic.post("$fulfill", s.request("performer", list{doc{"display": "The lab on the corner"}})).is(http.StatusCreated).resources()[1]
	const unrouted = "Task?fulfiller:missing=true&owner:missing=false&status=requested"
	require.Equal(t, task.ref(), s.clinic.only(unrouted).ref())
	require.Equal(t, task.ref(), s.operator().only(unrouted+"&placer="+s.clinic.id).ref())

	s.operator().op(task, "reassign", "performer", ref(s.lab.org())).ok()
	require.Empty(t, s.clinic.search(unrouted))
	s.lab.do(s.lab.only("Task"), "accept")
	s.lab.read(s.patient)
}

func TestOnePartyCanBeOnBothSides(t *testing.T) {
	s := newScene(t)
	s.lab = s.clinic
	request, task := s.ordered("accept", "start")
	s.clinic.create(s.request("intent", "filler-order", "replaces", list{refTo(request)}))
	s.clinic.put(task.with("status", "completed", "priority", "urgent", "output", list{attached(s.clinic.create(s.report()))})).ok()
	require.Equal(t, "completed", s.clinic.do(request, "complete").status())
}
