package write

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// assessAll draws the consequences of all that a command has done to results. Every route to a result ends here.
func (x *execution) assessAll(ctx context.Context) error {
	ids, err := x.tx.OrdersConcerned(ctx, x.results.rewritten)
	if err == nil {
		err = x.orders.lock(ctx, ids...)
	}
	if err != nil {
		return err
	}
	for _, id := range ids {
		x.orders.locked[id].resultsChanged = true
	}
	for _, o := range x.orders.all() {
		if o.resultsChanged || o.action != "" {
			if err := x.assess(ctx, o); err != nil {
				return x.inEntry(x.entryBehind(o, err), err)
			}
		}
	}
	return nil
}

// entryBehind returns the entry that brought a refusal about an order's results, or nil: the one
// that wrote the part at fault, or else one that acted on the order, or else one that wrote a result.
func (x *execution) entryBehind(o *lockedOrder, refusal error) *entry {
	wrong, _ := errors.AsType[*WrongPatientError](refusal)
	for _, brought := range []func(*entry) bool{
		func(e *entry) bool { return wrong != nil && e.Target == wrong.part },
		func(e *entry) bool { return e.about == o },
		func(e *entry) bool { return x.results.touched[e.Target] },
	} {
		if i := slices.IndexFunc(x.entries, brought); i >= 0 {
			return x.entries[i]
		}
	}
	return nil
}

// assess reads an order's results again if they may have changed, and has the rules say what follows.
func (x *execution) assess(ctx context.Context, o *lockedOrder) error {
	if o.isNew || o.subjectChanged || (!o.Results.Read && o.before.Open()) {
		if err := x.followPatient(ctx, o); err != nil {
			return err
		}
	}
	if !o.Results.Read {
		if err := x.results.readFirst(ctx, o); err != nil {
			return err
		}
	}
	findings, err := x.results.reread(ctx, o)
	if err != nil {
		return err
	}
	if x.caller == order.Operator && o.isNew { // An import is stored as it is given.
		return nil
	}
	return x.results.conclude(ctx, o, findings)
}

func (x *results) conclude(ctx context.Context, o *lockedOrder, findings []order.Finding) error {
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	decided := order.Assess(o.before, o.Order.Order, findings, env)
	if len(decided.Effects) > 0 || !reflect.DeepEqual(decided.Order, o.Order.Order) {
		x.orders.markToSave(o, order.Progress, "")
	}
	return x.rules.writeEffects(ctx, &decision{lockedOrder: o}, decided)
}

// readFirst reads the results that an order from an older release had before this transaction. They are no news.
// Only a critical one on an order that is still open raises a review.
func (x *results) readFirst(ctx context.Context, o *lockedOrder) error {
	outcome, _ := o.before.Outcome()
	var findings []order.Finding
	for _, t := range o.before.Tasks {
		if !o.HasResults(t) {
			continue
		}
		g, err := x.gather(ctx, o, t, true)
		if err == nil {
			_, err = x.markWrongPatients(ctx, o, g)
		}
		if err != nil {
			return err
		}
		f, err := x.remember(ctx, o, t, g)
		if err != nil {
			return err
		}
		f.Earlier = true
		f.Changes = slices.DeleteFunc(f.Changes, func(c result.Change) bool { return outcome != order.OutcomeOpen || !(c.Critical || c.WrongPatient) })
		findings = append(findings, f)
	}
	o.Results.Read, o.resultsChanged = true, true
	x.orders.markToSave(o, order.Progress, "")
	o.before = order.WithStandings(o.before, findings)
	if err := x.catchUpTiming(ctx, o); err != nil {
		return err
	}
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	env.Settings = nil // Whether the loop closes is decided on the results as they are now.
	return x.rules.writeEffects(ctx, &decision{lockedOrder: o}, order.Assess(o.before, o.Order.Order, findings, env))
}

// catchUpTiming gives an order from an older release the facts that its clocks now go by. That it expired long ago is no news.
func (x *results) catchUpTiming(ctx context.Context, o *lockedOrder) error {
	for _, t := range o.Tasks {
		if facts, known := o.Timing.Tasks[t.ID]; known && t.Creator == t.Fulfiller && t.Creator != t.Placer {
			facts.From, facts.Priority = time.Time{}, ""
			o.Timing.Tasks[t.ID] = facts
		}
	}
	record, err := x.orders.request(ctx, o)
	if record == nil {
		return err
	}
	request, _ := fhir.AsRequest(record.Resource)
	o.Timing.Request.Schedule = policy.OfRequest(request, o.Created, x.tx.Zone()).Schedule
	expired := o.Timing.HasExpired(x.tx.Now())
	o.before, o.Order.Order = order.RecordExpiry(o.before, expired), order.RecordExpiry(o.Order.Order, expired)
	return nil
}

