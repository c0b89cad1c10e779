package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// members locks those Requests in a group's actions that follow its status:
// its creator's own options.
func (x *orderSet) members(ctx context.Context, group *store.Record, content fhir.Request) ([]*store.Record, error) {
	members, err := x.ownMembers(ctx, group, content)
	for i := 0; i < len(members) && err == nil; i++ { // A member may be a group itself.
		nested, _ := fhir.AsRequest(members[i].Resource)
		var more []*store.Record
		more, err = x.ownMembers(ctx, members[i], nested)
		members = append(members, slices.DeleteFunc(more, func(m *store.Record) bool { return m == group || slices.Contains(members, m) })...)
	}
	return members, err
}

func (x *orderSet) ownMembers(ctx context.Context, group *store.Record, content fhir.Request) ([]*store.Record, error) {
	refs := slices.DeleteFunc(append(group.Targets(content.Members()...), x.cmd.Base.Locals(content.Members())...), func(ref fhir.Ref) bool {
		return !fhir.IsRequestType(ref.Type) || ref == group.Ref
	})
	if err := x.tx.LockAll(ctx, refs...); err != nil {
		return nil, err
	}
	var members []*store.Record
	for _, ref := range refs {
		record := x.tx.Held(ref)
		if !record.Exists() || record.Creator != group.Creator || slices.Contains(members, record) {
			continue
		}
		if member, _ := fhir.AsRequest(record.Resource); member.FollowsGroup() {
			members = append(members, record)
		}
	}
	return members, nil
}

// enrol makes a group's members a part of its order.
func (x *orderSet) enrol(ctx context.Context, o *lockedOrder, group *store.Record) error {
	content, _ := fhir.AsRequest(group.Resource)
	members, err := x.members(ctx, group, content)
	if err != nil {
		return err
	}
	for _, member := range members {
		switch {
		case member.Order == "":
			if err := x.checkSameSubject(ctx, group, member, member.Resource); err != nil {
				return err
			}
			member.Order = o.ID
			x.tx.UpdateMetadata(member)
			if next, _ := fhir.AsRequest(member.Resource.Clone()); x.caller != order.Operator && compose.FollowGroup(next, content.State()) {
				x.tx.Put(member, next.Resource, x.cmd.Base)
				x.addProvenance(member, order.Cause{Action: order.Amend, Actor: order.ServerFor(o.Placer)}, nil, o.Involved())
			}
		case member.Order != o.ID && x.caller != order.Operator:
			return fhir.Errorf(fhir.Conflict, "%s already belongs to another order.", member.Ref).At("RequestGroup.action")
		}
	}
	return nil
}

// joinGroup enrols a Request that an ordered group of its creator's named before it existed.
func (x *orderSet) joinGroup(ctx context.Context, record *store.Record) error {
	if request, _ := fhir.AsRequest(record.Resource); record.Order != "" || !request.FollowsGroup() {
		return nil
	}
	groups, err := x.tx.Find(ctx, x.caller, search.Referring("RequestGroup", "activity-resource", record.Ref))
	i := slices.IndexFunc(groups, func(group *store.Record) bool { return group.Creator == x.caller && group.Order != "" })
	if i < 0 {
		return err
	}
	o, err := x.get(ctx, groups[i].Order)
	if err != nil {
		return err
	}
	group, err := x.request(ctx, o)
	if err != nil {
		return err
	}
	x.markChanged(o, order.Amend, "")
	o.shareRequest = true
	return x.enrol(ctx, o, group)
}

func (x *decider) moveMembers(ctx context.Context, d *decision, group *store.Record, e order.RequestChanged) error {
	content, _ := fhir.AsRequest(group.Resource)
	members, err := x.orders.members(ctx, group, content)
	for _, record := range members {
		member, _ := fhir.AsRequest(record.Resource.Clone())
		if record.Order == d.ID && compose.FollowGroup(member, e.Status) {
			x.tx.Put(record, member.Resource, x.cmd.Base)
			x.addProvenance(record, e.Cause, d.reasonFor(e.Cause), d.provenanceReaders())
		}
	}
	return err
}

// updateMember lets a member be amended only along with its group.
func (x *execution) updateMember(ctx context.Context, o *lockedOrder, record *store.Record, sent fhir.Request) error {
	stored, _ := fhir.AsRequest(record.Resource)
	withGroup := slices.ContainsFunc(x.entries, func(e *entry) bool { return o.Orders(e.Target) && e.Writes() })
	if !withGroup || sent.State() != stored.State() {
		return errMember(o, record.Ref)
	}
	samePatient, err := x.keepsPatient(ctx, record, sent.Resource)
	if err != nil {
		return err
	}
	if err := order.CheckAmendment(stored, sent, samePatient); err != nil {
		return err
	}
	x.orders.markChanged(o, order.Amend, "")
	o.shareRequest = true
	x.tx.Put(record, sent.Resource, x.cmd.Base)
	x.addProvenance(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, o.Involved())
	o.Order.Order = order.RecordAmendment(o.Order.Order)
	_, err = x.orders.request(ctx, o) // The group's clocks go by its members too.
	return err
}

func errMember(o *lockedOrder, member fhir.Ref) error {
	return fhir.Errorf(fhir.Conflict, "%s is a member of %s. It follows that group's status and cannot change alone: "+
		"act on the group, or amend both in one transaction.", member, o.Request.Ref)
}
