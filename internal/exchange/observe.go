package exchange

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// observeWork takes in the fulfiller's own version of a Task, which has been localised.
func (in *inbound) observeWork(o *order.Order, t *order.Task, local, remote *fhir.Resource) {
	status := order.Status(remote.Status())
	cancelling := o.OpenChangeRequest(order.Cancellation, t.ID)
	if cancelling != nil && (status == order.Cancelled || status == order.EnteredInError) {
		defer in.act(cancelling.ID.Ref(), order.Accept, remote.Get("statusReason"))
		status = t.Status
	}
	next := local.Clone().Set("status", fhir.Text(string(t.Observed(status))))
	if t.Open() {
		if next.Status() != local.Status() {
			next.Set("statusReason", remote.Get("statusReason"))
		}
		for _, name := range []string{"businessStatus", "executionPeriod"} {
			next.Set(name, cmp.Or(remote.Get(name), next.Get(name)))
		}
	}
	for _, output := range remote.All("output") {
		if value := output.Choice("value"); !slices.ContainsFunc(next.All("output"), func(have *fhir.Element) bool {
			return have.Choice("value").Equal(value) || (value.Get("reference") != nil && value.Get("reference").Equal(have.First("valueReference.reference")))
		}) {
			next.Add("output", next.Borrow(remote, output))
		}
	}
	if t.Open() || !next.SameAs(local, "output") {
		in.addNotes(next, local, remote)
	}
	if !next.Equal(local.Element) {
		in.put(t.ID.Ref(), sparse(next, "statusReason", "businessStatus", "executionPeriod", "output"), "")
	}
}

// sparse keeps only the named elements beside the status and the notes. An
// update keeps what it leaves out, so the other side's changes meanwhile are safe.
func sparse(task *fhir.Resource, names ...string) *fhir.Resource {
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

// observeAnswer takes in the answer to a cancellation, suspension or resumption request.
func (in *inbound) observeAnswer(ask *order.Task, remote *fhir.Resource) {
	answers := map[order.Status]order.Action{
		order.Accepted: order.Accept, order.Completed: order.Complete, order.Rejected: order.Reject, order.Failed: order.Reject,
	}
	if action := answers[order.Status(remote.Status())]; action != "" && ask.Open() && !in.touches(ask.ID.Ref()) {
		in.act(ask.ID.Ref(), action, remote.Get("statusReason"))
	}
}

func (in *inbound) touches(ref fhir.Ref) bool {
	for _, step := range in.steps {
		if step.Ref() == ref {
			return true
		}
	}
	return false
}

// placerElements are those of a Task that its placer may go on changing.
var placerElements = []string{"priority", "description", "restriction"}

// observeAsking takes in the placer's own version of a Task, which has been localised.
func (in *inbound) observeAsking(o *order.Order, t *order.Task, local, remote *fhir.Resource) {
	if !t.Open() {
		return
	}
	if status := order.Status(remote.Status()); status == order.Cancelled || status == order.EnteredInError {
		if o.LastChangeRequest(order.Cancellation, t.ID) == nil { // A fulfiller that has refused is not asked again.
			in.act(t.ID.Ref(), order.RequestCancel, remote.Get("statusReason"))
		}
		return
	}
	next := local.Clone()
	for _, name := range placerElements {
		next.Set(name, remote.Get(name))
	}
	for _, input := range fhir.Missing(remote.All("input"), local.All("input")) {
		next.Add("input", next.Borrow(remote, input))
	}
	if in.addNotes(next, local, remote); !next.Equal(local.Element) {
		in.put(t.ID.Ref(), sparse(next, append(placerElements, "input")...), "")
		in.steps[len(in.steps)-1].KeepsStatus = true
	}
}

// raise adds our copy of a placer's new Task for a fulfiller, which is nil to keep its own owner.
func (in *inbound) raise(ref fhir.Ref, remote *fhir.Resource, owner *fhir.Element, source string) {
	task := fhir.New("Task").Set("status", fhir.Text(string(order.Requested))).Set("owner", cmp.Or(owner, remote.Get("owner")))
	if remote.Status() == string(order.Ready) {
		task.Take(remote, "status")
	}
	for _, name := range append(order.PlacerElements(), "identifier", "owner", "extension") {
		if name != "owner" || owner == nil {
			task.Set(name, task.Borrow(remote, remote.Get(name)))
		}
	}
	in.addNotes(task, task, remote)
	in.put(ref, task, source)
}

// askKind returns the kind of request that a Task's code makes it, or "".
func askKind(task *fhir.Resource) order.Kind {
	for _, kind := range []order.Kind{order.Cancellation, order.Suspension, order.Resumption} {
		if fhir.HasCode(task.Get("code"), kind.Code()) {
			return kind
		}
	}
	return ""
}

// ask adds our copy of a placer's cancellation, suspension or resumption request.
func (in *inbound) ask(ref fhir.Ref, about order.TaskID, remote *fhir.Resource, source string) {
	task := fhir.New("Task").Set("status", fhir.Text(string(order.Requested))).Set("focus", about.Ref().Element())
	for _, name := range []string{"intent", "identifier", "code", "statusReason", "reasonCode", "description", "authoredOn"} {
		task.Take(remote, name)
	}
	in.put(ref, task, source)
}
