package compose

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The business statuses that the rules set.
var (
	AwaitingInformation = fhir.Coding{System: fhir.SystemCOW, Code: "awaiting-information"}
	Selected            = fhir.Coding{System: fhir.SystemCOW, Code: "selected"}
)

// NextTask makes the version of a Task that a change leaves. Only the change that the caller asked for takes
// what was sent; given is the reason that belongs with this one. Dates without a zone are read in that of now.
func NextTask(stored *fhir.Resource, e order.TaskChanged, sent Sent, given *fhir.Element, now time.Time) *fhir.Resource {
	if !e.Principal {
		sent = Sent{}
	}
	next := stored.Clone()
	if sent.Resource != nil {
		next = sent.Resource.Clone()
		next.Take(stored, "relevantHistory")
	}
	next.Add("note", sent.Notes...)
	if e.Before.Status != e.After.Status {
		setStatus(next, e, sent, given, now)
	}
	setBusinessStatus(e, next)
	return next
}

func setStatus(task *fhir.Resource, e order.TaskChanged, sent Sent, given *fhir.Element, now time.Time) {
	task.Set("status", fhir.Text(string(e.After.Status)))
	if sent.Verbatim && sent.Reason != nil {
		return
	}
	task.Set("statusReason", Reason(e.Reason, given))
	if e.Reason == order.ReasonImplied {
		task.Set("statusReason", nil)
	}
	switch period := task.Get("executionPeriod"); {
	case !e.Principal || sent.Verbatim || !e.After.Kind.IsWork():
	case e.Action == order.Start && period == nil:
		task.Set("executionPeriod", period.With("start", fhir.Instant(now)))
	case (e.Action == order.Complete || e.Action == order.Fail) && period.Get("end") == nil && hasBegun(period.Get("start"), now):
		task.Set("executionPeriod", period.With("end", fhir.Instant(now)))
	}
}

func hasBegun(date *fhir.Element, now time.Time) bool {
	span, ok := fhir.ParseSpan(date.String(), now.Location())
	return ok && !span.Low.After(now)
}

func setBusinessStatus(e order.TaskChanged, task *fhir.Resource) {
	says := func(code fhir.Coding) bool { return fhir.HasCode(task.Get("businessStatus"), code) }
	switch {
	case e.After.Selected && !e.Before.Selected:
		task.Set("businessStatus", Selected.Concept("Selected"))
	case e.After.Awaiting && !says(AwaitingInformation):
		task.Set("businessStatus", AwaitingInformation.Concept("Awaiting information"))
	case e.Before.Awaiting && !e.After.Awaiting && says(AwaitingInformation):
		task.Set("businessStatus", nil)
	}
}

// StampModified sets a Task's lastModified to the time of its new version.
func StampModified(task *fhir.Resource, at, now time.Time) {
	task.Set("lastModified", fhir.Instant(at)).Set("_lastModified", nil)
	if authored := task.Get("authoredOn"); authored != nil && !hasBegun(authored, now) && !authored.Equal(task.Get("lastModified")) {
		task.Set("lastModified", authored.Clone()) // R4's rule inv-1, for a sender whose clock is ahead.
	}
}

// SetHistory has a Task point to the latest Provenance of a trail, beside whatever the
// caller put in relevantHistory. It returns the part of the trail that it used.
func SetHistory(task *fhir.Resource, trail []string, base fhir.Base) []string {
	const most = 5
	history := slices.DeleteFunc(task.All("relevantHistory"), func(reference *fhir.Element) bool {
		ref, _ := base.Local(reference)
		return slices.Contains(trail, ref.ID)
	})
	trail = trail[max(0, len(trail)-most):]
	for _, id := range trail {
		history = append(history, fhir.Ref{Type: "Provenance", ID: id}.Element())
	}
	task.Set("relevantHistory", fhir.List(history...))
	return trail
}
