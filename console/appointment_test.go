package console_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// fromNow writes a time as a browser sends it.
func fromNow(length time.Duration) string {
	return time.Now().UTC().Add(length).Format("2006-01-02T15:04")
}

const aWeek = 7 * 24 * time.Hour

func TestAnAppointmentIsBookedMovedCancelledMissedAndAttended(t *testing.T) {
	s := SceneAt(t, NewSite(t, ""))
	request, task := s.Place(s.Request("code", Words("Cardiology referral")))
	clinic, lab := desks(s, s.Lab.Do(task, "accept"))
	require.Equal(t, []string{"Book an appointment"}, lab.mainButtons())
	first, second := fromNow(4*aWeek), fromNow(5*aWeek)

	colleague := lab.open("Book an appointment").fill("start", second)
	form := lab.open("Book an appointment").fill("start", first, "where", "Room 4", "instructions", "Bring your tablets")
	form.done()
	form.done() // A double click.
	colleague.refused(http.StatusPreconditionFailed, "changed since you opened it")
	visit := s.Clinic.Only("Appointment?based-on=" + request.Ref())
	s.State(visit, "status", "booked", "start", first+":00Z", "minutesDuration", "30", "participant.actor.reference", s.Patient.Ref())
	require.Regexp(t, "Booked for.*Where Room 4 For the patient Bring your tablets", clinic.reads())
	require.Empty(t, lab.mainButtons())
	require.NotRegexp(t, "Mark as (missed|attended)", lab.reads())
	require.NotContains(t, clinic.buttons(), "Move appointment")

	lab.open("Move appointment").fill("start", second).done()
	s.State(visit, "start", second+":00Z", "participant.actor.display", "Room 4")
	lab.open("Cancel appointment").fill("reason", "The clinic is closed").done()
	s.State(visit, "status", "cancelled", "cancelationReason.text", "The clinic is closed")
	require.Equal(t, []string{"Book another appointment"}, lab.mainButtons())

	lab.open("Book another appointment").fill("start", fromNow(-time.Hour)).done()
	require.Equal(t, []string{"Mark as attended"}, lab.mainButtons())
	lab.open("Mark as missed").done()
	require.Contains(t, clinic.reads(), "To be rebooked")
	require.Equal(
		t,
		[]string{"appointment-booked", "appointment-booked", "appointment-cancelled", "appointment-missed"},
		s.Clinic.Notices(task),
	)

	lab.open("Book another appointment").fill("start", fromNow(-time.Minute)).done()
	lab.open("Mark as attended").done()
	s.Expect(task, "in-progress")
	for _, d := range []desk{clinic, lab} {
		require.Regexp(
			t,
			"as attended.*as missed.*cancelled the appointment.*The clinic is closed.*moved the appointment from.*lab booked an appointment",
			d.reads(),
		)
	}
	require.Equal(t, []string{"Complete and send the result"}, lab.mainButtons())
}

func TestAnUnlikelyTimeIsRefusedOrConfirmed(t *testing.T) {
	s := SceneAt(t, NewSite(t, "timezone: Europe/London"))
	_, task := s.Ordered("accept")
	_, lab := desks(s, task)
	form := lab.open("Book an appointment")
	for start, why := range map[string]string{
		"2026-02-30T09:00": "not a date", "2026-03-29T01:30": "clocks go forward",
		"2025-07-01T09:00": "in the past", fromNow(200 * aWeek): "years ahead",
	} {
		form.fill("start", start).refused(http.StatusUnprocessableEntity, why)
	}
	form.fill("start", fromNow(aWeek), "minutes", "0").refused(http.StatusUnprocessableEntity, "from 1 to 1440")
	require.Empty(t, s.Lab.Search("Appointment"))
	form.fill("start", "2025-07-01T09:00", "minutes", "45", "sure", "true").done()
	s.State(s.Lab.Only("Appointment"), "start", "2025-07-01T09:00:00+01:00", "end", "2025-07-01T09:45:00+01:00")
}

func TestAnyOrderCanBeBookedUntilItIsCancelled(t *testing.T) {
	s := NewScene(t)
	_, device := s.Place(RequestOf("DeviceRequest", s.Patient))
	alone := s.Clinic.Create(Doc{
		"resourceType": "Task",
		"status":       "requested",
		"intent":       "order",
		"for":          RefTo(s.Patient),
		"owner":        Ref(s.Lab.Org()),
		"description":  "A visit",
	})
	for _, task := range []Doc{device, alone} {
		clinic, lab := desks(s, s.Lab.Do(task, "accept"))
		lab.open("Book an appointment").fill("start", fromNow(aWeek)).done()
		require.Equal(t, []string{"appointment-booked"}, s.Clinic.Notices(task))
		another := lab.open("Book another appointment").fill("start", fromNow(2*aWeek))

		clinic.open("Cancel order").fill("reason", "Moved away").done()
		another.refused(http.StatusConflict, "It is now cancelled")
		require.Equal(t, []string{"Cancel appointment"}, lab.mainButtons())
		lab.open("Cancel appointment").fill("reason", "Not needed").done()
		require.Empty(t, lab.mainButtons())
	}
}

