package exchange

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// changeRequests lists the cancellation, suspension and resumption requests about the Task.
func (s *taskSync) changeRequests() (changes []*order.Task) {
	for _, t := range s.order.Tasks {
		if t.About == s.task.ID && !t.Kind.IsWork() && !t.Kind.RaisedByServer() {
			changes = append(changes, &t)
		}
	}
	return changes
}

// acceptChangeRequests accepts the open change requests of some kinds on the fulfiller's behalf.
func (s *taskSync) acceptChangeRequests(ctx context.Context, why string, kinds ...order.Kind) error {
	for _, kind := range kinds {
		if change := s.order.OpenChangeRequest(kind, s.task.ID); change != nil {
			tr := inbound.NewTranslator(s.view())
			tr.Operate(change.ID.Ref(), order.Accept, fhir.TextConcept(why))
			if err := s.apply(ctx, tr); err != nil {
				return err
			}
		}
	}
	return nil
}

// sendChangeRequests raises each change request on the fulfiller's server, and brings its answer back.
func (s *taskSync) sendChangeRequests(ctx context.Context) error {
	for _, change := range s.changeRequests() {
		link, known := s.state.ChangeRequestURLs[change.ID]
		if change = s.order.Task(change.ID); link == "" && known {
			continue
		}
		remote, err := s.remoteChangeRequest(ctx, change, link)
		switch {
		case fhirclient.Answered(err, http.StatusConflict) && change.Kind != order.Cancellation:
			// Work that has not started there has nothing to pause, or to take up again.
			err = s.acceptChangeRequests(ctx, "There was nothing to do on the fulfiller's system.", change.Kind)
		case err != nil || remote.Resource == nil:
		case change.Open():
			agreed := remote.Status() == string(order.Accepted) || remote.Status() == string(order.Completed)
			s.state.StopAgreed = s.state.StopAgreed || (agreed && change.Kind == order.Cancellation)
			tr := inbound.NewTranslator(s.view())
			tr.ObserveAnswer(change, remote.Resource)
			err = s.apply(ctx, tr)
		case change.Status == order.Cancelled && remote.Status() == string(order.Requested):
			_, err = s.client.Edit(ctx, remote, func(next *fhir.Resource) { next.Set("status", fhir.Text(string(order.Cancelled))) })
			err = ignoreRefusal(err)
		}
		if err != nil {
			return err
		}
		if !s.order.Task(change.ID).Open() {
			s.state.ChangeRequestURLs[change.ID] = ""
		}
	}
	return nil
}

// remoteChangeRequest reads the partner's copy of a change request. If there is no link to one yet, it creates the copy first.
// One that has been settled here meanwhile is only looked for, and there may be none.
func (s *taskSync) remoteChangeRequest(ctx context.Context, change *order.Task, link string) (fhirclient.Remote, error) {
	record, err := s.Store.Read(ctx, s.channel.Party, change.ID.Ref())
	if err != nil {
		return fhirclient.Remote{}, err
	}
	id := copyIdentifier(record)
	if link == "" && !change.Open() {
		remote, err := s.findCreated(ctx, "Task", id)
		s.state.copyOf(id).Abandoned = remote.URL == "" && err == nil
		return remote, err
	}
	task, err := s.export(ctx, record)
	if err != nil {
		return fhirclient.Remote{}, err
	}
	task.Set("status", fhir.Text(string(order.Requested))).
		Set("focus", s.remoteReference(s.state.TaskURL)).Set("owner", s.owner(s.task.Fulfiller))
	if link == "" {
		copied, refusal := s.create(ctx, newCreation(task, record))
		remote := copied.Remote
		if fhirclient.Answered(refusal, http.StatusConflict) { // It has raised one itself, on seeing the Request change.
			open, err := s.openChangeRequests(ctx, s.state.TaskURL)
			i := slices.IndexFunc(open, func(r fhirclient.Remote) bool { return inbound.ChangeRequestKind(r.Resource) == change.Kind })
			if err == nil && i >= 0 {
				remote, refusal = open[i], nil
			}
		}
		if refusal != nil {
			return remote, refusal
		}
		link, s.state.ChangeRequestURLs[change.ID] = remote.URL, remote.URL
		if err := s.saveState(ctx, link); err != nil {
			return remote, err
		}
	}
	remote, err := s.client.Read(ctx, link, "")
	if err != nil || !change.Open() || !slices.Contains(remote.Identifiers(), id) { // One that the partner raised has its own words.
		return remote, err
	}
	return s.reconcileSideTask(ctx, s.state.copyOf(id), remote, task.Set("note", nil)) // Later notes are not sent.
}

func (s *taskSync) openChangeRequests(ctx context.Context, about string) ([]fhirclient.Remote, error) {
	found, err := s.tasksAbout(ctx, about)
	return slices.DeleteFunc(found, func(r fhirclient.Remote) bool {
		unanswered := r.Status() == string(order.Requested) || r.Status() == string(order.Received)
		return inbound.ChangeRequestKind(r.Resource) == "" || !unanswered
	}), err
}

// answerChangeRequests copies the placer's change requests, and writes our answers back.
func (s *taskSync) answerChangeRequests(ctx context.Context) error {
	open, err := s.openChangeRequests(ctx, s.state.TaskURL)
	for _, remote := range open {
		if err := s.answerChangeRequest(ctx, remote); err != nil {
			return err
		}
	}
	return err
}

func (s *taskSync) answerChangeRequest(ctx context.Context, remote fhirclient.Remote) error {
	kind, copied := inbound.ChangeRequestKind(remote.Resource), s.Store.Mirror(s.channel.Party, "Task", remote.URL)
	change := s.order.Task(order.TaskID(copied.ID))
	for id, link := range s.state.ChangeRequestURLs {
		if link == remote.URL {
			change = s.order.Task(id)
		}
	}
	if change == nil { // Our own rules may have raised it already, on seeing the Request change.
		if change = s.order.LastChangeRequest(kind, s.task.ID); change != nil && s.state.ChangeRequestURLs[change.ID] != "" {
			change = nil
		}
	}
	if change == nil && s.order.CanRequestChange(kind, s.task.ID) {
		tr := inbound.NewTranslator(s.view())
		tr.AddChangeRequest(copied, s.task.ID, remote.Resource, remote.URL)
		if err := s.apply(ctx, tr); err != nil {
			return err
		}
		change = s.order.Task(order.TaskID(copied.ID))
	}
	// With nothing here to ask about, there is nothing to stop, unless the work has been done.
	status, why := order.Accepted, (*fhir.Element)(nil)
	if change == nil && s.task.Status == order.Completed {
		status = order.Rejected
	}
	if change != nil {
		if s.state.ChangeRequestURLs[change.ID] = remote.URL; change.Open() {
			return s.saveState(ctx, remote.URL)
		}
		record, err := s.Store.Read(ctx, s.channel.Party, change.ID.Ref())
		if err != nil {
			return err
		}
		if why = record.Resource.Get("statusReason"); change.Status == order.Rejected {
			status = order.Rejected
		}
	}
	_, err := s.client.Edit(ctx, remote, func(next *fhir.Resource) { next.Set("status", fhir.Text(string(status))).Set("statusReason", why) })
	return err
}
