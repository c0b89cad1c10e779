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
	record, err := x.orders.request(ctx, o)
	for _, ref := range report.Targets(report.Resource.Origins()...) {
		if err == nil && o.Covers(ref) {
			record, err = x.tx.Lock(ctx, ref)
		}
	}
	if err != nil || record == nil {
		return err
	}
	request, _ := fhir.AsRequest(record.Resource)
	state, answers := result.Progress(report.Resource, request)
	if state == fhir.EventCompleted && (result.IsSupply(report.Resource) || len(o.Companions) > 0) {
		g, err := x.gather(ctx, o, t, false)
		if err != nil {
			return err
		}
		all := len(o.Companions) == 0
		if !all {
			if all, err = x.answersAll(ctx, o, g); err != nil {
				return err
			}
		}
		if !all || result.FallsShort(g.readings, request.Resource) {
			state = fhir.EventInProgress
		}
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
