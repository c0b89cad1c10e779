package alert

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	// Gather is how long an alert waits for others that happen with it.
	Gather = 2 * time.Second
	// A burst goes on for as long as its alerts come less than burstGap apart. It is reported every burstLimit meanwhile,
	// but only if it brings burstSize alerts in its first burstGap. Fewer are no flood, and are not kept waiting.
	burstGap   = 5 * time.Second
	burstLimit = time.Minute
	burstSize  = 10
	// RepeatEvery is the least time between two messages of repeats to one contact.
	RepeatEvery = 30 * time.Minute
)

// Pending is an alert that one contact has not been sent.
type Pending struct {
	ID int64
	Alert
	Digest  bool
	Created time.Time
	// Answered is set if its Task no longer waits for an answer, and Closed if its order is over.
	Answered, Closed bool
}

// outdated leaves out what is urgent and new, which is sent whatever has happened since.
func (p Pending) outdated() bool {
	ends := p.Kind.traits().ends
	return (p.Digest || p.Repeat) && ((ends == whenAnswered && p.Answered) || (ends == whenClosed && p.Closed))
}

// History is what is remembered of the messages to one contact. Its channel stores it as JSON.
type History struct {
	// Told holds the time of the last message about each kind.
	Told map[Kind]time.Time `json:"told,omitempty"`
	// QuietUntil is when repeats may be sent again.
	QuietUntil time.Time `json:"quiet_until,omitzero"`
}

// Plan is what to do with a contact's pending alerts.
type Plan struct {
	// Send makes one message. Drop is out of date, and Hold is to be looked at again at Next.
	Send, Drop, Hold []Pending
	Next             time.Time
	// History is what to remember once the message has been sent.
	History History
}

// Plan decides what is sent now. A digest's alerts are among the pending only once its time has come.
func (h History) Plan(pending []Pending, now time.Time) Plan {
	plan := Plan{History: History{Told: map[Kind]time.Time{}, QuietUntil: h.QuietUntil}}
	maps.Copy(plan.History.Told, h.Told)
	bursts := h.bursts(pending)
	for _, p := range pending {
		due := bursts[p.Kind]
		if p.Repeat {
			due = h.QuietUntil
		}
		switch {
		case p.outdated():
			plan.Drop = append(plan.Drop, p)
		case p.Digest:
			plan.Send = append(plan.Send, p)
		case due.After(now):
			if plan.Hold = append(plan.Hold, p); plan.Next.IsZero() || due.Before(plan.Next) {
				plan.Next = due
			}
		default:
			plan.Send, plan.History.Told[p.Kind] = append(plan.Send, p), now
			if !h.QuietUntil.After(now) && p.Kind != Test {
				plan.History.QuietUntil = now.Add(RepeatEvery)
			}
		}
	}
	return plan
}

// bursts returns, for each kind whose alerts have gone on coming since its last message, when the next one is due.
func (h History) bursts(pending []Pending) map[Kind]time.Time {
	first, latest, due := map[Kind]time.Time{}, map[Kind]time.Time{}, map[Kind]time.Time{}
	count := map[Kind]int{}
	for _, p := range pending {
		if p.Digest || p.Repeat {
			continue
		}
		count[p.Kind]++
		if at, seen := first[p.Kind]; !seen || p.Created.Before(at) {
			first[p.Kind] = p.Created
		}
		if p.Created.After(latest[p.Kind]) {
			latest[p.Kind] = p.Created
		}
	}
	for kind, began := range first {
		switch {
		case !began.Before(h.Told[kind].Add(burstGap)):
		case count[kind] < burstSize:
			due[kind] = began.Add(burstGap)
		default:
			due[kind] = slices.MinFunc([]time.Time{latest[kind].Add(burstGap), began.Add(burstLimit)}, time.Time.Compare)
		}
	}
	return due
}

// TimeOfDay is a time on the site's wall clock.
type TimeOfDay struct{ Hour, Minute int }

func (t TimeOfDay) String() string { return fmt.Sprintf("%02d:%02d", t.Hour, t.Minute) }

// Last returns the latest moment, up to now, at which a clock in the zone showed the time.
func (t TimeOfDay) Last(now time.Time, zone *time.Location) time.Time {
	year, month, day := now.In(zone).Date()
	if today := time.Date(year, month, day, t.Hour, t.Minute, 0, 0, zone); !today.After(now) {
		return today
	}
	return time.Date(year, month, day-1, t.Hour, t.Minute, 0, 0, zone)
}
