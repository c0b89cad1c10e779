package exchange

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// send takes the Task to its fulfiller's system, and reports whether that must go on being watched.
func (l *link) send(ctx context.Context) (watch bool, err error) {
	switch l.client.Send {
	case fhirclient.ByTask:
		err = l.sendTask(ctx)
	case fhirclient.ByRequest, fhirclient.ByOperation:
		err = l.sendRequest(ctx)
	case fhirclient.ByNothing:
		err = l.findResults(ctx, l.base.URL(l.order.RequestKey))
	case fhirclient.ByMessage:
		return false, l.sendMessage(ctx)
	default:
		return false, l.fetchOutputs(ctx)
	}
	return l.t.Open() || (l.t.Status == order.Completed && l.order.Open()), err // A correction or a refill may still come.
}

// wanted reports whether the work should still be asked for.
func (l *link) wanted() bool {
	return l.t.Open() && l.order.OpenChangeRequest(order.Cancellation, l.t.ID) == nil
}

// grant accepts the open requests of some kinds on the fulfiller's behalf.
func (l *link) grant(ctx context.Context, why string, kinds ...order.Kind) error {
	for _, kind := range kinds {
		if ask := l.order.OpenChangeRequest(kind, l.t.ID); ask != nil {
			in := newInbound(l.view())
			in.act(ask.ID.Ref(), order.Accept, fhir.TextConcept(why))
			if err := l.apply(ctx, in); err != nil {
				return err
			}
		}
	}
	return nil
}

// unsent finds out whether work that is no longer wanted ever arrived. If not, nobody need be asked to stop.
func (l *link) unsent(ctx context.Context, resourceType string) (fhirclient.Remote, error) {
	remote, err := l.found(ctx, resourceType, mark(l.task), true)
	if remote.URL != "" || err != nil {
		return remote, err
	}
	return remote, l.grant(ctx, "The order had not reached the fulfiller's system.", order.Cancellation)
}

// sendTask is options G and I.
func (l *link) sendTask(ctx context.Context) error {
	task, err := l.export(ctx, l.task)
	if err != nil {
		return err
	}
	if l.memory.Task == "" {
		var remote fhirclient.Remote
		if l.wanted() {
			if l.t.Status != order.Ready {
				task.Set("status", fhir.Text(string(order.Requested)))
			}
			if _, again := l.memory.Tried[mark(l.task).Value]; !again {
				l.memory.Known["asked"], l.memory.Known["request"] = digest(l.asked(task)), digest(l.substance())
			}
			remote, err = l.create(ctx, task.Clone().Set("owner", l.owner(l.t.Fulfiller)), mark(l.task))
			if err == nil && remote.URL == "" {
				err = &fhirclient.Failure{Summary: "the partner did not say where it put the Task"}
			}
		} else {
			remote, err = l.unsent(ctx, "Task")
		}
		if l.memory.Task = remote.URL; remote.URL == "" || err != nil {
			return err
		}
		if err := l.remember(ctx, remote.URL); err != nil {
			return err
		}
	}
	if err := l.followTask(ctx); err != nil {
		return err
	}
	if err := l.sendAsks(ctx); err != nil {
		return err
	}
	return l.amendTask(ctx, task)
}

func (l *link) asked(task *fhir.Resource) *fhir.Element {
	if l.t.Selected {
		task.AddNew("note", fhir.Object(fhir.Field("text", fhir.Text("Your bid is selected."))))
	}
	return only(task, append(placerElements, "input", "note")...)
}

// substance is what the Request says, apart from its status.
func (l *link) substance() *fhir.Element {
	if l.request == nil {
		return nil
	}
	return l.request.Resource.Content().With("status", nil).With("statusReason", nil)
}

// amendTask passes on what the placer has changed.
func (l *link) amendTask(ctx context.Context, task *fhir.Resource) error {
	update := func(edit func(remote *fhir.Resource)) error {
		remote, err := l.client.Read(ctx, l.memory.Task, "")
		if err != nil || !slices.Contains(order.OpenStatuses(), order.Status(remote.Status())) {
			return err
		}
		before := remote.Clone()
		if edit(remote.Resource); !remote.Equal(before.Element) {
			_, err = l.client.Update(ctx, remote)
			l.news = true
		}
		return err
	}
	if l.t.Status == order.Completed && l.order.LoopClosed { // The placer may have completed it by its sub-Tasks.
		return l.ifNew("closed", fhir.Boolean(true), func() error {
			return unlessRefused(update(func(remote *fhir.Resource) { remote.Set("status", fhir.Text(string(order.Completed))) }))
		})
	}
	if !l.t.Open() {
		return nil
	}
	if err := l.ifNew("request", l.substance(), func() error {
		return update(func(remote *fhir.Resource) {
			remote.Add("note", newNotes(remote, []*fhir.Element{fhir.Annotation(order.NoticeAmended.Text(), nil, l.request.Updated)})...)
		})
	}); err != nil {
		return err
	}
	return l.ifNew("asked", l.asked(task), func() error {
		return update(func(remote *fhir.Resource) {
			for _, name := range placerElements {
				remote.Take(task, name)
			}
			remote.AddNew("input", task.All("input")...).Add("note", newNotes(remote, task.All("note"))...)
		})
	})
}

// unlessRefused lets a partner have its own rules about a change that is only a courtesy.
func unlessRefused(err error) error {
	if fhirclient.Answered(err, http.StatusForbidden, http.StatusConflict, http.StatusUnprocessableEntity, http.StatusMethodNotAllowed) {
		return nil
	}
	return err
}

// fetchOutputs copies the outputs that a fulfiller, which works on our Task, has left on its own server.
func (l *link) fetchOutputs(ctx context.Context) error {
	outputs := l.task.Resource.Links(func(element string) bool { return element == "output" })
	return l.ifNew("outputs", only(l.task.Resource, "output", "status"), func() error {
		f := l.fetching(l.request, l.subject)
		if err := f.fetch(ctx, "", true, outputs...); err != nil {
			return err
		}
		f.store()
		return l.apply(ctx, f.inbound)
	})
}
