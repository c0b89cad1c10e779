package exchange

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// followTask reads the Task on the fulfiller's server.
func (s *taskSync) followTask(ctx context.Context) error {
	etag := s.state.TaskETag
	if s.task.Preliminary || !s.task.Open() { // A result can be corrected while its Task stays as it is.
		etag = ""
	}
	remote, err := s.client.Read(ctx, s.state.TaskURL, etag)
	if remote.Resource == nil || err != nil {
		return err
	}
	if err := s.importTask(ctx, remote); err != nil {
		return err
	}
	s.state.TaskETag = remote.ETag
	return nil
}

// importTask takes in the fulfiller's version of the Task, with its outputs.
func (s *taskSync) importTask(ctx context.Context, remote fhirclient.Remote) error {
	f, server := s.fetcher(), inbound.ServerOf(remote.URL)
	f.Alias(remote.URL, s.taskRecord.Ref)
	outputs := remote.Links(func(element string) bool { return element == "output" })
	if err := f.Fetch(ctx, server, true, outputs...); err != nil {
		return err
	}
	var urls []string
	seen := []*fhir.Element{remote.Element}
	for _, fetched := range f.Fetched() {
		urls, seen = append(urls, fetched.URL), append(seen, fetched.Element)
	}
	take := func() error {
		f.PutFetched()
		f.ObserveFulfillerTask(s.order.Order, s.task, s.taskRecord.Resource, f.Localise(remote.Resource, server))
		if err := s.apply(ctx, f.Translator); err != nil || len(urls) == 0 {
			return err
		}
		return s.saveState(ctx, urls...)
	}
	if s.task.Open() {
		return take()
	}
	return ifChanged(&s.state.EndedTask, fhir.List(seen...), take)
}
