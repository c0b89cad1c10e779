package write

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/result"
)

// addCompanions has an order cover the further Requests that its placer's Task is based on. With a
// focus, basedOn names only the authority behind the work, so those are left alone.
func (x *orderSet) addCompanions(ctx context.Context, o *lockedOrder, task *fhir.Resource) error {
	if task.Has("focus") || o.Request == nil || x.caller != o.Placer {
		return nil
	}
	for _, reference := range task.All("basedOn") {
		ref, local, err := x.localRequest(ctx, reference)
		if err != nil {
			return err
		}
		if !local || o.Covers(ref) {
			continue
		}
		record, err := x.lockRequest(ctx, ref)
		if err != nil {
			return err
		}
		if !record.Exists() || record.Creator != x.caller || record.Order != "" {
			continue
		}
		request, _ := fhir.AsRequest(record.Resource)
		if order.Unordered(x.caller, request).Unfulfillable() != "" {
			continue
		}
		if err := x.checkAbout(ctx, o.Order, record, record.Resource); err != nil {
			return atUnlessPlaced(err, "Task.basedOn")
		}
		o.Order.Order, record.Order = o.WithCompanion(request), o.ID
		x.tx.UpdateMetadata(record)
		x.addProvenance(record, order.Cause{Action: order.Fulfill, Actor: x.cmd.Actor}, nil, []order.PartyID{x.caller})
	}
	return nil
}

// priorityOfParts returns the most urgent priority among an order's companions and the stored members of its group.
func (x *orderSet) priorityOfParts(ctx context.Context, o *lockedOrder, request fhir.Request) (priority string, err error) {
	refs := o.request.Targets(request.Members()...)
	for _, companion := range o.Companions {
		if !companion.Status.Ended() {
			refs = append(refs, companion.Ref)
		}
	}
	records, err := x.tx.ReadAll(ctx, o.Placer, refs...)
	for _, record := range records {
		priority = policy.MostUrgent(priority, record.Resource.Get("priority").String())
	}
	return priority, err
}

// coverage says, for an order of several Requests, whether a Task's results name some of them, and whether all that are wanted.
// A result that names a group answers all of its members, and so does any one member of a group that offers a choice.
func (x *results) coverage(ctx context.Context, o *lockedOrder, g *gathered) (some, all bool, err error) {
	if len(o.Companions) == 0 && (o.Request == nil || o.Request.Ref.Type != "RequestGroup") {
		return false, true, nil
	}
	answered, err := x.answered(ctx, g)
	if err != nil {
		return false, false, err
	}
	var wanted []fhir.Ref
	for _, request := range o.Requests() {
		if !request.Status.Ended() {
			wanted = append(wanted, request.Ref)
		}
	}
	choice := false
	if len(o.Companions) == 0 && !answered[o.Request.Ref] {
		record, err := x.orders.request(ctx, o)
		if err != nil {
			return false, false, err
		}
		group, _ := fhir.AsRequest(record.Resource)
		wanted = record.Targets(group.Members()...)
		choice = slices.ContainsFunc(group.All("action.selectionBehavior"), func(b *fhir.Element) bool { return !strings.HasPrefix(b.String(), "all") })
	}
	some = slices.ContainsFunc(wanted, func(ref fhir.Ref) bool { return answered[ref] })
	return some, some && (choice || !slices.ContainsFunc(wanted, func(ref fhir.Ref) bool { return !answered[ref] })), nil
}

// answered returns the Requests that a Task's results name.
func (x *results) answered(ctx context.Context, g *gathered) (map[fhir.Ref]bool, error) {
	answered := map[fhir.Ref]bool{}
	for _, reading := range g.readings {
		if reading.Step || reading.State == result.Withdrawn {
			continue
		}
		for _, origin := range reading.Origins {
			refs := g.Holder(origin.In).Targets(origin.Reference)
			if len(refs) == 0 {
				found, err := x.view.Ordered(ctx, origin.In.Holder, origin.Reference)
				if refs = refsOf(found); err != nil {
					return nil, err
				}
			}
			for _, ref := range refs {
				answered[ref] = true
			}
		}
	}
	return answered, nil
}

// shareCompanions lets newcomers to an order read its further Requests, and what those refer to.
func (x *grants) shareCompanions(ctx context.Context, o *lockedOrder, to []order.PartyID) error {
	var refs []fhir.Ref
	for _, companion := range o.Companions {
		refs = append(refs, companion.Ref)
	}
	return x.grant(ctx, o.ID, to, attachment{from: o.Placer, refs: refs})
}
