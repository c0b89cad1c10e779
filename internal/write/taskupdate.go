package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// updateTask is a PUT or a PATCH of a Task that exists.
func (x *execution) updateTask(ctx context.Context, e *entry, record *store.Record) error {
	o, err := x.orders.get(ctx, record.Order)
	if err != nil {
		return err
	}
	t := o.Task(order.TaskID(record.Ref.ID))
	if !record.ReadOutright(x.caller) && !o.claimsByCode(t, e.Resource) {
		if slices.Contains(t.Listed, x.caller) && t.Status != order.Draft { // It read the offer, and another was quicker.
			_, err := x.rules.decide(ctx, o, order.Command{Action: order.Claim, Task: t.ID, Eligible: true}, compose.Sent{})
			return err
		}
		return errUnreadable(e)
	}
	if again, err := x.answerRepeat(ctx, e, o); again || err != nil {
		return err
	}
	sent, err := sentBy(e, record)
	if err != nil {
		return err
	}
	if t.Kind == order.Review && sent.Version() != 0 && sent.Version() != record.Version {
		return fhir.Errorf(fhir.Stale, "This is version %d of the review, which is now at %d. Read it again.", sent.Version(), record.Version).At("Task.meta.versionId")
	}
	if isActivity(nil, sent) {
		return fhir.Errorf(fhir.Invalid, "A Task that asks for work cannot become a guideline activity. Create another.").At("Task.meta.profile")
	}
	if x.isImport(o) {
		return x.reimportTask(ctx, e, o, record, sent)
	}
	if e.KeepsStatus {
		sent.Take(record.Resource, "status")
	}
	return x.edit(ctx, e, o, record, order.Edit{Sent: sent, Exact: e.Kind == interaction.Patch}, e.Skips)
}

// updateOwn takes an owner's own new Task for an update of the one that it has.
func (x *execution) updateOwn(ctx context.Context, e *entry, o *lockedOrder, id order.TaskID, posted *fhir.Resource) error {
	record, err := x.tx.Lock(ctx, id.Ref())
	if err != nil {
		return err
	}
	if e.Kind == interaction.Update && e.ID != "" {
		return fhir.Errorf(fhir.Conflict, "You already have an open Task for this Request. Update %s, or POST your Task.", record.Ref).At("Task.id")
	}
	for _, name := range order.PlacerElements() {
		if name != "input" {
			posted.Take(record.Resource, name)
		}
	}
	posted.Set("input", fhir.List(append(record.Resource.All("input"), fhir.Missing(posted.All("input"), record.Resource.All("input"))...)...))
	x.redirectEntries(e, record.Ref)
	return x.edit(ctx, e, o, record, order.Edit{Sent: posted}, true) // It could have created its Task in any status.
}

// edit turns the caller's version of a Task into the action that it stands for.
func (x *execution) edit(ctx context.Context, e *entry, o *lockedOrder, record *store.Record, edit order.Edit, skips bool) error {
	e.answer.set(http.StatusOK, record)
	t, stored := o.Task(order.TaskID(record.Ref.ID)), record.Resource
	cmd := order.Command{Task: t.ID, Eligible: slices.Contains(t.Listed, x.caller) || o.claimsByCode(t, edit.Sent), Skips: skips}
	if x.caller == t.Placer && !edit.Exact {
		edit.Sent.AddNew("input", slices.DeleteFunc(stored.All("input"), func(input *fhir.Element) bool { return !o.fulfillerAdded(input) })...)
	}
	to := order.Status(edit.Sent.Status())
	if to == "" {
		return fhir.Errorf(fhir.Invalid, "Task.status needs a code.").At("Task.status")
	}
	if err := x.chooseMove(ctx, o, &cmd, to); err != nil {
		return err
	}
	edit.Roles = rolesIn(t, x.cmd.Actor, cmd)
	if to == t.Status && t.IsBid() && x.caller == t.Placer && newlySays(stored, edit.Sent, compose.Selected) {
		cmd.Action = order.Select
		edit.Sent.Take(stored, "businessStatus")
	}
	renamed, err := x.setAsideFor(ctx, e, t, record, edit.Sent)
	if err != nil {
		return err
	}
	merged, err := edit.Merge(stored)
	if err != nil {
		return err
	}
	if renamed != nil {
		merged.Replace("for", renamed, renamed.Get("for"))
	}
	if cmd.Action == "" && merged.Equal(stored.Element) {
		return nil
	}
	if err := x.checkOwner(ctx, t, &cmd, stored, merged); err != nil {
		return err
	}
	if err := x.readReport(ctx, o, &cmd, stored, merged); err != nil {
		return err
	}
	sent := compose.Sent{Resource: merged, Verbatim: true}
	if to != t.Status {
		sent.Reason = edit.Sent.Get("statusReason")
		merged.Take(edit.Sent, "statusReason")
	}
	x.refineAction(t, &cmd, stored, merged)
	if _, err := fhir.Check(merged); err != nil {
		return err
	}
	if _, err = x.rules.decide(ctx, o, cmd, sent); err != nil || renamed == nil || o.Request != nil || t.Kind == order.SubTask {
		return err
	}
	return x.moveSubject(ctx, o, record, "Task.for")
}

