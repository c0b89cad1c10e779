package command

import (
	"context"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// raiseTask adds a Task that the caller wrote to its order, which may be new.
func (x *execution) raiseTask(ctx context.Context, s *step, record *store.Record, task *fhir.Resource) error {
	t := order.Task{ID: order.TaskID(record.Ref.ID), Status: order.Status(task.Status())}
	if t.Status == "" {
		return fhir.Errorf(fhir.Invalid, "Task.status needs a code: extensions alone do not say how the work stands.").At("Task.status")
	}
	owners, err := x.candidates(ctx, task, task.All("owner"))
	if err != nil {
		return err
	}
	for _, owner := range owners {
		t = t.OwnedBy(owner)
	}
	cmd := order.Command{Action: order.Raise, New: &t}
	w, err := x.classify(ctx, task, &cmd)
	if err != nil {
		return err
	}
	if again, err := x.repeated(ctx, s, w); again || err != nil {
		return err
	}
	if (t.Kind == order.Coordination || t.Kind == order.FreeStanding) && !t.Group && x.caller == w.Placer {
		if owners, err = x.orUsual(ctx, w, owners); err != nil {
			return err
		}
		for _, owner := range owners {
			if t = t.OwnedBy(owner); !task.Has("owner") {
				task.Set("owner", owner.Owner)
			}
		}
	}
	if err := x.checkAbout(w.Order, record, task); err != nil {
		return fhir.Refusal(err).At("Task.for")
	}
	if own := w.OpenFor(x.caller); own != nil && t.Kind == order.Coordination && t.Fulfiller == x.caller {
		return x.updateOwn(ctx, s, w, own.ID, task)
	}
	if err := x.describe(ctx, w, task, &cmd); err != nil {
		return err
	}
	s.answer.is(http.StatusCreated, record)
	_, err = x.decide(ctx, w, cmd, content{record: record, resource: task, verbatim: true})
	return err
}

// describe tells the rules what a new Task reports, and who could claim it.
func (x *execution) describe(ctx context.Context, w *working, task *fhir.Resource, cmd *order.Command) (err error) {
	if cmd.Report, err = x.reportOn(ctx, w, nil, task, cmd.New.Status == order.Completed); err != nil {
		return err
	}
	if t := cmd.New; t.Claimable() && t.Kind != order.SubTask && t.Open() {
		cmd.Listed, err = x.listed(ctx, w, task)
	}
	w.attaching = w.attaching || (x.caller == w.Placer && cmd.New.Kind == order.Coordination)
	return err
}

func (x *execution) listed(ctx context.Context, w *working, task *fhir.Resource) ([]order.PartyID, error) {
	request, err := x.requestOf(ctx, w)
	if err != nil {
		return nil, err
	}
	if request == nil {
		return x.directory.Listed(ctx, nil, task)
	}
	return x.directory.Listed(ctx, request.Resource, task)
}

// classify works out what kind of Task this is, and returns its order.
func (x *execution) classify(ctx context.Context, task *fhir.Resource, cmd *order.Command) (*working, error) {
	t := cmd.New
	if slices.Contains(fhir.Codings(task.All("code")...), order.Escalation.Code()) && x.caller != order.Operator {
		t.Kind = order.Escalation // For the rules to refuse.
		return x.newOrder(x.caller), nil
	}
	for _, kind := range []order.Kind{order.Cancellation, order.Suspension, order.Resumption} {
		if fhir.HasCode(task.Get("code"), kind.Code()) {
			if w, err := x.classifyAsk(ctx, task, t, kind); w != nil || err != nil {
				return w, err
			}
			return x.freeStanding(ctx, task, t)
		}
	}
	if w, parent, err := x.taskAmong(ctx, task.All("partOf"), func(k order.Kind) bool { return k == order.Coordination }); w != nil || err != nil {
		t.Kind, t.About = order.SubTask, parent
		return w, err
	}
	if err := x.noteGroup(ctx, task); err != nil {
		return nil, err
	}
	t.Kind = order.Coordination
	for _, element := range []string{"focus", "basedOn"} {
		for _, reference := range task.All(element) {
			if w, err := x.orderNamed(ctx, task, reference, cmd); w != nil || err != nil {
				x.partOfTheirOwn(w, task, t)
				return w, atUnlessPlaced(err, "Task."+element)
			}
		}
	}
	return x.freeStanding(ctx, task, t)
}

// partOfTheirOwn takes a fulfiller's Task that is part of one on its own server for
// a sub-Task of the one that it has here. That is option I.
func (x *execution) partOfTheirOwn(w *working, task *fhir.Resource, t *order.Task) {
	parent := task.First("partOf.reference").String()
	if _, local := x.cmd.Base.Resolve(parent); w == nil || local || !fhir.IsAbsolute(parent) || w.Placer == x.caller {
		return
	}
	if own := w.Current(x.caller); own != nil && own.Fulfiller == x.caller {
		t.Kind, t.About = order.SubTask, own.ID
	}
}

// noteGroup stops the clock of a free-standing Task of the caller's that turns out to gather others.
func (x *execution) noteGroup(ctx context.Context, task *fhir.Resource) error {
	w, id, err := x.taskAmong(ctx, task.All("partOf"), func(k order.Kind) bool { return k == order.FreeStanding })
	if w != nil && w.Placer == x.caller && !w.Task(id).Group {
		w.Order.Order = w.Gathering(id)
		x.touch(w, order.Amend, id)
	}
	return err
}

func atUnlessPlaced(err error, path string) error {
	if refusal := fhir.Refusal(err); refusal != nil && refusal.Issues[0].Path == "" {
		return refusal.At(path)
	}
	return err
}

func (x *execution) freeStanding(ctx context.Context, task *fhir.Resource, t *order.Task) (*working, error) {
	t.Kind = order.FreeStanding
	t.Group = slices.ContainsFunc(task.Tags(), func(tag fhir.Coding) bool { return tag.Code == "fulfilment-task-group" }) // As Australia's guide has it.
	return x.orderWithoutRequest(ctx, task, "")
}

func (x *execution) orderWithoutRequest(ctx context.Context, task *fhir.Resource, key string) (*working, error) {
	w := x.newOrder(x.caller)
	w.RequestKey = key
	return w, x.setSubject(ctx, w, x.cmd.Base.Locals(task.All("for")), "Task.for")
}

// taskAmong returns the first of the References that names a Task which the
// caller reads and whose kind fits, with its order.
func (x *execution) taskAmong(ctx context.Context, references []*fhir.Element, fits func(order.Kind) bool) (*working, order.TaskID, error) {
	refs := slices.DeleteFunc(x.cmd.Base.Locals(references), func(ref fhir.Ref) bool { return ref.Type != "Task" })
	records, err := x.tx.Followed(ctx, x.caller, refs...)
	for _, record := range slices.DeleteFunc(records, func(r *store.Record) bool { return isActivity(r, nil) }) {
		w, err := x.order(ctx, record.Order)
		if err != nil {
			return nil, "", err
		}
		if t := w.Task(order.TaskID(record.Ref.ID)); t != nil && fits(t.Kind) {
			return w, t.ID, nil
		}
	}
	return nil, "", err
}

// classifyAsk returns no order for the operator's import of a request about something that we do not have.
func (x *execution) classifyAsk(ctx context.Context, task *fhir.Resource, t *order.Task, kind order.Kind) (*working, error) {
	w, about, err := x.taskAmong(ctx, task.All("focus"), func(k order.Kind) bool { return !k.IsAsk() })
	if w != nil || err != nil {
		t.Kind, t.About = kind, about
		return w, err
	}
	ref, local, err := x.localRequest(ctx, task.Get("focus"))
	if local && kind == order.Cancellation {
		requests, err := x.tx.ReadAll(ctx, x.caller, ref)
		if err != nil {
			return nil, err
		}
		if len(requests) > 0 && requests[0].Order != "" {
			t.Kind = order.Revocation
			return x.orderOf(ctx, requests[0])
		}
	}
	if x.caller == order.Operator {
		return nil, err
	}
	return nil, firstError(err, fhir.Errorf(fhir.Invalid, "A Task with code %s needs as its focus a Task of yours on this server that asks for work "+
		"(or, for a fulfiller's proposal to revoke, the ordered Request).", kind.Code().Code).At("Task.focus"))
}

// orderNamed returns the order of the Request that a Reference names, or nil if it names something else.
func (x *execution) orderNamed(ctx context.Context, task *fhir.Resource, reference *fhir.Element, cmd *order.Command) (*working, error) {
	ref, local, err := x.localRequest(ctx, reference)
	if err != nil || (!local && !fhir.IsRequestType(task.TargetType(reference))) {
		return nil, err
	}
	if local {
		record, err := x.lockRequest(ctx, ref)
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
		if w, err := x.askedFor(ctx, reference); w != nil || err != nil {
			return w, err
		}
	}
	return x.orderWithKey(ctx, task, distantKey(x.caller, name))
}

// askedFor returns the order in which the caller has an open Task for a Request that is elsewhere, or nil.
func (x *execution) askedFor(ctx context.Context, reference *fhir.Element) (*working, error) {
	tasks, err := x.view.TasksFor(ctx, reference)
	for _, task := range slices.DeleteFunc(tasks, func(task *store.Record) bool { return task.Fulfiller != x.caller }) {
		if w, err := x.order(ctx, task.Order); err != nil || w.OpenFor(x.caller) != nil {
			return w, err
		}
	}
	return nil, err
}

func (x *execution) orderWithKey(ctx context.Context, task *fhir.Resource, key string) (*working, error) {
	for _, w := range x.changed {
		if w.RequestKey == key {
			return w, nil
		}
	}
	id, err := x.tx.OrderWithKey(ctx, key)
	switch {
	case err != nil:
		return nil, err
	case id == "":
		return x.orderWithoutRequest(ctx, task, key)
	default:
		return x.order(ctx, id)
	}
}

// orderToJoin returns the order of a Request that the caller reads, or is named in as a performer.
func (x *execution) orderToJoin(ctx context.Context, record *store.Record, cmd *order.Command) (*working, error) {
	if record.Creator == x.caller || x.caller == order.Operator {
		return x.orderOf(ctx, record)
	}
	request, _ := fhir.AsRequest(record.Resource)
	performers, err := x.candidates(ctx, request.Resource, request.Performers())
	if err != nil {
		return nil, err
	}
	cmd.Eligible = slices.ContainsFunc(performers, func(c order.Candidate) bool { return c.Party == x.caller })
	if seen, err := x.seen(ctx, record); err != nil || (seen == nil && !cmd.Eligible) {
		return nil, firstError(err, fhir.Errorf(fhir.Invalid, "%s is not a Request that you can read or were asked to perform.", record.Ref))
	}
	return x.orderOf(ctx, record)
}
