package presenter

import (
	"slices"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/scope"
)

// Report is one of an order's results, with what its author can do to it.
type Report struct {
	Attached
	On Target
}

// everyResult returns the outputs of the order's Tasks, and the results that only lead back to its Request.
func (o *Order) everyResult() []Attached {
	var all []Attached
	for _, t := range o.Tasks {
		all = append(all, t.Outputs...)
	}
	return append(all, o.Results...)
}

// AllResults returns what the work has produced. Appointments, messages, the terms of offers and proposals have their own places.
func (o *Order) AllResults() (all []Attached) {
	for _, t := range o.Tasks {
		all = append(all, slices.DeleteFunc(slices.Clone(t.Outputs), func(a Attached) bool { return !t.gives(a) })...)
	}
	return append(all, slices.DeleteFunc(slices.Clone(o.Results), func(a Attached) bool {
		return a.isAppointment() || (a.kind == "Communication" && !o.ordersCommunication())
	})...)
}

func (o *Order) ordersCommunication() bool {
	return len(o.requests) > 0 && o.requests[0].Ref.Type == "CommunicationRequest"
}

// gives reports whether an output is a result.
func (t Task) gives(a Attached) bool {
	return !a.isAppointment() && (a.holder != nil || len(a.Files) > 0 || a.Critical || t.Status == string(order.Completed))
}

// Terms returns the outputs that are no results, such as the terms of an offer or a proposed alternative.
func (t Task) Terms() []Attached {
	return slices.DeleteFunc(slices.Clone(t.Outputs), func(a Attached) bool { return t.gives(a) || a.isAppointment() })
}

// reports lists the results. Whoever wrote a report or a document can correct it or withdraw it.
func (p *Presenter) reports(o *Order) {
	fulfils := slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.Owner.ID == o.actor.Party && t.Kind.IsWork() })
	for _, a := range o.AllResults() {
		report := Report{Attached: a}
		if (a.kind == "DiagnosticReport" || a.kind == "DocumentReference") && a.Ref != "" {
			report.On = Target{Ref: a.Ref, Version: a.holder.Version, Status: a.Status}
			if a.holder.Creator == o.actor.Party && fulfils && !a.Void && p.Scopes.Allows(a.kind, scope.Update) {
				report.On.Steps = []order.Action{CorrectReport, WithdrawReport}
			}
		}
		o.Reports = append(o.Reports, report)
	}
}

// HasResult reports whether the work has been done, and has given a result that is final and stands.
func (o *Order) HasResult() bool {
	if !o.stored.Results.Read { // An order from an older release has not had its results read yet.
		return len(o.AllResults()) > 0
	}
	stands := func(seen result.Seen) bool { return !seen.Step && !seen.WrongPatient && seen.State.IsFinal() }
	return slices.ContainsFunc(o.stored.Tasks, func(t order.Task) bool {
		return t.Status == order.Completed && !t.NotDone && !t.Outstanding() && slices.ContainsFunc(o.stored.Results.Seen[t.ID], stands)
	})
}
