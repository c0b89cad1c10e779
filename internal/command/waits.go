package command

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// Wait is one thing that an order waits for. It goes into histories, and holds no patient data.
type Wait struct {
	Stage order.Stage   `json:"stage"`
	Party order.PartyID `json:"party,omitempty"`
	// Due is zero while the wait is paused.
	Due     time.Time `json:"due,omitzero"`
	Overdue bool      `json:"overdue,omitempty"`
	Paused  bool      `json:"paused,omitempty"`
}

// maxWaits keeps a list of parties, whose ids have up to 64 characters, within the 2 kB that Temporal allows a search attribute.
const maxWaits = 25

// waitsOf lists an order's waits, the soonest due first and the paused last. Of several for one party in one stage it keeps the first.
func waitsOf(timing *policy.Timing, now time.Time) []Wait {
	var running, paused, waits []Wait
	for _, c := range timing.Clocks {
		if c.Paused {
			paused = append(paused, Wait{Stage: c.Stage, Party: c.Party, Paused: true})
		} else {
			running = append(running, Wait{Stage: c.Stage, Party: c.Party, Due: c.Due, Overdue: !c.Due.After(now)})
		}
	}
	slices.SortStableFunc(running, func(a, b Wait) int { return a.Due.Compare(b.Due) })
	for _, wait := range append(running, paused...) {
		listed := slices.ContainsFunc(waits, func(w Wait) bool { return w.Stage == wait.Stage && w.Party == wait.Party })
		if !listed && len(waits) < maxWaits {
			waits = append(waits, wait)
		}
	}
	return waits
}

// BecomeOverdue is a step that no policy has. It changes nothing, and only has the workflow look at its order when a deadline
// passes. A deadline mostly has a step of its own, but not if it was moved after that step had been taken.
const BecomeOverdue policy.Do = "overdue"

// sooner returns the step, or a BecomeOverdue for a deadline that comes before it.
func (step DeadlineStep) sooner(waits []Wait) DeadlineStep {
	for _, wait := range waits {
		if !wait.Paused && !wait.Overdue && (step.At.IsZero() || wait.Due.Before(step.At)) {
			step = DeadlineStep{At: wait.Due, Do: BecomeOverdue, Stage: wait.Stage} // No clock has the entry 0.
		}
	}
	return step
}
