package policy

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
)

// Facts is what a policy looks at in a Request or a Task.
type Facts struct {
	Type       string        `json:"type,omitempty"`
	Priority   string        `json:"priority,omitempty"`
	Categories []fhir.Coding `json:"categories,omitempty"`
	Codes      []fhir.Coding `json:"codes,omitempty"`
	// Triage is the priority that a Task's fulfiller has given it.
	Triage string `json:"triage,omitempty"`
	Window
	Schedule Schedule `json:"schedule,omitzero"`

	Placer    order.PartyID `json:"-"`
	Fulfiller order.PartyID `json:"-"`
	// Result is the gravest flag on the Task's results.
	Result result.Flag `json:"-"`
}

// Window is when the work is wanted. Any of its times may be zero.
type Window struct {
	From     time.Time `json:"from,omitzero"`
	StartBy  time.Time `json:"startBy,omitzero"`
	FinishBy time.Time `json:"finishBy,omitzero"`
}

// EffectivePriority is the more urgent of the placer's priority and the fulfiller's. An order that names none is routine.
func (f Facts) EffectivePriority() string { return MostUrgent(f.Priority, f.Triage, "routine") }

// OfRequest returns the facts of a Request that was ordered at the given time.
func OfRequest(request fhir.Request, placed time.Time, zone *time.Location) Facts {
	f := Facts{
		Type: request.Type(), Priority: request.Get("priority").String(),
		Categories: fhir.Codings(request.All("category")...), Codes: request.ServiceCodes(), Schedule: scheduleOf(request, zone),
	}
	for _, priority := range slices.Concat(request.All("action.priority"), request.All("action.action.priority")) {
		f.Priority = MostUrgent(f.Priority, priority.String())
	}
	for _, id := range fhir.ContainedIDs(fhir.List(request.Members()...)) {
		f.Priority = MostUrgent(f.Priority, request.Contained(id).Value().Get("priority").String())
	}
	for _, form := range []string{"DateTime", "Period", "Timing"} {
		for _, occurrence := range request.Typed(request.Facts.Occurrence + form) {
			// Senders put the time of ordering here, and old records have old dates. Neither is a deadline.
			if span, ok := occurrence.Span(zone); ok && span.High.After(placed.Add(time.Second)) {
				if f.Window = window(span); form == "DateTime" {
					f.FinishBy = time.Time{} // The result of an appointment comes after it.
				}
			}
		}
	}
	return f
}

// OfTask returns the facts of a Task. Its code counts only if it has no Request.
func OfTask(task *fhir.Resource, hasRequest bool, zone *time.Location) Facts {
	f := Facts{Priority: task.Get("priority").String(), Triage: order.TriageOf(task)}
	if !hasRequest {
		f.Type, f.Codes = "Task", fhir.Codings(task.All("code")...)
		if focus := task.TargetType(task.Get("focus")); fhir.IsRequestType(focus) {
			f.Type = focus
		}
	}
	for _, period := range task.Typed("restriction.period") {
		if span, ok := period.Span(zone); ok {
			f.Window = window(span)
		}
	}
	return f
}

func window(span fhir.Span) Window {
	var w Window
	if span.Low.Year() > 1 {
		w.From = span.Low.UTC()
	}
	if span.High.Year() > 1 && span.High.UTC().Year() < 9000 { // Senders write the year 9999 for "no end".
		w.StartBy, w.FinishBy = span.High.UTC(), span.High.UTC()
	}
	if w.From.Year() >= 9000 {
		w.From = time.Time{}
	}
	return w
}

// With returns a Request's facts as they apply to one of its Tasks: the more
// urgent priority, the Task's own start, and the earlier of their ends.
func (f Facts) With(task Facts) Facts {
	if f.Type == "" {
		f.Type, f.Codes = task.Type, task.Codes
	}
	f.Priority, f.Triage = MostUrgent(task.Priority, f.Priority), task.Triage
	if !task.From.IsZero() {
		f.From = task.From
	}
	f.StartBy, f.FinishBy = earlier(f.StartBy, task.StartBy), earlier(f.FinishBy, task.FinishBy)
	return f
}

// earlier passes over a time that is zero.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
