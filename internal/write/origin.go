package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// checkAnswers refuses a result that names other orders, and not this one. One that names no
// order that we know is accepted, as laboratories base results on Requests of their own.
func (x *results) checkAnswers(ctx context.Context, o *lockedOrder, t order.Task, g *gathered, reading result.Reading) error {
	if t.Kind == order.FreeStanding { // It may well ask for the result of something else.
		return nil
	}
	var other string
	tried := map[string]bool{}
	for _, origin := range reading.Origins {
		key, holder := origin.Reference.Fingerprint(), g.Holder(origin.In)
		if tried[key] {
			continue
		}
		if tried[key] = true; slices.ContainsFunc(holder.Targets(origin.Reference), o.Covers) {
			return nil
		}
		own, another, err := x.traceOrigin(ctx, o, t, g.task, holder, origin)
		if own || err != nil {
			return err
		}
		if another {
			other = fhir.Plain(origin.Reference.With("display", nil))
		}
	}
	if other == "" {
		return nil
	}
	return fhir.Errorf(fhir.Invalid, "%s answers another order, %s, so it cannot be a result of %s. If it answers both, name both. "+
		"If it was given here by mistake, set it to entered-in-error and send a new one.", reading.Name, other, t.ID.Ref()).At("Task.output")
}

// traceOrigin follows one of a result's origins, and says whether it leads to this order, and whether to another.
func (x *results) traceOrigin(ctx context.Context, o *lockedOrder, t order.Task, task, holder *store.Record, origin result.Origin) (own, another bool, err error) {
	named := slices.Concat(task.Resource.All("focus"), task.Resource.All("basedOn"))
	link := x.cmd.Base.Normal(origin.Reference.Get("reference").String())
	server, target, _ := fhir.SplitLiteral(link)
	for _, reference := range named {
		asked := x.cmd.Base.Normal(reference.Get("reference").String())
		if (link != "" && asked == link) || (reference.Get("identifier") != nil && reference.Get("identifier").Equal(origin.Reference.Get("identifier"))) {
			return true, false, nil
		}
		askedServer, askedRef, _ := fhir.SplitLiteral(asked)
		another = another || (server != "" && askedServer == server && askedRef.Type == target.Type && fhir.IsRequestType(target.Type))
	}

	from, err := x.tx.ReadAll(ctx, order.Server, holder.Targets(origin.Reference)...)
	if len(from) == 0 && err == nil {
		view := x.view
		view.Actor = order.Actor{Party: t.Fulfiller}
		if from, err = view.Ordered(ctx, origin.In.Holder, origin.Reference); len(from) == 0 && err == nil && len(fhir.ContainedIDs(origin.Reference)) == 0 {
			var tasks []*store.Record
			tasks, err = view.TasksFor(ctx, origin.Reference)
			another = another || slices.ContainsFunc(tasks, func(r *store.Record) bool { return r.Order != o.ID && r.Placer != t.Fulfiller })
		}
	}
	if err != nil {
		return false, false, err
	}
	ancestors, err := x.lineage(ctx, append(task.Targets(named...), o.requestRefs()...))
	if err != nil || slices.ContainsFunc(from, func(r *store.Record) bool { return hasRef(ancestors, r.Ref) }) {
		return err == nil, false, err
	}
	line, err := x.lineage(ctx, refsOf(from))
	for _, record := range line {
		own = own || record.Order == o.ID || slices.Contains(task.Targets(named...), record.Ref)
		placed := record.Order != "" || (o.Request != nil && record.Ref.Type == o.Request.Ref.Type)
		another = another || (placed && (record.Creator != t.Fulfiller || record.Creator == o.Placer))
	}
	return own, another, err
}

// lineage returns the Requests among some resources, and those that they are based on or replace.
func (x *results) lineage(ctx context.Context, refs []fhir.Ref) (line []*store.Record, err error) {
	for depth := 0; depth < maxChain && len(refs) > 0; depth++ {
		records, err := x.tx.ReadAll(ctx, order.Server, slices.DeleteFunc(refs, func(ref fhir.Ref) bool {
			return (!fhir.IsRequestType(ref.Type) && ref.Type != "Task") || hasRef(line, ref)
		})...)
		if err != nil {
			return nil, err
		}
		refs, line = nil, append(line, records...)
		for _, record := range records {
			refs = append(refs, record.Targets(record.Resource.Origins()...)...)
		}
	}
	return line, nil
}

func (o *lockedOrder) requestRefs() (refs []fhir.Ref) {
	for _, request := range o.Requests() {
		refs = append(refs, request.Ref)
	}
	return refs
}

func hasRef(records []*store.Record, ref fhir.Ref) bool {
	return slices.ContainsFunc(records, func(r *store.Record) bool { return r.Ref == ref })
}

