package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// orderAlternative places the order that a rejected Task proposed, with its
// proposer. The rules have just revoked the first.
func (x *execution) orderAlternative(ctx context.Context, e *entry, first *lockedOrder, task *store.Record) error {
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
	compose.OrderFromProposal(request, proposal.Ref, original, x.caller, x.tx.Now())
	if _, err := fhir.Check(request.Resource); err != nil {
		return err
	}
	record := store.NewRecord(newRef(request.Type()), x.caller)
	if err := x.saveNew(ctx, e, record, request); err != nil {
		return err
	}
	owner := task.Resource.Get("owner")
	if party, err := x.directory.Resolve(ctx, request.Resource, owner); party != t.Fulfiller || len(fhir.ContainedIDs(owner)) > 0 {
		if owner = t.Fulfiller.Reference(); err != nil {
			return err
		}
	}
	_, tasks, err := x.place(ctx, record, order.Command{Mode: order.Assign}, []*fhir.Element{owner})
	e.answer.set(http.StatusOK, tasks...)
	return err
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
