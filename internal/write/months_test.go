package write_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// calendar is a site whose clock is moved by hand, from Monday 6 January 2031.
type calendar struct {
	*Scene
	site *Site
	now  time.Time
}

func newCalendar(t *testing.T, configuration string) *calendar {
	t.Parallel()
	c := &calendar{site: NewSite(t, configuration), now: time.Date(2031, time.January, 6, 9, 0, 0, 0, time.UTC)}
	c.site.StopClock(t, c.now)
	c.Scene = SceneAt(t, c.site)
	return c
}

func (c *calendar) goTo(date string) {
	to := Must(time.Parse(time.DateOnly, date)).Add(10 * time.Hour)
	c.site.Advance(c.T, to.Sub(c.now))
	c.now = to
}

// heard lists the day and the category of each Communication that a party has about a Task.
func (*calendar) heard(p *Party, task Doc) (all []string) {
	for _, message := range p.Search("Communication?about=" + task.Ref() + "&recipient=" + p.Org() + "&_sort=_lastUpdated") {
		all = append(all, message.Text("sent")[:len(time.DateOnly)]+" "+message.Text("category.coding.code"))
	}
	return all
}

func (c *calendar) escalations(task Doc) (days []string) {
	for _, escalation := range c.Operator().Search("Task?code=escalate&_sort=authored-on&focus=" + task.Ref()) {
		days = append(days, escalation.Text("authoredOn")[:len(time.DateOnly)])
	}
	return days
}

func appointment(s *Scene, request Doc, date string) Doc {
	return Doc{"resourceType": "Appointment", "status": "booked", "basedOn": List{RefTo(request)}, "start": date + "T09:00:00Z", "end": date + "T09:30:00Z",
		"participant": List{Doc{"actor": RefTo(s.Patient), "status": "accepted"}}}
}

func TestAReferralIsBookedMissedRebookedAndReportedOverNineMonths(t *testing.T) {
	c := newCalendar(t, "")
	request, task := c.Ordered("accept")
	c.goTo("2031-01-08")
	first := c.Lab.Create(appointment(c.Scene, request, "2031-04-07"))
	c.goTo("2031-04-08")
	c.Lab.Put(first.With("status", "noshow")).OK()
	c.WaitsFor(task, "rebook", c.Lab)
	require.Equal(t, []string{c.OrderPage(task)}, c.Clinic.Worklist("flag=rebook"))
	c.goTo("2031-04-16")
	second := c.Lab.Create(appointment(c.Scene, request, "2031-07-07"))
	c.goTo("2031-07-07")
	c.Lab.Put(second.With("status", "fulfilled")).OK()
	c.Lab.Do(task, "start")
	c.goTo("2031-10-01")
	c.Lab.Op(task, "complete", "output", c.Report()).OK()
	c.Clinic.Do(request, "complete")
	c.goTo("2032-01-01")

	require.Equal(t, []string{"2031-04-10 reminder", "2031-09-05 reminder"}, c.heard(c.Lab, task))
	require.Equal(t, []string{"2031-01-08 appointment-booked", "2031-04-08 appointment-missed", "2031-04-16 appointment-booked"}, c.heard(c.Clinic, task))
	require.Equal(t, []string{"2031-04-15"}, c.escalations(task))
	row := c.Clinic.Get("/reports/orders").OK().Docs("rows")[0]
	require.Equal(t, []string{"1", Itoa(182 * 24 * 60 * 60)}, []string{row.Text("no_shows"), row.Text("first_appointment.median_seconds")})
}

func TestABookingNeverMovesTheWaitPastThePlacersOwnDate(t *testing.T) {
	c := newCalendar(t, "")
	request, task := c.Place(c.Request("occurrencePeriod", Doc{"end": "2031-02-02"}))
	c.Lab.Do(task, "accept")
	c.Lab.Create(appointment(c.Scene, request, "2031-06-02"))
	require.Equal(t, []string{"appointment-after-due-date"}, c.Clinic.Notices(task))
	c.goTo("2031-02-04")
	require.Equal(t, []string{"2031-02-03"}, c.escalations(task))
}

func TestACancelledAppointmentMovesNothingForwardAndThePlacerMayBookToo(t *testing.T) {
	s := NewScene(t).ResultsOnly()
	request, task := s.Ordered()
	s.Lab.Create(appointment(s, request, "2099-01-05").With("status", "cancelled"))
	s.Expect(task, "requested")
	require.Equal(t, []string{"appointment-cancelled"}, s.Clinic.Notices(task))

	request, task = s.Ordered("accept")
	booked := s.Lab.Read(s.Clinic.Create(appointment(s, request, "2099-01-05")))
	require.Contains(t, s.Lab.Clock(task)["due"], "2099-01")
	s.Clinic.Put(booked.With("status", "cancelled")).OK()
	s.WaitsFor(task, "rebook", s.Clinic)
	require.Equal(t, []string{"appointment-booked", "appointment-cancelled"}, s.Lab.Notices(task))
}