// reread reads the results of each Task whose results may have changed, and refuses those that do not belong.
func (x *results) reread(ctx context.Context, o *lockedOrder) (findings []order.Finding, err error) {
	stale := func(t order.Task) bool {
		was := o.before.Task(t.ID)
		return t.Status == order.Completed && (was == nil || was.Status != t.Status)
	}
	if !o.resultsChanged && !slices.ContainsFunc(o.Tasks, func(t order.Task) bool { return o.HasResults(t) && stale(t) }) {
		return nil, nil
	}
	var missing []fhir.Ref
	for _, t := range o.Tasks {
		if !o.HasResults(t) {
			continue
		}
		g, err := x.gather(ctx, o, t, false)
		if err == nil {
			err = x.check(ctx, o, t, g)
		}
		if err != nil {
			return nil, err
		}
		f, err := x.remember(ctx, o, t, g)
		if err == nil {
			err = x.passOn(ctx, o, t, g, f)
		}
		if err != nil {
			return nil, err
		}
		findings, missing = append(findings, f), append(missing, g.Missing...)
	}
	if o.Results.Incomplete != (len(missing) > 0) {
		x.orders.markToSave(o, order.Progress, "")
	}
	x.tx.SaveMissingParts(o.Order, missing)
	return findings, nil
}

// markWrongPatients marks the results that have a part about another patient, and returns the refusal for each.
func (x *results) markWrongPatients(ctx context.Context, o *lockedOrder, g *gathered) (map[string]*WrongPatientError, error) {
	refusals := map[string]*WrongPatientError{}
	for i, reading := range g.readings {
		for _, part := range g.results[reading.Name].Parts {
			holder := g.Holder(part)
			mention := x.view.Mention(holder, fhir.New(part.Type()), part.About())
			if mention.Inline = part.Inline(part.About()); holder == g.task {
				mention.Writer = holder.Fulfiller
			}
			err := x.checkMention(ctx, o.Order, mention, holder, part.Resource)
			if wrong, is := errors.AsType[*WrongPatientError](err); is {
				wrong.name, g.readings[i].WrongPatient, refusals[reading.Name] = reading.Name, true, wrong
				break
			} else if err != nil {
				return nil, err
			}
		}
	}
	return refusals, nil
}

// check refuses the results that this command brings or changes, if they are for another patient or another order.
// One that only turns out to be another patient's, as when the placer corrects its own record, is marked instead.
func (x *results) check(ctx context.Context, o *lockedOrder, t order.Task, g *gathered) error {
	refusals, err := x.markWrongPatients(ctx, o, g)
	if err != nil || x.caller == order.Operator {
		return err
	}
	seen := map[string]result.Seen{}
	for _, s := range o.Results.Seen[t.ID] {
		seen[s.Name] = s
	}
	var brought []result.Reading
	for i, reading := range g.readings {
		was, known := seen[reading.Name]
		touched := reading.Digest != was.Digest || slices.ContainsFunc(g.results[reading.Name].Parts, func(part result.Part) bool {
			return x.touched[g.Holder(part).Ref] || (g.Holder(part) == g.task && x.tx.Wrote(g.task) && x.caller == t.Fulfiller && !was.WrongPatient)
		})
		switch wrong := refusals[reading.Name]; {
		case known && was.State != result.Absent && reading.State == result.Withdrawn:
			g.readings[i].WrongPatient = was.WrongPatient
		case !touched || x.withdraws(g, reading):
		case wrong != nil && !reading.Unlisted && x.tx.Wrote(g.task):
			wrong.refusal = wrong.refusal.At("Task.output")
			return wrong
		case wrong != nil:
			return wrong
		default:
			if err := x.checkAnswers(ctx, o, t, g, reading); err != nil {
				return err
			}
			brought = append(brought, reading)
		}
	}
	return x.checkNotAnothers(ctx, o, t, g, brought)
}