func refsOf(records []*store.Record) []fhir.Ref {
	refs := make([]fhir.Ref, len(records))
	for i, record := range records {
		refs[i] = record.Ref
	}
	return refs
}

// originsOf returns the Requests that some of the caller's resources stem from, apart from those that are known, and the
// References that should have named one and name none. For a Request that is on another server it returns the caller's Task.
func (x *results) originsOf(ctx context.Context, from []*store.Record, known []fhir.Ref) (origins []*store.Record, unknown []*fhir.Element, err error) {
	for _, record := range from {
		references := record.Resource.Origins()
		stored, err := x.tx.ReadAll(ctx, x.caller, slices.DeleteFunc(record.Targets(references...), func(ref fhir.Ref) bool {
			return (!fhir.IsRequestType(ref.Type) && ref.Type != "Task") || slices.Contains(known, ref)
		})...)
		if err != nil {
			return nil, nil, err
		}
		origins = append(origins, slices.DeleteFunc(slices.Clone(stored), func(r *store.Record) bool {
			_, isRequest := fhir.AsRequest(r.Resource)
			return !isRequest
		})...)
		for _, reference := range references {
			local := record.Targets(reference)
			if len(local) > 0 && (hasRef(stored, local[0]) || slices.Contains(known, local[0])) {
				continue
			}
			if kind := record.Resource.TargetType(reference); kind != "" && !fhir.IsRequestType(kind) {
				continue
			}
			found, err := x.orderedElsewhere(ctx, record, reference)
			if err != nil {
				return nil, nil, err
			}
			if origins = append(origins, found...); len(found) == 0 && len(x.namesIn(record.Resource, reference)) > 0 {
				unknown = append(unknown, reference)
			}
		}
	}
	return origins, unknown, nil
}

// orderedElsewhere finds the order that a Reference names without our URL: by identifier, by the Request's URL on the placer's
// server, or by that of our copy on the fulfiller's. If two placers use one identifier, neither gets the other's result.
func (x *results) orderedElsewhere(ctx context.Context, in *store.Record, reference *fhir.Element) ([]*store.Record, error) {
	found, err := x.view.Ordered(ctx, in.Resource, reference)
	if len(found) == 0 && err == nil && len(fhir.ContainedIDs(reference)) == 0 {
		found, err = x.view.TasksFor(ctx, reference)
		found = slices.DeleteFunc(found, func(task *store.Record) bool { return task.Fulfiller != x.caller && task.Placer != x.caller })
	}
	if len(found) == 0 && err == nil { // A placer may name its own Request by its identifier, as on an Appointment.
		found, err = x.tx.Find(ctx, x.caller, search.Identifying(fhir.Identifiers(reference.Get("identifier"))...))
		found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != x.caller || r.Ref == in.Ref })
		return found[:min(1, len(found))], err
	}
	if len(store.OrdersOf(found)) != 1 {
		return nil, err
	}
	return found[:1], err
}

// checkNotAnothers refuses results that do not themselves say that they are this patient's, and have been given for the
// order of somebody who is not known to be the same. A document is exempt, since one leaflet may go to many patients.
func (x *results) checkNotAnothers(ctx context.Context, o *lockedOrder, t order.Task, g *gathered, readings []result.Reading) error {
	var parts []*store.Record
	for _, reading := range readings {
		all := g.results[reading.Name].Parts
		if reading.Step || len(all) == 0 || result.IsDocument(all[0].Type()) {
			continue
		}
		for _, part := range all {
			holder := g.Holder(part)
			if part.Context || part.Resource != part.Holder {
				continue
			}
			match, _, err := x.compareWith(ctx, o.Order, x.view.Mention(holder, part.Resource, part.About()))
			if err != nil {
				return err
			}
			if match != patient.Same {
				parts = append(parts, holder)
			}
		}
	}
	ids, err := x.tx.OrdersConcerned(ctx, parts)
	for _, id := range slices.DeleteFunc(ids, func(id order.ID) bool { return id == o.ID }) {
		other, err := x.tx.Order(ctx, id)
		if err != nil {
			return err
		}
		if other == nil || other.Placer == t.Fulfiller || (other.Placer != o.Placer && slices.Contains(other.Parties(), o.Placer)) {
			continue // One of the two is an onward referral of the other.
		}
		ours, err := x.subjectOf(ctx, o.Order)
		if err != nil {
			return err
		}
		theirs, err := x.subjectOf(ctx, other)
		if err != nil {
			return err
		}
		if match := patient.Compare(ours, theirs); match == patient.Different || (match == patient.Unknown && other.Placer != o.Placer) {
			return fhir.Errorf(fhir.Invalid, "A result, or a part of it, has been given for another order, which may be for another patient. "+
				"If it answers %s too, give it a subject that shows it to be this patient's.", t.ID.Ref()).At("Task.output")
		}
	}
	return err
}
