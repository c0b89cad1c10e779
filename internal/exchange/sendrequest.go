package exchange

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// sendRequest is options A, B and L, and by $fulfill E and K. The fulfiller gets a copy of the Request.
func (s *taskSync) sendRequest(ctx context.Context) error {
	if s.request == nil {
		return fhirclient.Refused("the party takes orders as Requests, and this Task has none on this server", "")
	}
	copied, err := s.requestCopy(ctx)
	if err != nil {
		return err
	}
	if s.state.RequestURL == "" && !s.state.Placed {
		if arrived, err := s.place(ctx, copied); !arrived || err != nil {
			return err
		}
	}
	if err := s.watchRequest(ctx); err != nil {
		return err
	}
	if copied, err = s.requestCopy(ctx); err != nil || s.state.RequestURL == "" {
		return err
	}
	if err := ifChanged(&s.state.Request, copied.Element, func() error { return s.updateRequest(ctx, copied) }); err != nil {
		return err
	}
	// A fulfiller with no Task has no way to say no. Taking the new status is its answer.
	kinds := []order.Kind{order.Suspension, order.Resumption}
	if s.state.TaskURL == "" {
		kinds = append(kinds, order.Cancellation)
	}
	return s.acceptChangeRequests(ctx, "The fulfiller's system took the request's new status.", kinds...)
}

// requestCopy is the Request as the fulfiller is to have it: for it alone, and revoked if its own Task is to stop.
func (s *taskSync) requestCopy(ctx context.Context) (fhir.Request, error) {
	resource, err := s.export(ctx, s.request)
	request, _ := fhir.AsRequest(resource)
	stops := s.task.Status == order.Cancelled || s.task.Status == order.EnteredInError ||
		s.order.OpenChangeRequest(order.Cancellation, s.task.ID) != nil
	if stops && request.State() != fhir.RequestEnteredInError {
		request.SetState(fhir.RequestRevoked)
	}
	request.SetPerformer(s.owner(s.task.Fulfiller))
	request.AddNew("identifier", copyIdentifier(s.taskRecord).Element())
	tags := []*fhir.Element{fhir.Coding{System: fhir.SystemCommonTags, Code: "actionable"}.Element()}
	if s.client.Send == fhirclient.ByOperation {
		tags = nil
	}
	request.Set("meta", request.Get("meta").With("tag", fhir.List(tags...)))
	return request, err
}

// place reports whether the partner has the order.
func (s *taskSync) place(ctx context.Context, request fhir.Request) (arrived bool, err error) {
	var answer fhirclient.Remote
	switch id := copyIdentifier(s.taskRecord); {
	case !s.stillWanted():
		if answer, err = s.findOrCancel(ctx, request.Type()); answer.URL == "" {
			return false, err
		}
	case s.client.Send == fhirclient.ByOperation:
		parameters := fhir.New("Parameters").Add("parameter",
			inbound.Parameter("request", "resource", request.Element),
			inbound.Parameter("performer", "valueReference", s.owner(s.task.Fulfiller)))
		answer, err = s.createOnce(ctx, request.Type(), id, func() (fhirclient.Remote, error) {
			return s.client.Exchange(ctx, http.MethodPost, s.client.URL("$fulfill"), parameters,
				"Idempotency-Key", idempotencyKey(id, parameters))
		})
	default:
		answer, err = s.create(ctx, request.Resource, id)
	}
	if err != nil {
		return false, err
	}
	if _, ref, _ := fhir.SplitLiteral(answer.URL); ref.Type == request.Type() {
		s.state.RequestURL = answer.URL
	}
	if s.stillWanted() && (answer.Resource == nil || answer.Type() != request.Type() || answer.Status() == request.Status()) {
		s.state.Request = digestOf(request.Element)
	}
	if err := s.importAnswer(ctx, answer.Resource); err != nil {
		return false, err
	}
	s.state.Placed = true
	urls := slices.DeleteFunc([]string{s.state.RequestURL, s.state.TaskURL}, func(link string) bool { return link == "" })
	return true, s.saveState(ctx, urls...)
}

