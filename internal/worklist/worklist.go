// Package worklist says how an order stands for each party that works on it,
// and which orders need attention first. It does no I/O and reads no clock.
package worklist

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// Format changes when the same open order would give different items. The store then writes them again.
const Format = "2"

// Flag is a reason for an order to need attention.
type Flag string

// The flags.
const (
	Critical     Flag = "critical"
	Review       Flag = "review"
	Deceased     Flag = "deceased"
	Expired      Flag = "expired"
	Rebook       Flag = "rebook"
	StillBooked  Flag = "still-booked"
	Overdue      Flag = "overdue"
	Escalated    Flag = "escalated"
	Failing      Flag = "delivery-failing"
	Unrouted     Flag = "unrouted"
	CancelAnswer Flag = "cancel-answer"
	Answer       Flag = "answer"
	Information  Flag = "information"
	Result       Flag = "result"
	Unread       Flag = "unread"
)

// Flags lists the flags, the gravest first.
var Flags = []Flag{
	Critical, Overdue, Escalated, Failing, Deceased, Review, Expired, StillBooked, Rebook, Unrouted,
	CancelAnswer, Answer, Information, Result, Unread,
}

var flagTexts = map[Flag]string{
	Critical: "Critical result", Review: "Result to review", Deceased: "Patient has died",
	Expired: "Expired", Rebook: "To be rebooked", Unread: "New message", StillBooked: "Appointment to cancel",
	Overdue: "Overdue", Escalated: "Escalated", Failing: "Delivery failing", Unrouted: "Needs a provider",
	CancelAnswer: "Cancellation unanswered", Answer: "Change unanswered", Information: "Information needed",
	Result: "Result not acknowledged",
}

// Text returns the flag in words.
func (f Flag) Text() string { return flagTexts[f] }

// Grave reports whether something has already gone wrong.
func (f Flag) Grave() bool { return f == Critical || f == Overdue || f == Escalated || f == Failing }

// Rank divides a worklist into sections.
type Rank int16

// The ranks, in the order of the list. Their numbers are stored.
const (
	Urgent Rank = iota - 1
	Late
	Flagged
	Waiting
	Closed
)

// Item is how one order stands for one viewer.
type Item struct {
	Order  order.ID      `json:"-"`
	Number order.Number  `json:"-"`
	Viewer order.PartyID `json:"-"`
	Rank   Rank          `json:"-"`
	// Place orders the items of one rank: by urgency and then deadline, or the latest to close first.
	Place int64 `json:"-"`

	Request   fhir.Ref      `json:"request,omitzero"`
	Task      order.TaskID  `json:"task"`
	Status    order.Status  `json:"status"`
	Priority  string        `json:"priority"`
	Placer    order.PartyID `json:"placer"`
	Fulfiller order.PartyID `json:"fulfiller,omitempty"`
	Flags     []Flag        `json:"flags,omitempty"`
	// Ours is set if the order waits for the viewer in any way.
	Ours bool `json:"ours,omitempty"`
	// Ended is set if it is on the open list only for the sake of an unread message, or of an appointment to cancel.
	Ended bool   `json:"ended,omitempty"`
	Stray *Stray `json:"stray,omitempty"`
	// Assignee is the viewer's own person to whom the order has been handed.
	Assignee     PersonKey `json:"assignee,omitempty"`
	AssigneeName string    `json:"assignee_name,omitempty"`

	// The rest is about the running clock that is due first, if the viewer may know of any.
	Stage      order.Stage   `json:"stage,omitempty"`
	WaitingFor order.PartyID `json:"waiting_for,omitempty"`
	Since      time.Time     `json:"since,omitzero"`
	Due        time.Time     `json:"due,omitzero"`
	// Waited is the Task that the clock runs on, if that is not Task.
	Waited order.TaskID `json:"waited,omitempty"`
}

// Of returns an order's items. Failing lists the parties that the order cannot be delivered to.
func Of(o *order.Order, timing *policy.Timing, failing []order.PartyID, bookings []Booking, now time.Time) []Item {
	viewers := []order.PartyID{order.Operator}
	for _, t := range o.Tasks {
		viewers = append(viewers, o.Readers(&t)...)
	}
	slices.Sort(viewers)
	var items []Item
	for _, viewer := range slices.Compact(viewers) {
		if t := shown(o, viewer); t != nil && !t.Group {
			item := Item{
				Order: o.ID, Viewer: viewer, Task: t.ID, Status: t.Status, Placer: t.Placer, Fulfiller: t.Fulfiller,
				Priority: timing.Facts(o, t.ID).EffectivePriority(),
			}
			if o.Request != nil {
				item.Request = o.Request.Ref
			}
			if len(failing) > 0 && (viewer == order.Operator || viewer == o.Placer || slices.Contains(failing, viewer)) {
				item.flag(Failing)
			}
			item.weigh(o, timing, now)
			item.flagStrays(o, bookings, now)
			items = append(items, item)
		}
	}
	return items
}

