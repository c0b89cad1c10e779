package write

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// gathered is all the results of one Task: first its outputs, and then those that only name its Request.
type gathered struct {
	*query.Library
	task     *store.Record
	readings []result.Reading
	// results holds the parts of each reading, under its name.
	results map[string]result.Result
}

// gather reads the results of a Task, with its fulfiller's rights. With asFound, it reads them as they were before this transaction.
func (x *results) gather(ctx context.Context, o *lockedOrder, t order.Task, asFound bool) (*gathered, error) {
	rewind := func(records []*store.Record, err error) ([]*store.Record, error) {
		for i := 0; asFound && err == nil && i < len(records); i++ {
			records[i], err = x.tx.AsFound(ctx, records[i])
		}
		return slices.DeleteFunc(records, func(r *store.Record) bool { return !r.Exists() }), err
	}
	copyOf, err := x.copiesOf(ctx, o, t.Fulfiller)
	if err != nil {
		return nil, err
	}
	g := &gathered{results: map[string]result.Result{}}
	g.Library = query.NewLibrary(func(ctx context.Context, refs []fhir.Ref) ([]*store.Record, error) {
		x.tx.HoldForAttaching(o.ID, refs...)
		return rewind(x.tx.ReadAll(ctx, t.Fulfiller, refs...))
	}, copyOf)

	task, err := x.tx.Lock(ctx, t.ID.Ref())
	tasks, err := rewind([]*store.Record{task}, err)
	if len(tasks) == 0 || err != nil {
		return g, err
	}
	g.task = tasks[0]
	unlisted, err := x.unlisted(ctx, o, t)
	if err != nil {
		return nil, err
	}
	wanted := append(g.Add(g.task), unlisted...)
	for _, reference := range g.task.Resource.All("output.valueReference") {
		ref, _ := g.Resolve(g.task, reference.Get("reference").String())
		wanted = append(wanted, ref)
	}
	for _, attachment := range g.task.Resource.All("output.valueAttachment") {
		wanted = append(wanted, g.task.Locals(attachment.Get("url").String())...)
	}
	if err := g.Load(ctx, wanted...); err != nil {
		return nil, err
	}

	var ordered string
	if o.Request != nil {
		ordered = o.Request.Ref.Type
	}
	g.readOutputs(x.policy.Results, ordered, !order.Task{Kind: t.Kind, Status: order.Status(g.task.Resource.Status())}.Open())
	g.readUnlisted(x.policy.Results, ordered, unlisted)
	return g, nil
}

func (g *gathered) readOutputs(codes result.Codes, ordered string, ended bool) {
	position := map[string]int{}
	for _, output := range g.task.Resource.All("output") {
		reading, link := result.ReadValue(output, ended), output.First("valueReference.reference").String()
		if url := output.First("valueAttachment.url").String(); len(g.task.Locals(url)) > 0 {
			link = url
		}
		ref, expected := g.Resolve(g.task, link)
		name := link
		if expected || g.Record(ref) != nil {
			name = ref.String()
		}
		if _, target, restful := fhir.SplitLiteral(link); restful && !result.CanBePart(target.Type) {
			reading.Step, reading.Partial = true, target.Type == "OperationOutcome"
		} else if _, read := position[name]; read {
			reading.Name = name
		} else if link != "" {
			g.results[name] = g.Collect(g.task.Resource, link)
			reading = codes.Read(name, g.results[name], ordered)
		}
		if _, listed := position[reading.Name]; !listed {
			position[reading.Name], g.readings = len(g.readings), append(g.readings, reading)
		}
		g.readings[position[reading.Name]].Mark(codes.Marks(output.Get("type")))
	}
}

func (g *gathered) readUnlisted(codes result.Codes, ordered string, refs []fhir.Ref) {
	for _, ref := range refs {
		record, name := g.Record(ref), ref.String()
		if _, read := g.results[name]; !read && record != nil {
			g.results[name] = g.CollectStored(record.Resource)
			reading := codes.Read(name, g.results[name], ordered)
			reading.Unlisted = true
			g.readings = append(g.readings, reading)
		}
	}
}

// unlisted returns the fulfiller's own resources that lead back to the order's Request, unless they are another Task's.
func (x *results) unlisted(ctx context.Context, o *lockedOrder, t order.Task) ([]fhir.Ref, error) {
	taken := map[string]bool{}
	var refs []fhir.Ref
	for id, all := range o.Results.Seen {
		for _, seen := range all {
			if resourceType, resourceID, _ := strings.Cut(seen.Name, "/"); id == t.ID && seen.Unlisted {
				refs = append(refs, fhir.Ref{Type: resourceType, ID: resourceID})
			} else if id != t.ID {
				taken[seen.Name] = true
			}
		}
	}
	more := slices.Clone(o.reported[t.ID])
	if own := o.lastWorkOf(t.Fulfiller); o.Request != nil && own.ID == t.ID {
		found, err := x.tx.FindRefs(ctx, t.Fulfiller, search.StemmingFrom(o.requestRefs()...))
		if err != nil {
			return nil, err
		}
		more = append(more, found...)
	}
	return append(refs, slices.DeleteFunc(more, func(ref fhir.Ref) bool { return taken[ref.String()] })...), nil
}

// copiesOf returns how to find our copy of an output that a fulfiller has left on its own server.
func (x *results) copiesOf(ctx context.Context, o *lockedOrder, fulfiller order.PartyID) (func(string) (fhir.Ref, bool), error) {
	env, err := x.orders.env(ctx, o)
	settings := env.Settings[fulfiller]
	if !settings.HasServer || err != nil {
		return nil, err
	}
	endpoints, err := x.tx.Endpoints(ctx, fulfiller)
	return func(link string) (fhir.Ref, bool) {
		server, ref, restful := fhir.SplitLiteral(link)
		if !restful || !result.CanBePart(ref.Type) {
			return fhir.Ref{}, false
		}
		// The outputs of one that works on its own server arrive with its Task. Those of one that works here are fetched afterwards.
		return x.tx.Mirror(fulfiller, ref.Type, server+"/"+ref.String()), !settings.WorksRemotely && endpoints.Hold(link)
	}, err
}
