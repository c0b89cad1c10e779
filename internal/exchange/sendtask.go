package exchange

import (
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// sendTask is options G and I.
func (s *taskSync) sendTask(ctx context.Context) error {
	record := s.taskRecord
	task, err := s.export(ctx, record)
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
			if err := s.amendTask(ctx, record, task); err != nil {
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
		if !again {
			s.orderCopy().Sent = s.taskRecord.Version
		}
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
		task.AddNew("note", fhir.Object(fhir.Field("text", fhir.Text(inbound.BidSelectedNote))))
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

// writeTask runs a write to the Task on the fulfiller's server, and reports whether that was still open to it.
func (s *taskSync) writeTask(ctx context.Context, write func(remote fhirclient.Remote) error) (open bool, err error) {
	remote, err := s.readCopy(ctx, s.state.TaskURL, "")
	if err != nil || hasEnded(remote.Resource) {
		return false, err
	}
	return true, write(remote)
}

// amendedNote tells a fulfiller to read the Request again.
func amendedNote(at time.Time) *fhir.Element {
	return fhir.Annotation(order.NoticeAmended.Text(), nil, at)
}

// amendTask passes on what the placer has changed, or tells the placer that it came too late.
func (s *taskSync) amendTask(ctx context.Context, record *store.Record, task *fhir.Resource) error {
	if !s.task.Open() && s.task.Status != order.Completed {
		return nil
	}
	c, told := s.orderCopy(), false
	amend := func(write func(remote fhirclient.Remote) error) (err error) {
		open := s.task.Open()
		if open {
			open, err = s.writeTask(ctx, write)
		}
		if open || told || err != nil {
			return err
		}
		told = true
		return s.tellChangeMissed(ctx)
	}
	if s.request != nil {
		if err := ifChanged(&s.state.Request, s.requestContent(), func() error {
			return amend(func(remote fhirclient.Remote) error {
				s.state.AmendedAt = s.request.Updated
				return s.edit(ctx, c, remote, func(next *fhir.Resource) {
					next.Add("note", inbound.NewNotes(next, []*fhir.Element{amendedNote(s.state.AmendedAt)})...)
				})
			})
		}); err != nil {
			return err
		}
	}
	earlier, err := s.earlierVersions(ctx, record, c.Sent, s.export)
	if err != nil {
		return err
	}
	a := amendment{ours: task, earlier: earlier}
	if c.Sent > 0 && len(taskAmendable(a.changedTerms())) > 0 {
		s.state.PlacerElements = inDoubt // That stands for only some of the terms.
	}
	err = ifChanged(&s.state.PlacerElements, s.placerPart(task), func() error {
		return amend(func(remote fhirclient.Remote) error {
			a.elements = taskAmendable(a.pendingTerms(s.client.Server(), c, remote.Resource))
			return s.sendAmendment(ctx, c, remote, a, func(next *fhir.Resource) []string {
				notes := s.client.Server().Missing(next, task, "note")
				for _, note := range notes {
					next.Add("note", next.Borrow(task, note))
				}
				if len(notes) == 0 {
					return nil
				}
				return []string{"note"}
			})
		})
	})
	if err == nil {
		c.Sent = record.Version
	}
	return err
}

// taskAmendable leaves out the elements of a Task that never change, and its notes, which only accumulate.
func taskAmendable(names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool {
		return slices.Contains(definingElements, name) || name == "basedOn" || name == "requester" || name == "note"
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
		_, err := s.writeTask(ctx, func(remote fhirclient.Remote) error {
			return s.edit(ctx, s.orderCopy(), remote, func(next *fhir.Resource) { next.Set("status", fhir.Text(string(s.task.Status))) })
		})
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
