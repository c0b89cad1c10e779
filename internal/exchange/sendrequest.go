package exchange

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// sendRequest is options A, B and L, and by $fulfill E and K. The fulfiller gets a copy of the Request.
func (l *link) sendRequest(ctx context.Context) error {
	if l.request == nil {
		return fhirclient.Refused("the party takes orders as Requests, and this Task has none on this server", "")
	}
	copied, err := l.requestCopy(ctx)
	if err != nil {
		return err
	}
	if l.memory.Request == "" && l.memory.Known["placed"] == "" {
		if arrived, err := l.place(ctx, copied); !arrived || err != nil {
			return err
		}
	}
	if err := l.watchRequest(ctx); err != nil {
		return err
	}
	if copied, err = l.requestCopy(ctx); err != nil || l.memory.Request == "" {
		return err
	}
	if err := l.ifNew("request", copied.Element, func() error { return l.updateRequest(ctx, copied) }); err != nil {
		return err
	}
	// A fulfiller with no Task has no way to say no. Taking the new status is its answer.
	kinds := []order.Kind{order.Suspension, order.Resumption}
	if l.memory.Task == "" {
		kinds = append(kinds, order.Cancellation)
	}
	return l.grant(ctx, "The fulfiller's system took the request's new status.", kinds...)
}

// requestCopy is the Request as the fulfiller is to have it: for it alone, and revoked if its own Task is to stop.
func (l *link) requestCopy(ctx context.Context) (fhir.Request, error) {
	resource, err := l.export(ctx, l.request)
	request, _ := fhir.AsRequest(resource)
	stops := l.t.Status == order.Cancelled || l.t.Status == order.EnteredInError || l.order.OpenChangeRequest(order.Cancellation, l.t.ID) != nil
	if stops && request.State() != fhir.RequestEnteredInError {
		request.SetState(fhir.RequestRevoked)
	}
	request.SetPerformer(l.owner(l.t.Fulfiller))
	request.AddNew("identifier", mark(l.task).Element())
	tags := []*fhir.Element{fhir.Coding{System: fhir.SystemCommonTags, Code: "actionable"}.Element()}
	if l.client.Send == fhirclient.ByOperation {
		tags = nil
	}
	request.Set("meta", request.Get("meta").With("tag", fhir.List(tags...)))
	return request, err
}

// place reports whether the partner has the order.
func (l *link) place(ctx context.Context, request fhir.Request) (arrived bool, err error) {
	var answer fhirclient.Remote
	switch id := mark(l.task); {
	case !l.wanted():
		if answer, err = l.unsent(ctx, request.Type()); answer.URL == "" {
			return false, err
		}
	case l.client.Send == fhirclient.ByOperation:
		parameters := fhir.New("Parameters").Add("parameter", parameter("request", "resource", request.Element), parameter("performer", "valueReference", l.owner(l.t.Fulfiller)))
		answer, err = l.once(ctx, request.Type(), id, func() (fhirclient.Remote, error) {
			return l.client.Exchange(ctx, http.MethodPost, l.client.URL("$fulfill"), parameters, "Idempotency-Key", keyOf(id, parameters))
		})
	default:
		answer, err = l.create(ctx, request.Resource, id)
	}
	if err != nil {
		return false, err
	}
	if _, ref, _ := fhir.SplitLiteral(answer.URL); ref.Type == request.Type() {
		l.memory.Request = answer.URL
	}
	if l.wanted() && (answer.Resource == nil || answer.Type() != request.Type() || answer.Status() == request.Status()) {
		l.memory.Known["request"] = digest(request.Element)
	}
	if err := l.takeAnswer(ctx, answer.Resource); err != nil {
		return false, err
	}
	l.memory.Known["placed"] = "yes"
	return true, l.remember(ctx, slices.DeleteFunc([]string{l.memory.Request, l.memory.Task}, func(link string) bool { return link == "" })...)
}

