package exchange

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// maxRestores bounds how often one copy is put right, so that two systems cannot overwrite each other for ever.
const maxRestores = 3

// update writes a version of our copy, and remembers what that replaces, by which an older version is known if it comes back.
func (s *taskSync) update(
	ctx context.Context, c *copyState, before fhirclient.Remote, next *fhir.Resource, meant []string, earlier ...*fhir.Resource,
) error {
	s.active = true
	c.supersede(before.Resource, meant)
	delete(s.latest, before.URL)
	after, err := s.client.Update(ctx, before, next, meant, earlier...)
	if err == nil {
		c.confirm(after, meant)
		s.latest[before.URL] = after
	} else if f, failed := errors.AsType[*fhirclient.Failure](err); failed && f.NotShown { // That is its way with our change, not its own.
		c.supersede(after.Resource, meant)
	}
	return err
}

// edit updates a copy that has been read, if the edit changes it.
func (s *taskSync) edit(ctx context.Context, c *copyState, remote fhirclient.Remote, edit func(*fhir.Resource)) error {
	next := remote.Clone()
	if edit(next); next.Equal(remote.Element) {
		return nil
	}
	return s.update(ctx, c, remote, next, fhirclient.Changed(remote.Resource, next))
}

// restorer returns the amendment that puts a copy right.
type restorer func() (amendment, error)

// restorerOf puts a copy right from a record. The copy may show any of its versions.
func (s *taskSync) restorerOf(ctx context.Context, record *store.Record, want *fhir.Resource, export exporter) restorer {
	return func() (amendment, error) {
		earlier, err := s.earlierVersions(ctx, record, 0, export)
		return amendment{ours: want, earlier: earlier}, err
	}
}

// restore writes our version of some elements to a copy.
func (s *taskSync) restore(ctx context.Context, c *copyState, remote fhirclient.Remote, names []string, from restorer) error {
	a, err := from()
	if err != nil {
		return err
	}
	a.elements = names
	next := a.appliedTo(s.client.Server(), remote.Resource)
	for _, name := range names {
		switch {
		case name == "note" && next.Type() == "Task": // A Task's notes only accumulate.
			meaning.Graft(next, remote.Resource, name)
			next.Add(name, inbound.NewNotes(next, a.ours.All(name))...)
		case c.Unchecked && !c.isSuperseded(remote.Resource, name) && !slices.Contains([]string{"note", "input", "extension"}, name):
			meaning.Graft(next, a.ours, name) // What looks like the partner's own item is one of ours that it has stored wrongly.
		}
	}
	return s.update(ctx, c, remote, next, names, a.earlier...)
}

// reconcile puts right what the partner has undone in a copy, and tells a person of each difference once.
// From is nil if it is too late for that.
func (s *taskSync) reconcile(ctx context.Context, c *copyState, remote fhirclient.Remote, d difference, from restorer) error {
	seen := func(names []string) Digest {
		if len(names) == 0 {
			return ""
		}
		return digestOf(fhir.List(fhir.Text(strings.Join(names, " ")), pick(remote.Resource, names...)))
	}
	left := d.all()
	if len(left) > 0 && seen(left) != c.Differs {
		if len(d.undone) > 0 && from != nil && c.Restores < maxRestores {
			err := s.restore(ctx, c, remote, d.undone, from)
			if err == nil {
				c.Restores, left = c.Restores+1, slices.Sorted(slices.Values(d.changed))
			} else if !isDeclined(err) {
				return doubtful(explained(err, "the partner's "+remote.Type()+" is not as it was sent, and could not be put right"))
			}
		}
		n := noticeDiffers.about(remote.Type(), left...)
		if len(left) == 0 {
			n = noticeRestored.about(remote.Type(), d.undone...)
		}
		if err := s.tell(ctx, s.sender(), n); err != nil {
			return err
		}
	}
	c.Differs, c.Unchecked = seen(left), false
	return nil
}

// isDeclined reports whether the partner has had an update and will not have its change.
func isDeclined(err error) bool {
	f, failed := errors.AsType[*fhirclient.Failure](err)
	return failed && (f.Permanent || f.NotShown || ignoreRefusal(err) == nil)
}

// reconcileRequest checks that the fulfiller's copy of the Request still says what was last sent.
func (s *taskSync) reconcileRequest(ctx context.Context, want fhir.Request) (err error) {
	if s.task.Status == order.Rejected || s.task.Status == order.Failed || s.state.ChangeMissed {
		return nil
	}
	remote, read := s.latest[s.state.RequestURL]
	if !read && s.state.TaskURL != "" { // Its Task is what is followed, so the copy has not been read yet.
		if remote, err = s.readRequestCopy(ctx); isGone(err) && (!s.task.Open() || !s.state.Readable) {
			return nil
		}
	}
	have, isRequest := fhir.AsRequest(remote.Resource)
	if isGone(err) { // The Task is still there to be followed.
		return doubtful(err)
	}
	if !isRequest || err != nil {
		return err
	}
	c := s.orderCopy()
	d := c.compareRequest(s.client.Server(), have, want)
	restore := s.restorerOf(ctx, s.request, want.Resource, s.exportRequest)
	if have.State().Ended() {
		restore = nil
	}
	return s.reconcile(ctx, c, remote, d, restore)
}

