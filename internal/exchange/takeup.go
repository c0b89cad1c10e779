package exchange

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/write"
)

// onOfferTag marks our copy of a Task that had no owner when it was found. Another may have claimed it before we look again.
var onOfferTag = fhir.Coding{System: "urn:orderloop:take-up", Code: "on-offer"}

// takeUp is options C and F as the fulfiller: it searches the placer's server, and makes an order here of each new match.
func (c *cycle) takeUp(ctx context.Context) (time.Duration, error) {
	resourceType, query, isSearch := fhir.Conditional(c.client.TakeUp)
	if !isSearch {
		return 0, nil
	}
	found, firstErr := c.client.Search(ctx, resourceType, query)
	if firstErr != nil && !errors.Is(firstErr, fhirclient.ErrMorePages) {
		return 0, firstErr
	}
	found = slices.DeleteFunc(found, func(remote fhirclient.Remote) bool { return !hasTags(remote.Resource, query) })
	var refs []fhir.Ref
	for _, remote := range found {
		refs = append(refs, c.Store.Mirror(c.channel.Party, resourceType, remote.URL))
	}
	have, err := c.Store.ReadAll(ctx, c.channel.Party, refs...)
	if err != nil {
		return 0, err
	}
	taken := map[fhir.Ref]bool{}
	for _, record := range have {
		taken[record.Ref] = record.Order != ""
	}
	for began, i := time.Now(), 0; i < len(found) && time.Since(began) < maxCycleTime; i++ {
		if !taken[refs[i]] && inbound.IsNewWork(found[i].Resource) {
			// One that cannot be taken up does not keep the rest waiting.
			if err := c.takeUpOne(ctx, refs[i], found[i]); err != nil && firstErr == nil {
				f := c.failureOf(err)
				f.Detail, firstErr = found[i].URL+" "+f.Detail, f
			}
		}
	}
	if f, failed := errors.AsType[*fhirclient.Failure](firstErr); failed && f.Throttled {
		return 0, firstErr
	}
	wait := c.nextPollInterval()
	if wait == 0 && firstErr != nil {
		wait = command.LongestBackOff
	}
	return wait, firstErr
}

// hasTags checks a search's _tag, which a server that does not know it passes over, and on which it hangs whether a Request is an order.
func hasTags(resource *fhir.Resource, query string) bool {
	values, _ := search.Split(query)
	tags, err := search.Parser{}.Parse(resource.Type(), url.Values{"_tag": values["_tag"]})
	return err != nil || tags.Matches(search.Index(resource, "", time.UTC))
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
		if !remote.Has("owner") {
			copied.Set("meta", copied.Get("meta").With("tag", fhir.List(onOfferTag.Element())))
		}
	} else {
		f.Fulfill(ref, fulfiller)
	}
	err := c.submit(ctx, f.Translator, write.Command{Actor: order.ServerFor(c.channel.Party)})
	c.active = c.active || err == nil
	return err
}
