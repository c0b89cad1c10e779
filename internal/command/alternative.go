package command

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// orderAlternative places the order that a rejected Task proposed, with its
// proposer. The rules have just revoked the first.
func (x *execution) orderAlternative(ctx context.Context, s *step, first *working, task *store.Record) error {
	t := first.Task(order.TaskID(task.Ref.ID))
	proposal, err := x.tx.Read(ctx, x.caller, t.Proposal)
	if err != nil {
		return err
	}
	request, _ := fhir.AsRequest(proposal.Resource.Clone())
	if request.State() != fhir.RequestActive || request.Intent() != "proposal" {
		return fhir.Errorf(fhir.Conflict, "%s is no longer an active proposal.", proposal.Ref)
	}
	if proposal.Version != t.ProposalVersion {
		return fhir.Errorf(fhir.Conflict, "%s has changed since it was proposed. If you want it as it reads now, order a replacement yourself.", proposal.Ref)
	}
	if err := x.checkProposerReads(ctx, proposal); err != nil {
		return err
	}
	original, _ := fhir.AsRequest(first.request.Resource)
	asOrder(request, proposal.Ref, original, x.caller)
	request.Set("authoredOn", map[bool]*fhir.Element{true: fhir.Instant(x.tx.Now())}[fhir.HasElement(request.Type(), "authoredOn")])
	if _, err := fhir.Check(request.Resource); err != nil {
		return err
	}
	record := store.NewRecord(newRef(request.Type()), x.caller)
	if err := x.saveNew(ctx, s, record, request); err != nil {
		return err
	}
	owner := task.Resource.Get("owner")
	if party, err := x.directory.Resolve(ctx, request.Resource, owner); party != t.Fulfiller || len(fhir.ContainedIDs(owner)) > 0 {
		if owner = t.Fulfiller.Reference(); err != nil {
			return err
		}
	}
	_, tasks, err := x.place(ctx, record, order.Command{Mode: order.Assign}, []*fhir.Element{owner})
	s.answer.is(http.StatusOK, tasks...)
	return err
}

// asOrder turns a copy of a proposal into the placer's own order.
func asOrder(request fhir.Request, proposal fhir.Ref, original fhir.Request, placer order.PartyID) {
	for _, name := range []string{"meta", "text", "identifier", "relevantHistory", "eventHistory", "recorder", "basedOn", request.Facts.Replaces, request.Facts.Group} {
		request.Set(name, nil)
	}
	request.SetIntent("order")
	set := func(name string, values ...*fhir.Element) {
		_, targets := fhir.Describe(request.Type(), name)
		for _, value := range values {
			if kind := original.TargetType(value); value != nil && fhir.HasElement(request.Type(), name) && (targets == nil || kind == "" || slices.Contains(targets, kind)) {
				if value = request.Borrow(original.Resource, value); fhir.Repeats(request.Type(), name) {
					value = fhir.List(value)
				}
				request.Set(name, value)
				return
			}
		}
	}
	set(request.Facts.Subject, original.Subject())
	request.Set(request.Facts.Requester, nil)
	set(request.Facts.Requester, original.Get(original.Facts.Requester), placer.Reference())
	set(request.Facts.Group, original.Get(original.Facts.Group))
	set("basedOn", proposal.Element())
	set(request.Facts.Replaces, original.Ref().Element())
}

// checkProposerReads keeps a proposer from gaining access by naming the
// placer's resources, which the placer would then pass on as its own words.
func (x *execution) checkProposerReads(ctx context.Context, proposal *store.Record) error {
	refs := proposal.Locals(proposal.Resource.Links(attaches)...)
	ours, err := x.tx.Followed(ctx, x.caller, refs...)
	if err != nil {
		return err
	}
	theirs, err := x.tx.ReadAll(ctx, proposal.Creator, refs...)
	for _, record := range ours {
		if err == nil && !slices.ContainsFunc(theirs, func(other *store.Record) bool { return other.Ref == record.Ref }) {
			return fhir.Errorf(fhir.Invalid, "%s refers to %s, which its author cannot read. Accepting it would disclose that. "+
				"If you mean to, order a replacement yourself.", proposal.Ref, record.Ref)
		}
	}
	return err
}
