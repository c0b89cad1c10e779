package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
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
		var remote fhirclient.Remote
		if s.stillWanted() {
			if s.task.Status != order.Ready {
				task.Set("status", fhir.Text(string(order.Requested)))
			}
			if _, again := s.state.CreateAttempts[copyIdentifier(s.taskRecord).Value]; !again {
				s.state.PlacerElements, s.state.Request = digestOf(s.placerPart(task)), digestOf(s.requestContent())
			}
			remote, err = s.create(ctx, task.Clone().Set("owner", s.owner(s.task.Fulfiller)), copyIdentifier(s.taskRecord))
			if err == nil && remote.URL == "" {
				err = &fhirclient.Failure{Summary: "the partner did not say where it put the Task"}
			}
		} else {
			remote, err = s.findOrCancel(ctx, "Task")
		}
		if s.state.TaskURL = remote.URL; remote.URL == "" || err != nil {
			return err
		}
		if err := s.saveState(ctx, remote.URL); err != nil {
			return err
		}
	}
	if err := s.followTask(ctx); err != nil {
		return err
	}
	if err := s.sendChangeRequests(ctx); err != nil {
		return err
	}
	return s.amendTask(ctx, task)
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

// amendTask passes on what the placer has changed.
func (s *taskSync) amendTask(ctx context.Context, task *fhir.Resource) error {
	update := func(edit func(remote *fhir.Resource)) error {
		remote, err := s.client.Read(ctx, s.state.TaskURL, "")
		if err != nil || !slices.Contains(order.OpenStatuses(), order.Status(remote.Status())) {
			return err
		}
		before := remote.Clone()
		if edit(remote.Resource); !remote.Equal(before.Element) {
			_, err = s.client.Update(ctx, remote)
			s.active = true
		}
		return err
	}
	if s.task.Status == order.Completed && s.order.LoopClosed { // The placer may have completed it by its sub-Tasks.
		return ifChanged(&s.state.Closure, fhir.Boolean(true), func() error {
			return ignoreRefusal(update(func(remote *fhir.Resource) { remote.Set("status", fhir.Text(string(order.Completed))) }))
		})
	}
	if !s.task.Open() {
		return nil
	}
	if err := ifChanged(&s.state.Request, s.requestContent(), func() error {
		return update(func(remote *fhir.Resource) {
			note := fhir.Annotation(order.NoticeAmended.Text(), nil, s.request.Updated)
			remote.Add("note", inbound.NewNotes(remote, []*fhir.Element{note})...)
		})
	}); err != nil {
		return err
	}
	return ifChanged(&s.state.PlacerElements, s.placerPart(task), func() error {
		return update(func(remote *fhir.Resource) {
			for _, name := range inbound.AmendableElements() {
				remote.Take(task, name)
			}
			remote.AddNew("input", task.All("input")...).Add("note", inbound.NewNotes(remote, task.All("note"))...)
		})
	})
}
