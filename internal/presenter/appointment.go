package presenter

import (
	"cmp"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Appointment is one of an order's Appointments.
type Appointment struct {
	Target
	// Start is zero if no time has been set.
	Start               time.Time
	Minutes             int
	Where, Instructions string
	Facts               []Fact
	// Booked is set until it has been attended, missed or cancelled.
	Booked bool
	// By is the party that booked it.
	By Party
	// ahead is set until its time has come, and calledOff if the work of the task that it is booked for will not be done.
	ahead, calledOff bool
	task             order.TaskID
}

// appointments lists those among the order's results, the latest first.
func (p *Presenter) appointments(o *Order) {
	for _, a := range o.everyResult() {
		if a.isAppointment() && !slices.ContainsFunc(o.Appointments, func(have Appointment) bool { return have.Ref == a.Ref }) {
			o.Appointments = append(o.Appointments, p.appointment(o, a.holder))
		}
	}
	slices.SortStableFunc(o.Appointments, func(a, b Appointment) int {
		return cmp.Or(cmp.Compare(rankIf(a.Booked), rankIf(b.Booked)), b.Start.Compare(a.Start))
	})
}

func (a Attached) isAppointment() bool { return a.kind == "Appointment" && a.Ref != "" }

func (p *Presenter) appointment(o *Order, record *store.Record) Appointment {
	r := record.Resource
	a := Appointment{
		Target: Target{
			Ref:     record.Ref.String(),
			Version: record.Version,
			Status:  r.Status(),
		},
		Instructions: r.Get("patientInstruction").String(),
		Booked:       result.IsBooked(r),
		By:           p.Party(record.Creator),
	}
	if start, err := time.Parse(time.RFC3339, r.Get("start").String()); err == nil {
		end, _ := time.Parse(time.RFC3339, r.Get("end").String())
		a.Start, a.Minutes = start.In(p.Store.Zone()), max(0, int(end.Sub(start)/time.Minute))
	}
	a.ahead = a.Start.After(p.Now)
	for _, b := range o.stored.Bookings() {
		if b.ID == record.Ref.ID || (b.ID == "" && b.By == record.Creator) {
			a.task, a.calledOff = b.Task, b.CalledOff(o.stored.Order)
		}
	}
	var others []*fhir.Element
	for _, actor := range r.All("participant.actor") {
		if kind := r.TargetType(actor); kind == "Location" && a.Where == "" {
			a.Where = p.say(record, actor)
		} else if kind != "Patient" && kind != "Group" && (actor.Get("display") != nil || p.target(record, actor) != nil) {
			others = append(others, actor)
		}
	}
	a.Facts = filled(
		Fact{"Where", a.Where}, Fact{"With", p.say(record, fhir.List(others...))}, Fact{"For the patient", a.Instructions},
		Fact{"Note", r.Get("comment").String()}, Fact{"Reason", fhir.Words(r.Get("cancelationReason"))},
	)
	if record.Creator != o.actor.Party {
		a.Facts = append(a.Facts, Fact{"Booked by", p.Party(record.Creator).Name})
	} else if p.Scopes.Allows("Appointment", scope.Update) {
		a.Steps = a.steps(p.Now, o.calledOff())
	}
	return a
}

// steps says what whoever booked it can do. A patient may come early on the day, but cannot have missed what has not begun.
// An attendance that was recorded by mistake is put right by recording the other.
func (a Appointment) steps(now time.Time, cancelled bool) (steps []order.Action) {
	year, month, day := a.Start.Date()
	begun := !a.Start.IsZero() && !a.Start.After(now)
	today := !a.Start.IsZero() && !time.Date(year, month, day, 0, 0, 0, 0, a.Start.Location()).After(now)
	if today && (a.Booked || a.Status == "noshow") {
		steps = append(steps, Attended)
	}
	if begun && (a.Booked || a.Status == "fulfilled") {
		steps = append(steps, Missed)
	}
	if a.Booked || slices.Contains([]string{"proposed", "pending", "waitlist"}, a.Status) {
		if !cancelled {
			steps = append(steps, MoveAppointment)
		}
		steps = append(steps, CancelAppointment)
	}
	return steps
}

// When writes its time with the day of the week, as it is read out to a patient.
func (a Appointment) When() string {
	if a.Start.IsZero() {
		return "No time yet"
	}
	return a.Start.Format("Mon 2 Jan 2006, 15:04")
}

// Appointment returns one of the order's Appointments, or nil.
func (o *Order) Appointment(ref string) *Appointment {
	if i := slices.IndexFunc(o.Appointments, func(a Appointment) bool { return a.Ref == ref }); i >= 0 {
		return &o.Appointments[i]
	}
	return nil
}

// calledOff reports whether the order has been cancelled, or has ended for the viewer without the work.
func (o *Order) calledOff() bool {
	current := o.Current()
	return o.stored.Withdrawn() || (current != nil && !current.Open && current.Status != string(order.Completed))
}

// IsBooked is Booked, and false for no appointment.
func (a *Appointment) IsBooked() bool { return a != nil && a.Booked }

// booked returns those of the booked appointments that match, the soonest first.
func (o *Order) booked(match func(Appointment) bool) []Appointment {
	booked := slices.DeleteFunc(slices.Clone(o.Appointments), func(a Appointment) bool { return !a.Booked || !match(a) })
	slices.Reverse(booked)
	return booked
}

// Booked returns the appointments that are still to be attended.
func (o *Order) Booked() []Appointment {
	return o.booked(func(a Appointment) bool { return !a.calledOff })
}

// Coming returns those among them whose time has not come.
func (o *Order) Coming() []Appointment {
	return o.booked(func(a Appointment) bool { return !a.calledOff && a.ahead })
}

// ToCancel returns the appointments that a patient would still come to, although their work was called off.
func (o *Order) ToCancel() []Appointment {
	return o.booked(func(a Appointment) bool { return a.calledOff && a.ahead })
}

// CancelledWith returns the viewer's own coming appointments for the work that it gives up by an action.
func (o *Order) CancelledWith(target *Target, action order.Action) []Appointment {
	t := o.storedTask(target.Ref)
	switch {
	case t == nil || t.Fulfiller != o.actor.Party:
		return nil
	case t.Kind == order.Cancellation && action == order.Accept:
		t = o.stored.Task(t.About)
	case action != order.Fail && action != order.Reject && action != order.ProposeAlternative:
		return nil
	}
	return o.booked(func(a Appointment) bool { return t != nil && a.task == t.ID && a.ahead && a.Offers(CancelAppointment) })
}

// AwaitsVisit reports whether the work cannot start before an appointment whose time has not come.
func (o *Order) AwaitsVisit() bool {
	booked := o.Booked()
	return o.Stage == order.StageStart && len(booked) > 0 && booked[0].ahead && !slices.Contains(o.Flags, worklist.Overdue)
}
