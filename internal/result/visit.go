package result

import (
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Visits is what an order knows of its Appointments.
type Visits struct {
	// First and Last are the starts of the earliest and the latest that were booked ahead, and still stand.
	First time.Time `json:"first,omitzero"`
	Last  time.Time `json:"last,omitzero"`
	// Earliest is the start of the first that stands, even if it was recorded afterwards.
	Earliest time.Time `json:"earliest,omitzero"`
	// Lapses holds the status and the start of each that was cancelled or missed. One Appointment may lapse several times.
	Lapses []string `json:"lapses,omitempty"`
	// Rebook is set from a lapse until another is booked.
	Rebook bool `json:"rebook,omitempty"`
}

// NoShows counts the Appointments that the patient missed.
func (v Visits) NoShows() int {
	return len(slices.DeleteFunc(slices.Clone(v.Lapses), func(lapse string) bool { return !strings.HasPrefix(lapse, "noshow") }))
}

// Appointments returns the Appointments among some results.
func Appointments(readings []Reading) (all []*fhir.Resource) {
	for _, r := range readings {
		if r.root != nil && r.root.Type() == "Appointment" && !r.WrongPatient {
			all = append(all, r.root)
		}
	}
	return all
}

// IsBooked reports whether an Appointment is booked, and has not been attended, missed or cancelled.
func IsBooked(appointment *fhir.Resource) bool {
	return slices.Contains([]string{"booked", "arrived", "checked-in"}, appointment.Status())
}

// IsLapsed reports whether an Appointment or an Encounter was called off or missed.
func IsLapsed(r *fhir.Resource) bool {
	return (r.Type() == "Appointment" || r.Type() == "Encounter") && (r.Status() == "cancelled" || r.Status() == "noshow")
}

// With returns what is known once all of the order's Appointments have been read again.
// A visit that was already past when it was recorded moves no deadline.
func (v Visits) With(appointments []*fhir.Resource, now time.Time) Visits {
	next := Visits{Lapses: v.Lapses, Rebook: v.Rebook}
	var lastLapse, lastBooking time.Time
	upcoming := false
	for _, a := range appointments {
		span, timed := fhir.ParseSpan(a.Get("start").String(), now.Location())
		start := span.Low.UTC()
		switch {
		case IsLapsed(a):
			if lapse := a.Status() + " " + hash(a.ID(), a.Get("start").String()); !slices.Contains(next.Lapses, lapse) {
				next.Lapses, next.Rebook = append(slices.Clip(next.Lapses), lapse), true
			}
			lastLapse = latest(lastLapse, a.LastUpdated())
		case timed && slices.Contains([]string{"booked", "arrived", "checked-in", "fulfilled"}, a.Status()):
			upcoming, lastBooking, next.Earliest = upcoming || start.After(now), latest(lastBooking, a.LastUpdated()), earliest(next.Earliest, start)
			if start.After(now) || start.Equal(v.First) || start.Equal(v.Last) {
				next.First, next.Last = earliest(next.First, start), latest(next.Last, start)
			}
		}
	}
	next.Rebook = next.Rebook && !upcoming && (lastBooking.IsZero() || lastBooking.Before(lastLapse))
	return next
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func earliest(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}