// shown returns the Task that stands for the order, which for a subcontractor is its sub-Task.
func shown(o *order.Order, viewer order.PartyID) *order.Task {
	best := o.Current(viewer)
	for _, t := range o.Tasks {
		if t.Kind == order.SubTask && o.CanRead(viewer, &t) && (best == nil || (best.Kind == order.SubTask && (t.Open() || !best.Open()))) {
			best = &t
		}
	}
	return best
}

func (item *Item) flag(f Flag) {
	if f != "" && !slices.Contains(item.Flags, f) {
		item.Flags = append(item.Flags, f)
		slices.SortFunc(item.Flags, func(a, b Flag) int { return slices.Index(Flags, a) - slices.Index(Flags, b) })
	}
}

var stageFlags = map[order.Stage]Flag{
	order.StageCancelAnswer: CancelAnswer, order.StageInformation: Information, order.StageClose: Result, order.StageReview: Review,
	order.StageRebook: Rebook,
}

// Repeats reports whether the flag says no more than that the order is in a stage.
func (f Flag) Repeats(stage order.Stage) bool { return f == stageFlags[stage] }

func (item *Item) weigh(o *order.Order, timing *policy.Timing, now time.Time) {
	open := false
	for _, t := range o.Tasks {
		if t.Open() && t.Kind != order.Review && o.CanRead(item.Viewer, &t) { // A review counts by its clock.
			if open = true; t.Kind == order.Escalation {
				item.flag(Escalated)
				item.Ours = item.Ours || t.Fulfiller == item.Viewer
			}
		}
	}
	for _, c := range timing.Clocks {
		if !c.Paused && item.concerns(o, c.Wait) {
			open, item.Ours = true, item.Ours || c.Party == item.Viewer
			item.time(o, c)
		}
	}
	if !item.Due.IsZero() && !item.Due.After(now) {
		item.flag(Overdue)
	}
	if open && o.Deceased {
		item.flag(Deceased)
	}
	if open && o.Expired && o.Unfinished() {
		item.flag(Expired)
	}
	if o.HasUnread(item.Viewer) {
		item.Ours, item.Ended = true, !open && len(item.Flags) == 0
		item.flag(Unread)
	}
	item.rank(open, now)
}

// rank gives the item its place in the list. A stat order that is still to be done stands
// with the late ones, because its deadline would pass while they are being worked through.
func (item *Item) rank(open bool, now time.Time) {
	due := fhir.Dusk
	if !item.Due.IsZero() {
		due = item.Due
	}
	const beyondAnyTime = 1 << 50 // Milliseconds.
	lessUrgent := len(policy.Priorities) - 1 - slices.Index(policy.Priorities, item.Priority)
	switch item.Place = int64(lessUrgent)*beyondAnyTime + due.UnixMilli(); {
	case slices.Contains(item.Flags, Critical):
		item.Rank, item.Place = Urgent, due.UnixMilli()
	case (len(item.Flags) > 0 && item.Flags[0].Grave()) || (lessUrgent == 0 && !item.Due.IsZero() && item.Stage != order.StageOccurrence):
		item.Rank = Late
	case len(item.Flags) > 0:
		item.Rank = Flagged
	case !open:
		item.Rank, item.Place = Closed, -now.UnixMilli()
	default:
		item.Rank = Waiting
	}
}

// concerns leaves out the closing of the loop for a fulfiller, whose work is done, and any review but a critical one.
func (item *Item) concerns(o *order.Order, wait order.Wait) bool {
	if item.Viewer == order.Operator || item.Viewer == wait.Party {
		return true
	}
	t := o.Task(wait.Task)
	if wait.Stage == order.StageReview && !wait.Critical && item.Viewer == o.Task(t.About).Fulfiller {
		return false
	}
	overseeing := t != nil && !t.Claimable() && !slices.Contains(o.Sides(t), item.Viewer) && o.CanRead(item.Viewer, t)
	return overseeing || (wait.Stage != order.StageClose && slices.Contains(o.ReadersOfWait(wait), item.Viewer))
}

func (item *Item) time(o *order.Order, c *policy.Clock) {
	if t := o.Task(c.Task); c.Stage == order.StageCancelAnswer && t.Kind != order.Cancellation {
		item.flag(Answer)
	} else if c.Critical {
		item.flag(Critical)
	} else {
		item.flag(stageFlags[c.Stage])
	}
	if t := o.Task(c.Task); c.Stage == order.StageAssign && t != nil && (!t.Open() || t.Mode != order.OpenOffer || t.Unrouted()) {
		item.flag(Unrouted)
	}
	if item.Due.IsZero() || c.Due.Before(item.Due) {
		item.Stage, item.WaitingFor, item.Since, item.Due = c.Stage, c.Party, c.Began.UTC(), c.Due.UTC()
		if item.Waited = c.Task; c.Task == item.Task {
			item.Waited = ""
		}
	}
}

// Open reports whether anything of the order is still to be done, as far as the viewer knows.
func (item Item) Open() bool { return item.Rank != Closed && !item.Ended }

// At returns the item's flags at a later time. A deadline passes before its step is taken, if only by a moment.
func (item Item) At(now time.Time) []Flag {
	if item.Flags = slices.Clone(item.Flags); !item.Due.IsZero() && !item.Due.After(now) {
		item.flag(Overdue)
	}
	return item.Flags
}
