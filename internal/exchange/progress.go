package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/order"
)

// fulfillerElements are those of a Task that say how the work is going.
var fulfillerElements = []string{"status", "statusReason", "businessStatus", "executionPeriod", "output", "note"}

// pushProgress brings a Task on the placer's server up to our own. It goes one status
// at a time, since that server may hold us to the rules.
func (s *taskSync) pushProgress(ctx context.Context, last *Digest, read func(context.Context) (fhirclient.Remote, error)) error {
	local, err := s.export(ctx, s.taskRecord)
	if err != nil {
		return err
	}
	s.noteChangedResults()
	// The record was read after the order, and may be a step ahead of it. The status that is recorded as sent must be the one that is.
	content := pick(local, fulfillerElements...).With("status", fhir.Text(string(s.task.Status))).
		With("revision", s.state.ResultChanges.revision())
	return ifChanged(last, content, func() error {
		remote, err := read(ctx)
		if err != nil {
			return err
		}
		steps := order.StepsBetween(order.Status(remote.Status()), s.task.Status)
		if !remote.Has("owner") && !slices.Contains(steps, order.Accepted) { // To decline an open Task is to leave it for others.
			return nil
		}
		for final := false; !final && err == nil; steps = steps[min(1, len(steps)):] {
			final, s.active = len(steps) <= 1, s.active || len(steps) > 0
			remote, err = s.client.Edit(ctx, remote, func(next *fhir.Resource) {
				if !next.Has("owner") {
					next.Set("owner", s.owner(s.task.Fulfiller))
				}
				if final {
					mergeProgress(s.client.Server(), next, local, steps)
					s.state.ResultChanges.mark(s.client.Server(), next, local)
				} else {
					next.Set("status", fhir.Text(string(steps[0]))).Set("statusReason", nil)
				}
			})
		}
		if err == nil && remote.URL == s.state.TaskURL {
			s.state.SeenOwned, s.state.Released = true, !s.task.Open() && !isOpen(remote.Resource)
		}
		if s.task.Status == order.Cancelled {
			return ignoreRefusal(err)
		}
		return err
	})
}

// mergeProgress gives a Task our elements and the last step's status.
func mergeProgress(server meaning.Server, remote, local *fhir.Resource, steps []order.Status) {
	before, open := remote.Clone(), isOpen(remote)
	for _, status := range steps {
		remote.Set("status", fhir.Text(string(status))).Set("statusReason", local.Get("statusReason"))
	}
	for _, name := range []string{"businessStatus", "executionPeriod"} {
		if open && local.Has(name) {
			remote.Take(local, name)
		}
	}
	for _, output := range server.Missing(remote, local, "output") {
		remote.Add("output", remote.Borrow(local, output))
	}
	if open || !remote.SameAs(before, "output") {
		remote.Add("note", inbound.NewNotes(remote, local.All("note"))...)
	}
}