// chooseMove sets the action for a change of status, and refuses one that the
// caller cannot make before anything is said about the rest of its Task.
func (x *execution) chooseMove(ctx context.Context, o *lockedOrder, cmd *order.Command, to order.Status) error {
	if to == o.Task(cmd.Task).Status {
		return nil
	}
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	if cmd.Action, err = o.ActionFor(cmd.Task, to, x.cmd.Actor, cmd.Eligible, env); err != nil {
		return err
	}
	cmd.To, cmd.Actor = to, x.cmd.Actor
	return o.Allows(*cmd, env)
}

// rolesIn counts a party that is claiming a Task as its fulfiller already.
func rolesIn(t *order.Task, actor order.Actor, cmd order.Command) []order.Role {
	roles := t.Roles(actor, cmd.Eligible)
	if cmd.Action == order.Claim {
		roles = append(roles, order.RoleFulfiller)
	}
	return roles
}

func newlySays(stored, sent *fhir.Resource, code fhir.Coding) bool {
	return fhir.HasCode(sent.Get("businessStatus"), code) && !fhir.HasCode(stored.Get("businessStatus"), code)
}

// refineAction tells apart the actions that make the same change of status, or none.
func (x *execution) refineAction(t *order.Task, cmd *order.Command, stored, merged *fhir.Resource) {
	fulfils, asks := x.caller == t.Fulfiller, t.Kind.IsWork() && t.Open() && newlySays(stored, merged, compose.AwaitingInformation)
	switch {
	case cmd.Action == order.Reject && t.Kind == order.Coordination && !cmd.Report.Proposal.IsZero():
		cmd.Action = order.ProposeAlternative
	case fulfils && asks && (cmd.Action == "" || cmd.Action == order.Receive):
		cmd.Action = order.RequestInformation
	case cmd.Action != "":
	case fulfils && len(cmd.Candidates) == 0:
		cmd.Action = order.Progress
	case t.Awaiting && len(cmd.Candidates) == 0 && len(fhir.Missing(merged.All("input"), stored.All("input"))) > 0:
		cmd.Action = order.ProvideInformation
	default:
		cmd.Action = order.Amend
	}
}

// checkOwner lets a fulfiller name its own people, and a placer name the owner
// of a Task that has no fulfiller. The party itself changes by no other edit.
func (x *execution) checkOwner(ctx context.Context, t *order.Task, cmd *order.Command, stored, merged *fhir.Resource) error {
	claiming := cmd.Action == order.Claim
	if claiming && !merged.Has("owner") {
		merged.Set("owner", x.caller.Reference())
	}
	if merged.SameAs(stored, "owner") {
		return nil
	}
	owners, err := x.owners(ctx, t.Placer, merged, merged.All("owner"))
	switch {
	case err != nil:
		return err
	case len(owners) == 0:
		return fhir.Errorf(fhir.Conflict, "Task.owner cannot be removed. The fulfiller uses $reject, and the placer $reassign.").At("Task.owner")
	case (claiming || x.caller == t.Fulfiller) && (owners[0].Party == "" || owners[0].Party == x.caller || owners[0].Patient):
		return nil
	case x.caller != t.Placer || !t.Kind.IsWork():
		return fhir.Errorf(fhir.Forbidden, "A Task goes to another party only when its placer uses $reassign.").At("Task.owner")
	case t.Fulfiller == "" || owners[0].Party != t.Fulfiller:
		cmd.Candidates = owners
	}
	return nil
}

func (x *execution) readReport(ctx context.Context, o *lockedOrder, cmd *order.Command, stored, next *fhir.Resource) (err error) {
	t := o.Task(cmd.Task)
	if t.IsBid() && x.caller != t.Placer && newlySays(stored, next, compose.Selected) {
		return fhir.Errorf(fhir.Forbidden, "Only the placer selects a bid.").At("Task.businessStatus")
	}
	if x.caller == t.Fulfiller || cmd.Action == order.Claim {
		cmd.Report, err = x.results.reportOn(ctx, stored, next)
	}
	return err
}
