package write

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// chooseAlternative returns the proposal that $accept-alternative is for.
func (x *execution) chooseAlternative(t order.Task, args interaction.Arguments) (order.Proposal, error) {
	proposals := t.Proposals()
	var names []string
	for _, proposal := range proposals {
		if names = append(names, proposal.String()); len(args["output"]) == 1 {
			if ref, _ := x.cmd.Base.Local(args["output"][0].Value); ref == proposal.Ref {
				return proposal, nil
			}
		}
	}
	if len(proposals) == 1 && len(args["output"]) == 0 {
		return proposals[0], nil
	}
	return order.Proposal{}, fhir.Errorf(fhir.Invalid, "Name the one alternative that you accept in the parameter output. Those proposed are %s.", strings.Join(names, ", "))
}

// orderAlternative places the order that a rejected Task proposed, with its
// proposer. The rules have just revoked the first.
func (x *execution) orderAlternative(ctx context.Context, e *entry, first *lockedOrder, task *store.Record, chosen order.Proposal) error {
	t := first.Task(order.TaskID(task.Ref.ID))
	proposal, err := x.tx.Read(ctx, x.caller, chosen.Ref)
	if err != nil {
		return err
	}
	request, _ := fhir.AsRequest(proposal.Resource.Clone())
	if request.State() != fhir.RequestActive || request.Intent() != "proposal" {
		return fhir.Errorf(fhir.Conflict, "%s is no longer an active proposal.", proposal.Ref)
	}
	if proposal.Version != chosen.Version {
		return fhir.Errorf(fhir.Conflict, "%s has changed since it was proposed. If you want it as it reads now, order a replacement yourself.", proposal.Ref)
	}
	if err := x.checkProposerReads(ctx, proposal); err != nil {
		return err
	}
	original, _ := fhir.AsRequest(first.request.Resource)
	compose.OrderFromProposal(request, proposal.Ref, original, x.caller, x.tx.Now())
	urgency := first.urgency() // The proposer wrote the alternative, and what it says of urgency can only add to the placer's.
	if fhir.HasElement(request.Type(), "priority") {
		request.Set("priority", fhir.Text(policy.MostUrgent(urgency.Priority, request.Get("priority").String())))
	}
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
	o, err := x.orders.ofRequest(ctx, record)
	if err != nil {
		return err
	}
	o.Timing.Inherited = urgency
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
