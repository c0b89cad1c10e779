package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
)

// Finding is what a fresh reading of one Task's results has found.
type Finding struct {
	Task     TaskID
	Standing result.Standing
	Changes  []result.Change
	// Answers counts the occurrences that the results show to have begun, and Fulfilled those among them that are final.
	Answers, Fulfilled int
	// The next three are as on a Task.
	Visits                  result.Visits
	BookedLate, PlacerBooks bool
	// Earlier is set if the changes are not news of this moment, so that how the order stands now says nothing about them.
	Earlier bool
}

// HasResults reports whether what a Task gives is a result for the order's placer.
// The placer's own part in the work, such as its answer to a question, is not.
func (o *Order) HasResults(t Task) bool {
	return t.Fulfiller.IsParty() && (t.Kind.offersOrder() || (t.Kind == SubTask && (t.Fulfiller != o.Placer || t.Fulfiller == o.Task(t.About).Fulfiller)))
}

// Assess draws the consequences of an order's results, once all that a command does to it has been decided.
// Before is the order as the command found it. It raises reviews, and it alone closes a loop for auto_complete.
func Assess(before, o *Order, findings []Finding, env Env) Decision {
	d := &decider{Order: o.clone(), was: o, env: env}
	for _, f := range findings {
		d.takeStanding(before, f)
	}
	if !slices.ContainsFunc(findings, func(f Finding) bool { return f.Earlier }) {
		d.trackUnfulfilled()
	}

	d.was = before
	for _, f := range findings {
		d.review(f)
	}
	if d.autoCompletes() {
		cause := Cause{Action: Complete, Actor: ServerFor(d.Placer), Reason: ReasonStandingOrders}
		for other := d.liveliestCompanion(); other != nil; other = d.liveliestCompanion() {
			d.changeRequest(fhir.RequestCompleted, cause)
			d.lead(other.Ref)
		}
		d.closeLoop(cause)
		d.endMootChangeRequests()
	}
	return Decision{Order: d.Order, Effects: d.effects}
}

// takeStanding has a Task know what its results come to, and puts on the clock whoever must act on that.
func (d *decider) takeStanding(before *Order, f Finding) {
	t := d.Task(f.Task)
	was := *t
	if earlier := before.Task(f.Task); earlier != nil {
		was = *earlier
	} else {
		was.Status = Requested
	}
	t.take(f)

	// While a Request here is open, the order waits for its Coordination Task's final result by itself.
	apart := (t.Kind == Coordination && d.Request == nil) || (t.Kind == SubTask && d.follows(t))
	unattended := t.Status == Completed && (apart || (t.Kind == Coordination && d.ended())) && !d.Withdrawn()
	news := !f.Earlier && ((len(f.Changes) > 0 && t.Preliminary) || (was.Open() && apart))
	t.ResultAwaited = unattended && t.Outstanding() && (t.ResultAwaited || news)

	by := ServerFor(t.Fulfiller)
	switch {
	case f.Earlier:
	case t.Open() && t.SpecimenRejected && (!was.SpecimenRejected || slices.ContainsFunc(f.Changes, func(c result.Change) bool { return c.Rejected })):
		t.SpecimensRejected++
		to := map[Status]Status{Requested: Received}[t.Status]
		d.changeTask(t.ID, to, Cause{Action: RequestInformation, Actor: by, Reason: ReasonSpecimen}, func(t *Task) { t.Awaiting = true })
	case t.Awaiting && was.SpecimenRejected && !t.SpecimenRejected && !d.questioned(t.ID):
		d.endWaitForInformation(t.ID, Cause{Action: ProvideInformation, Actor: by, Reason: ReasonAnswered})
	}
}

// autoCompletes reports whether the placer's auto_complete applies now: every fulfilment has been completed, with a real result.
func (d *decider) autoCompletes() bool {
	if !d.env.Settings[d.Placer].AutoComplete || d.Request == nil || d.ended() || d.status() != fhir.RequestActive {
		return false
	}
	held := slices.ContainsFunc(d.Companions, func(r Request) bool { return r.Status == fhir.RequestOnHold })
	return !held && d.OccurrencesLeft() == 0 && !slices.ContainsFunc(d.Tasks, isOpenCoordination) && d.ClosesUnseen()
}

// ClosesUnseen reports whether the order's results are such that its loop may close without the placer looking.
func (o *Order) ClosesUnseen() bool {
	return !slices.ContainsFunc(o.Tasks, func(t Task) bool {
		if t.Kind == SubTask && !o.follows(o.Task(t.About)) {
			return false
		}
		madeUpFor := t.NotDone && (t.Successor != "" || t.Round < o.Rounds) && t.Kind == Coordination
		return isOpenReview(t) || (t.Kind == SubTask && t.Open()) || (t.Status == Completed && !t.ClosesLoop() && !madeUpFor)
	})
}

// WithStandings returns a copy of the order whose Tasks know what their results come to, with no consequences drawn.
func WithStandings(o *Order, findings []Finding) *Order {
	known := o.clone()
	for _, f := range findings {
		known.Task(f.Task).take(f)
	}
	return known
}

func (t *Task) take(f Finding) {
	t.Standing, t.Fulfilled, t.Visits, t.BookedLate, t.PlacerBooks = f.Standing, f.Fulfilled, f.Visits, f.BookedLate, f.PlacerBooks
}

// Finding returns what is known of the Task's results, as a finding that changes nothing.
func (t Task) Finding() Finding {
	return Finding{Task: t.ID, Standing: t.Standing, Fulfilled: t.Fulfilled, Visits: t.Visits, BookedLate: t.BookedLate, PlacerBooks: t.PlacerBooks}
}
