package policy

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// Schedule says when a Request's occurrences or refills are wanted, and when it expires. Any of it may be zero.
type Schedule struct {
	// Dates holds the occurrences of a Request that lists them.
	Dates []time.Time `json:"dates,omitempty"`
	// Start is that of the first occurrence. Without one, each is due an interval after the last was done.
	Start   time.Time     `json:"start,omitzero"`
	Every   fhir.Interval `json:"every,omitzero"`
	Expires time.Time     `json:"expires,omitzero"`
}

// usualSupply is how long a fill is taken to last if its prescription does not say.
var usualSupply = fhir.Interval{Months: 1}

func scheduleOf(request fhir.Request, zone *time.Location) Schedule {
	timing := request.Get(request.Facts.Occurrence + "Timing")
	s := Schedule{Every: request.Every()}
	if s.Every == (fhir.Interval{}) && request.Type() == "MedicationRequest" {
		s.Every = usualSupply
	}
	for _, event := range timing.All("event") {
		if span, ok := fhir.ParseSpan(event.String(), zone); ok {
			s.Dates = append(s.Dates, span.Low.UTC())
		}
	}
	slices.SortFunc(s.Dates, time.Time.Compare)
	if span, ok := fhir.ParseSpan(timing.First("repeat.boundsPeriod.start").String(), zone); ok {
		s.Start = span.Low.UTC()
	} else if len(s.Dates) > 0 {
		s.Start = s.Dates[0]
	}
	for _, end := range []*fhir.Element{request.First("dispenseRequest.validityPeriod.end"), timing.First("repeat.boundsPeriod.end")} {
		if span, ok := fhir.ParseSpan(end.String(), zone); ok {
			s.Expires = window(span).FinishBy
		}
	}
	return s
}

// due returns when the next occurrence is wanted, after some have been done. The last of those was done at a given time.
func (s Schedule) due(done int, last time.Time, zone *time.Location) time.Time {
	switch {
	case done < len(s.Dates):
		return s.Dates[done]
	case !s.Start.IsZero():
		return s.Every.After(s.Start.In(zone), done).UTC()
	default:
		return s.Every.After(last.In(zone), 1).UTC()
	}
}

// HasExpired reports whether the Request's validity has run out.
func (t *Timing) HasExpired(now time.Time) bool {
	expires := t.Request.Schedule.Expires
	return !expires.IsZero() && !now.Before(expires)
}

// updateExpiry keeps a clock for the moment at which the order would expire with work left. It waits for nobody, so it is not among the Clocks.
func (t *Timing) updateExpiry(o *order.Order) {
	switch expires := t.Request.Schedule.Expires; {
	case expires.IsZero() || o.Expired || !o.Unfinished():
		t.Expiry = nil
	case t.Expiry == nil || !t.Expiry.Next.Equal(expires):
		t.Entries++
		t.Expiry = &Clock{Wait: order.Wait{Stage: order.StageExpiry}, Entry: t.Entries, Ladder: Ladder{{Do: Remind}}, Due: expires, Next: expires}
	}
}
