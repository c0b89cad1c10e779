package query

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Ordered returns the other parties' ordered Requests that a Reference in the
// caller's resource may mean, where it does not give their URL here.
func (v View) Ordered(ctx context.Context, in *fhir.Resource, reference *fhir.Element) ([]*store.Record, error) {
	viewer, literal := v.Actor.Party, v.Base.Normal(reference.Get("reference").String())
	ids := fhir.Identifiers(reference.Get("identifier"))
	for _, id := range fhir.ContainedIDs(reference) {
		ids = append(ids, fhir.Identifiers(in.Contained(id).Value().All("identifier")...)...)
	}
	found, err := v.Store.Find(ctx, viewer, search.Identifying(ids...))
	if len(found) == 0 && err == nil && fhir.IsAbsolute(literal) {
		found, err = v.copies(ctx, literal)
	}
	return slices.DeleteFunc(found, func(r *store.Record) bool { return r.Order == "" || r.Creator == viewer }), err
}

// copies returns the Requests that have a copy, or their original, at a URL.
func (v View) copies(ctx context.Context, url string) ([]*store.Record, error) {
	id, err := v.Store.Following(ctx, v.Actor.Party, url)
	if id != "" {
		o, err := v.Store.Order(ctx, id)
		if err != nil || o.Request == nil {
			return nil, err
		}
		return v.Store.ReadAll(ctx, v.Actor.Party, o.Request.Ref)
	}
	if err != nil {
		return nil, err
	}
	claiming, err := v.Store.Find(ctx, v.Actor.Party, search.Sourced(url, fhir.RequestTypeNames()...))
	var found []*store.Record
	for _, record := range claiming { // Anybody can write any source, so it counts only on the writer's own server.
		endpoints, err := v.Store.Endpoints(ctx, record.Creator)
		if err != nil {
			return nil, err
		}
		if endpoints.Hold(url) {
			found = append(found, record)
		}
	}
	return found, err
}
