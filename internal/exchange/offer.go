package exchange

import (
	"context"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// maxOffers bounds how often one Task on a placer's server is taken up, so that a placer that repeats itself cannot do so for ever.
const maxOffers = 20

// Tags on our copy of a Task say whose it was when it was found. That may have changed before its own channel first looks.
var onOfferTag = fhir.Coding{System: "urn:orderloop:take-up", Code: "on-offer"}

const systemTakenFor = "urn:orderloop:take-up-owner"

func ownerTags(task *fhir.Resource) *fhir.Element {
	var tags []*fhir.Element
	for _, name := range namesOf(task.All("owner")...) {
		tags = append(tags, fhir.Coding{System: systemTakenFor, Code: name}.Element())
	}
	if len(tags) == 0 {
		return fhir.List(onOfferTag.Element())
	}
	return fhir.List(tags...)
}

func ownerIn(tags []fhir.Coding) (owner names) {
	for _, tag := range tags {
		if tag.System == systemTakenFor {
			owner = append(owner, tag.Code)
		}
	}
	return owner
}

// offerRef names our copy of what is at a URL, for the first time that it is offered or a later one.
func (c *cycle) offerRef(resourceType, link string, offer int) fhir.Ref {
	if offer > 1 {
		link += "#" + strconv.Itoa(offer)
	}
	return c.Store.Mirror(c.channel.Party, resourceType, link)
}

// isMirror reports whether a resource is a copy that we fetched, as opposed to one that the partner wrote here.
func (c *cycle) isMirror(record *store.Record) bool {
	link := c.originURL(record)
	for offer := 1; link != "" && offer <= maxOffers; offer++ {
		if record.Ref == c.offerRef(record.Ref.Type, link, offer) {
			return true
		}
	}
	return false
}

// nextOffer says whether a Task that has been taken up before is on offer anew. If so, it returns
// a name for the new copy and the Task as it now is. A Task that is still requested only because
// our answer has not reached the placer is no new offer, so our last copy's channel must have seen it end or go to another.
func (c *cycle) nextOffer(ctx context.Context, found fhirclient.Remote, last *store.Record) (fhir.Ref, fhirclient.Remote, error) {
	for offer := 2; offer <= maxOffers; offer++ {
		if isOpen(last.Resource) {
			return fhir.Ref{}, found, nil
		}
		ref := c.offerRef("Task", found.URL, offer)
		later, err := c.Store.ReadAll(ctx, c.channel.Party, ref)
		if err != nil {
			return fhir.Ref{}, found, err
		}
		if len(later) > 0 {
			last = later[0]
			continue
		}
		ch, err := c.Store.Channel(ctx, c.Store.TaskChannelID(store.Report, last.Order, order.TaskID(last.Ref.ID)))
		if ch == nil {
			return fhir.Ref{}, found, err
		}
		known, err := decodeState(ch.State)
		isOurs := func(task fhirclient.Remote) bool {
			owner := namesOf(task.All("owner")...)
			return len(owner) == 0 || len(c.takeUpCriteria("owner")) > 0 || c.isOurOwner(owner, known.Owner, c.client.For)
		}
		if err != nil || (!known.Released && !known.ClaimLost) || !isOurs(found) {
			return fhir.Ref{}, found, err
		}
		now, err := c.client.Read(ctx, found.URL, "") // The search may be from before our answer.
		if err != nil || !known.Versions.Admit(now) || !inbound.IsNewWork(now.Resource) || !isOurs(now) {
			return fhir.Ref{}, found, err
		}
		return ref, now, nil
	}
	if isOpen(last.Resource) {
		return fhir.Ref{}, found, nil
	}
	return fhir.Ref{}, found, fhirclient.Refused("a Task has been offered "+strconv.Itoa(maxOffers)+" times, and is not taken up again", "")
}
