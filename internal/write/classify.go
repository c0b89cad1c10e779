package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// classifier says what a Task that the caller wrote is for, and which order it belongs to.
type classifier struct {
	*transaction
	orders *orderSet
}

// classify works out what kind of Task this is, and returns its order.
func (x *classifier) classify(ctx context.Context, task *fhir.Resource, cmd *order.Command) (*lockedOrder, error) {
	t := cmd.New
	if kind := order.ServerKind(task.Get("code")); kind != "" && x.caller != order.Operator {
		t.Kind = kind // For the rules to refuse.
		return x.orders.create(x.caller), nil
	}
	for _, kind := range []order.Kind{order.Cancellation, order.Suspension, order.Resumption} {
		if fhir.HasCode(task.Get("code"), kind.Code()) {
			if o, err := x.classifyChangeRequest(ctx, task, t, kind); o != nil || err != nil {
				return o, err
			}
			return x.freeStanding(ctx, task, t)
		}
	}
	// A part of a free-standing Task that asks for a Request is an order of its own, and that Task only gathers such orders.
	asksForRequest := slices.ContainsFunc(append(task.All("focus"), task.All("basedOn")...), func(reference *fhir.Element) bool {
		return fhir.IsRequestType(task.TargetType(reference)) || reference.Get("identifier") != nil
	})
	o, parent, err := x.taskAmong(ctx, task.All("partOf"), func(k order.Kind) bool {
		return k == order.Coordination || (k == order.FreeStanding && !asksForRequest)
	})
	if err != nil || (o != nil && !o.Task(parent).Group) {
		t.Kind, t.About = order.SubTask, parent
		return o, err
	}
	if err := x.noteGroup(ctx, task); err != nil {
		return nil, err
	}
	t.Kind = order.Coordination
	for _, element := range []string{"focus", "basedOn"} {
		for _, reference := range task.All(element) {
			if o, err := x.orderNamed(ctx, task, reference, cmd); o != nil || err != nil {
				x.classifyRemotePart(o, task, t)
				return o, atUnlessPlaced(err, "Task."+element)
			}
		}
	}
	return x.freeStanding(ctx, task, t)
}

// classifyRemotePart takes a fulfiller's Task that is part of one on its own server for
// a sub-Task of the one that it has here. That is option I.
func (x *classifier) classifyRemotePart(o *lockedOrder, task *fhir.Resource, t *order.Task) {
	parent := task.First("partOf.reference").String()
	if _, local := x.cmd.Base.Resolve(parent); o == nil || local || !fhir.IsAbsolute(parent) || o.Placer == x.caller {
		return
	}
	if own := o.Current(x.caller); own != nil && own.Fulfiller == x.caller {
		t.Kind, t.About = order.SubTask, own.ID
	}
}

// noteGroup stops the clock of a free-standing Task of the caller's that turns out to gather others.
func (x *classifier) noteGroup(ctx context.Context, task *fhir.Resource) error {
	o, id, err := x.taskAmong(ctx, task.All("partOf"), func(k order.Kind) bool { return k == order.FreeStanding })
	if o != nil && o.Placer == x.caller && !o.Task(id).Group {
		o.Order.Order = o.WithGroupTask(id)
		x.orders.markChanged(o, order.Amend, id)
	}
	return err
}

func (x *classifier) freeStanding(ctx context.Context, task *fhir.Resource, t *order.Task) (*lockedOrder, error) {
	t.Kind = order.FreeStanding
	t.Group = slices.ContainsFunc(task.Tags(), func(tag fhir.Coding) bool { return tag.Code == "fulfilment-task-group" }) // As Australia's guide has it.
	return x.orderWithoutRequest(ctx, task, "")
}

func (x *classifier) orderWithoutRequest(ctx context.Context, task *fhir.Resource, key string) (*lockedOrder, error) {
	o := x.orders.create(x.caller)
	o.RequestKey = key
	return o, x.orders.setSubject(ctx, o, x.cmd.Base.Locals(task.All("for")), "Task.for")
}

// taskAmong returns the first of the References that names a Task which the
// caller reads and whose kind fits, with its order.
func (x *classifier) taskAmong(ctx context.Context, references []*fhir.Element, fits func(order.Kind) bool) (*lockedOrder, order.TaskID, error) {
	refs := slices.DeleteFunc(x.cmd.Base.Locals(references), func(ref fhir.Ref) bool { return ref.Type != "Task" })
	records, err := x.tx.Followed(ctx, x.caller, refs...)
	for _, record := range slices.DeleteFunc(records, func(r *store.Record) bool { return isActivity(r, nil) }) {
		o, err := x.orders.get(ctx, record.Order)
		if err != nil {
			return nil, "", err
		}
		if t := o.Task(order.TaskID(record.Ref.ID)); t != nil && fits(t.Kind) {
			return o, t.ID, nil
		}
	}
	return nil, "", err
}