// importAnswer takes in what a fulfiller answers an order with, which in option A is already the result.
func (s *taskSync) importAnswer(ctx context.Context, answer *fhir.Resource) error {
	if answer == nil {
		return nil
	}
	var results []fhirclient.Remote
	for _, resource := range append(answer.Resources(), answer) {
		switch remote := s.client.On(resource); {
		case resource.Type() == "Task" && resource.ID() != "":
			s.state.TaskURL = remote.URL
		case resource.Type() == s.request.Ref.Type && resource.ID() != "":
			s.state.RequestURL = remote.URL
		case slices.Contains(fhir.ResultTypes, resource.Type()):
			if resource.ID() == "" {
				remote.URL = s.client.URL(resource.Type() + "/" + inbound.ShortHash(resource.Element))
			}
			results = append(results, remote)
		}
	}
	return s.importResults(ctx, results)
}

// watchRequest follows the fulfiller's Task if it has raised one, and otherwise its results and its copy's status.
func (s *taskSync) watchRequest(ctx context.Context) error {
	if s.client.Send == fhirclient.ByOperation && s.task.Open() {
		target := s.client.URL("$order-status?" + fhirclient.ByIdentifier(copyIdentifier(s.taskRecord)))
		status, err := s.client.Exchange(ctx, http.MethodGet, target, nil)
		if err == nil && status.Resource != nil && status.Type() == "Task" {
			remote := s.client.On(status.Resource)
			s.state.TaskURL = remote.URL
			return ifChanged(&s.state.OrderStatus, remote.Element, func() error { return s.importTask(ctx, remote) })
		}
		unsupported := fhirclient.Answered(err,
			http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented)
		if err != nil && !unsupported {
			return err
		}
	}
	if s.state.TaskURL == "" && s.state.RequestURL != "" {
		tasks, err := s.searchReferring(ctx, "Task", "focus", s.state.RequestURL, focus)
		i := slices.IndexFunc(tasks, func(r fhirclient.Remote) bool {
			return inbound.ChangeRequestKind(r.Resource) == "" && !r.Has("partOf")
		})
		if i >= 0 {
			s.state.TaskURL = tasks[i].URL
			err = s.saveState(ctx, s.state.TaskURL)
		}
		if err != nil {
			return err
		}
	}
	if s.state.TaskURL != "" {
		return s.followTask(ctx)
	}
	if s.state.RequestURL == "" {
		return nil
	}
	if err := s.findResults(ctx, s.state.RequestURL); err != nil || !s.task.Open() {
		return err
	}
	remote, err := s.client.Read(ctx, s.state.RequestURL, "")
	if request, _ := fhir.AsRequest(remote.Resource); err == nil {
		tr := inbound.NewTranslator(s.view())
		tr.ObserveFulfillerTask(s.order.Order, s.task, s.taskRecord.Resource, inbound.TaskFromRequest(request, s.task))
		return s.apply(ctx, tr)
	}
	if inbound.IsUnreadable(err) || fhirclient.Answered(err, http.StatusMethodNotAllowed) { // It only takes what it is sent.
		return nil
	}
	return err
}

func (s *taskSync) updateRequest(ctx context.Context, request fhir.Request) error {
	if s.task.Status == order.Rejected || s.task.Status == order.Failed {
		return nil
	}
	remote, err := s.client.Read(ctx, s.state.RequestURL, "")
	if current, _ := fhir.AsRequest(remote.Resource); err == nil && current.State().Ended() {
		return nil
	} else if err != nil && !fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed) {
		return err
	}
	next := request.Clone().Set("id", fhir.Text(s.state.RequestURL[strings.LastIndex(s.state.RequestURL, "/")+1:]))
	if remote.Resource != nil { // Its subject cannot change, not even in how it is described.
		next.AddNew("identifier", remote.All("identifier")...).Take(remote.Resource, request.Facts.Subject)
	}
	s.active = true
	_, err = s.client.Exchange(ctx, http.MethodPut, s.state.RequestURL, next, "If-Match", remote.ETag)
	if request.State() == fhir.RequestCompleted {
		return ignoreRefusal(err)
	}
	return err
}
