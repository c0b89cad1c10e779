package exchange

import (
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// sendTask is options G and I.
func (s *taskSync) sendTask(ctx context.Context) error {
	task, err := s.export(ctx, s.taskRecord)
	if err != nil {
		return err
	}
	if s.state.TaskURL == "" {
		if err := s.placeTask(ctx, task); err != nil || s.state.TaskURL == "" {
			return err
		}
	}
	err = inTurn(
		func() error { return s.followTask(ctx) },
		func() error { return s.sendChangeRequests(ctx) },
		func() error { return s.endTask(ctx) },
		func() error {
			if err := s.amendTask(ctx, task); err != nil {
				return err
			}
			return s.reconcileTask(ctx, task)
		},
	)
	if err != nil { // It is read in full next time, since it may not have been compared.
		s.state.TaskETag = ""
	}
	return err
}

// placeTask creates the Task on the fulfiller's server, or finds it there if it is no longer wanted.
func (s *taskSync) placeTask(ctx context.Context, task *fhir.Resource) (err error) {
	var copied created
	if s.stillWanted() {
		if s.task.Status != order.Ready {
			task.Set("status", fhir.Text(string(order.Requested)))
		}
		again := s.state.tried(copyIdentifier(s.taskRecord))
		s.state.PlacerElements.offer(s.placerPart(task), again)
		s.state.Request.offer(s.requestContent(), again)
		copied, err = s.create(ctx, newCreation(task.Clone().Set("owner", s.owner(s.task.Fulfiller)), s.taskRecord))
	} else {
		copied, err = s.findOrCancel(ctx, "Task")
	}
	if copied.URL == "" || err != nil {
		return err
	}
	s.state.TaskURL, s.state.Owner = copied.URL, namesOf(copied.Value().All("owner")...)
	return s.saveState(ctx, copied.URL)
}

// placerPart returns the elements of the Task that its placer writes. It first adds a note to the Task if its bid is selected.
func (s *taskSync) placerPart(task *fhir.Resource) *fhir.Element {
	if s.task.Selected {
		task.AddNew("note", fhir.Object(fhir.Field("text", fhir.Text("Your bid is selected."))))
	}
	return pick(task, append(inbound.AmendableElements(), "input", "note")...)
}

// requestContent is what the Request says, apart from its status.
func (s *taskSync) requestContent() *fhir.Element {
	if s.request == nil {
		return nil
	}
	return s.request.Resource.Content().With("status", nil).With("statusReason", nil)
}

func isOpen(task *fhir.Resource) bool {
	return slices.Contains(order.OpenStatuses(), order.Status(task.Status()))
}

// hasEnded is false also for a draft, which is not open yet.
func hasEnded(task *fhir.Resource) bool { return !isOpen(task) && task.Status() != string(order.Draft) }

// editTask edits the Task on the fulfiller's server, and reports whether it was still open to that.
func (s *taskSync) editTask(ctx context.Context, edit func(remote *fhir.Resource)) (open bool, err error) {
	remote, err := s.readCopy(ctx, s.state.TaskURL, "")
	if err != nil || hasEnded(remote.Resource) {
		return false, err
	}
	return true, s.edit(ctx, s.orderCopy(), remote, edit)
}

// amendedNote tells a fulfiller to read the Request again.
func amendedNote(at time.Time) *fhir.Element {
	return fhir.Annotation(order.NoticeAmended.Text(), nil, at)
}

// amendTask passes on what the placer has changed, or tells the placer that it came too late.
func (s *taskSync) amendTask(ctx context.Context, task *fhir.Resource) error {
	if !s.task.Open() && s.task.Status != order.Completed {
		return nil
	}
	told := false
	amend := func(edit func(remote *fhir.Resource)) (err error) {
		open := s.task.Open()
		if open {
			open, err = s.editTask(ctx, edit)
		}
		if open || told || err != nil {
			return err
		}
		told = true
		return s.tellChangeMissed(ctx)
	}
	if s.request != nil {
		if err := ifChanged(&s.state.Request, s.requestContent(), func() error {
			return amend(func(remote *fhir.Resource) {
				s.state.AmendedAt = s.request.Updated
				remote.Add("note", inbound.NewNotes(remote, []*fhir.Element{amendedNote(s.state.AmendedAt)})...)
			})
		}); err != nil {
			return err
		}
	}
	return ifChanged(&s.state.PlacerElements, s.placerPart(task), func() error {
		return amend(func(remote *fhir.Resource) {
			for _, name := range inbound.AmendableElements() {
				remote.Take(task, name)
			}
			remote.AddNew("input", task.All("input")...).Add("note", inbound.NewNotes(remote, task.All("note"))...)
		})
	})
}

// endTask ends the fulfiller's Task if ours has ended without it: the placer has completed
// it by its sub-Tasks, or it was cancelled or entered in error without the fulfiller's system being asked.
func (s *taskSync) endTask(ctx context.Context) error {
	completed := s.task.Status == order.Completed && s.order.LoopClosed
	stopped := (s.task.Status == order.Cancelled || s.task.Status == order.EnteredInError) && !s.state.StopAgreed
	if !completed && !stopped {
		return nil
	}
	return ifChanged(&s.state.Closure, fhir.Boolean(true), func() error {
		_, err := s.editTask(ctx, func(remote *fhir.Resource) { remote.Set("status", fhir.Text(string(s.task.Status))) })
		switch s.state.SeenEnded = s.state.SeenEnded || err == nil; {
		case completed && isGone(err):
			return nil
		case completed:
			return ignoreRefusal(err)
		default:
			return err
		}
	})
}
