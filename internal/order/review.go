package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/result"
)

// reviewReasons lists the reasons for a review, the gravest first.
var reviewReasons = []Reason{
	ReviewCritical, ReviewWrongPatient, ReviewWithdrawn, ReviewCorrected, ReviewRevoked, ReviewSuspended, ReviewClosed, ReviewLate,
}

// OpenReview returns the open review about a Task, or nil.
func (o *Order) OpenReview(about TaskID) *Task { return o.OpenChangeRequest(Review, about) }

// IsCritical reports whether the Task is the review of a critical result. It stays so until it is acknowledged, whatever follows.
func (t Task) IsCritical() bool { return slices.Contains(t.Reasons, ReviewCritical) }

func isOpenReview(t Task) bool { return t.Kind == Review && t.Open() }

// reasonsFor says why the placer must see a change, if it must.
func (d *decider) reasonsFor(f Finding, c result.Change) []Reason {
	var reasons []Reason
	for reason, holds := range map[Reason]bool{
		ReviewCritical: c.Critical, ReviewWrongPatient: c.WrongPatient, ReviewWithdrawn: c.Withdrawn, ReviewCorrected: c.Corrected,
	} {
		if holds {
			reasons = append(reasons, reason)
		}
	}
	if c.Step || c.Corrected || c.Withdrawn || c.WrongPatient || f.Earlier {
		return reasons
	}

	// Otherwise it depends on whether the result was expected, by the order as it stood when the result came.
	was := d.was.Task(f.Task)
	switch {
	case d.was.Withdrawn() || d.Withdrawn():
		return append(reasons, ReviewRevoked)
	case d.was.suspended() || d.suspended():
		return append(reasons, ReviewSuspended)
	case d.was.ended():
		return append(reasons, ReviewClosed)
	case was == nil || was.Open():
		return reasons
	case was.Status == Completed && (was.Outstanding() || was.Partial || d.expectsRepeat(f)):
		return reasons
	default:
		return append(reasons, ReviewLate)
	}
}

// expectsRepeat reports whether a Task's results are no more than its Request's occurrences or refills account for.
func (d *decider) expectsRepeat(f Finding) bool {
	return d.Request != nil && d.Request.Fulfilments > 1 && f.Answers <= d.Request.Fulfilments
}

// review raises a review for what a finding calls for, or adds that to the open one.
func (d *decider) review(f Finding) {
	t := *d.Task(f.Task)
	var reasons []Reason
	var results []string
	for _, change := range f.Changes {
		if more := d.reasonsFor(f, change); len(more) > 0 {
			reasons, results = append(reasons, more...), append(results, change.Name)
		}
	}
	// Work that is finished after all has no stage in which anybody would look at the results that it gave on the way.
	if was := d.was.Task(t.ID); d.Withdrawn() && t.Status == Completed && was != nil && was.Open() && f.Answers > 0 && !f.Earlier {
		reasons = append(reasons, ReviewRevoked)
	}
	if len(reasons) == 0 {
		return
	}
	if t.Kind == SubTask {
		t = *d.Task(t.About)
	}

	if d.OpenReview(t.ID) == nil {
		d.Tasks = append(d.Tasks, Task{
			ID: d.env.NewID(), Kind: Review, Status: Requested, Creator: Server, About: t.ID,
			Placer: d.Placer, Fulfiller: d.Placer, OwnerKey: string(d.Placer),
		})
	}
	review := d.OpenReview(t.ID)
	review.Status, review.Reasons = Requested, gravestFirst(slices.Concat(review.Reasons, reasons))
	cause := Cause{Action: Reviewed, Actor: ServerFor(d.Placer), Reason: gravestFirst(reasons)[0]}
	d.effects = append(d.effects, ReviewWanted{Cause: cause, Task: *review, Results: results})
}

func gravestFirst(reasons []Reason) []Reason {
	return slices.DeleteFunc(slices.Clone(reviewReasons), func(reason Reason) bool { return !slices.Contains(reasons, reason) })
}

// completeReviews takes the placer's closing of the loop for its word that it has seen the results.
func (d *decider) completeReviews() {
	for _, id := range d.ids(isOpenReview) {
		d.changeTask(id, Completed, Cause{Action: Acknowledge, Actor: d.cmd.Actor, Reason: ReasonLoopClosed})
	}
}
