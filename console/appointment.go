package console

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

// localTime is how a browser sends a date with a time.
const localTime = "2006-01-02T15:04"

// unlikelyTime is asked only once a time has been refused as a likely slip.
var unlikelyTime = input{"sure", "The date is right", tickInput, false}

// bookingValues starts a booking from the appointment that it moves, or else from the last one.
func bookingValues(d *actionData) map[string]string {
	values := map[string]string{"minutes": "30"}
	last := d.Appointment(d.On.Ref)
	if last != nil && !last.Start.IsZero() {
		values["start"] = last.Start.Format(localTime)
	}
	if last == nil && len(d.Appointments) > 0 {
		last = &d.Appointments[0]
	}
	if last != nil {
		values["where"], values["instructions"] = last.Where, last.Instructions
		if last.Minutes > 0 {
			values["minutes"] = strconv.Itoa(last.Minutes)
		}
	}
	return values
}

// book creates an Appointment that is based on the order's Request. Where it cannot be, it becomes an output of the Task.
func (v *visit) book(d *actionData) ([]interaction.Interaction, error) {
	if seen := v.field("appointments"); seen != strconv.Itoa(len(d.Appointments)) { // A colleague may just have booked the same.
		return nil, fhir.Errorf(fhir.Stale, "Another appointment has been booked.")
	}
	if v.field("existing") != "keep" && len(d.Coming()) > 0 {
		return v.moveInstead(d)
	}
	appointment := fhir.New("Appointment").Set("description", fhir.Text(d.Service)).Set("created", fhir.Instant(v.presenter.Now))
	if patient := v.presenter.Subject(d.Order, appointment); patient != nil {
		appointment.Add("participant", participant(patient.With("type", fhir.Text("Patient"))))
	}
	if err := v.setBooking(d, appointment); err != nil {
		return nil, err
	}
	requests := d.Requests()
	if len(requests) > 0 && d.On.Kind == order.Coordination {
		return []interaction.Interaction{createEntry(appointment.AddOrigin(requests[0].Ref()), "", 0)}, nil
	}
	return []interaction.Interaction{operationOn(d.On.Ref, order.Progress, parameter("output", "resource", appointment.Value()))}, nil
}

// moveInstead gives the booking form's time to the coming appointment that was chosen on it. A second date is often a correction.
func (v *visit) moveInstead(d *actionData) ([]interaction.Interaction, error) {
	ref, version, _ := strings.Cut(v.field("existing"), " ")
	chosen := d.Appointment(ref)
	if chosen == nil || !chosen.Offers(presenter.MoveAppointment) {
		return nil, fhir.Errorf(fhir.Invalid,
			"An appointment is already booked for %s. Say whether to move it or add another. Nothing was done.", d.Coming()[0].When())
	}
	moving := *d
	moving.On = &chosen.Target
	entries, err := v.moveAppointment(&moving)
	if d.Inputs = moving.Inputs; err != nil {
		return nil, err
	}
	entries[0].IfMatch = cmp.Or(version, "0")
	return entries, nil
}

func (v *visit) moveAppointment(d *actionData) ([]interaction.Interaction, error) {
	appointment := v.presenter.Copy(d.On)
	if err := v.setBooking(d, appointment); err != nil {
		return nil, err
	}
	if was := d.Appointment(d.On.Ref); v.field("start") != was.Start.Format(localTime) {
		appointment.Set("slot", nil) // That was of the old time.
	}
	return []interaction.Interaction{v.writeBack(appointment)}, nil
}

// setBooking gives an Appointment the time and the place on the form.
func (v *visit) setBooking(d *actionData, appointment *fhir.Resource) error {
	const mostMinutes = 24 * 60
	start, err := v.bookedTime(d)
	if err != nil {
		return err
	}
	minutes, err := strconv.Atoi(v.field("minutes"))
	if err != nil || minutes < 1 || minutes > mostMinutes {
		return fhir.Errorf(fhir.Invalid, "The length is a number of minutes from 1 to %d. Nothing was done.", mostMinutes)
	}
	end := start.Add(time.Duration(minutes) * time.Minute)
	appointment.Set("status", fhir.Text("booked")).Set("minutesDuration", fhir.Integer(minutes)).
		Set("start", fhir.Text(start.Format(time.RFC3339))).Set("end", fhir.Text(end.Format(time.RFC3339))).
		Set("patientInstruction", fhir.Text(v.field("instructions")))

	if was, where := d.Appointment(d.On.Ref), v.field("where"); was == nil || was.Where != where {
		appointment.Set("participant", fhir.List(slices.DeleteFunc(appointment.All("participant"), func(p *fhir.Element) bool {
			return appointment.TargetType(p.Get("actor")) == "Location"
		})...))
		if where != "" {
			place := fhir.Object(fhir.Field("type", fhir.Text("Location")), fhir.Field("display", fhir.Text(where)))
			appointment.Add("participant", participant(place))
		}
	}
	if !appointment.Has("participant") {
		return errEmpty("Where")
	}
	return nil
}

