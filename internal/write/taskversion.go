package write

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// changeTask writes the next version of a Task.
func (x *decider) changeTask(ctx context.Context, d *decision, e order.TaskChanged) error {
	record, err := x.tx.Lock(ctx, e.After.ID.Ref())
	if err != nil {
		return err
	}
	next := compose.NextTask(record.Resource, e, d.Sent, d.reasonFor(e.Cause), x.localNow())
	if e.Principal {
		d.taken = true
		if err := x.sendQuestionOrAnswer(ctx, d, e, record.Resource, next); err != nil {
			return err
		}
	}
	if e.Before.Fulfiller != e.After.Fulfiller {
		if err := x.shareHistory(ctx, d.lockedOrder, record, e.After); err != nil {
			return err
		}
	}
	if e.Principal {
		d.noteAdditions(e.After, x.caller, record.Resource, next)
	}
	x.putTask(d, record, next, e.After, e.Cause, e.Before.Status != e.After.Status)
	return nil
}

// shareHistory gives a Task's new fulfiller its past: what the placer attached, and its Provenance.
func (x *decider) shareHistory(ctx context.Context, o *lockedOrder, record *store.Record, t order.Task) error {
	o.attachments = append(o.attachments, attachment{task: t.ID, from: t.Placer, refs: record.Locals(record.Resource.Links(attaches)...), earlier: true})
	past, err := x.tx.Find(ctx, order.Server, search.Referring("Provenance", "target", record.Ref))
	for _, provenance := range past {
		if provenance.Creator == order.Server && t.Fulfiller != "" && !slices.Contains(provenance.Readers, t.Fulfiller) {
			provenance.Readers = append(provenance.Readers, t.Fulfiller)
			x.tx.UpdateMetadata(provenance)
		}
	}
	return err
}

// noteAdditions records what a writer has added to a Task. Only that is passed
// on with its rights: the other side must gain nothing by naming the writer's resources.
func (d *decision) noteAdditions(t order.Task, writer order.PartyID, before, after *fhir.Resource) {
	var old []string
	if before != nil {
		old = before.Links(func(element string) bool { return attaches(element) && (element != "output" || writer != t.Fulfiller) })
	}
	added := slices.DeleteFunc(after.Links(attaches), func(link string) bool { return slices.Contains(old, link) })
	d.attachments = append(d.attachments, attachment{task: t.ID, from: writer, links: added})
	if writer != t.Placer {
		for _, input := range fhir.Missing(after.All("input"), before.Value().All("input")) {
			d.FulfillerInputs = append(d.FulfillerInputs, input.Fingerprint())
		}
	}
}

func (o *lockedOrder) fulfillerAdded(input *fhir.Element) bool {
	return slices.Contains(o.FulfillerInputs, input.Fingerprint())
}

// putTask writes a version of a Task with its Provenance.
func (x *decider) putTask(d *decision, record *store.Record, task *fhir.Resource, t order.Task, cause order.Cause, moved bool) {
	record.Order, record.Placer, record.Fulfiller, record.Readers = d.ID, t.Placer, t.Fulfiller, d.Readers(&t)
	if !task.Has("identifier") {
		task.Add("identifier", fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + uuid.NewString()}.Element())
	}
	compose.StampModified(task, x.tx.NextTime(record), x.localNow())
	trail := compose.SetHistory(task, d.Trails[t.ID], x.cmd.Base)
	if t.Kind.IsWork() && (task.Has("output") || record.Resource.Value().Get("output") != nil) {
		d.resultsChanged = true
	}
	x.noteFacts(d, t, record.Resource, task, cause)
	x.tx.Put(record, task, x.cmd.Base)
	provenance := x.addProvenance(record, cause, d.reasonFor(cause), d.Sides(&t))
	if moved {
		if d.Trails == nil {
			d.Trails = map[order.TaskID][]string{}
		}
		d.Trails[t.ID] = append(slices.Clone(trail), provenance.ID)
	}
	d.written = append(d.written, t.ID)
}

// noteFacts tells the order's timing what a version of a Task says. Before is nil for the first.
func (x *decider) noteFacts(d *decision, t order.Task, before, task *fhir.Resource, cause order.Cause) {
	if !t.Kind.IsWork() {
		return
	}
	facts := func(r *fhir.Resource) policy.Facts { return policy.OfTask(r, d.Request != nil, x.tx.Zone()) }
	version := policy.TaskVersion{Task: t.ID, Now: facts(task), ByPlacer: cause.Actor.Party == t.Placer || cause.Actor.Party == order.Operator}
	if version.ByFulfiller = cause.Actor.Party == t.Fulfiller; before != nil {
		version.Was = facts(before)
	} else if i := slices.IndexFunc(d.Tasks, func(last order.Task) bool { return last.Successor == t.ID }); i >= 0 {
		version.Like = d.Tasks[i].ID
	} else if t.Kind == order.Coordination && d.before != nil && d.before.WantsFulfiller() && (d.cmd.Action == order.Fulfill || !task.Has("priority")) {
		version.After = d.before.Current(order.Operator).ID
	}
	d.Timing.NoteTask(version)
}
