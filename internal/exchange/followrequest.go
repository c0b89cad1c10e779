package exchange

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// watchRequest follows the fulfiller's Task if it has raised one, and otherwise its results and its copy's status.
func (s *taskSync) watchRequest(ctx context.Context) error {
	if err := s.locateRequest(ctx); err != nil {
		return err
	}
	if s.client.Send == fhirclient.ByOperation && s.task.Open() {
		if answered, err := s.askOrderStatus(ctx); answered || err != nil {
			return err
		}
	}
	return inTurn(func() error { return s.findTask(ctx) }, func() error {
		switch {
		case s.state.TaskURL != "":
			return s.followTask(ctx)
		case s.state.RequestURL != "":
			return s.followRequestCopy(ctx)
		default:
			return nil
		}
	})
}

// locateRequest looks for a copy that was only acknowledged, in case the partner can now be searched.
func (s *taskSync) locateRequest(ctx context.Context) error {
	if s.state.RequestURL != "" || !s.task.Open() || s.client.WriteOnly() {
		return nil
	}
	remote, err := s.lookUp(ctx, s.request.Ref.Type, copyIdentifier(s.taskRecord))
	if remote.URL != "" {
		s.state.RequestURL = remote.URL
		return s.saveLinks(ctx)
	}
	if errors.Is(err, fhirclient.ErrNoSearch) {
		return nil
	}
	return err
}

// isTaskForOrder reports whether a Task is the one in which the fulfiller does this order's work.
func (s *taskSync) isTaskForOrder(task *fhir.Resource) bool {
	unnamed := s.state.RequestURL == "" || (!task.Has("focus") && !task.Has("basedOn")) // Then only its patient can be checked.
	return fhir.ValidID(task.ID()) && inbound.ChangeRequestKind(task) == "" && !task.Has("partOf") && (unnamed || s.namesRequest(task))
}

// askOrderStatus takes in the Task with which the partner answers $order-status, and reports whether it did answer with this order's.
func (s *taskSync) askOrderStatus(ctx context.Context) (bool, error) {
	target := s.client.URL("$order-status?" + fhirclient.ByIdentifier(copyIdentifier(s.taskRecord)))
	status, err := s.client.Exchange(ctx, http.MethodGet, target, nil, "Prefer", "handling=strict")
	if fhirclient.Unsupported(err) { // The operation is optional. What it would say is then read and searched for.
		return false, nil
	}
	if err != nil || status.Resource == nil || status.Type() != "Task" || !s.isTaskForOrder(status.Resource) {
		return false, err
	}
	remote := s.client.On(status.Resource)
	if !s.client.Versions.Admit(remote) {
		return false, nil
	}
	if err := s.checkCopy(ctx, remote); err != nil {
		return false, err
	}
	s.state.TaskURL = remote.URL
	return true, s.importTask(ctx, remote)
}

// findTask looks for a Task that the fulfiller has raised for its copy of the Request.
func (s *taskSync) findTask(ctx context.Context) error {
	if s.state.TaskURL != "" || s.state.RequestURL == "" || s.isSettled() {
		return nil
	}
	tasks, err := s.tasksAbout(ctx, s.state.RequestURL)
	if i := slices.IndexFunc(tasks, func(r fhirclient.Remote) bool { return s.isTaskForOrder(r.Resource) }); i >= 0 {
		s.state.TaskURL = tasks[i].URL
		return s.saveLinks(ctx)
	}
	return err
}

// followRequestCopy reads the copy first and takes its status last. So every result
// that was there before the status that ends the work is taken in before it, and does not look late.
func (s *taskSync) followRequestCopy(ctx context.Context) error {
	remote, readErr := s.readRequestCopy(ctx)
	if isGone(readErr) && s.isSettled() {
		return nil
	}
	if holdsBack(readErr) {
		return readErr
	}
	var subject *fhir.Element
	if remote.Resource != nil {
		subject = remote.About()
	}
	searchErr := s.findResults(ctx, subject)
	if remote.Resource == nil || !s.task.Open() || s.holdsStatusFor(searchErr) {
		return gravest(readErr, searchErr)
	}
	request, _ := fhir.AsRequest(remote.Resource)
	if performers := namesOf(request.Performers()...); len(performers) > 0 {
		if len(s.state.Owner) > 0 && !performers.overlap(s.state.Owner) {
			if err := s.tell(ctx, s.task.Placer, noticeOwnerChanged); err != nil {
				return err
			}
		}
		s.state.Owner = performers
	}
	tr := inbound.NewTranslator(s.view())
	tr.ObserveFulfillerTask(s.order.Order, s.task, s.taskRecord.Resource, inbound.TaskFromRequest(request, s.task))
	return gravest(s.apply(ctx, tr), searchErr)
}
