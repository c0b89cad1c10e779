package exchange

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/write"
)

// onOffer marks our copy of a Task that had no owner when it was found. Another may have claimed it before we look again.
var onOffer = fhir.Coding{System: "urn:orderloop:take-up", Code: "on-offer"}

// takeUp is options C and F as the fulfiller: it searches the placer's server, and makes an order here of each new match.
func (t *turn) takeUp(ctx context.Context) (time.Duration, error) {
	resourceType, query, isSearch := fhir.Conditional(t.client.TakeUp)
	if !isSearch {
		return 0, nil
	}
	found, first := t.client.Search(ctx, resourceType, query)
	if first != nil && !errors.Is(first, fhirclient.ErrMorePages) {
		return 0, first
	}
	found = slices.DeleteFunc(found, func(remote fhirclient.Remote) bool { return !hasTags(remote.Resource, query) })
	var refs []fhir.Ref
	for _, remote := range found {
		refs = append(refs, t.db.Mirror(t.channel.Party, resourceType, remote.URL))
	}
	have, err := t.db.ReadAll(ctx, t.channel.Party, refs...)
	if err != nil {
		return 0, err
	}
	taken := map[fhir.Ref]bool{}
	for _, record := range have {
		taken[record.Ref] = record.Order != ""
	}
	for began, i := time.Now(), 0; i < len(found) && time.Since(began) < longestTurn; i++ {
		if !taken[refs[i]] && isNewWork(found[i].Resource) {
			if err := t.takeUpOne(ctx, refs[i], found[i]); err != nil && first == nil { // One that cannot be taken up does not keep the rest waiting.
				f := t.failureOf(err)
				f.Detail, first = found[i].URL+" "+f.Detail, f
			}
		}
	}
	if f, failed := errors.AsType[*fhirclient.Failure](first); failed && f.Throttled {
		return 0, first
	}
	return cmp.Or(t.pause(), map[bool]time.Duration{true: command.LongestBackOff}[first != nil]), first
}

// hasTags checks a search's _tag, which a server that does not know it passes over, and on which it hangs whether a Request is an order.
func hasTags(resource *fhir.Resource, query string) bool {
	values, _ := search.Split(query)
	tags, err := search.Parser{}.Parse(resource.Type(), url.Values{"_tag": values["_tag"]})
	return err != nil || tags.Matches(search.Index(resource, "", time.UTC))
}

func isNewWork(resource *fhir.Resource) bool {
	if request, ok := fhir.AsRequest(resource); ok {
		return order.Unordered("", request).Unfulfillable() == ""
	}
	return askKind(resource) == "" && !fhir.HasCode(resource.Get("code"), order.Escalation.Code()) &&
		slices.Contains([]order.Status{order.Requested, order.Received, order.Ready}, order.Status(resource.Status()))
}

func (t *turn) takeUpOne(ctx context.Context, ref fhir.Ref, remote fhirclient.Remote) error {
	f, server, fulfiller := t.fetching(), serverOf(remote.URL), fhir.Reference("Organization/"+string(t.client.For))
	links := remote.Links(func(element string) bool {
		return slices.Contains([]string{"focus", "basedOn", "for", "input"}, element)
	})
	if ref.Type != "Task" {
		links = []string{remote.URL}
	}
	for _, link := range links {
		_, target, _ := fhir.SplitLiteral(link)
		if err := f.fetch(ctx, server, fhir.IsRequestType(target.Type), link); err != nil {
			return err
		}
	}
	for _, fetched := range f.fetched {
		if fhir.IsRequestType(fetched.Type()) {
			inert(fetched)
		}
	}
	if f.store(); ref.Type == "Task" {
		if f.raise(ref, f.localise(remote.Resource, server), fulfiller, remote.URL); !remote.Has("owner") {
			copied := f.steps[len(f.steps)-1].Resource
			copied.Set("meta", copied.Get("meta").With("tag", fhir.List(onOffer.Element())))
		}
	} else {
		f.act(fhir.Ref{}, order.Fulfill, nil, parameter("request", "valueReference", ref.Element()), parameter("performer", "valueReference", fulfiller))
	}
	err := f.submit(ctx, t.Commands, write.Command{Actor: order.ServerFor(t.channel.Party)})
	t.news = t.news || err == nil
	return err
}
