package exchange

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// sendRequest is options A, B and L, and by $fulfill E and K. The fulfiller gets a copy of the Request.
func (s *taskSync) sendRequest(ctx context.Context) error {
	if s.request == nil && !s.task.Open() {
		return nil
	}
	if s.request == nil {
		return fhirclient.Refused("the party takes orders as Requests, and this Task has none on this server", "")
	}
	if s.state.Placed = s.state.Placed || s.state.RequestURL != ""; !s.state.Placed {
		if err := s.place(ctx); err != nil || !s.state.Placed {
			return err
		}
	}
	watchErr := s.watchRequest(ctx)
	if holdsBack(watchErr) || s.request == nil {
		return watchErr
	}
	copied, err := s.requestCopy(ctx)
	if err == nil {
		err = ifChanged(&s.state.Request, copied.Element, func() error { return s.updateRequest(ctx, copied) })
	}
	if err != nil {
		return gravest(err, watchErr)
	}
	s.orderCopy().Sent = s.request.Version
	if err := s.reconcileRequest(ctx, copied); err != nil {
		watchErr = gravest(err, watchErr)
	}
	// A fulfiller with no Task has no way to say no. Taking the new status is its answer.
	kinds := []order.Kind{order.Suspension, order.Resumption}
	if s.state.TaskURL == "" && !s.holdsStatusFor(watchErr) {
		kinds = append(kinds, order.Cancellation)
	}
	return gravest(s.acceptChangeRequests(ctx, "The fulfiller's system took the request's new status.", kinds...), watchErr)
}

// requestCopy is the Request as the fulfiller is to have it: for it alone, and revoked if its own Task is to stop.
func (s *taskSync) requestCopy(ctx context.Context) (fhir.Request, error) {
	resource, err := s.exportRequest(ctx, s.request)
	request, _ := fhir.AsRequest(resource)
	return request, err
}

// exportRequest is requestCopy for any version of the Request.
func (s *taskSync) exportRequest(ctx context.Context, record *store.Record) (*fhir.Resource, error) {
	resource, err := s.export(ctx, record)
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
	return resource, err
}

// place gives the partner the order, or finds it there if it is no longer wanted.
func (s *taskSync) place(ctx context.Context) error {
	request, err := s.requestCopy(ctx)
	if err != nil {
		return err
	}
	var copied created
	if s.stillWanted() {
		c := newCreation(request.Resource, s.taskRecord)
		if s.client.Send == fhirclient.ByOperation {
			c.parameters = fhir.New("Parameters").Add("parameter",
				inbound.Parameter("request", "resource", request.Element),
				inbound.Parameter("performer", "valueReference", s.owner(s.task.Fulfiller)))
		}
		again := s.state.tried(c.id)
		if !again {
			s.orderCopy().Sent = s.request.Version
		}
		s.state.Request.offer(request.Element, again)
		s.state.RequestElements.offer(request.Resource, again)
		copied, err = s.create(ctx, c)
	} else if copied, err = s.findOrCancel(ctx, request.Type()); copied.URL == "" {
		return err
	}
	if err != nil {
		return err
	}
	s.state.Placed, s.state.RequestURL = true, copied.URL
	if err := s.saveLinks(ctx); err != nil {
		return err
	}
	return s.importAnswer(ctx, copied.answer)
}

// saveLinks stores the state with the URLs of the partner's Request and Task, by which its results and hints are matched.
func (s *taskSync) saveLinks(ctx context.Context) error {
	return s.saveState(ctx, slices.DeleteFunc([]string{s.state.RequestURL, s.state.TaskURL}, func(link string) bool { return link == "" })...)
}

// importAnswer takes in what a fulfiller answers an order with, which in option A is already the result.
func (s *taskSync) importAnswer(ctx context.Context, answer *fhir.Resource) error {
	var results []fhirclient.Remote
	for _, resource := range workIn(s.request.Ref.Type, answer) {
		switch remote := s.client.On(resource); {
		case resource.Type() != "Task":
			if resource.ID() == "" {
				remote.URL = s.client.URL(resource.Type() + "/" + inbound.ShortHash(resource.Element))
			}
			results = append(results, remote)
		case s.isTaskForOrder(resource):
			s.state.TaskURL = remote.URL
			if err := s.saveLinks(ctx); err != nil {
				return err
			}
		}
	}
	err := s.importResults(ctx, results)
	if err != nil && s.state.RequestURL == "" && s.state.TaskURL == "" { // The answer is given once, and there is nowhere to read it again.
		f := *s.failureOf(err)
		f.Permanent, f.Throttled = true, false
		return &f
	}
	return err
}

