package write

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/requisition"
	"github.com/orderloop/orderloop/internal/store"
)

// actOnTask is an operation on a Task.
func (x *execution) actOnTask(ctx context.Context, e *entry, action order.Action, args interaction.Arguments) error {
	o, record, eligible, err := x.targetTask(ctx, e, action, args)
	if err != nil {
		return err
	}
	if again, err := x.answerRepeat(ctx, e, o); again || err != nil {
		return err
	}
	t := o.Task(order.TaskID(record.Ref.ID))
	if t.Fulfiller == x.caller && t.Overtook(action) { // Its own result got here first, which is no fault of the fulfiller's.
		if e.answer.set(http.StatusOK, record); len(args["output"])+len(args["critical"]) == 0 && (!t.Open() || len(args) == 0) {
			return nil
		}
		action = order.Progress
	}
	cmd := order.Command{Action: action, Actor: x.cmd.Actor, Task: t.ID, Eligible: eligible}
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	if err := o.Allows(cmd, env); err != nil {
		return err
	}
	sent := compose.SentWith(args, x.caller, x.tx.Now())
	if (action == order.Extend || (action == order.Acknowledge && t.Kind != order.Review)) && sent.Reason == nil {
		return fhir.Errorf(fhir.Invalid, "$%s needs the parameter reason, which goes on record.", action)
	}
	if e.answer.set(http.StatusOK, record); action == order.Extend {
		return x.clocks.extend(ctx, o, record, args)
	}
	var chosen order.Proposal
	if action == order.AcceptAlternative {
		if chosen, err = x.chooseAlternative(*t, args); err != nil {
			return err
		}
		delete(args, "output")
	}
	if err := x.createInline(ctx, e, args); err != nil {
		return err
	}
	if sent.Resource, err = compose.WithArguments(record.Resource, args, rolesIn(t, x.cmd.Actor, cmd)); err != nil {
		return err
	}
	if action == order.Claim {
		sent.Resource.Set("owner", x.caller.Reference())
	}
	if cmd.Candidates, err = x.owners(ctx, t.Placer, sent.Resource, args.Values("performer")); err != nil {
		return err
	}
	if err := x.readReport(ctx, o, &cmd, record.Resource, sent.Resource); err != nil {
		return err
	}
	if e.Operation != string(action) && !t.Open() && !cmd.Report.Outputs {
		return nil
	}
	raised, err := x.rules.decide(ctx, o, cmd, sent)
	switch {
	case err != nil:
		return err
	case action == order.RequestCancel && len(raised) > 0:
		e.answer.set(http.StatusCreated, raised...)
	case action == order.AcceptAlternative:
		return x.orderAlternative(ctx, e, o, record, chosen)
	}
	return nil
}

// targetTask returns the Task that an operation is for, and whether the caller
// may claim it. One who may claim a Task need not be able to read it.
func (x *execution) targetTask(ctx context.Context, e *entry, action order.Action, args interaction.Arguments) (*lockedOrder, *store.Record, bool, error) {
	code := requisition.Normalize(args.Text("code"))
	if e.ID == "" {
		o, record, err := x.taskWithCode(ctx, code)
		return o, record, true, err
	}
	record, err := x.tx.Lock(ctx, e.Target)
	if !record.Exists() || (action != order.Claim && !record.ReadOutright(x.caller)) {
		return nil, nil, false, fhir.ErrorOr(err, store.ErrNotFound(e.Target))
	}
	o, err := x.orders.get(ctx, record.Order)
	if err != nil {
		return nil, nil, false, err
	}
	t := o.Task(order.TaskID(e.ID))
	eligible := t.Status != order.Draft && slices.Contains(t.Listed, x.caller)
	if action == order.Claim && t.Mode == order.OpenOffer && t.Status != order.Draft {
		// The directory may have changed since the offer was made.
		listed, err := x.orders.listed(ctx, o, record.Resource)
		if err != nil {
			return nil, nil, false, err
		}
		eligible = slices.Contains(listed, x.caller) || requisition.Matches(code, o.RequisitionCode)
	}
	if !eligible && !record.ReadOutright(x.caller) {
		return nil, nil, false, store.ErrNotFound(e.Target)
	}
	return o, record, eligible, nil
}

// createInline stores the resources among the arguments, and leaves references
// in their place. They may refer to one another by the ids that they came with.
func (x *execution) createInline(ctx context.Context, e *entry, args interaction.Arguments) error {
	records, renamed := map[*fhir.Element]*store.Record{}, map[string]string{}
	var inline []*fhir.Resource
	for _, name := range []string{"output", "input"} {
		for i, argument := range args[name] {
			if argument.Type != "Resource" {
				continue
			}
			resource := fhir.AsResource(argument.Value)
			if resource.Type() == "Task" {
				return fhir.Errorf(fhir.Invalid, "A Task cannot be created as an %s. POST it, and give a reference.", name)
			}
			record := store.NewRecord(newRef(resource.Type()), x.caller)
			inline, records[argument.Value], renamed[resource.Ref().String()] = append(inline, resource), record, record.Ref.String()
			args[name][i] = interaction.Argument{Type: "Reference", Value: record.Ref.Element()}
		}
	}
	for _, resource := range inline {
		resource.Relink(func(link string, _ bool) string { return renamed[link] })
		if err := x.save(ctx, e, records[resource.Element], resource); err != nil {
			return err
		}
	}
	return nil
}
