package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// fulfillerElements are those of a Task that say how the work is going.
var fulfillerElements = []string{"status", "statusReason", "businessStatus", "executionPeriod", "output", "note"}

// syncRemoteTask is option F as the fulfiller: the Task is on the placer's server, and ours is a copy.
func (s *taskSync) syncRemoteTask(ctx context.Context) error {
	if s.state.ClaimLost {
		return nil
	}
	remote, err := s.client.Read(ctx, s.state.TaskURL, "")
	owner := remote.Value().Get("owner")
	wasUnowned := s.state.SeenUnowned || slices.Contains(s.taskRecord.Resource.Tags(), onOfferTag)
	claimedByOther := err == nil && owner != nil && !s.state.SeenOwned && wasUnowned &&
		!owner.Get("reference").Equal(s.owner(s.task.Fulfiller).Get("reference"))
	if claimedByOther || (inbound.IsUnreadable(err) && !s.state.SeenOwned) {
		return s.stopLostTask(ctx)
	}
	if err != nil {
		return err
	}
	if owner == nil {
		s.state.SeenUnowned = true
	} else {
		s.state.SeenOwned = true
	}
	placerPart := pick(remote.Resource, append(inbound.AmendableElements(), "status", "input", "note")...)
	if err := ifChanged(&s.state.PlacerElements, placerPart, func() error {
		f := inbound.NewFetcher(s.view(), s.client, nil)
		server, inputs := inbound.ServerOf(remote.URL), remote.Links(func(element string) bool { return element == "input" })
		if err := f.Fetch(ctx, server, false, inputs...); err != nil {
			return err
		}
		f.PutFetched()
		f.ObservePlacerTask(s.order.Order, s.task, s.taskRecord.Resource, f.Localise(remote.Resource, server))
		if err := s.apply(ctx, f.Translator); err != nil {
			return err
		}
		return s.saveState(ctx, remote.URL)
	}); err != nil {
		return err
	}
	if err := s.answerChangeRequests(ctx); err != nil {
		return err
	}
	return s.pushProgress(ctx, s.state.TaskURL)
}

// stopLostTask stops work on an open Task that another has claimed.
func (s *taskSync) stopLostTask(ctx context.Context) error {
	tr := inbound.NewTranslator(s.view())
	if s.stillWanted() {
		tr.Operate(s.taskRecord.Ref, order.RequestCancel, fhir.TextConcept("The Task is no longer on offer at the placer's server."))
	}
	err := s.apply(ctx, tr)
	if err == nil {
		s.state.ClaimLost = true
	}
	return err
}

// pushProgress brings a Task on the placer's server up to our own. It goes one status
// at a time, since that server may hold us to the rules.
func (s *taskSync) pushProgress(ctx context.Context, link string) error {
	local, err := s.export(ctx, s.taskRecord)
	if err != nil {
		return err
	}
	return ifChanged(&s.state.Progress, pick(local, fulfillerElements...), func() error {
		remote, err := s.client.Read(ctx, link, "")
		if err != nil {
			return err
		}
		steps := order.StepsBetween(order.Status(remote.Status()), s.task.Status)
		if !remote.Has("owner") {
			if !slices.Contains(steps, order.Accepted) { // To decline an open Task is to leave it for others.
				return nil
			}
			remote.Set("owner", s.owner(s.task.Fulfiller))
		}
		for ; len(steps) > 1; steps = steps[1:] {
			remote.Set("status", fhir.Text(string(steps[0]))).Set("statusReason", nil)
			if remote, err = s.client.Update(ctx, remote); err != nil {
				return err
			}
		}
		if !mergeProgress(remote.Resource, local, steps) {
			return nil
		}
		s.active = true
		if _, err = s.client.Update(ctx, remote); s.task.Status == order.Cancelled {
			return ignoreRefusal(err)
		}
		return err
	})
}

// mergeProgress gives a Task our elements and the last step's status, and reports whether that changed it.
func mergeProgress(remote, local *fhir.Resource, steps []order.Status) bool {
	before, open := remote.Clone(), slices.Contains(order.OpenStatuses(), order.Status(remote.Status()))
	for _, status := range steps {
		remote.Set("status", fhir.Text(string(status))).Set("statusReason", local.Get("statusReason"))
	}
	for _, name := range []string{"businessStatus", "executionPeriod"} {
		if open && local.Has(name) {
			remote.Take(local, name)
		}
	}
	for _, output := range fhir.Missing(local.All("output"), remote.All("output")) {
		remote.Add("output", remote.Borrow(local, output))
	}
	if open || !remote.SameAs(before, "output") {
		remote.Add("note", inbound.NewNotes(remote, local.All("note"))...)
	}
	return !remote.Equal(before.Element)
}
