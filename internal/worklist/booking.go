package worklist

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

// Booking is an Appointment that is booked, and has not been attended, missed or cancelled.
type Booking struct {
	// ID is the Appointment's. It is empty if all that is known is that a Task has a visit.
	ID string `json:"id"`
	// Task is the one that had the work when the time was set.
	Task  order.TaskID  `json:"task"`
	By    order.PartyID `json:"by"`
	Start time.Time     `json:"start"`
}

// CalledOff reports whether the work that it was booked for will not be done.
func (b Booking) CalledOff(o *order.Order) bool {
	t := o.Task(b.Task)
	return t != nil && !t.Open() && (t.Status != order.Completed || t.NotDone || o.Withdrawn())
}

// Stray is on an item while an appointment is still to be cancelled. Nothing writes the item again when
// the time of the appointment passes, so Rank and Ours say how it stands from then on.
type Stray struct {
	Until time.Time `json:"until"`
	Rank  Rank      `json:"rank"`
	Ours  bool      `json:"ours"`
}

// flagStrays keeps an order before whoever has booked a patient in for work that was called off.
func (item *Item) flagStrays(o *order.Order, bookings []Booking, now time.Time) {
	until := now
	for _, b := range bookings {
		if (b.By == item.Viewer || item.Viewer == order.Operator) && b.CalledOff(o) && b.Start.After(until) {
			until = b.Start
		}
	}
	if until.After(now) {
		item.Stray = &Stray{Until: until.UTC(), Rank: item.Rank, Ours: item.Ours}
		item.Ours, item.Ended = item.Ours || item.Viewer != order.Operator, !item.Open()
		item.flag(StillBooked)
		item.rank(true, now)
	}
}

// WithoutStray returns the item as it stands once the time of its Stray has passed. It keeps its place in the list.
func (item Item) WithoutStray() Item {
	item.Flags = slices.DeleteFunc(slices.Clone(item.Flags), func(f Flag) bool { return f == StillBooked })
	item.Ours, item.Stray = item.Stray.Ours, nil
	return item
}