// updateRequest writes the Request to the fulfiller's copy.
func (s *taskSync) updateRequest(ctx context.Context, request fhir.Request) error {
	if s.task.Status == order.Rejected || s.task.Status == order.Failed {
		return nil
	}
	meant := amendable(request, s.state.RequestElements.changedIn(request.Resource))
	amended := s.state.RequestElements != nil && slices.ContainsFunc(meant, func(name string) bool { return name != "status" })
	remote, err := s.readRequestCopy(ctx)
	current, _ := fhir.AsRequest(remote.Resource)
	ended := remote.Resource != nil && current.State().Ended()
	switch {
	case ended && current.State() == fhir.RequestCompleted && s.task.Open() && s.state.TaskURL == "":
		return &fhirclient.Failure{Summary: "the partner has completed the order, and that is still to be taken in"}
	case ended || (s.task.Status == order.Completed && (s.state.RequestURL == "" || isGone(err))):
		if amended && s.task.Status != order.Cancelled && request.State() != fhir.RequestRevoked {
			if err := s.tellChangeMissed(ctx); err != nil {
				return err
			}
		}
	case err != nil:
		return err
	case s.state.RequestURL == "":
		return &fhirclient.Failure{Summary: "the partner has not said where it keeps the order, so a change cannot be sent", Doubtful: true}
	default:
		if err := s.putRequest(ctx, remote, request, meant); err != nil {
			return err
		}
	}
	s.state.RequestElements = elementsOf(request.Resource)
	return nil
}

// amendable leaves out the elements in which the fulfiller's copy keeps its own values.
func amendable(request fhir.Request, names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool { return name == request.Facts.Subject || name == "identifier" })
}

// putRequest changes only what the placer has changed, so that what the fulfiller has added to its copy stays.
func (s *taskSync) putRequest(ctx context.Context, remote fhirclient.Remote, request fhir.Request, meant []string) error {
	c, server := s.orderCopy(), s.client.Server()
	earlier, err := s.earlierVersions(ctx, s.request, c.Sent, s.exportRequest)
	if err != nil {
		return err
	}
	a := amendment{ours: request.Resource, earlier: earlier}
	if s.state.RequestElements == nil { // An earlier release sent it, and kept no record of what.
		meant = []string{"status"}
	} else {
		s.state.RequestElements.offer(request.Resource, true) // If the call's outcome stays unknown, either value may be there.
	}
	// A subject that is contained is the only record of the patient that the partner has.
	a.elements = sortedSet(meant, slices.DeleteFunc(a.pendingTerms(server, c, remote.Resource), func(name string) bool {
		return name == request.Facts.Subject && len(fhir.ContainedIDs(request.Subject())) == 0
	}))
	if request.State() == fhir.RequestRevoked || request.State() == fhir.RequestEnteredInError {
		// An amendment that the partner does not store must not hold up the end of the order.
		a.elements = slices.DeleteFunc(a.elements, func(name string) bool { return name != "status" && slices.Contains(c.Amending, name) })
	}
	err = s.amendCopy(ctx, c, remote, a)
	if request.State() == fhir.RequestCompleted && len(meant) <= 1 {
		return ignoreRefusal(err)
	}
	return err
}

// readRequestCopy reads the fulfiller's copy of the Request. There is no resource if the partner only takes what it is sent.
func (s *taskSync) readRequestCopy(ctx context.Context) (fhirclient.Remote, error) {
	if s.state.RequestURL == "" {
		return fhirclient.Remote{}, nil
	}
	remote, err := s.readCopy(ctx, s.state.RequestURL, "")
	s.state.Readable = s.state.Readable || err == nil
	closed := fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented)
	if !s.state.Readable && (closed || (s.client.WriteOnly() && fhirclient.Unsupported(err))) {
		return remote, nil
	}
	return remote, err
}
