package command

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// The business statuses that the rules set.
var (
	awaitingInformation = fhir.Coding{System: fhir.SystemCOW, Code: "awaiting-information"}
	selected            = fhir.Coding{System: fhir.SystemCOW, Code: "selected"}
)

// relevantHistory is how many earlier changes of status a Task points to.
const relevantHistory = 5

func (x *execution) changeTask(ctx context.Context, d *deciding, e order.TaskChanged) error {
	record, err := x.tx.Lock(ctx, e.After.ID.Ref())
	if err != nil {
		return err
	}
	next := record.Resource.Clone()
	if e.Principal && d.resource != nil {
		next = d.resource.Clone()
		next.Take(record.Resource, "relevantHistory")
	}
	if e.Principal {
		d.taken = true
		next.Add("note", d.notes...)
	}
	moved := e.Before.Status != e.After.Status
	if moved {
		x.setStatus(d, e, next)
	}
	setBusinessStatus(e, next)
	if e.Principal {
		if err := x.converse(ctx, d, e, record.Resource, next); err != nil {
			return err
		}
	}
	if e.Before.Fulfiller != e.After.Fulfiller {
		if err := x.welcome(ctx, d.working, record, e.After); err != nil {
			return err
		}
	}
	if e.Principal {
		d.noteAdditions(e.After, x.caller, record.Resource, next)
	}
	x.putTask(d, record, next, e.After, e.Cause, moved)
	return nil
}

func (x *execution) setStatus(d *deciding, e order.TaskChanged, task *fhir.Resource) {
	task.Set("status", fhir.Text(string(e.After.Status)))
	if e.Principal && d.verbatim && d.reason != nil {
		return
	}
	task.Set("statusReason", explain(e.Reason, d.because(e.Cause)))
	if e.Reason == order.ReasonImplied {
		task.Set("statusReason", nil)
	}
	period, now := task.Get("executionPeriod"), fhir.Instant(x.tx.Now())
	switch {
	case !e.Principal || d.verbatim || e.After.Kind.IsAsk():
	case e.Action == order.Start && period == nil:
		task.Set("executionPeriod", period.With("start", now))
	case (e.Action == order.Complete || e.Action == order.Fail) && period.Get("end") == nil && x.past(period.Get("start")):
		task.Set("executionPeriod", period.With("end", now))
	}
}

// past reports whether a date has begun.
func (x *execution) past(date *fhir.Element) bool {
	span, ok := fhir.ParseSpan(date.String(), x.tx.Zone())
	return ok && !span.Low.After(x.tx.Now())
}

func setBusinessStatus(e order.TaskChanged, task *fhir.Resource) {
	says := func(code fhir.Coding) bool { return fhir.HasCode(task.Get("businessStatus"), code) }
	switch {
	case e.After.Selected && !e.Before.Selected:
		task.Set("businessStatus", selected.Concept("Selected"))
	case e.After.Awaiting && !says(awaitingInformation):
		task.Set("businessStatus", awaitingInformation.Concept("Awaiting information"))
	case e.Before.Awaiting && !e.After.Awaiting && says(awaitingInformation):
		task.Set("businessStatus", nil)
	}
}

// welcome gives a Task's new fulfiller its past: what the placer attached, and its Provenance.
func (x *execution) welcome(ctx context.Context, w *working, record *store.Record, t order.Task) error {
	w.offers = append(w.offers, offer{task: t.ID, from: t.Placer, refs: record.Locals(record.Resource.Links(attaches)...), again: true})
	past, err := x.tx.Find(ctx, order.Server, search.Referring("Provenance", "target", record.Ref))
	for _, provenance := range past {
		if provenance.Creator == order.Server && t.Fulfiller != "" && !slices.Contains(provenance.Readers, t.Fulfiller) {
			provenance.Readers = append(provenance.Readers, t.Fulfiller)
			x.tx.Refile(provenance)
		}
	}
	return err
}

// noteAdditions records what a writer has added to a Task. Only that is passed
// on with its rights: the other side must gain nothing by naming the writer's resources.
func (d *deciding) noteAdditions(t order.Task, writer order.PartyID, before, after *fhir.Resource) {
	var old []string
	if before != nil {
		old = before.Links(func(element string) bool { return attaches(element) && (element != "output" || writer != t.Fulfiller) })
	}
	added := slices.DeleteFunc(after.Links(attaches), func(link string) bool { return slices.Contains(old, link) })
	d.offers = append(d.offers, offer{task: t.ID, from: writer, links: added})
	if writer != t.Placer {
		for _, input := range fhir.Missing(after.All("input"), before.Value().All("input")) {
			d.FulfillerInputs = append(d.FulfillerInputs, input.Fingerprint())
		}
	}
}

func (w *working) fulfillerAdded(input *fhir.Element) bool {
	return slices.Contains(w.FulfillerInputs, input.Fingerprint())
}

// putTask writes a version of a Task with its Provenance.
func (x *execution) putTask(d *deciding, record *store.Record, task *fhir.Resource, t order.Task, cause order.Cause, moved bool) {
	record.Order, record.Placer, record.Fulfiller, record.Readers = d.ID, t.Placer, t.Fulfiller, d.Readers(&t)
	if !task.Has("identifier") {
		task.Add("identifier", fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + uuid.NewString()}.Element())
	}
	task.Set("lastModified", fhir.Instant(x.tx.NextTime(record))).Set("_lastModified", nil)
	if authored := task.Get("authoredOn"); authored != nil && !x.past(authored) && !authored.Equal(task.Get("lastModified")) {
		task.Set("lastModified", authored.Clone()) // R4's rule inv-1, for a sender whose clock is ahead.
	}
	trail := d.Trails[t.ID]
	history := slices.DeleteFunc(task.All("relevantHistory"), func(reference *fhir.Element) bool {
		ref, _ := x.cmd.Base.Local(reference)
		return slices.Contains(trail, ref.ID)
	})
	trail = trail[max(0, len(trail)-relevantHistory):]
	for _, id := range trail {
		history = append(history, fhir.Ref{Type: "Provenance", ID: id}.Element())
	}
	x.tx.Put(record, task.Set("relevantHistory", fhir.List(history...)), x.cmd.Base)

	x.noteFacts(d.working, t, task)
	provenance := x.record(record, cause, d.because(cause), d.Sides(&t))
	if moved {
		if d.Trails == nil {
			d.Trails = map[order.TaskID][]string{}
		}
		d.Trails[t.ID] = append(slices.Clone(trail), provenance.ID)
	}
	d.written = append(d.written, t.ID)
}
