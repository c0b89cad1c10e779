package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// followTask reads the Task on the fulfiller's server.
func (s *taskSync) followTask(ctx context.Context) error {
	etag := s.state.TaskETag
	if s.taskRecord.Resource.Has("output") || !s.task.Open() { // A result can be corrected while its Task stays as it is.
		etag = ""
	}
	remote, err := s.readCopy(ctx, s.state.TaskURL, etag)
	if isGone(err) && s.isSettled() { // Nothing more is owed, so the partner may clear it away.
		return nil
	}
	if remote.Resource == nil || err != nil {
		return err
	}
	if err := s.importTask(ctx, remote); err != nil {
		return err
	}
	s.state.TaskETag = remote.ETag
	return nil
}

// importTask takes in the fulfiller's version of the Task, with its results in the same command.
func (s *taskSync) importTask(ctx context.Context, remote fhirclient.Remote) error {
	if err := s.tellOfRemoteChanges(ctx, remote); err != nil {
		return err
	}
	f, server := s.fetcher(), inbound.ServerOf(remote.URL)
	f.Alias(remote.URL, s.taskRecord.Ref)
	outputs := remote.Links(func(element string) bool { return element == "output" })
	if err := f.Fetch(ctx, server, true, outputs...); err != nil {
		return err
	}
	if err := s.checkOutputs(ctx, f, remote, outputs); err != nil {
		return err
	}
	var searchErr error
	if len(outputs) > 0 || remote.Status() == string(order.Completed) { // Some of its results, or all, may name only the Request.
		if searchErr = s.searchResults(ctx, f, remote.About()); len(outputs) == 0 && s.holdsStatusFor(searchErr) {
			return searchErr
		}
		if searchErr == nil {
			if err := s.fetchKnownResults(ctx, f); err != nil {
				return err
			}
		}
	}
	urls, seen := fetchedBy(f)
	seen = append([]*fhir.Element{remote.Element}, seen...)
	if s.task.Open() { // What it amounts to depends on how the order stands here.
		seen = append(seen, fhir.Integer(s.order.Revision))
	}
	err := ifChanged(&s.state.EndedTask, fhir.List(seen...), func() error {
		f.PutFetched()
		f.ObserveFulfillerTask(s.order.Order, s.task, s.taskRecord.Resource, f.Localise(remote.Resource, server))
		if err := s.apply(ctx, f.Translator); err != nil || len(urls) == 0 {
			return err
		}
		return s.saveState(ctx, urls...)
	})
	return gravest(err, searchErr, f.Lost())
}

// holdsStatusFor reports whether the status that ends the work waits for a search for its results
// that has failed. It does so for a few cycles only, so that a partner that cannot be searched can still finish.
func (s *taskSync) holdsStatusFor(searchErr error) bool {
	return searchErr != nil && s.task.Open() && s.channel.Failures <= toleratedFailures
}

// tellOfRemoteChanges tells the placer of what has happened to the fulfiller's Task that ours cannot show.
func (s *taskSync) tellOfRemoteChanges(ctx context.Context, remote fhirclient.Remote) error {
	if owner := namesOf(remote.All("owner")...); len(owner) > 0 {
		if len(s.state.Owner) > 0 && !owner.overlap(s.state.Owner) && s.task.Open() {
			if err := s.tell(ctx, s.task.Placer, noticeOwnerChanged); err != nil {
				return err
			}
		}
		s.state.Owner = owner
	}
	status := order.Status(remote.Status())
	unanswered := []order.Status{"", order.Draft, order.Requested, order.Received}
	if status == order.Requested && !slices.Contains(unanswered, order.Status(s.state.RemoteStatus)) {
		if err := s.tell(ctx, s.task.Placer, noticeRequestedAgain); err != nil {
			return err
		}
	}
	s.state.RemoteStatus = string(status)
	return nil
}
