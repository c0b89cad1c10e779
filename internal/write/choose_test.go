package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestRankedMovesOnAfterARejectionAFailureOrAReassignment(t *testing.T) {
	s := NewScene(t)
	labs := s.Labs(4)
	request, tasks := s.Offer(s.Request(), "", labs...)
	require.Len(t, tasks, 1)
	labs[1].CannotRead(request, s.Patient)
	referral := s.Clinic.Create(Doc{"resourceType": "Binary", "contentType": "text/plain"})
	s.Clinic.Op(tasks[0], "amend", "description", "Needs an interpreter", "input", RefTo(referral)).OK()
	own := Doc{"type": Words("Our price"), "valueString": "100"}
	labs[0].Patch(tasks[0], Add("/input/-", own)).OK()
	labs[0].Op(tasks[0], "reject", "note", "We are full").OK()

	second := labs[1].Only("Task")
	require.Equal(t, "Needs an interpreter", second.Text("description"))
	require.Equal(t, "Binary", second.Text("input.type.text"), "only the placer's inputs go on")
	require.Empty(t, second.All("note"))
	labs[1].Read(referral)
	labs[1].Do(second, "accept", "fail")
	s.Operator().Do(labs[2].Only("Task"), "reassign")
	last := labs[3].Only("Task")
	s.Clinic.Op(last, "reassign").Refused(http.StatusConflict, "no candidate is left")
	labs[3].Do(last, "reject")
	require.Equal(t, "rejected,failed,cancelled,rejected", s.Clinic.Get("Task?_sort=authored-on").OK().Text("entry.resource.status"))
	s.Expect(request, "active")
}

func TestAnOpenOrderShowsListedPartiesTheOfferButNotThePatient(t *testing.T) {
	s := NewScene(t)
	loser, stranger := s.Party("loser"), s.Party("stranger")
	service := s.ListService(s.Lab, loser)
	stranger.Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(stranger.Org()), "type": List{service}})
	request, tasks := s.Offer(s.Request("code", service), "")
	task := tasks[0]

	require.Equal(t, task.Ref(), loser.Only("Task?owner:missing=true").Ref())
	require.Equal(t, "claim", loser.Get(task.Ref()+"/$actions").OK().Text("parameter.valueCode"))
	loser.Read(request)
	loser.CannotRead(s.Patient)
	loser.Put(task.With("note", List{Words("Maybe")})).Refused(http.StatusForbidden)
	stranger.CannotRead(task, request)
	stranger.Op(task, "claim").Refused(http.StatusNotFound)
	stranger.Op(task, "claim", "code", "0000-0000-0000-0000").Refused(http.StatusNotFound)
	stranger.Post("Task/$claim", Params("code", "0000-0000-0000-0000")).Refused(http.StatusNotFound)

	s.Lab.Do(task, "claim")
	s.Lab.Read(s.Patient)
	loser.CannotRead(task, request, s.Patient)

	s.Clinic.Do(task, "reassign")
	require.Equal(t, "accepted", loser.Do(loser.Only("Task"), "claim").Status(), "the work is on offer again")
}

func TestThePlacerSelectsABidAndNoBidderLearnsOfAnothers(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		labs := s.Labs(3)
		request, tasks := s.Offer(s.Request(), "bid", labs...)
		var bids []Doc
		for i, lab := range labs[:2] {
			bids = append(bids, lab.Create(s.Request("intent", "proposal", "basedOn", List{RefTo(request)}, "note", List{Words("price-" + lab.ID)})))
			lab.Op(tasks[i], "accept", "output", RefTo(bids[i]), "note", "price-"+lab.ID).OK()
			lab.Op(tasks[i], "start").Refused(http.StatusConflict, "selected")
		}
		labs[0].Op(tasks[0], "select").Refused(http.StatusForbidden)
		labs[0].Patch(tasks[0], Add("/businessStatus", Coded(SystemCOW, "selected"))).Refused(http.StatusForbidden)
		labs[0].Op(tasks[0], "start").Refused(http.StatusConflict, "selected")

		seesNoRival := func(i, rival int) {
			t.Helper()
			labs[i].CannotRead(tasks[rival], bids[rival])
			for _, query := range []string{
				"Task?_total=accurate", "Task/_history", "ServiceRequest/_history", "Provenance", "Provenance/_history", "Communication",
				"Task?focus=" + request.Ref() + "&_include=*&_revinclude=Provenance:target",
				"ServiceRequest?_revinclude=Task:focus&_revinclude=ServiceRequest:based-on&_include:iterate=Task:output",
				request.Ref() + "/$results", "$order-status?request=" + request.Ref(),
			} {
				body := string(labs[i].Get(query).OK().JSON())
				for _, trace := range []string{labs[rival].ID, tasks[rival].Text("id"), bids[rival].Text("id")} {
					require.NotContains(t, body, trace, query)
				}
			}
			require.Equal(t, "1", labs[i].Get("Task?_summary=count").OK().Text("total"))
			require.Empty(t, labs[i].Search("Task?output._id="+bids[rival].Text("id")))
		}
		seesNoRival(0, 1)
		seesNoRival(1, 0)

		if s.Clinic.Read(bids[0]); w.Name == "REST" {
			s.Clinic.Put(s.Clinic.Read(tasks[1]).With("businessStatus", Coded(SystemCOW, "selected"))).OK()
		} else {
			s.Clinic.Op(tasks[1], "select", "reason", "Cheaper: price-"+labs[1].ID).OK()
		}
		s.State(tasks[1], "status", "accepted", "businessStatus.coding.code", "selected")
		s.State(tasks[0], "status", "cancelled", "statusReason.text", "not selected")
		s.Expect(tasks[2], "cancelled")
		labs[1].Do(tasks[1], "start", "complete")
		seesNoRival(0, 1)
		seesNoRival(1, 0)
	})
}

