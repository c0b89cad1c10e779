package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// results follows what a party writes to the orders that it is about.
type results struct {
	*transaction
	orders *orderSet
	rules  *decider
	grants *grants
}

// outputsOf returns the resources among a Task's outputs that the caller reads, in order.
func (x *results) outputsOf(ctx context.Context, task *fhir.Resource) ([]*store.Record, error) {
	references := task.All("output.valueReference")
	stored, err := x.tx.ReadAll(ctx, x.caller, x.cmd.Base.Locals(references)...)
	var outputs []*store.Record
	for _, reference := range references {
		ref, _ := x.cmd.Base.Local(reference)
		if i := slices.IndexFunc(stored, func(record *store.Record) bool { return record.Ref == ref }); i >= 0 {
			outputs = append(outputs, stored[i])
		} else if ids := fhir.ContainedIDs(reference); len(ids) > 0 && task.Contained(ids[0]) != nil {
			outputs = append(outputs, &store.Record{Resource: task.Contained(ids[0])})
		}
	}
	return outputs, err
}

// reportOn tells the rules what a fulfiller's version of a Task adds to the
// stored one, which is nil for a new Task. With done, the work is complete.
func (x *results) reportOn(ctx context.Context, o *lockedOrder, stored, sent *fhir.Resource, done bool) (order.Report, error) {
	if stored == nil {
		stored = fhir.New("Task")
	}
	report := order.Report{
		Outputs: len(fhir.Missing(sent.All("output"), stored.All("output"))) > 0, NewBusinessStatus: !sent.SameAs(stored, "businessStatus"),
	}
	for _, name := range append(sent.Names(), stored.Names()...) {
		report.Other = report.Other || (!slices.Contains([]string{"output", "note", "contained", "text", "meta"}, name) && !sent.SameAs(stored, name))
	}
	outputs, err := x.outputsOf(ctx, sent)
	if err != nil {
		return report, err
	}
	for _, output := range outputs {
		if err := x.checkAbout(o.Order, output, output.Resource); err != nil && report.Outputs {
			return report, fhir.Refusal(err).At("Task.output")
		}
		if request, ok := fhir.AsRequest(output.Resource); ok && output.Creator == x.caller && request.Intent() == "proposal" && request.State() == fhir.RequestActive {
			report.Proposal, report.ProposalVersion = output.Ref, output.Version
		}
	}
	var unlisted []*store.Record
	if done && o.Request != nil {
		unlisted, err = x.tx.Find(ctx, x.caller, search.StemmingFrom(o.Request.Ref))
	}
	unlisted = slices.DeleteFunc(unlisted, func(r *store.Record) bool { return r.Creator != x.caller })
	report.Preliminary = result.Preliminary(versions(outputs), versions(unlisted))
	return report, err
}

// checkAbout refuses a resource that is about another patient than the order is.
func (x *transaction) checkAbout(o *store.Order, record *store.Record, resource *fhir.Resource) error {
	about, local := x.cmd.Base.Local(resource.About())
	if !local || about.Type != "Patient" || o.Subject.Type != "Patient" || about == o.Subject || x.caller == order.Operator {
		return nil
	}
	name := "The " + resource.Type()
	if !record.Ref.IsZero() && record.Version > 0 {
		name = record.Ref.String()
	}
	return fhir.Errorf(fhir.Invalid, "%s is about %s, but the order is for %s.", name, about, o.Subject).At(resource.Type())
}

// maxChain bounds the Requests between a result and the order that it answers.
const maxChain = 10

