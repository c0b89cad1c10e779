package inbound

import (
	"cmp"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// AddTask adds our copy of a placer's new Task and returns it. The owner is nil to keep the Task's own.
func (tr *Translator) AddTask(ref fhir.Ref, remote *fhir.Resource, owner *fhir.Element, source string) *fhir.Resource {
	task := fhir.New("Task").Set("status", fhir.Text(string(order.Requested))).Set("owner", cmp.Or(owner, remote.Get("owner")))
	if remote.Status() == string(order.Ready) {
		task.Take(remote, "status")
	}
	for _, name := range append(order.PlacerElements(), "identifier", "owner", "extension") {
		if name != "owner" || owner == nil {
			task.Set(name, task.Borrow(remote, remote.Get(name)))
		}
	}
	tr.addNotes(task, task, remote, isFulfillersSignal)
	tr.put(ref, task, source)
	return task
}

// AddChangeRequest adds our copy of a placer's cancellation, suspension or resumption request.
func (tr *Translator) AddChangeRequest(ref fhir.Ref, about order.TaskID, remote *fhir.Resource, source string) {
	task := fhir.New("Task").Set("status", fhir.Text(string(order.Requested))).Set("focus", about.Ref().Element())
	for _, name := range []string{"intent", "identifier", "code", "statusReason", "reasonCode", "description", "authoredOn"} {
		task.Take(remote, name)
	}
	tr.put(ref, task, source)
}