// reconcileTask checks that the Task on the fulfiller's server still says what was last sent.
func (s *taskSync) reconcileTask(ctx context.Context, task *fhir.Resource) error {
	remote, read := s.latest[s.state.TaskURL]
	if !read {
		return nil
	}
	c, want := s.orderCopy(), task.Clone()
	if !s.state.AmendedAt.IsZero() {
		want.Add("note", amendedNote(s.state.AmendedAt))
	}
	var d difference
	switch s.task.Status {
	case order.Rejected, order.Failed:
	case order.Cancelled, order.EnteredInError:
		want.Set("status", fhir.Text(string(s.task.Status)))
		// A fulfiller that has agreed to stop is given time to end its own Task.
		overdue := !s.state.SettledAt.IsZero() && s.now().Sub(s.state.SettledAt) > s.Settle
		if !hasEnded(remote.Resource) && (s.state.SeenEnded || (s.state.StopAgreed && overdue)) {
			d.add("status", s.state.SeenEnded)
		}
	default:
		if !s.state.ChangeMissed {
			d = c.compareTerms(s.client.Server(), remote.Resource, want)
			if other, err := s.focusIsAnother(ctx, remote, want); err != nil {
				return err
			} else if other && !slices.Contains(d.all(), "focus") {
				d.add("focus", c.Unchecked)
			}
		}
		if want.Set("status", fhir.Text(string(order.Requested))); remote.Status() == string(order.Draft) { // Nobody acts on a draft.
			d.add("status", c.Unchecked)
		}
	}
	restore := s.restorerOf(ctx, s.taskRecord, want, s.export)
	if hasEnded(remote.Resource) {
		s.state.SeenEnded, restore = true, nil
	}
	return s.reconcile(ctx, c, remote, d, restore)
}

// definingElements say what a Task asks, of whom and about what. With others, it is another Task.
var definingElements = []string{"code", "focus", "for", "intent", "partOf", "modifierExtension", "implicitRules"}

// reconcileSideTask checks a change request or a sub-Task that we have created, and returns it as it then is.
// One that asks something else, and cannot be put right, has not been delivered.
func (s *taskSync) reconcileSideTask(
	ctx context.Context, c *copyState, remote fhirclient.Remote, want *fhir.Resource,
) (fhirclient.Remote, error) {
	server := s.client.Server()
	var d difference
	for _, name := range server.Differences(termsOf(remote.Resource), termsOf(want)) {
		d.add(name, c.Unchecked || slices.Contains(definingElements, name))
	}
	if remote.Status() == string(order.Draft) {
		d.add("status", true)
	}
	var from restorer
	if remote.Status() == want.Status() || remote.Status() == string(order.Draft) || remote.Status() == string(order.Received) {
		from = func() (amendment, error) { return amendment{ours: want}, nil }
	}
	s.latest[remote.URL] = remote
	if err := s.reconcile(ctx, c, remote, d, from); err != nil {
		return remote, err
	}
	if restored, is := s.latest[remote.URL]; is {
		remote = restored
	}
	wrong := slices.DeleteFunc(slices.Clone(definingElements), func(name string) bool { return server.Shows(remote.Resource, want, name) })
	if len(wrong) > 0 {
		summary := "the partner has stored a Task that asks something else than the one that was sent"
		return remote, &fhirclient.Failure{Summary: summary, Detail: strings.Join(wrong, ", "), Doubtful: true}
	}
	return remote, nil
}

// reconcileResult checks that the placer's copy of a result still says what was last sent.
func (s *taskSync) reconcileResult(ctx context.Context, c *copyState, remote fhirclient.Remote, record *store.Record) error {
	want, err := s.exportResult(ctx, record)
	if err != nil {
		return err
	}
	d := c.compareResult(s.client.Server(), remote.Resource, want)
	return s.reconcile(ctx, c, remote, d, s.restorerOf(ctx, record, want, s.exportResult))
}

// reconcileFoundResult is reconcileResult for a copy that a search has found, unless a correction of it is still to be sent.
func (s *taskSync) reconcileFoundResult(ctx context.Context, c *copyState, match fhirclient.Remote) error {
	results, err := s.results(ctx)
	i := slices.IndexFunc(results, func(record *store.Record) bool {
		sent := s.state.Results[record.Ref]
		return sent != nil && sent.URL == match.URL && sent.Version == digestOf(versionOf(record))
	})
	if i < 0 || err != nil {
		return err
	}
	current, err := s.client.Current(ctx, []fhirclient.Remote{match})
	if err != nil {
		return err
	}
	if err := s.checkPatient(ctx, current[0]); err != nil {
		return err
	}
	return s.reconcileResult(ctx, c, current[0], results[i])
}