// withdraws reports whether all that this command does to a result is to withdraw parts of it.
func (x *results) withdraws(g *gathered, reading result.Reading) bool {
	some := false
	for _, part := range g.results[reading.Name].Parts {
		if holder := g.Holder(part); x.touched[holder.Ref] {
			if some = true; holder.Version == 1 || !result.Withdraws(holder.Resource) {
				return false
			}
		}
	}
	return some && !x.tx.Wrote(g.task)
}

// remember compares a Task's results with what the order knew of them, and has it know them as they are now.
func (x *results) remember(ctx context.Context, o *lockedOrder, t order.Task, g *gathered) (order.Finding, error) {
	var request *fhir.Resource
	if slices.ContainsFunc(g.readings, result.Reading.IsSupply) {
		record, err := x.orders.request(ctx, o)
		if err != nil {
			return order.Finding{}, err
		}
		if record != nil {
			request = record.Resource
		}
	}
	before := o.Results.Seen[t.ID]
	readings := result.WithRemoved(g.readings, before)
	changes, seen := result.Changes(before, readings)
	if !reflect.DeepEqual(seen, before) {
		if o.Results.Seen == nil {
			o.Results.Seen = map[order.TaskID][]result.Seen{}
		}
		o.Results.Seen[t.ID] = seen
		x.orders.markToSave(o, order.Progress, t.ID)
	}
	if o.Results.Read && slices.ContainsFunc(changes, func(c result.Change) bool { return !c.Step }) {
		o.Results.Version++
	}
	f := order.Finding{Task: t.ID, Standing: result.StandingOf(readings, request), Changes: changes}
	if some, all, err := x.coverage(ctx, o, g); err != nil {
		return f, err
	} else if some && !all {
		f.Standing.Partial = true
	}
	f.Fulfilled, f.Answers = result.Occurrences(readings, request)
	err := x.findVisits(ctx, o, t, g, &f)
	return f, err
}

// passOn lets the placer know of a Task's new and changed results: it shares the outputs that have only now
// arrived, and gives the Task a version where that is how a change would be noticed.
func (x *results) passOn(ctx context.Context, o *lockedOrder, t order.Task, g *gathered, f order.Finding) error {
	var arrived []fhir.Ref
	var changed *store.Record
	touched := false
	for _, reading := range g.readings {
		for _, part := range g.results[reading.Name].Parts {
			if holder := g.Holder(part); x.touched[holder.Ref] && !reading.WrongPatient {
				if touched = true; holder.Version == 1 && !part.Context && holder.Creator == t.Fulfiller {
					arrived = append(arrived, holder.Ref)
				}
				if !reading.Unlisted || changed == nil {
					changed = holder
				}
			}
		}
	}
	if !touched {
		return nil
	}
	if env, err := x.orders.env(ctx, o); err != nil {
		return err
	} else if env.Settings[t.Placer].HasServer {
		x.tx.MarkDirty(x.tx.TaskChannelID(store.Report, o.ID, t.ID))
	}
	if err := x.grants.grant(ctx, o.ID, o.audience(&t), attachment{from: t.Fulfiller, refs: arrived}); err != nil {
		return err
	}

	was := o.before.Task(t.ID)
	if len(f.Changes) == 0 || was == nil || slices.Contains(o.written, t.ID) {
		return nil
	}
	isOutput := slices.ContainsFunc(g.readings, func(r result.Reading) bool { return !r.Unlisted && r.Name == f.Changes[0].Name })
	fetched := x.cmd.Actor.Through == order.Server && changed.Version == 1 && !t.Inferred // Our own first copy of an output is no news.
	switch {
	case fetched && !t.Open():
		return nil
	case (isOutput && !t.Open()) || (f.Standing.Preliminary != t.Preliminary && (isOutput || t.Status == order.Completed)):
		cmd := order.Command{Action: order.Progress, Task: t.ID, Report: order.Report{Outputs: true}, Inferred: true}
		if x.caller != t.Fulfiller {
			cmd.Actor = order.ServerFor(t.Fulfiller)
		}
		_, err := x.rules.decide(ctx, o, cmd, compose.Sent{Reason: fhir.TextConcept(changed.Ref.Versioned(changed.Version) + " was written")})
		return err
	case !t.Open() && changed.Ref.Type != "Communication" && t.Placer != x.caller:
		o.Order.Order = order.RecordLateOutput(o.Order.Order, t.ID)
	}
	return nil
}