// classifyChangeRequest returns no order for the operator's import of a request about something that we do not have.
func (x *classifier) classifyChangeRequest(ctx context.Context, task *fhir.Resource, t *order.Task, kind order.Kind) (*lockedOrder, error) {
	o, about, err := x.taskAmong(ctx, task.All("focus"), func(k order.Kind) bool { return k.IsWork() })
	if o != nil || err != nil {
		t.Kind, t.About = kind, about
		return o, err
	}
	ref, local, err := x.localRequest(ctx, task.Get("focus"))
	if local && kind == order.Cancellation {
		requests, err := x.tx.ReadAll(ctx, x.caller, ref)
		if err != nil {
			return nil, err
		}
		if len(requests) > 0 && requests[0].Order != "" {
			t.Kind = order.Revocation
			return x.orders.ofRequest(ctx, requests[0])
		}
	}
	if x.caller == order.Operator {
		return nil, err
	}
	return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "A Task with code %s needs as its focus a Task of yours on this server that asks for work "+
		"(or, for a fulfiller's proposal to revoke, the ordered Request).", kind.Code().Code).At("Task.focus"))
}

// orderNamed returns the order of the Request that a Reference names, or nil if it names something else.
func (x *classifier) orderNamed(ctx context.Context, task *fhir.Resource, reference *fhir.Element, cmd *order.Command) (*lockedOrder, error) {
	ref, local, err := x.localRequest(ctx, reference)
	if err != nil || (!local && !fhir.IsRequestType(task.TargetType(reference))) {
		return nil, err
	}
	if local {
		record, err := x.orders.lockRequest(ctx, ref)
		if err != nil {
			return nil, err
		}
		if record.Exists() {
			return x.orderToJoin(ctx, record, cmd)
		}
	}
	name := x.cmd.Base.Normal(reference.Get("reference").String())
	if ids := fhir.Identifiers(reference.Get("identifier")); name == "" && len(ids) > 0 {
		name = digest(ids[0].System, ids[0].Value)
	}
	if name == "" || name[0] == '#' { // Nothing else can name this Request.
		return x.orderWithoutRequest(ctx, task, "")
	}
	if cmd.New.Fulfiller == x.caller {
		if o, err := x.askedFor(ctx, reference); o != nil || err != nil {
			return o, err
		}
	}
	return x.orderWithKey(ctx, task, remoteKey(x.caller, name))
}

// askedFor returns the order in which the caller has an open Task for a Request that is elsewhere, or nil.
func (x *classifier) askedFor(ctx context.Context, reference *fhir.Element) (*lockedOrder, error) {
	tasks, err := x.view.TasksFor(ctx, reference)
	for _, task := range slices.DeleteFunc(tasks, func(task *store.Record) bool { return task.Fulfiller != x.caller }) {
		if o, err := x.orders.get(ctx, task.Order); err != nil || o.OpenFor(x.caller) != nil {
			return o, err
		}
	}
	return nil, err
}

func (x *classifier) orderWithKey(ctx context.Context, task *fhir.Resource, key string) (*lockedOrder, error) {
	for _, o := range x.orders.changed {
		if o.RequestKey == key {
			return o, nil
		}
	}
	id, err := x.tx.OrderWithKey(ctx, key)
	switch {
	case err != nil:
		return nil, err
	case id == "":
		return x.orderWithoutRequest(ctx, task, key)
	default:
		return x.orders.get(ctx, id)
	}
}

// orderToJoin returns the order of a Request that the caller reads, or is named in as a performer.
func (x *classifier) orderToJoin(ctx context.Context, record *store.Record, cmd *order.Command) (*lockedOrder, error) {
	if record.Creator == x.caller || x.caller == order.Operator {
		return x.orders.ofRequest(ctx, record)
	}
	request, _ := fhir.AsRequest(record.Resource)
	performers, err := x.candidates(ctx, request.Resource, request.Performers())
	if err != nil {
		return nil, err
	}
	cmd.Eligible = slices.ContainsFunc(performers, func(c order.Candidate) bool { return c.Party == x.caller })
	if seen, err := x.readable(ctx, record); err != nil || (seen == nil && !cmd.Eligible) {
		return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "%s is not a Request that you can read or were asked to perform.", record.Ref))
	}
	return x.orders.ofRequest(ctx, record)
}

func atUnlessPlaced(err error, path string) error {
	if refusal := fhir.Refusal(err); refusal != nil && refusal.Issues[0].Path == "" {
		return refusal.At(path)
	}
	return err
}
