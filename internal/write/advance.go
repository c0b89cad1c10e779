package write

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// advance moves a Task as far as its fulfiller's result shows the work to have
// come, for a fulfiller that does not say so itself. With asked, it has said to.
func (x *results) advance(ctx context.Context, o *lockedOrder, id order.TaskID, report *store.Record, asked bool) error {
	t := *o.Task(id)
	env, err := x.orders.env(ctx, o)
	if err != nil || t.Kind != order.Coordination || (slices.Contains(o.written, id) && !slices.Contains(o.inferred, id)) || (!asked && !env.FollowsResults(t)) {
		return err
	}
	state, answers, err := x.progress(ctx, o, t, report)
	if err != nil {
		return err
	}
	task, err := x.tx.Lock(ctx, id.Ref())
	if err != nil || state == "" {
		return err
	}
	next := task.Resource.Clone()
	if (answers || asked) && !slices.Contains(task.Targets(next.All("output.valueReference")...), report.Ref) {
		next.Add("output", fhir.Object(fhir.Field("type", fhir.TextConcept(report.Ref.Type)), fhir.Field("valueReference", report.Ref.Element())))
	}
	sent := compose.Sent{Resource: next, Reason: fhir.TextConcept(strings.TrimSuffix(
		report.Ref.String()+" is "+cmp.Or(report.Resource.Status(), "recorded")+": "+fhir.Words(report.Resource.StatusReason()), ": "))}
	// Where the rules forbid the move, as while the Request is suspended, the result is still attached.
	for _, action := range []order.Action{t.ActionShownBy(state), order.Progress} {
		cmd := order.Command{Action: action, Actor: x.cmd.Actor, Task: id, Skips: true, Inferred: true}
		if o.Allows(cmd, env) != nil || (action == order.Progress && next.Equal(task.Resource.Element)) {
			continue
		}
		if cmd.Report, err = x.reportOn(ctx, task.Resource, next); err == nil {
			o.inferred = append(o.inferred, id)
			_, err = x.rules.decide(ctx, o, cmd, sent)
		}
		break
	}
	return err
}

// shareCopy gives the placer our copy of an output that its fulfiller named by a URL on its own server.
func (x *results) shareCopy(ctx context.Context, record *store.Record) error {
	source := record.Resource.First("meta.source").String()
	if x.cmd.Form != Translated || source == "" {
		return nil
	}
	tasks, err := x.tx.Find(ctx, x.caller, search.Linking(source, "output", "Task"))
	for _, task := range slices.DeleteFunc(tasks, func(task *store.Record) bool { return task.Fulfiller != x.caller }) {
		o, err := x.orders.get(ctx, task.Order)
		if err == nil {
			err = x.grants.grant(ctx, o.ID, o.audience(o.Task(order.TaskID(task.Ref.ID))), attachment{from: x.caller, refs: []fhir.Ref{record.Ref}, about: o.Order})
		}
		if err != nil {
			return err
		}
	}
	return err
}

// progress says how far a result shows the whole of a Task's work to have come, and whether it answers what was asked.
func (x *results) progress(ctx context.Context, o *lockedOrder, t order.Task, report *store.Record) (state fhir.EventStatus, answers bool, err error) {
	record, err := x.orders.request(ctx, o)
	if err != nil {
		return "", false, err
	}
	asked := fhir.New(o.Timing.Facts(o.Order.Order, t.ID).Type) // Of a Request that is elsewhere, only the type is known.
	several := record != nil && (len(o.Companions) > 0 || record.Ref.Type == "RequestGroup")
	if record != nil {
		asked = record.Resource
	}
	if several {
		named, err := x.tx.ReadAll(ctx, x.caller, report.Targets(report.Resource.Origins()...)...)
		if err != nil {
			return "", false, err
		}
		if i := slices.IndexFunc(named, func(r *store.Record) bool { return r.Order == o.ID && fhir.IsRequestType(r.Ref.Type) }); i >= 0 {
			asked = named[i].Resource
		}
	}
	request, ok := fhir.AsRequest(asked)
	if !ok {
		request, _ = fhir.AsRequest(fhir.New("ServiceRequest"))
	}
	state, answers = result.Progress(report.Resource, request)
	if several && answers && (state == fhir.EventNotDone || state == fhir.EventStopped) { // The others may still be done.
		state = fhir.EventInProgress
	}
	if state != fhir.EventCompleted || (!several && !result.IsSupply(report.Resource)) {
		return state, answers, nil
	}
	g, err := x.gather(ctx, o, t, false)
	if err != nil {
		return "", false, err
	}
	_, all, err := x.coverage(ctx, o, g)
	if !all || result.FallsShort(g.readings, request.Resource) {
		state = fhir.EventInProgress
	}
	return state, answers, err
}
