package order

import "slices"

// Outcome is how an order stands as a whole.
type Outcome string

// The outcomes.
const (
	OutcomeOpen      Outcome = "open"
	OutcomeClosed    Outcome = "closed"
	OutcomeWithdrawn Outcome = "withdrawn"
	// OutcomeNotDone is for an order that its placer closed although the work was not done.
	OutcomeNotDone Outcome = "not-done"
	// OutcomeUnfulfilled is for an order with no Request here, whose Tasks were all declined.
	OutcomeUnfulfilled Outcome = "unfulfilled"
	// OutcomeNone is for a group Task, which only gathers other orders.
	OutcomeNone Outcome = "none"
)

// Outcome returns how the order stands, and who has or last had its work.
func (o *Order) Outcome() (Outcome, PartyID) {
	current := o.Current(Operator)
	if current == nil || current.Group {
		return OutcomeNone, ""
	}
	fulfiller := current.Fulfiller
	if (current.Mode == Bid || current.Mode == FirstClaim) && !current.holdsWork() {
		fulfiller = ""
	}
	switch {
	case o.Withdrawn():
		return OutcomeWithdrawn, fulfiller
	case o.ended() && !slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.Kind.offersOrder() && t.done() && !t.Withdrawn }):
		return OutcomeNotDone, fulfiller
	case o.ended():
		return OutcomeClosed, fulfiller
	case o.Request != nil || current.Open() || current.ResultAwaited:
		return OutcomeOpen, fulfiller
	case current.done():
		return OutcomeClosed, fulfiller
	case current.Status == Rejected || current.Status == Failed || current.Status == Completed:
		return OutcomeUnfulfilled, fulfiller
	default:
		return OutcomeWithdrawn, fulfiller
	}
}

// WantsFulfiller reports whether every Task for the order has ended without the work, and the order itself has not.
func (o *Order) WantsFulfiller() bool {
	current := o.Current(Operator)
	return current != nil && !current.Open() && !current.done() && !o.ended()
}
