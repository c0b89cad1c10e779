package inbound

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/order"
)

// ObserveFulfillerTask takes in the fulfiller's own version of a Task, which has been localised.
func (tr *Translator) ObserveFulfillerTask(o *order.Order, t *order.Task, local, remote *fhir.Resource) {
	status := order.Status(remote.Status())
	cancelling := o.OpenChangeRequest(order.Cancellation, t.ID)
	if cancelling != nil && (status == order.Cancelled || status == order.EnteredInError) {
		defer tr.Operate(cancelling.ID.Ref(), order.Accept, remote.Get("statusReason"))
		status = t.Status
	}
	next := local.Clone().Set("status", fhir.Text(string(t.Observed(status))))
	if t.Open() {
		if next.Status() != local.Status() {
			next.Set("statusReason", remote.Get("statusReason"))
		}
		for _, name := range []string{"businessStatus", "executionPeriod"} {
			if !meaning.Same(remote, local, name) {
				next.Set(name, cmp.Or(remote.Get(name), next.Get(name)))
			}
		}
	}
	for _, output := range newItems(remote, local, "output") {
		if !tr.hasOutput(next, output) {
			next.Add("output", next.Borrow(remote, output))
		}
	}
	if t.Open() || !next.SameAs(local, "output") {
		tr.addNotes(next, local, remote, isPlacersSignal)
	}
	if !next.Equal(local.Element) {
		tr.put(t.ID.Ref(), partialUpdate(next, "statusReason", "businessStatus", "executionPeriod", "output"), "")
	}
}

// newItems returns the items of a list in the partner's Task that say something which none of ours does.
func newItems(remote, local *fhir.Resource, name string) []*fhir.Element {
	alone := func(task *fhir.Resource, item *fhir.Element) *fhir.Resource {
		return fhir.AsResource(task.With(name, fhir.List(item)))
	}
	return slices.DeleteFunc(fhir.Missing(remote.All(name), local.All(name)), func(item *fhir.Element) bool {
		return slices.ContainsFunc(local.All(name), func(have *fhir.Element) bool {
			return meaning.Same(alone(remote, item), alone(local, have), name)
		})
	})
}

// hasOutput reports whether a Task has an output with the same value, or one that names the same resource.
func (tr *Translator) hasOutput(task *fhir.Resource, output *fhir.Element) bool {
	value := output.Choice("value")
	link := value.Get("reference")
	return slices.ContainsFunc(task.All("output"), func(have *fhir.Element) bool {
		named := have.First("valueReference.reference").String()
		if ref, copied := tr.localRefs[named]; copied && fhir.IsAbsolute(named) && link.String() == ref.String() {
			return true // It was named before it arrived.
		}
		return have.Choice("value").Equal(value) || (link != nil && link.String() == named)
	})
}

// partialUpdate keeps only the named elements beside the status and the notes. An
// update keeps what it leaves out, so the other side's changes meanwhile are safe.
func partialUpdate(task *fhir.Resource, names ...string) *fhir.Resource {
	kept := fhir.New("Task")
	for _, name := range append(names, "status", "intent", "note") {
		kept.Set(name, kept.Borrow(task, task.Get(name)))
	}
	for _, id := range fhir.ContainedIDs(kept.With("contained", nil)) {
		if kept.Contained(id) == nil {
			kept.Add("contained", task.Contained(id).Value())
		}
	}
	return kept
}

// ObserveAnswer takes in the answer to a cancellation, suspension or resumption request.
func (tr *Translator) ObserveAnswer(change *order.Task, remote *fhir.Resource) {
	answers := map[order.Status]order.Action{
		order.Accepted: order.Accept, order.Completed: order.Complete, order.Rejected: order.Reject, order.Failed: order.Reject,
	}
	if action := answers[order.Status(remote.Status())]; action != "" && change.Open() && !tr.touches(change.ID.Ref()) {
		tr.Operate(change.ID.Ref(), action, remote.Get("statusReason"))
	}
}

// AmendableElements lists the elements of a Task that its placer may go on changing.
func AmendableElements() []string { return []string{"priority", "description", "restriction"} }

// ObservePlacerTask takes in the placer's own version of a Task, which has been localised.
func (tr *Translator) ObservePlacerTask(o *order.Order, t *order.Task, local, remote *fhir.Resource) {
	if !t.Open() {
		return
	}
	if status := order.Status(remote.Status()); status == order.Cancelled || status == order.EnteredInError {
		if o.LastChangeRequest(order.Cancellation, t.ID) == nil { // A fulfiller that has refused is not asked again.
			tr.Operate(t.ID.Ref(), order.RequestCancel, remote.Get("statusReason"))
		}
		return
	}
	next := local.Clone()
	for _, name := range AmendableElements() {
		if !meaning.Same(remote, local, name) {
			next.Set(name, remote.Get(name))
		}
	}
	for _, input := range newItems(remote, local, "input") {
		next.Add("input", next.Borrow(remote, input))
	}
	if tr.addNotes(next, local, remote, isFulfillersSignal); !next.Equal(local.Element) {
		tr.put(t.ID.Ref(), partialUpdate(next, append(AmendableElements(), "input")...), "")
		tr.last().KeepsStatus = true
	}
}

// TaskFromRequest returns, as a Task, what the status of a fulfiller's own copy of a Request says about the work.
func TaskFromRequest(request fhir.Request, t *order.Task) *fhir.Resource {
	status := t.Status
	if request.State() == fhir.RequestCompleted {
		status = order.Completed
	} else if request.State().Ended() {
		status = order.Cancelled
	}
	return fhir.New("Task").Set("status", fhir.Text(string(status))).Set("statusReason", request.Get("statusReason"))
}
