package write_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestARequestThatNamesAPerformerAndIsNotOrderedIsListed(t *testing.T) {
	s := NewScene(t)
	lab := Ref(s.Lab.Org())
	for _, request := range []Doc{
		s.Request("performer", List{lab}),
		RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"performer": lab}),
		RequestOf("DeviceRequest", s.Patient).With("performer", lab),
		RequestOf("SupplyRequest", s.Patient).With("supplier", List{lab}),
	} {
		for _, leave := range []func(stored Doc){
			func(stored Doc) { s.Clinic.Post("$fulfill", Params("request", RefTo(stored))).Is(http.StatusCreated) },
			func(stored Doc) { s.Clinic.Create(TaskFor(stored, "fulfill", s.Lab)) },
			func(stored Doc) { s.Clinic.Do(stored, "revoke") },
			func(stored Doc) { s.Clinic.Op(stored, "dismiss", "reason", "It went by fax").OK() },
		} {
			require.Contains(t, s.Clinic.Warnings("POST", request.Text("resourceType"), request), "no order was placed")
			listed := s.Clinic.Unmatched()
			require.Len(t, listed, 1)
			stored := s.Clinic.Get(listed[0]).OK()
			s.WaitsFor(stored, "unmatched", s.Clinic)
			require.Empty(t, s.Lab.Unmatched())
			leave(stored)
			require.Empty(t, s.Clinic.Unmatched())
		}
	}

	s.Clinic.Create(s.Request())
	s.Clinic.Create(s.Request("performer", List{Ref(s.Clinic.Org())}))
	s.Clinic.Create(s.Request("performer", List{lab}, "intent", "plan"))
	draft := s.Clinic.Create(s.Request("performer", List{lab}, "status", "draft"))
	s.Clinic.Post("", Bundle("transaction", Entry("POST", "ServiceRequest", s.Request("performer", List{lab}), "fullUrl", EntryURL(2)),
		Entry("POST", "Task", TaskFor(s.Patient, "fulfill", s.Lab).With("focus", Ref(EntryURL(2)))))).OK()
	require.Empty(t, s.Clinic.Unmatched())
	s.Clinic.Op(draft, "dismiss", "reason", "No").Refused(http.StatusConflict, "not on the Unmatched list")
	s.Clinic.Do(draft, "activate")
	require.Equal(t, []string{draft.Ref()}, s.Clinic.Unmatched())
	s.Clinic.Op(draft, "dismiss").Refused(http.StatusUnprocessableEntity, "reason")
}

func TestAutoFulfillOrdersEveryActiveRequestThatNamesAPerformer(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_fulfill", true))
	s.Clinic.Create(s.Request())
	request := s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org())}))
	s.CoordinationIs(s.Lab.Only("Task"), "requested", request)
	require.Empty(t, s.Clinic.Unmatched())
}

func TestAResultWhoseOrderIsNotFoundIsListedAndMatchedByHand(t *testing.T) {
	s := NewScene(t).Auto().ResultsOnly()
	s.Patient = s.Clinic.Create(withMRN("4471"))
	other, _ := s.Place(s.Request("subject", Doc{"identifier": mrn("9902")}))
	rivals, _ := s.Offer(s.Request(), "", s.Party("rival"))
	for _, origin := range []Doc{{"identifier": Identifier("mistyped")}, Ref("ServiceRequest/none"), Ref("https://ehr.invalid/ServiceRequest/7")} {
		request, task := s.Ordered()
		require.Contains(t, s.Lab.Warnings("POST", "DiagnosticReport", s.Report("basedOn", List{origin})), "no order of yours")
		report := s.Lab.Get(s.Lab.Unmatched()[0]).OK()
		require.Contains(t, s.Operator().Unmatched(), report.Ref())
		s.Clinic.CannotRead(report)

		s.Lab.Op(report, "match-order", "order", RefTo(other)).Refused(http.StatusUnprocessableEntity, "another patient")
		s.Lab.Op(report, "match-order", "order", RefTo(rivals)).Refused(http.StatusUnprocessableEntity, "asked to fulfil")
		s.Lab.Op(report, "match-order").Refused(http.StatusUnprocessableEntity, "still names no order")
		s.Clinic.Op(report, "match-order", "order", RefTo(request)).Refused(http.StatusNotFound)
		s.Lab.Op(report, "match-order", "order", RefTo(request)).OK()
		s.Expect(task, "completed", request, "completed", report, "final")
		require.Empty(t, s.Lab.Unmatched())
	}

	answer := Doc{"resourceType": "Communication", "status": "completed", "about": List{Ref("Task/mistyped")}}
	require.Contains(t, s.Clinic.Warnings("POST", "Communication", answer), "no order of yours")
	require.Len(t, s.Clinic.Unmatched(), 1)
}

func TestAnUnmatchedResultLeavesTheListWhenItsOrderArrivesOrItIsCorrected(t *testing.T) {
	s := NewScene(t).ResultsOnly()
	number := Identifier(Unique("order"))
	early := s.Lab.Create(s.Report("subject", nil, "basedOn", List{Doc{"identifier": number}}))
	mistyped := s.Lab.Create(s.Report("subject", nil, "basedOn", List{Doc{"identifier": Identifier("mistyped")}}))
	_, task := s.Place(s.Request("identifier", List{number}))
	Becomes(t, s.Clinic, task, "status", "completed")
	s.Clinic.Read(early)
	require.Equal(t, []string{mistyped.Ref()}, s.Lab.Unmatched())

	request, task := s.Ordered()
	s.Lab.Put(mistyped.With("basedOn", List{RefTo(request)})).OK()
	s.Expect(task, "completed")
	require.Empty(t, s.Lab.Unmatched())
}

func TestTheUnmatchedAreChasedAndACriticalResultAtOnce(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "")
	site.StopClock(t, time.Date(2031, time.March, 3, 9, 0, 0, 0, time.UTC))
	s := SceneAt(t, site)
	toOperator := func(about Doc) int {
		return len(s.Operator().Search("Communication?recipient:identifier=operator&about=" + about.Ref()))
	}
	request := s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org())}, "priority", "stat"))
	critical := s.Lab.Create(s.Potassium(7.4, "HH", "basedOn", List{Doc{"identifier": Identifier("mistyped")}}))
	require.Equal(t, []string{"escalation"}, s.Lab.Notices(critical))
	require.Equal(t, 1, toOperator(critical))
	require.Equal(t, []string{critical.Ref(), request.Ref()}, s.Operator().Unmatched())

	site.Advance(t, 15*time.Minute)
	require.Equal(t, []string{"reminder"}, s.Clinic.Notices(request))
	site.Advance(t, 15*time.Minute)
	require.Equal(t, 2, toOperator(critical))
	s.Lab.Op(critical, "dismiss", "reason", "Telephoned").OK()
	for range 2 {
		require.Zero(t, toOperator(request))
		site.Advance(t, 2*time.Hour)
	}
	require.Equal(t, []string{"reminder", "escalation", "escalation", "escalation"}, s.Clinic.Notices(request))
	require.Equal(t, 1, toOperator(request))
	require.Equal(t, 2, toOperator(critical))
}
