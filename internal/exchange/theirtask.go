package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// fulfillerElements are those of a Task that tell how the work is going.
var fulfillerElements = []string{"status", "statusReason", "businessStatus", "executionPeriod", "output", "note"}

// workOnTheirTask is option F as the fulfiller: the Task is on the placer's server, and ours is a copy.
func (l *link) workOnTheirTask(ctx context.Context) error {
	if l.memory.Known["lost"] != "" {
		return nil
	}
	remote, err := l.client.Read(ctx, l.memory.Task, "")
	owner := remote.Value().Get("owner")
	wasOpen := l.memory.Known["open"] != "" || slices.Contains(l.task.Resource.Tags(), onOffer)
	taken := err == nil && owner != nil && l.memory.Known["owned"] == "" && wasOpen &&
		!owner.Get("reference").Equal(l.owner(l.t.Fulfiller).Get("reference"))
	if taken || (unreadable(err) && l.memory.Known["owned"] == "") {
		return l.lose(ctx)
	}
	if err != nil {
		return err
	}
	l.memory.Known[map[bool]string{true: "open", false: "owned"}[owner == nil]] = "yes"
	if err := l.ifNew("asked", only(remote.Resource, append(placerElements, "status", "input", "note")...), func() error {
		f := l.fetching()
		if err := f.fetch(ctx, serverOf(remote.URL), false, remote.Links(func(element string) bool { return element == "input" })...); err != nil {
			return err
		}
		f.store()
		f.observeAsking(l.order.Order, l.t, l.task.Resource, f.localise(remote.Resource, serverOf(remote.URL)))
		if err := l.apply(ctx, f.inbound); err != nil {
			return err
		}
		return l.remember(ctx, remote.URL)
	}); err != nil {
		return err
	}
	if err := l.answerTheirAsks(ctx); err != nil {
		return err
	}
	return l.tell(ctx, l.memory.Task)
}

// lose stops work on an open Task that another has claimed.
func (l *link) lose(ctx context.Context) error {
	in := newInbound(l.view())
	if l.wanted() {
		in.act(l.task.Ref, order.RequestCancel, fhir.TextConcept("The Task is no longer on offer at the placer's server."))
	}
	err := l.apply(ctx, in)
	if err == nil {
		l.memory.Known["lost"] = "yes"
	}
	return err
}

// answerTheirAsks copies the placer's cancellation, suspension and resumption requests, and writes our answers back.
func (l *link) answerTheirAsks(ctx context.Context) error {
	open, err := l.openAsks(ctx, l.memory.Task)
	for _, remote := range open {
		if err := l.answer(ctx, remote); err != nil {
			return err
		}
	}
	return err
}

func (l *link) answer(ctx context.Context, remote fhirclient.Remote) error {
	kind, copied := askKind(remote.Resource), l.db.Mirror(l.channel.Party, "Task", remote.URL)
	ask := l.order.Task(order.TaskID(copied.ID))
	for id, link := range l.memory.Asks {
		if link == remote.URL {
			ask = l.order.Task(id)
		}
	}
	if ask == nil { // Our own rules may have raised it already, on seeing the Request change.
		if ask = l.order.LastChangeRequest(kind, l.t.ID); ask != nil && l.memory.Asks[ask.ID] != "" {
			ask = nil
		}
	}
	if ask == nil && l.order.CanRequestChange(kind, l.t.ID) {
		in := newInbound(l.view())
		in.ask(copied, l.t.ID, remote.Resource, remote.URL)
		if err := l.apply(ctx, in); err != nil {
			return err
		}
		ask = l.order.Task(order.TaskID(copied.ID))
	}
	// With nothing here to ask about, there is nothing to stop, unless the work has been done.
	status, why := order.Accepted, (*fhir.Element)(nil)
	if ask == nil && l.t.Status == order.Completed {
		status = order.Rejected
	}
	if ask != nil {
		if l.memory.Asks[ask.ID] = remote.URL; ask.Open() {
			return l.remember(ctx, remote.URL)
		}
		record, err := l.db.Read(ctx, l.channel.Party, ask.ID.Ref())
		if err != nil {
			return err
		}
		if why = record.Resource.Get("statusReason"); ask.Status == order.Rejected {
			status = order.Rejected
		}
	}
	remote.Set("status", fhir.Text(string(status))).Set("statusReason", why)
	_, err := l.client.Update(ctx, remote)
	return err
}

