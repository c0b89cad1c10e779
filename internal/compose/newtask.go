package compose

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

func newTask(t order.Task, now time.Time) *fhir.Resource {
	return fhir.New("Task").Set("status", fhir.Text(string(t.Status))).Set("intent", fhir.Text("order")).
		Set("authoredOn", fhir.Instant(now)).Set("requester", t.Placer.Reference())
}

// TaskAbout makes a Task that asks for an answer about another: a change request or an escalation.
func TaskAbout(e order.TaskRaised, about *fhir.Resource, given *fhir.Element, now time.Time) *fhir.Resource {
	why := Reason(e.Reason, given)
	task := newTask(e.Task, now).Set("code", e.Task.Kind.Code().Concept("")).Set("focus", about.Ref().Element()).
		Set("reasonCode", why).Set("statusReason", why.Clone())
	shared := []string{"for", "priority", "groupIdentifier", "owner"}
	if e.Task.Kind == order.Escalation {
		shared = shared[:2] // It is no part of a requisition's work, and has an owner of its own.
		task.Set("owner", e.Task.Fulfiller.Reference()).Set("requester", order.Server.Reference()).Set("description", given.Get("text").Clone())
	}
	for _, name := range shared {
		task.Set(name, task.Borrow(about, about.Get(name)))
	}
	return task
}

// offer makes a Task for its owner, who may be contained in the Request. That is nil if it is not on this server.
func offer(e order.TaskRaised, request *fhir.Resource, now time.Time) *fhir.Resource {
	if request == nil {
		request = fhir.New("Task")
	}
	if ids := fhir.ContainedIDs(e.Owner); len(ids) > 0 && request.Contained(ids[0]) == nil {
		e.Owner = e.Task.Fulfiller.Reference() // An amendment has removed the contained performer.
	}
	task := newTask(e.Task, now)
	return task.Set("owner", task.Borrow(request, e.Owner))
}

// CoordinationTask makes the Task that asks for a Request to be fulfilled.
func CoordinationTask(e order.TaskRaised, source *fhir.Resource, now time.Time) *fhir.Resource {
	request, _ := fhir.AsRequest(source)
	task := offer(e, source, now).Set("code", order.Coordination.Code().Concept("")).Set("focus", request.Ref().Element())
	task.Set("for", task.Borrow(source, request.Subject())).Set("priority", task.Borrow(source, request.Get("priority")))
	return task.Set("groupIdentifier", task.Borrow(source, request.Get(request.Facts.Group)))
}

// SuccessorTask makes a Task that takes over the work of the last. It has what the
// placer asked of that one, and nothing that its fulfiller said.
func SuccessorTask(e order.TaskRaised, request, last *fhir.Resource, fulfillerAdded func(*fhir.Element) bool, now time.Time) *fhir.Resource {
	task := offer(e, request, now)
	for _, name := range order.PlacerElements() {
		value := last.Get(name)
		if name == "input" {
			value = fhir.List(slices.DeleteFunc(last.All(name), fulfillerAdded)...)
		}
		if value != nil && name != "authoredOn" {
			task.Set(name, task.Borrow(last, value))
		}
	}
	return task
}