// takeAnswer takes in what a fulfiller answers an order with, which in option A is already the result.
func (l *link) takeAnswer(ctx context.Context, answer *fhir.Resource) error {
	if answer == nil {
		return nil
	}
	var results []fhirclient.Remote
	for _, resource := range append(answer.Resources(), answer) {
		switch remote := l.client.On(resource); {
		case resource.Type() == "Task" && resource.ID() != "":
			l.memory.Task = remote.URL
		case resource.Type() == l.request.Ref.Type && resource.ID() != "":
			l.memory.Request = remote.URL
		case slices.Contains(fhir.ResultTypes, resource.Type()):
			if resource.ID() == "" {
				remote.URL = l.client.URL(resource.Type() + "/" + digest(resource.Element))
			}
			results = append(results, remote)
		}
	}
	return l.takeResults(ctx, results)
}

// watchRequest follows the fulfiller's Task if it has raised one, and otherwise its results and its copy's status.
func (l *link) watchRequest(ctx context.Context) error {
	if l.client.Send == fhirclient.ByOperation && l.t.Open() {
		status, err := l.client.Exchange(ctx, http.MethodGet, l.client.URL("$order-status?"+fhirclient.ByIdentifier(mark(l.task))), nil)
		if err == nil && status.Resource != nil && status.Type() == "Task" {
			remote := l.client.On(status.Resource)
			l.memory.Task = remote.URL
			return l.ifNew("status", remote.Element, func() error { return l.takeTask(ctx, remote) })
		}
		if !fhirclient.Answered(err, http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented) && err != nil {
			return err
		}
	}
	if l.memory.Task == "" && l.memory.Request != "" {
		tasks, err := l.referring(ctx, "Task", "focus", l.memory.Request, focus)
		if i := slices.IndexFunc(tasks, func(r fhirclient.Remote) bool { return askKind(r.Resource) == "" && !r.Has("partOf") }); i >= 0 {
			l.memory.Task = tasks[i].URL
			err = l.remember(ctx, l.memory.Task)
		}
		if err != nil {
			return err
		}
	}
	if l.memory.Task != "" {
		return l.followTask(ctx)
	}
	if l.memory.Request == "" {
		return nil
	}
	if err := l.findResults(ctx, l.memory.Request); err != nil || !l.t.Open() {
		return err
	}
	remote, err := l.client.Read(ctx, l.memory.Request, "")
	if request, _ := fhir.AsRequest(remote.Resource); err == nil {
		in := newInbound(l.view())
		in.observeWork(l.order.Order, l.t, l.task.Resource, asTask(request, l.t))
		return l.apply(ctx, in)
	}
	if unreadable(err) || fhirclient.Answered(err, http.StatusMethodNotAllowed) { // It only takes what it is sent.
		return nil
	}
	return err
}

// asTask is what the status of a fulfiller's own copy of a Request says about the work.
func asTask(request fhir.Request, t *order.Task) *fhir.Resource {
	status := t.Status
	if request.State() == fhir.RequestCompleted {
		status = order.Completed
	} else if request.State().Ended() {
		status = order.Cancelled
	}
	return fhir.New("Task").Set("status", fhir.Text(string(status))).Set("statusReason", request.Get("statusReason"))
}

func (l *link) updateRequest(ctx context.Context, request fhir.Request) error {
	if l.t.Status == order.Rejected || l.t.Status == order.Failed {
		return nil
	}
	remote, err := l.client.Read(ctx, l.memory.Request, "")
	if theirs, _ := fhir.AsRequest(remote.Resource); err == nil && theirs.State().Ended() {
		return nil
	} else if err != nil && !fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed) {
		return err
	}
	next := request.Clone().Set("id", fhir.Text(l.memory.Request[strings.LastIndex(l.memory.Request, "/")+1:]))
	if remote.Resource != nil { // Its subject cannot change, not even in how it is described.
		next.AddNew("identifier", remote.All("identifier")...).Take(remote.Resource, request.Facts.Subject)
	}
	l.news = true
	if _, err = l.client.Exchange(ctx, http.MethodPut, l.memory.Request, next, "If-Match", remote.ETag); request.State() == fhir.RequestCompleted {
		return unlessRefused(err)
	}
	return err
}