func TestAModeCanBeChosenByPlainREST(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other-lab")
	s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org()), Ref(other.Org())}, "meta", Doc{"tag": List{
		Doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}, Doc{"system": "urn:orderloop:mode", "code": "claim"},
	}}))
	other.Put(other.Only("Task").With("status", "accepted")).OK()
	require.Equal(t, "cancelled", s.Lab.Only("Task").Status())
}

func TestOwnersResolveThroughTheDirectory(t *testing.T) {
	s := NewScene(t)
	code, licence := Identifier(Unique("ods")), Identifier(Unique("licence"))
	s.Lab = s.Party("lab", "identifiers", List{code})
	operator := s.Operator()
	doctor := operator.Create(Doc{"resourceType": "Practitioner", "identifier": List{licence}})
	role := operator.Create(Doc{"resourceType": "PractitionerRole", "practitioner": RefTo(doctor), "organization": Ref(s.Lab.Org())})
	department := operator.Create(Doc{"resourceType": "Organization", "name": "Haematology", "partOf": Ref(s.Lab.Org())})
	service := operator.Create(Doc{"resourceType": "HealthcareService", "providedBy": RefTo(department)})
	for _, owner := range []Doc{{"identifier": code}, {"identifier": licence}, RefTo(doctor), RefTo(role), RefTo(department), RefTo(service)} {
		task := s.Clinic.Post("$fulfill", s.Request("performer", List{owner})).Is(http.StatusCreated).Resources()[1]
		require.Equal(t, string(owner.JSON()), string(task.Docs("owner")[0].JSON()))
		require.Equal(t, "accepted", s.Lab.Do(task, "accept").Status())
	}
	require.Len(t, s.Lab.Search("Task?fulfiller="+s.Lab.ID), 6)

	task := s.Clinic.Post("$fulfill", s.Request("performer", List{RefTo(role)})).Is(http.StatusCreated).Resources()[1]
	other := s.Party("other-lab")
	operator.Put(role.With("organization", Ref(other.Org()))).OK()
	other.CannotRead(task)
	s.Lab.Put(task.With("owner", Ref(other.Org()))).Refused(http.StatusForbidden, "$reassign")
	s.Clinic.Put(task.With("owner", Ref(other.Org()))).Refused(http.StatusConflict, "$reassign")
	require.Equal(t, "Bench 3", s.Lab.Put(task.With("owner", Doc{"display": "Bench 3"}, "status", "accepted")).OK().Text("owner.display"))
	s.Lab.Do(task, "start")
}

func TestOnlyEntriesThatTheOperatorWroteOrApprovedRouteOrders(t *testing.T) {
	s := NewScene(t)
	service := s.Lab.Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(s.Lab.Org())})
	routed := func() bool {
		task := s.Clinic.Post("$fulfill", s.Request("performer", List{RefTo(service)})).Is(http.StatusCreated).Resources()[1]
		return s.Lab.Get(task.Ref()).Code == http.StatusOK
	}
	require.False(t, routed())
	s.Lab.Post("/admin/directory/"+service.Ref()+"/approve", nil).Refused(http.StatusForbidden)
	s.Operator().With("If-Match", `W/"7"`).Post("/admin/directory/"+service.Ref()+"/approve", nil).Refused(http.StatusPreconditionFailed)
	s.Operator().Post("/admin/directory/"+service.Ref()+"/approve", nil).OK()
	require.True(t, routed())
	s.Lab.Put(service.With("name", "Changed since")).OK()
	require.False(t, routed())
}

func TestAnUnroutedOrderIsKeptAndShownToItsPlacerAndTheOperator(t *testing.T) {
	s := NewScene(t)
	task := s.Clinic.Post("$fulfill", s.Request("performer", List{Doc{"display": "The lab on the corner"}})).Is(http.StatusCreated).Resources()[1]
	const unrouted = "Task?fulfiller:missing=true&owner:missing=false&status=requested"
	require.Equal(t, task.Ref(), s.Clinic.Only(unrouted).Ref())
	require.Equal(t, task.Ref(), s.Operator().Only(unrouted+"&placer="+s.Clinic.ID).Ref())

	s.Operator().Op(task, "reassign", "performer", Ref(s.Lab.Org())).OK()
	require.Empty(t, s.Clinic.Search(unrouted))
	s.Lab.Do(s.Lab.Only("Task"), "accept")
	s.Lab.Read(s.Patient)
}

func TestOnePartyCanBeOnBothSides(t *testing.T) {
	s := NewScene(t)
	s.Lab = s.Clinic
	request, task := s.Ordered("accept", "start")
	s.Clinic.Create(s.Request("intent", "filler-order", "replaces", List{RefTo(request)}))
	s.Clinic.Put(task.With("status", "completed", "priority", "urgent", "output", List{Attached(s.Clinic.Create(s.Report()))})).OK()
	require.Equal(t, "completed", s.Clinic.Do(request, "complete").Status())
}