// bookedTime reads the form's time in the site's zone. One that is long past or years ahead must be confirmed.
func (v *visit) bookedTime(d *actionData) (time.Time, error) {
	const yearsAhead = 2
	typed, now := v.field("start"), v.presenter.Now
	start, err := time.ParseInLocation(localTime, typed, v.Store.Zone())
	if err != nil || start.Year() < 1900 {
		return start, fhir.Errorf(fhir.Invalid, "%s is not a date with a time. Nothing was done.", fhir.Quote(typed))
	}
	if start.Format("15:04") != typed[len(typed)-len("15:04"):] {
		return start, fhir.Errorf(fhir.Invalid, "There is no such time on that day, because the clocks go forward. Nothing was done.")
	}
	problem := "is in the past"
	if start.After(now) {
		problem = "is more than two years ahead"
	}
	if start.After(now.AddDate(0, 0, -1)) && start.Before(now.AddDate(yearsAhead, 0, 0)) {
		return start, nil
	}
	if d.Inputs = append(slices.Clip(d.Inputs), unlikelyTime); v.blank(unlikelyTime) {
		return start, fhir.Errorf(
			fhir.Invalid,
			"%s %s. Nothing was done. Change the date, or tick “%s”.",
			v.presenter.When(start),
			problem,
			unlikelyTime.Label,
		)
	}
	return start, nil
}

func participant(actor *fhir.Element) *fhir.Element {
	return fhir.Object(fhir.Field("actor", actor), fhir.Field("status", fhir.Text("accepted")))
}

func (v *visit) cancelAppointment(d *actionData) ([]interaction.Interaction, error) {
	return v.endAppointment(d, "cancelled"), nil
}

func (v *visit) markMissed(d *actionData) ([]interaction.Interaction, error) {
	return v.endAppointment(d, "noshow"), nil
}

// markAttended also starts the work, which the patient's coming has done.
func (v *visit) markAttended(d *actionData) ([]interaction.Interaction, error) {
	entries := v.endAppointment(d, "fulfilled")
	if work := d.Work(); work != nil && work.Offers(order.Start) {
		entries = append(entries, operationOn(work.Ref, order.Start))
	}
	return entries, nil
}

func (v *visit) endAppointment(d *actionData, status string) []interaction.Interaction {
	appointment := v.presenter.Copy(d.On).Set("status", fhir.Text(status)).Set("cancelationReason", nil)
	if status == "cancelled" {
		appointment.Set("cancelationReason", fhir.TextConcept(v.field(why.Name)))
	}
	return []interaction.Interaction{v.writeBack(appointment)}
}

// cancelOwnBookings cancels the appointments that a provider has booked for the work that it gives up.
func (v *visit) cancelOwnBookings(d *actionData) (entries []interaction.Interaction) {
	reason := cmp.Or(v.field(why.Name), "The work was stopped")
	for _, a := range d.CancelledWith(d.On, d.Action) {
		appointment := v.presenter.Copy(&a.Target).Set("status", fhir.Text("cancelled"))
		entry := v.writeBack(appointment.Set("cancelationReason", fhir.TextConcept(reason)))
		entry.IfMatch = strconv.Itoa(a.Version)
		entries = append(entries, entry)
	}
	return entries
}

// LeftBooked returns the appointments that somebody will have to cancel once the action has been taken.
func (d *actionData) LeftBooked() []presenter.Appointment {
	ending := []order.Action{order.Revoke, order.Cancel, order.RequestCancel, order.EnterInError, order.Reassign}
	if !slices.Contains(ending, d.Action) || (d.On.Kind != "" && !d.On.Kind.IsWork()) {
		return nil
	}
	return append(d.ToCancel(), d.Coming()...)
}
