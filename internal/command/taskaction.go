package command

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// actOnTask is an operation on a Task.
func (x *execution) actOnTask(ctx context.Context, s *step, action order.Action, args interaction.Arguments) error {
	w, record, eligible, err := x.addressed(ctx, s, action, args)
	if err != nil {
		return err
	}
	if again, err := x.repeated(ctx, s, w); again || err != nil {
		return err
	}
	t := w.Task(order.TaskID(record.Ref.ID))
	if t.Fulfiller == x.caller && t.Overtook(action) { // Its own result got here first, which is no fault of the fulfiller's.
		if s.answer.is(http.StatusOK, record); len(args["output"]) == 0 && (!t.Open() || len(args) == 0) {
			return nil
		}
		action = order.Progress
	}
	cmd := order.Command{Action: action, Actor: x.cmd.Actor, Task: t.ID, Eligible: eligible}
	env, err := x.env(ctx, w)
	if err = cmp.Or(err, w.Allows(cmd, env)); err != nil {
		return err
	}
	sent := x.said(args)
	if (action == order.Extend || action == order.Acknowledge) && sent.reason == nil {
		return fhir.Errorf(fhir.Invalid, "$%s needs the parameter reason, which goes on record.", action)
	}
	if s.answer.is(http.StatusOK, record); action == order.Extend {
		return x.extend(ctx, w, record, args)
	}
	if sent.resource, err = x.withArguments(ctx, s, record.Resource, args, rolesIn(t, x.cmd.Actor, cmd)); err != nil {
		return err
	}
	if action == order.Claim {
		sent.resource.Set("owner", x.caller.Reference())
	}
	if cmd.Candidates, err = x.candidates(ctx, sent.resource, args.Values("performer")); err != nil {
		return err
	}
	if err := x.takeReport(ctx, w, &cmd, record.Resource, sent.resource); err != nil {
		return err
	}
	if s.Operation != string(action) && !t.Open() && !cmd.Report.Outputs {
		return nil
	}
	raised, err := x.decide(ctx, w, cmd, sent)
	switch {
	case err != nil:
		return err
	case action == order.RequestCancel && len(raised) > 0:
		s.answer.is(http.StatusCreated, raised...)
	case action == order.AcceptAlternative:
		return x.orderAlternative(ctx, s, w, record)
	}
	return nil
}

// addressed returns the Task that an operation is for, and whether the caller
// may claim it. One who may claim a Task need not be able to read it.
func (x *execution) addressed(ctx context.Context, s *step, action order.Action, args interaction.Arguments) (*working, *store.Record, bool, error) {
	code := normalCode(args.Text("code"))
	if s.ID == "" {
		w, record, err := x.taskWithCode(ctx, code)
		return w, record, true, err
	}
	record, err := x.tx.Lock(ctx, s.target)
	if !record.Exists() || (action != order.Claim && !record.ReadOutright(x.caller)) {
		return nil, nil, false, firstError(err, store.ErrNotFound(s.target))
	}
	w, err := x.order(ctx, record.Order)
	if err != nil {
		return nil, nil, false, err
	}
	t := w.Task(order.TaskID(s.ID))
	eligible := t.Status != order.Draft && slices.Contains(t.Listed, x.caller)
	if action == order.Claim && t.Mode == order.OpenOffer && t.Status != order.Draft {
		// The directory may have changed since the offer was made.
		listed, err := x.listed(ctx, w, record.Resource)
		if err != nil {
			return nil, nil, false, err
		}
		eligible = slices.Contains(listed, x.caller) || sameCode(code, w.RequisitionCode)
	}
	if !eligible && !record.ReadOutright(x.caller) {
		return nil, nil, false, store.ErrNotFound(s.target)
	}
	return w, record, eligible, nil
}

// said returns the reason and the notes that came with an operation.
func (x *execution) said(args interaction.Arguments) content {
	sent := content{reason: args.Concept("reason")}
	for _, note := range args["note"] {
		if note.Type == "string" {
			note.Value = fhir.Annotation(note.Value.String(), x.caller.Reference(), x.tx.Now())
		}
		sent.notes = append(sent.notes, note.Value)
	}
	return sent
}

// withArguments returns a Task with the elements that an operation sets, under
// the same rules of ownership as an update.
func (x *execution) withArguments(ctx context.Context, s *step, stored *fhir.Resource, args interaction.Arguments, roles []order.Role) (*fhir.Resource, error) {
	if err := x.createInline(ctx, s, args); err != nil {
		return nil, err
	}
	task := stored.Clone()
	for _, name := range []string{"output", "input"} {
		for _, argument := range args[name] {
			label := cmp.Or(task.TargetType(argument.Value), argument.Type)
			if !slices.ContainsFunc(task.All(name), func(have *fhir.Element) bool { return have.Get(valueName(argument)).Equal(argument.Value) }) {
				task.Add(name, fhir.Object(fhir.Field("type", fhir.TextConcept(label)), fhir.Field(valueName(argument), argument.Value)))
			}
		}
	}
	for name, value := range map[string]*fhir.Element{
		"businessStatus": args.Concept("businessStatus"), "priority": args.First("priority").Value, "description": args.First("description").Value,
	} {
		if value != nil {
			task.Set(name, value)
		}
	}
	if _, err := fhir.Check(task); err != nil {
		return nil, err
	}
	return order.Edit{Sent: task, Roles: roles, Exact: true}.Merge(stored)
}

func valueName(argument interaction.Argument) string {
	return "value" + strings.ToUpper(argument.Type[:1]) + argument.Type[1:]
}

// createInline stores the resources among the arguments, and leaves references
// in their place. They may refer to one another by the ids that they came with.
func (x *execution) createInline(ctx context.Context, s *step, args interaction.Arguments) error {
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
		if err := x.save(ctx, s, records[resource.Element], resource); err != nil {
			return err
		}
	}
	return nil
}
