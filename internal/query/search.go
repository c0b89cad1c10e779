package query

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// maxIterations bounds how far _include:iterate goes.
const maxIterations = 5

func (v View) search(ctx context.Context, in interaction.Interaction) (*fhir.Resource, error) {
	if in.Type == fhir.AuditEvent && v.Actor.Party != order.Operator {
		return nil, fhir.Errorf(fhir.Forbidden, "Only the operator reads AuditEvents. What was done to your orders is in Provenance.")
	}
	values, err := search.Split(in.Query)
	if err != nil {
		return nil, err
	}
	parser := v.Parser()
	parser.Lenient = in.Lenient
	q, err := parser.Parse(in.Type, values)
	if err != nil {
		return nil, err
	}
	pager := pager{path: v.Base.URL(in.Type), used: q.Used, given: values, after: q.After}
	if values.Has("_lastUpdated") {
		if err := pager.settle(ctx, v.Store); err != nil {
			return nil, err
		}
	}
	var page store.Page
	if q.Count > 0 {
		if page, err = v.Store.Search(ctx, v.Actor.Party, q); err != nil {
			return nil, err
		}
	}
	bundle := pager.bundle("searchset", page.Next)
	if total, known := len(page.Records), q.Count > 0 && q.After == nil && page.Next == nil; known && !q.NoTotal {
		bundle.Set("total", fhir.Integer(total))
	} else if q.Total {
		if total, err = v.Store.Count(ctx, v.Actor.Party, q); err != nil {
			return nil, err
		}
		bundle.Set("total", fhir.Integer(total))
	}
	included, err := v.include(ctx, page.Records, q.Includes)
	if err != nil {
		return nil, err
	}
	v.addEntries(bundle, "match", page.Records)
	v.addEntries(bundle, "include", included)
	if len(q.Ignored) > 0 {
		bundle.Add("entry", fhir.Object(fhir.Field("fullUrl", fhir.Text("urn:uuid:"+uuid.NewString())),
			fhir.Field("resource", fhir.Outcome(q.Ignored...).Value()), searchMode("outcome")))
	}
	return bundle, nil
}

func searchMode(mode string) fhir.Member {
	return fhir.Field("search", fhir.Object(fhir.Field("mode", fhir.Text(mode))))
}

func (v View) addEntries(bundle *fhir.Resource, mode string, records []*store.Record) {
	for _, record := range records {
		bundle.Add("entry", v.Base.Entry(record.Resource, searchMode(mode)))
	}
}

// include returns what the includes add to a page. Each is read with the
// caller's own rights, like any other resource.
func (v View) include(ctx context.Context, matches []*store.Record, includes []search.Include) ([]*store.Record, error) {
	var included []*store.Record
	seen := map[fhir.Ref]bool{}
	for _, match := range matches {
		seen[match.Ref] = true
	}
	for round, from := 0, matches; round < maxIterations && len(from) > 0 && len(includes) > 0; round++ {
		refs, terms := v.linked(from, includes)
		forward, err := v.Store.ReadAll(ctx, v.Actor.Party, slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return seen[ref] })...)
		if err != nil {
			return nil, err
		}
		backward, err := v.Store.Find(ctx, v.Actor.Party, terms)
		if err != nil {
			return nil, err
		}
		from = unseen(seen, append(forward, backward...))
		if included = append(included, from...); len(included) > search.MaxIncluded {
			return nil, fhir.Errorf(fhir.TooLarge, "The includes add more than %d resources to one page. Lower _count.", search.MaxIncluded)
		}
		includes = slices.DeleteFunc(slices.Clone(includes), func(i search.Include) bool { return !i.Iterate })
	}
	return included, nil
}

// unseen returns the records that are not in seen, and adds them to it.
func unseen(seen map[fhir.Ref]bool, records []*store.Record) []*store.Record {
	return slices.DeleteFunc(records, func(record *store.Record) bool {
		was := seen[record.Ref]
		seen[record.Ref] = true
		return was
	})
}

// linked returns the resources that the records point to, and the terms of those that point to them.
func (v View) linked(records []*store.Record, includes []search.Include) (refs []fhir.Ref, terms search.Terms) {
	for _, include := range includes {
		wanted := func(ref fhir.Ref) bool { return include.Target == "" || include.Target == ref.Type }
		for _, record := range records {
			if include.Reverse && wanted(record.Ref) {
				terms.Any = append(terms.Any, search.Referring(include.Source, include.Param.Name, record.Ref).Any...)
			}
			if !include.Reverse && include.Source == record.Ref.Type {
				targets := record.Targets(include.Param.References(record.Resource)...)
				refs = append(refs, slices.DeleteFunc(targets, func(ref fhir.Ref) bool { return !wanted(ref) })...)
			}
		}
	}
	return refs, terms
}

// pager makes the Bundle of one page, with its links.
type pager struct {
	path string
	// used holds the parameters that were applied, and given all that were sent.
	used, given url.Values
	after       *search.Cursor
	settled     time.Time
}

// settle notes the time from which the next poll must ask. It comes before the
// query, and later pages repeat the first page's.
func (p *pager) settle(ctx context.Context, reader store.Reader) (err error) {
	if p.after != nil {
		p.settled = p.after.Settled
		return nil
	}
	p.settled, err = reader.Settled(ctx)
	return err
}

func (p *pager) bundle(bundleType string, next *search.Cursor) *fhir.Resource {
	bundle := fhir.NewBundle(bundleType).Set("id", fhir.Text(uuid.NewString()))
	if !p.settled.IsZero() {
		bundle.Set("meta", fhir.Object(fhir.Field("lastUpdated", fhir.Instant(p.settled))))
	}
	bundle.AddLink("self", p.link(p.after))
	if next != nil {
		next.Settled = p.settled
		bundle.AddLink("next", p.link(next))
	}
	return bundle
}

func (p *pager) link(cursor *search.Cursor) string {
	values := maps.Clone(p.used)
	if p.given.Has("_format") {
		values["_format"] = p.given["_format"]
	}
	if cursor != nil {
		values.Set(search.CursorParam, cursor.String())
	}
	if len(values) == 0 {
		return p.path
	}
	return p.path + "?" + values.Encode()
}