// keepSubTask is option I as the fulfiller. Nothing is read back from the sub-Task, so there is no echo.
func (l *link) keepSubTask(ctx context.Context) error {
	if l.memory.Known["sub-task"] == "" {
		if !slices.Contains([]order.Status{order.Accepted, order.InProgress, order.OnHold, order.Completed, order.Failed, order.Rejected}, l.t.Status) {
			return nil
		}
		task, err := l.export(ctx, l.task)
		if err != nil {
			return err
		}
		part := fhir.New("Task").Set("status", fhir.Text(string(order.Accepted))).Set("owner", l.owner(l.t.Fulfiller)).
			Add("partOf", fhir.Reference(l.base.URL(l.task.Ref.String())))
		if l.t.Status == order.Rejected {
			part.Take(task, "status")
		}
		for _, name := range []string{"intent", "code", "focus", "basedOn", "for", "priority"} {
			part.Set(name, part.Borrow(task, task.Get(name)))
		}
		remote, err := l.create(ctx, part, mark(l.task))
		if l.memory.Known["sub-task"] = remote.URL; remote.URL == "" {
			return unlessRefusedAfterTheEnd(l.t, err)
		}
	}
	return l.tell(ctx, l.memory.Known["sub-task"])
}

// unlessRefusedAfterTheEnd lets a placer that has already seen our Task end refuse a part of it.
func unlessRefusedAfterTheEnd(t *order.Task, err error) error {
	if t.Open() {
		return err
	}
	return unlessRefused(err)
}

// tell brings a Task on the placer's server up to our own. It goes one status
// at a time, since that server may hold us to the rules.
func (l *link) tell(ctx context.Context, link string) error {
	ours, err := l.export(ctx, l.task)
	if err != nil {
		return err
	}
	return l.ifNew("told", only(ours, fulfillerElements...), func() error {
		remote, err := l.client.Read(ctx, link, "")
		if err != nil {
			return err
		}
		steps := order.StepsBetween(order.Status(remote.Status()), l.t.Status)
		if !remote.Has("owner") {
			if !slices.Contains(steps, order.Accepted) { // To decline an open Task is to leave it for others.
				return nil
			}
			remote.Set("owner", l.owner(l.t.Fulfiller))
		}
		for ; len(steps) > 1; steps = steps[1:] {
			remote.Set("status", fhir.Text(string(steps[0]))).Set("statusReason", nil)
			if remote, err = l.client.Update(ctx, remote); err != nil {
				return err
			}
		}
		if !bringUpTo(remote.Resource, ours, steps) {
			return nil
		}
		l.news = true
		if _, err = l.client.Update(ctx, remote); l.t.Status == order.Cancelled {
			return unlessRefused(err)
		}
		return err
	})
}

// bringUpTo gives a Task our elements and the last step's status, and reports whether that changed it.
func bringUpTo(remote, ours *fhir.Resource, steps []order.Status) bool {
	before, open := remote.Clone(), slices.Contains(order.OpenStatuses(), order.Status(remote.Status()))
	for _, status := range steps {
		remote.Set("status", fhir.Text(string(status))).Set("statusReason", ours.Get("statusReason"))
	}
	for _, name := range []string{"businessStatus", "executionPeriod"} {
		if open && ours.Has(name) {
			remote.Take(ours, name)
		}
	}
	for _, output := range fhir.Missing(ours.All("output"), remote.All("output")) {
		remote.Add("output", remote.Borrow(ours, output))
	}
	if open || !remote.SameAs(before, "output") {
		remote.Add("note", newNotes(remote, ours.All("note"))...)
	}
	return !remote.Equal(before.Element)
}