// report shares a fulfiller's result, or its own Request, with the placer of
// each order that it leads back to through basedOn and replaces.
func (x *results) report(ctx context.Context, record *store.Record) error {
	chain := []fhir.Ref{record.Ref}
	from := []*store.Record{record}
	for depth := 0; depth < maxChain && len(from) > 0 && x.caller.IsParty(); depth++ {
		var refs []fhir.Ref
		for _, link := range from {
			refs = append(refs, link.Targets(link.Resource.Origins()...)...)
		}
		origins, err := x.tx.ReadAll(ctx, x.caller, slices.DeleteFunc(refs, func(ref fhir.Ref) bool {
			return (!fhir.IsRequestType(ref.Type) && ref.Type != "Task") || slices.Contains(chain, ref)
		})...)
		if err != nil {
			return err
		}
		if depth == 0 {
			elsewhere, err := x.originsElsewhere(ctx, record)
			if err != nil {
				return err
			}
			origins = append(origins, elsewhere...)
		}
		from = nil
		for _, origin := range origins {
			if _, isRequest := fhir.AsRequest(origin.Resource); !isRequest {
				continue
			}
			if origin.Creator == x.caller {
				from, chain = append(from, origin), append(chain, origin.Ref)
			}
			if origin.Order != "" {
				if err := x.reportTo(ctx, origin.Order, record, chain, depth == 0); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (x *results) reportTo(ctx context.Context, id order.ID, record *store.Record, chain []fhir.Ref, direct bool) error {
	o, err := x.orders.get(ctx, id)
	if err != nil {
		return err
	}
	var own *order.Task
	late := slices.Contains(fhir.ResultTypes, record.Ref.Type) && record.Ref.Type != "Communication"
	for _, t := range o.Tasks {
		if t.Fulfiller == x.caller && t.Kind.IsWork() {
			earlier := o.before.Task(t.ID)
			own, late = &t, late && earlier != nil && !earlier.Open()
		}
	}
	if own == nil || own.Placer == x.caller {
		return nil
	}
	if err := x.checkAbout(o.Order, record, record.Resource); err != nil {
		return err
	}
	if direct {
		if err := x.advance(ctx, o, own.ID, record, false); err != nil {
			return err
		}
	}
	if settings, err := x.orders.env(ctx, o); err != nil {
		return err
	} else if settings.Settings[own.Placer].HasServer {
		x.tx.MarkDirty(x.tx.TaskChannelID(store.Report, id, own.ID))
	}
	if late && (record.Version > 1 || x.cmd.Actor.Through != order.Server || o.Task(own.ID).Inferred) { // Our own first copy of an output is no news.
		x.notify(o.Order, order.Notified{Party: own.Placer, About: own.ID, Notice: order.NoticeLateOutput})
	}
	if late && own.Status == order.Completed && own.Preliminary != record.Resource.Preliminary() {
		if err := x.correctTask(ctx, o, own.ID, record); err != nil {
			return err
		}
	}
	return x.grants.grant(ctx, id, []order.PartyID{own.Placer}, attachment{from: x.caller, refs: chain, about: o.Order})
}

// correct treats a new version of a result as a corrected output of the Tasks that have it.
func (x *results) correct(ctx context.Context, result *store.Record) error {
	if !slices.Contains(fhir.ResultTypes, result.Ref.Type) {
		return nil
	}
	tasks, err := x.tx.Find(ctx, x.caller, search.Referring("Task", "output", result.Ref))
	if err != nil {
		return err
	}
	for _, task := range slices.DeleteFunc(tasks, func(task *store.Record) bool { return task.Fulfiller != x.caller }) {
		o, err := x.orders.get(ctx, task.Order)
		if err == nil {
			err = x.correctTask(ctx, o, order.TaskID(task.Ref.ID), result)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (x *results) correctTask(ctx context.Context, o *lockedOrder, id order.TaskID, result *store.Record) error {
	t := o.Task(id)
	if err := x.checkAbout(o.Order, result, result.Resource); err != nil || !t.Kind.IsWork() || slices.Contains(o.written, t.ID) {
		return err
	}
	task, err := x.tx.Lock(ctx, id.Ref())
	if err != nil {
		return err
	}
	report, err := x.reportOn(ctx, o, task.Resource, task.Resource, t.Status == order.Completed)
	if err != nil {
		return err
	}
	if t.Open() && report.Preliminary == t.Preliminary { // It may have been named before it existed.
		x.tx.MarkDirty(x.tx.TaskChannelID(store.Report, o.ID, id))
		return x.grants.grant(ctx, o.ID, o.audience(t), attachment{from: x.caller, refs: []fhir.Ref{result.Ref}, about: o.Order})
	}
	report.Outputs, o.inferred = true, append(o.inferred, id)
	_, err = x.rules.decide(ctx, o, order.Command{Action: order.Progress, Task: t.ID, Report: report, Inferred: true},
		compose.Sent{Reason: fhir.TextConcept(result.Ref.Versioned(result.Version) + " was written")})
	return err
}

func versions(records []*store.Record) (all []*result.Version) {
	for _, record := range records {
		all = append(all, &result.Version{Resource: record.Resource, Updated: record.Updated})
	}
	return all
}
