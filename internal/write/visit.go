package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// bookByPlacer makes an Appointment that the placer has booked a part of its order.
func (x *results) bookByPlacer(ctx context.Context, o *lockedOrder, appointment *store.Record) error {
	if err := x.checkAbout(ctx, o.Order, appointment, appointment.Resource); err != nil {
		return err
	}
	if o.resultsChanged = true; !slices.Contains(o.Results.Booked, appointment.Ref) {
		o.Results.Booked = append(o.Results.Booked, appointment.Ref)
		x.orders.markToSave(o, order.Amend, "")
	}
	x.recordBooking(appointment, o.Involved()...)
	return x.grants.grant(ctx, o.ID, o.Involved(), attachment{from: x.caller, refs: []fhir.Ref{appointment.Ref}})
}

// recordBooking puts a version of an Appointment on its order's timeline, with who wrote it.
func (x *results) recordBooking(appointment *store.Record, readers ...order.PartyID) {
	if appointment.Ref.Type == "Appointment" && x.tx.Wrote(appointment) {
		x.addProvenance(appointment, order.Cause{Action: order.Booking, Actor: x.cmd.Actor}, nil, readers)
	}
}

// findVisits adds to a finding what a Task's Appointments say: its fulfiller's, and the placer's if it is the Task that has the work.
func (x *results) findVisits(ctx context.Context, o *lockedOrder, t order.Task, g *gathered, f *order.Finding) error {
	appointments := result.Appointments(g.readings)
	x.noteBookings(o, t.ID, t.Fulfiller, appointments)
	if len(o.Results.Booked) > 0 && o.Current(order.Operator).ID == t.ID {
		booked, err := x.tx.ReadAll(ctx, o.Placer, o.Results.Booked...)
		if err != nil {
			return err
		}
		x.noteBookings(o, t.ID, o.Placer, store.Resources(booked))
		f.PlacerBooks = len(appointments) == 0
		appointments = append(appointments, store.Resources(booked)...)
	}
	f.Visits = t.Visits.With(appointments, x.localNow())
	facts := o.Timing.Facts(o.Order.Order, t.ID)
	f.BookedLate = !facts.StartBy.IsZero() && f.Visits.First.After(facts.StartBy)
	f.Stat = facts.Priority == "stat" && !f.Visits.Last.IsZero()
	return nil
}

// noteBookings has an order know which of a party's Appointments are booked. One stays with its Task until it is moved.
func (x *results) noteBookings(o *lockedOrder, task order.TaskID, by order.PartyID, appointments []*fhir.Resource) {
	known := o.Results.Bookings
	if known == nil && len(appointments) == 0 {
		return
	}
	next := slices.DeleteFunc(append([]worklist.Booking{}, known...), func(b worklist.Booking) bool {
		return b.By == by && (b.Task == task || slices.ContainsFunc(appointments, func(a *fhir.Resource) bool { return a.ID() == b.ID }))
	})
	for _, a := range appointments {
		span, timed := fhir.ParseSpan(a.Get("start").String(), x.tx.Zone())
		if !timed || !result.IsBooked(a) {
			continue
		}
		b := worklist.Booking{ID: a.ID(), Task: task, By: by, Start: span.Low.UTC()}
		unmoved := func(k worklist.Booking) bool { return k.ID == b.ID && k.By == by && k.Start.Equal(b.Start) }
		if i := slices.IndexFunc(known, unmoved); i >= 0 {
			b = known[i]
		}
		next = append(next, b)
	}
	o.Results.Bookings = next
	isNew := func(b worklist.Booking) bool { return !slices.Contains(known, b) }
	if known == nil || len(next) != len(known) || slices.ContainsFunc(next, isNew) {
		x.orders.markToSave(o, order.Progress, "")
	}
}
