package query

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/subscription"
)

// Notice returns how a stored Subscription stands, or nothing if it has no channel.
func (v View) Notice(ctx context.Context, record *store.Record, kind subscription.Kind) (*subscription.Notice, error) {
	c, err := v.Store.Channel(ctx, record.Key)
	if c == nil {
		return nil, err
	}
	parser := v.Parser()
	parser.Base, parser.Lenient = c.Spec.Base, true
	s, err := subscription.Read(record.Resource, parser)
	if err != nil {
		return nil, err
	}
	return &subscription.Notice{Subscription: s, Base: v.Base, Kind: kind, Count: c.LastEvent, Problem: c.Problem}, nil
}

// Events returns a Subscription's events with their resources, as far as its owner may still read those.
func (v View) Events(ctx context.Context, of *store.Record, from, to int64, limit int) ([]subscription.Event, error) {
	const mostBytes = 8 << 20
	stored, err := v.Store.Events(ctx, of.Key, from, to, limit)
	var events []subscription.Event
	for size := 0; len(events) < len(stored) && size < mostBytes; {
		e := stored[len(events)]
		event := subscription.Event{Number: e.Number, At: e.At}
		record, err := v.Store.ReadVersion(ctx, of.Creator, e.Ref, e.Version)
		if err == nil {
			event.Resource = record.Resource
			size += len(record.Resource.JSON())
		} else if fhir.Refusal(err) == nil {
			return nil, err
		}
		events = append(events, event)
	}
	return events, err
}

// ownSubscription keeps one that was attached to an order from opening its owner's events to the other side.
func (v View) ownSubscription(record *store.Record) bool {
	return v.Actor.Party == order.Operator || v.Actor.Party == record.Creator
}

// subscriptionStatus is $status.
func (v View) subscriptionStatus(ctx context.Context, in interaction.Interaction, args interaction.Arguments) (*fhir.Resource, error) {
	q := search.Where("Subscription")
	for name, column := range map[string]search.Column{"id": search.ColumnID, "status": search.ColumnStatus} {
		var wanted []string
		for _, value := range args.Values(name) {
			wanted = append(wanted, strings.Split(value.String(), ",")...)
		}
		if len(wanted) > 0 && in.ID == "" {
			q.Criteria = append(q.Criteria, search.Values{Column: column, Any: wanted})
		}
	}
	if in.ID != "" {
		q.Criteria = append(q.Criteria, search.Values{Column: search.ColumnID, Any: []string{in.ID}})
	}
	page, err := v.Store.Search(ctx, v.Actor.Party, q)
	if err != nil {
		return nil, err
	}
	bundle := fhir.NewBundle("searchset")
	bundle.AddLink("self", v.Base.URL(strings.TrimSuffix(in.Ref().String(), "/")+"/$status"))
	for _, record := range page.Records {
		notice, err := v.Notice(ctx, record, subscription.QueryStatus)
		if err != nil {
			return nil, err
		}
		if notice != nil && v.ownSubscription(record) {
			status := notice.Parameters()
			bundle.Add("entry", fhir.Object(text("fullUrl", "urn:uuid:"+status.ID()), fhir.Field("resource", status.Element), searchMode("match")))
		}
	}
	if in.ID != "" && !bundle.Has("entry") {
		return nil, store.ErrNotFound(in.Ref())
	}
	return bundle.Set("total", fhir.Integer(len(bundle.All("entry")))), nil
}

// subscriptionEvents is $events.
func (v View) subscriptionEvents(ctx context.Context, ref fhir.Ref, args interaction.Arguments) (*fhir.Resource, error) {
	record, err := v.Store.Read(ctx, v.Actor.Party, ref)
	if err != nil {
		return nil, err
	}
	notice, err := v.Notice(ctx, record, subscription.QueryEvent)
	if err != nil {
		return nil, err
	}
	if notice == nil || !v.ownSubscription(record) {
		return nil, store.ErrNotFound(ref)
	}
	bounds := [2]int64{max(1, notice.Count-subscription.MaxBatch+1), math.MaxInt64}
	for i, name := range []string{"eventsSinceNumber", "eventsUntilNumber"} {
		if given := args.Text(name); given != "" {
			if bounds[i], err = strconv.ParseInt(given, 10, 64); err != nil {
				return nil, fhir.Errorf(fhir.Unreadable, "%s is %s; it must be a whole number.", name, fhir.Quote(given))
			}
		}
	}
	if args.Text("eventsSinceNumber") == "" && bounds[1] < notice.Count {
		bounds[0] = max(bounds[1], subscription.MaxBatch) - subscription.MaxBatch + 1
	}
	if content := subscription.Content(args.Text("content")); slices.Contains(subscription.Contents, content) {
		notice.Content = content
	} else if content != "" {
		return nil, fhir.Errorf(fhir.Unreadable, "content is %s; it must be one of %v.", fhir.Quote(string(content)), subscription.Contents)
	}
	if notice.Events, err = v.Events(ctx, record, bounds[0], bounds[1], subscription.MaxBatch); err != nil {
		return nil, err
	}
	return notice.Bundle(time.Now()), nil
}
