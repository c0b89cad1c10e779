package exchange

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

const longestSettledPause = 24 * time.Hour

// taskSync is a sync cycle of one Task's channel to its placer or its fulfiller.
type taskSync struct {
	*cycle
	order *store.Order
	task  *order.Task
	// The records are as the partner reads them. Request and subject may be nil.
	taskRecord, request, subject *store.Record
	// latest holds, by URL, our copies as they were last read or written in this cycle.
	latest map[string]fhirclient.Remote
}

// syncTask runs the cycle of a Send or a Report channel.
func (c *cycle) syncTask(ctx context.Context) (time.Duration, error) {
	s := &taskSync{cycle: c, latest: map[string]fhirclient.Remote{}}
	if err := s.load(ctx); s.taskRecord == nil || c.client.Base == "" {
		return 0, err
	}
	if c.state.Versions == nil {
		c.state.Versions = fhirclient.Versions{}
	}
	c.client.Versions = c.state.Versions
	for _, copied := range c.state.Copies {
		copied.Unchecked = copied.Unchecked && c.now().Sub(copied.Since) < c.Settle
	}
	work := s.send
	if c.channel.Kind == store.Report {
		work = s.report
	}
	watch, err := work(ctx)
	if !holdsBack(err) {
		err = gravest(err, s.lookAgain(ctx))
	}
	if err != nil {
		return 0, err
	}
	if !watch {
		return s.untilNextLook(), nil
	}
	wait := c.nextPollInterval()
	if wait > 0 && !c.state.SettledAt.IsZero() { // The longer ago the work ended, the less likely is more news.
		wait = max(wait, min(c.now().Sub(c.state.SettledAt)/10, longestSettledPause))
	}
	return sooner(wait, s.untilNextLook()), nil
}

// orderCopy is the state of the fulfiller's copy of the order, whether that is a Task or a Request.
func (s *taskSync) orderCopy() *copyState { return s.state.copyOf(copyIdentifier(s.taskRecord)) }

func (s *taskSync) load(ctx context.Context) (err error) {
	if s.order, err = s.Store.Order(ctx, s.channel.Spec.Order); err != nil {
		return err
	}
	if s.task = s.order.Task(s.channel.Spec.Task); s.task == nil {
		return nil
	}
	var request fhir.Ref
	if s.order.Request != nil {
		request = s.order.Request.Ref
	}
	if _, first, _ := fhir.SplitLiteral(s.order.RequestKey); s.channel.Kind == store.Send && s.order.Covers(first) {
		request = first // Of several Requests, it is the one that the partner has a copy of.
	}
	records, err := s.Store.ReadAll(ctx, s.channel.Party, s.task.ID.Ref(), request, s.order.Subject)
	for _, record := range records {
		switch record.Ref {
		case s.task.ID.Ref():
			s.taskRecord = record
		case request:
			s.request = record
		default:
			s.subject = record
		}
	}
	return err
}

// apply submits what the partner has said, in its name, and reads the order again.
func (s *taskSync) apply(ctx context.Context, tr *inbound.Translator) error {
	if tr.Empty() {
		return nil
	}
	revision := s.order.Revision
	if err := s.submit(ctx, tr, write.Command{Actor: order.ServerFor(s.channel.Party)}); err != nil {
		return err
	}
	err := s.load(ctx)
	s.active = s.active || (err == nil && s.order.Revision != revision)
	return err
}

// pick returns the named elements of a resource.
func pick(resource *fhir.Resource, names ...string) *fhir.Element {
	var members []fhir.Member
	for _, name := range names {
		members = append(members, fhir.Field(name, resource.Value().Get(name)))
	}
	return fhir.Object(members...)
}

// fetcher returns a Fetcher that recognises the partner's copies of the Request and its subject.
func (s *taskSync) fetcher() *inbound.Fetcher {
	f := inbound.NewFetcher(s.view(), s.client, s.order, s.request, s.subject)
	if s.request != nil && s.state.RequestURL != "" {
		f.Alias(s.state.RequestURL, s.request.Ref)
	}
	return f
}
