package exchange

import (
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// takeUp is options C and F as the fulfiller: it searches the placer's server, and makes an order here of each new match.
func (c *cycle) takeUp(ctx context.Context) (time.Duration, error) {
	resourceType, query, isSearch := fhir.Conditional(c.client.TakeUp)
	if !isSearch {
		return 0, nil
	}
	found, searchErr := c.client.Search(ctx, resourceType, query)
	failed := c.takeUpAll(ctx, resourceType, found)
	if searchErr != nil {
		if failed = searchErr; c.failureOf(searchErr).Permanent { // No answer to one search ends the looking for work.
			failed = doubtful(searchErr)
		}
	}
	if holdsBack(failed) || (searchErr != nil && len(found) == 0) {
		return 0, failed
	}
	wait := c.nextPollInterval()
	if wait == 0 && failed != nil {
		wait = command.LongestBackOff
	}
	return wait, failed
}

// takeUpAll returns the first failure. One match that cannot be taken up does not keep the rest waiting.
func (c *cycle) takeUpAll(ctx context.Context, resourceType string, found []fhirclient.Remote) (failed error) {
	found = slices.DeleteFunc(slices.Clone(found), func(remote fhirclient.Remote) bool { return !inbound.IsNewWork(remote.Resource) })
	var refs []fhir.Ref
	for _, remote := range found {
		refs = append(refs, c.offerRef(resourceType, remote.URL, 1))
	}
	have, err := c.Store.ReadAll(ctx, c.channel.Party, refs...)
	if err != nil {
		return err
	}
	taken := map[fhir.Ref]*store.Record{}
	for _, record := range have {
		if record.Order != "" {
			taken[record.Ref] = record
		}
	}
	for began, i := time.Now(), 0; i < len(found) && time.Since(began) < maxCycleTime && !holdsBack(failed); i++ {
		if err := c.consider(ctx, refs[i], found[i], taken[refs[i]]); err != nil && (failed == nil || holdsBack(err)) {
			f := *c.failureOf(err)
			f.Detail, f.Doubtful, f.Permanent = found[i].URL+" "+f.Detail, f.Doubtful || f.Permanent, false
			failed = &f
		}
	}
	return failed
}

// consider takes up a match if it is new, is what was asked for, and is not an order of our own. Taken is our first copy of it, or nil.
func (c *cycle) consider(ctx context.Context, ref fhir.Ref, remote fhirclient.Remote, taken *store.Record) (err error) {
	if taken != nil {
		if ref.Type != "Task" {
			return nil
		}
		if ref, remote, err = c.nextOffer(ctx, remote, taken); ref.IsZero() {
			return err
		}
	}
	if wanted, err := c.meets(ctx, remote, c.takeUpCriteria()); !wanted {
		return err
	}
	if ours, err := c.wasSentByUs(ctx, remote.Resource); ours || err != nil {
		return err
	}
	if id, err := c.Store.Following(ctx, c.channel.Party, remote.URL); id != "" || err != nil {
		return err
	}
	return c.takeUpOne(ctx, ref, remote)
}

func (c *cycle) takeUpOne(ctx context.Context, ref fhir.Ref, remote fhirclient.Remote) error {
	f := inbound.NewFetcher(c.view(), c.client, nil)
	server, fulfiller := inbound.ServerOf(remote.URL), fhir.Reference("Organization/"+string(c.client.For))
	links := remote.Links(func(element string) bool {
		return slices.Contains([]string{"focus", "basedOn", "for", "input"}, element)
	})
	if ref.Type != "Task" {
		links = []string{remote.URL}
	}
	for _, link := range links {
		_, target, _ := fhir.SplitLiteral(link)
		if err := f.Fetch(ctx, server, fhir.IsRequestType(target.Type), link); err != nil {
			return err
		}
	}
	for _, fetched := range f.Fetched() {
		if fhir.IsRequestType(fetched.Type()) {
			dropTags(fetched)
		}
	}
	if f.PutFetched(); ref.Type == "Task" {
		copied := f.AddTask(ref, f.Localise(remote.Resource, server), fulfiller, remote.URL)
		copied.Set("meta", copied.Get("meta").With("tag", ownerTags(remote.Resource)))
	} else {
		f.Fulfill(ref, fulfiller)
	}
	err := c.submit(ctx, f.Translator, write.Command{Actor: order.ServerFor(c.channel.Party)})
	c.active = c.active || err == nil
	return err
}
