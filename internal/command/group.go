package command

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// members locks those Requests in a group's actions that follow its status:
// its creator's own options.
func (x *execution) members(ctx context.Context, group *store.Record, content fhir.Request) ([]*store.Record, error) {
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

// enrol makes a group's members a part of its order, and frees those that it no longer lists.
func (x *execution) enrol(ctx context.Context, w *working, group *store.Record, next fhir.Request) error {
	members, err := x.members(ctx, group, next)
	if err != nil {
		return err
	}
	if stored, ok := fhir.AsRequest(group.Resource); ok {
		earlier, err := x.members(ctx, group, stored)
		if err != nil {
			return err
		}
		for _, member := range earlier {
			if member.Order == w.ID && !slices.Contains(members, member) {
				member.Order = ""
				x.tx.Refile(member)
			}
		}
	}
	for _, member := range members {
		switch {
		case member.Order == "":
			member.Order = w.ID
			x.tx.Refile(member)
		case member.Order != w.ID && x.caller != order.Operator:
			return fhir.Errorf(fhir.Conflict, "%s already belongs to another order.", member.Ref).At("RequestGroup.action")
		}
	}
	return nil
}

// follows gives a member its group's status, and reports whether that changed it.
func follows(member fhir.Request, status fhir.RequestStatus) bool {
	before := member.Status()
	if !member.State().Ended() || status == fhir.RequestEnteredInError {
		member.SetState(status)
	}
	return member.Status() != before
}

func (x *execution) followContained(group fhir.Request, status fhir.RequestStatus) {
	for _, id := range fhir.ContainedIDs(fhir.List(group.Members()...)) {
		if member, ok := fhir.AsRequest(group.Contained(id)); ok && member.FollowsGroup() {
			follows(member, status)
		}
	}
}

func (x *execution) moveMembers(ctx context.Context, d *deciding, group *store.Record, e order.RequestChanged) error {
	content, _ := fhir.AsRequest(group.Resource)
	members, err := x.members(ctx, group, content)
	for _, record := range members {
		member, _ := fhir.AsRequest(record.Resource.Clone())
		if record.Order == d.ID && follows(member, e.Status) {
			x.tx.Put(record, member.Resource, x.cmd.Base)
			x.record(record, e.Cause, d.because(e.Cause), d.Involved())
		}
	}
	return err
}

// updateMember lets a member be amended only along with its group.
func (x *execution) updateMember(w *working, record *store.Record, sent fhir.Request) error {
	stored, _ := fhir.AsRequest(record.Resource)
	withGroup := slices.ContainsFunc(x.steps, func(s *step) bool { return w.Orders(s.target) && s.Writes() })
	if !withGroup || sent.State() != stored.State() {
		return errMember(w, record.Ref)
	}
	if err := order.CheckAmendment(stored, sent); err != nil {
		return err
	}
	x.touch(w, order.Amend, "")
	w.attaching = true
	x.tx.Put(record, sent.Resource, x.cmd.Base)
	x.record(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, w.Involved())
	for _, t := range w.Tasks {
		if t.Kind == order.Coordination && t.Open() && t.Fulfiller != "" && t.Fulfiller != x.caller {
			x.tell(w.Order, order.Told{Party: t.Fulfiller, About: t.ID, Notice: order.NoticeAmended})
		}
	}
	return nil
}

func errMember(w *working, member fhir.Ref) error {
	return fhir.Errorf(fhir.Conflict, "%s is a member of %s. It follows that group's status and cannot change alone: "+
		"act on the group, or amend both in one transaction.", member, w.Request.Ref)
}
