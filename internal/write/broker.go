package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

func (x *transaction) brokerRule(request fhir.Request, placer order.PartyID) (policy.BrokerRule, bool) {
	facts := policy.OfRequest(request, x.tx.Now(), x.tx.Zone())
	facts.Placer = placer
	return x.policy.Broker(facts)
}

// broker takes up a Request that nobody has been asked to fulfil, if a rule covers it.
func (x *execution) broker(ctx context.Context, record *store.Record) error {
	request, _ := fhir.AsRequest(record.Resource)
	if _, covered := x.brokerRule(request, x.caller); !covered || !x.caller.IsParty() || len(request.Performers()) > 0 ||
		request.Intent() == "filler-order" || order.Unordered(x.caller, request).Unfulfillable() != "" {
		return nil
	}
	// A fulfiller's record of its own work, and a member of a group, are not waiting for anybody.
	origins, err := x.tx.ReadAll(ctx, x.caller, record.Targets(request.Origins()...)...)
	if err != nil || slices.ContainsFunc(origins, func(origin *store.Record) bool { return origin.Creator != x.caller && origin.Order != "" }) {
		return err
	}
	if groups, err := x.tx.Find(ctx, x.caller, search.Referring("RequestGroup", "activity-resource", record.Ref)); err != nil || (len(groups) > 0 && request.FollowsGroup()) {
		return err
	}
	o, err := x.orders.ofRequest(ctx, record)
	if err == nil {
		_, err = x.rules.decide(ctx, o, order.Command{Action: order.Fulfill, Actor: order.ServerFor(x.caller), Mode: order.Broker}, compose.Sent{})
	}
	return err
}

// ranked returns the broker's candidates, from the directory and their loads as they are now.
func (x *decider) ranked(ctx context.Context, o *lockedOrder) ([]order.Candidate, error) {
	record, err := x.orders.request(ctx, o)
	if err != nil {
		return nil, err
	}
	request, _ := fhir.AsRequest(record.Resource)
	listed, err := x.directory.Listed(ctx, request.Resource, nil)
	if listed = without(listed, []order.PartyID{o.Placer}); len(listed) == 0 {
		return nil, err
	}
	exact, err := x.directory.Offering(ctx, request.ServiceCodes())
	if err != nil {
		return nil, err
	}
	loads, err := x.tx.Loads(ctx, listed)
	var providers []policy.Provider
	for _, party := range listed {
		providers = append(providers, policy.Provider{Party: party, Exact: slices.Contains(exact, party), Load: loads[party]})
	}
	rule, _ := x.brokerRule(request, o.Placer)
	var candidates []order.Candidate
	for _, party := range rule.Rank(providers) {
		candidates = append(candidates, order.Candidate{Party: party, Owner: party.Reference()})
	}
	return candidates, err
}