func TestTheProviderTriagesInTheConsole(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, lab := desks(s, task)
	require.NotContains(t, clinic.buttons(), "Triage")
	lab.open("Triage").fill("triage", "urgent").done()
	s.State(task, "extension.valueCode", "urgent", "status", "requested")
	lab.open("Triage").fill("triage", "routine").done()
	require.Regexp(t, "Triage Routine. The deadlines stay as they were for urgent.*lab triaged the order as urgent", clinic.reads())
}

// booked returns the two sides of an order that the laboratory has booked for next week.
func booked(s *Scene) (clinic, lab desk) {
	_, task := s.Ordered("accept")
	clinic, lab = desks(s, task)
	lab.open("Book an appointment").fill("start", fromNow(aWeek)).done()
	return clinic, lab
}

func TestAnAppointmentForWorkThatIsCalledOffWaitsForWhoeverBookedIt(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other")
	for _, button := range []string{"Cancel order", "Send elsewhere"} {
		clinic, lab := booked(s)
		link := clinic.matches(`class="button[^>]*href="([^"]+)">` + button + `<`)[0]
		require.Regexp(t, "An appointment is booked for .* lab has to cancel it", words(clinic.Page(link, http.StatusOK)))
		clinic.open(button).fill("reason", "Moved away", "performer", other.ID).done()
		require.Contains(t, clinic.reads(), "is still to be cancelled by lab")
		require.NotRegexp(t, "Booked for|Nothing is waiting", clinic.reads()+lab.reads())
		require.Equal(t, []string{lab.order}, s.Lab.Worklist("view=ours&flag=still-booked"))
		require.Empty(t, s.Clinic.Worklist("view=ours"))

		lab.open("Cancel appointment").fill("reason", "Not needed").done()
		require.Empty(t, s.Lab.Worklist(""))
		require.NotContains(t, clinic.reads(), "still to be cancelled")
	}
}

func TestAnAppointmentThatNobodyCancelsLeavesTheListAtItsTime(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	clinic, _ := desks(s, task)
	clinic.open("Book an appointment").fill("start", fromNow(aWeek)).done()
	s.Clinic.Do(request, "revoke")
	require.Equal(t, []string{clinic.order}, s.Clinic.Worklist("view=ours"))
	require.Empty(t, s.Lab.Worklist(""))

	visit := s.Clinic.Only("Appointment")
	visit["start"] = time.Now().Add(2 * time.Second).Format(time.RFC3339)
	s.Clinic.Put(visit).OK()
	Until(t, "the order leaves the list", func() bool { return len(s.Clinic.Worklist("")) == 0 })
	require.NotRegexp(t, "Appointment to cancel|still to be cancelled", clinic.reads())
}

func TestAProviderThatGivesUpCancelsItsOwnAppointments(t *testing.T) {
	s := NewScene(t)
	_, lab := booked(s)
	lab.open("Cannot be done").fill("reason", "No scanner").done()
	s.State(s.Lab.Only("Appointment"), "status", "cancelled", "cancelationReason.text", "No scanner")

	clinic, lab := booked(s)
	lab.open("Start").done()
	clinic.open("Cancel order").fill("reason", "Moved away").done()
	lab.open("Agree").done()
	require.Empty(t, s.Lab.Search("Appointment?status=booked"))
	require.Empty(t, s.Lab.Worklist(""))
}

func TestASecondDateMovesTheFirstOrIsAddedAsTheClerkSays(t *testing.T) {
	s := SceneAt(t, NewSite(t, ""))
	_, lab := booked(s)
	visit, second := s.Lab.Only("Appointment"), fromNow(2*aWeek)
	form := lab.open("Book another appointment").fill("start", second)
	require.Contains(t, string(form.send().Body), `value="`+visit.Ref()+` 1"`)
	form = form.refused(http.StatusUnprocessableEntity, "move it or add another")
	form.fill("existing", visit.Ref()+" 1").done()
	s.State(s.Lab.Only("Appointment"), "start", second+":00Z")
	form.fill("start", fromNow(3*aWeek)).refused(http.StatusPreconditionFailed, "changed since you opened it")

	lab.open("Book another appointment").fill("start", fromNow(3*aWeek), "existing", "keep").done()
	require.Len(t, s.Lab.Search("Appointment?status=booked"), 2)
}

func TestABookedOrderWaitsForItsAppointment(t *testing.T) {
	s := NewScene(t)
	s.Patient = s.Clinic.Create(Doc{"resourceType": "Patient", "birthDate": "1970-03-04"})
	clinic, lab := booked(s)
	for _, d := range []desk{clinic, lab} {
		require.Regexp(t, `born 4 Mar 1970.*Waiting for the appointment\. Booked for`, d.reads())
	}
	lab.open("Move appointment").fill("start", fromNow(-aWeek), "sure", "true").done()
	require.Contains(t, lab.reads(), "to start on it")
}