func TestAMonthlyOrderWaitsForEachOccurrenceInItsTurnOverAYear(t *testing.T) {
	c := newCalendar(t, "")
	c.Auto().ResultsOnly()
	request, task := c.Place(c.Request("occurrenceTiming", Doc{"repeat": Doc{
		"period": 1, "periodUnit": "mo", "boundsPeriod": Doc{"start": "2031-01-07", "end": "2031-12-31"},
	}}))
	for month := time.January; month <= time.December; month++ {
		day := Either(month == time.May, 22, 7) // In May the result is two weeks late.
		date := time.Date(2031, month, day, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
		c.goTo(date)
		c.Expect(request, "active")
		result := c.Report("basedOn", List{RefTo(request)}, "effectiveDateTime", date+"T08:00:00Z")
		stored := c.Lab.Create(result)
		if month == time.March { // Neither a duplicate nor a correction is an occurrence.
			c.Lab.Create(result)
			c.Lab.Put(stored.With("status", "corrected")).OK()
			c.Clinic.Do(c.Review(task, "result-corrected"), "acknowledge")
		}
		if c.NoReview(task); month < time.December {
			c.WaitsFor(task, "occurrence", c.Lab)
		}
	}
	c.Expect(request, "completed")
	c.goTo("2032-03-01")
	require.Equal(t, []string{"2031-05-14 reminder"}, c.heard(c.Lab, task))
	require.Equal(t, []string{"2031-05-21"}, c.escalations(task))
}

func TestThePlacerIsWaitedForToRaiseTheNextOccurrencesTask(t *testing.T) {
	s := NewScene(t).Auto()
	request, task := s.Place(s.Request("occurrenceTiming", Doc{"repeat": Doc{"count": 2, "period": 1, "periodUnit": "wk"}}))
	s.Lab.Do(task, "accept", "start", "complete")
	s.WaitsFor(request, "occurrence", s.Clinic)
	s.Lab.Do(s.Clinic.Create(TaskFor(request, "fulfill", s.Lab)), "accept", "start", "complete")
	s.Expect(request, "completed")
}

func TestAPrescriptionThatExpiresTellsItsPlacer(t *testing.T) {
	c := newCalendar(t, "")
	valid := func(end string) Doc {
		return RequestOf("MedicationRequest", c.Patient).With("dispenseRequest", Doc{
			"validityPeriod": Doc{"end": end}, "numberOfRepeatsAllowed": 1, "performer": Ref(c.Lab.Org()),
		})
	}
	require.Contains(t, c.Clinic.Warnings("POST", "$fulfill", valid("2029-01-01")), "expired on")
	old := c.Lab.Only("Task")
	dispense := Doc{"resourceType": "MedicationDispense", "status": "completed", "medicationCodeableConcept": Words("A drug"),
		"authorizingPrescription": List{Ref(old.Text("focus.reference"))}}
	require.Contains(t, c.Lab.Warnings("POST", "MedicationDispense", dispense), "expired on")
	c.Clinic.Post(old.Text("focus.reference")+"/$revoke", nil).OK()

	request, task := c.Place(valid("2031-01-20"))
	c.Lab.Do(task, "accept", "start", "complete")
	c.WaitsFor(task, "occurrence", c.Lab)
	c.goTo("2031-01-22")
	require.Equal(t, []string{"2031-01-21 request-expired"}, c.heard(c.Clinic, task))
	require.Equal(t, []string{c.OrderPage(task)}, c.Clinic.Worklist("flag=expired"))
	c.WaitsFor(task, "close", c.Clinic)
	c.Clinic.Patch(request, Replace("/dispenseRequest/validityPeriod/end", "2031-12-31")).OK()
	c.WaitsFor(task, "occurrence", c.Lab)
}

func TestAnEscalationWidensAndItsOwnerCanActOnIt(t *testing.T) {
	c := newCalendar(t, `policies: [{name: office, deadlines: {accept: [{after: 1d, do: escalate, to: office, repeat: 1d}]}}]`)
	registered := c.Operator().Post("/admin/parties", Doc{"id": "office", "name": "Referral office"}).Is(http.StatusCreated)
	office := &Party{T: t, ID: "office", URL: c.Clinic.URL, Token: registered.Text("token")}
	owners := func(task Doc) (all []string) {
		for _, escalation := range c.Operator().Search(EscalationOf(task) + "&_sort=authored-on") {
			all = append(all, escalation.Text("owner.reference")+escalation.Text("owner.identifier.value"))
		}
		return all
	}
	_, task := c.Ordered()
	c.goTo("2031-01-08")
	require.Equal(t, []string{office.Org()}, owners(task))
	c.goTo("2031-01-09")
	require.Equal(t, []string{office.Org(), c.Clinic.Org()}, owners(task))
	c.goTo("2031-01-11")
	require.Equal(t, []string{office.Org(), c.Clinic.Org(), "operator"}, owners(task))

	office.Op(task, "reassign", "performer", Ref(office.Org())).Refused(http.StatusForbidden, "Only the placer")
	office.Op(task, "extend", "by", "30d", "reason", "The clinic is closed").OK()
	require.Empty(t, owners(task))

	token := c.Operator().Get("/admin/parties/office/tokens").OK().Text("tokens.token_id")
	require.Less(t, c.Operator().Call("DELETE", "/admin/parties/office/tokens/"+token, nil).Code, http.StatusMultipleChoices)
	_, task = c.Ordered()
	c.goTo("2031-01-12")
	require.ElementsMatch(t, []string{office.Org(), c.Clinic.Org()}, owners(task), "nobody could have seen the first")
}
