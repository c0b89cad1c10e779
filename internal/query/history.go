package query

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

func (v View) history(ctx context.Context, in interaction.Interaction) (*fhir.Resource, error) {
	values, err := search.Split(in.Query)
	if err != nil {
		return nil, err
	}
	q, used, err := v.historyQuery(in, values)
	if err != nil {
		return nil, err
	}
	if in.ID != "" {
		if _, err := v.Store.Read(ctx, v.Actor.Party, in.Ref()); err != nil && !fhir.Is(err, fhir.Gone) {
			return nil, err
		}
	}
	pager := pager{path: v.Base.URL(strings.TrimSuffix(in.Ref().String(), "/") + "/_history"), used: used, given: values, after: q.After}
	if err := pager.settle(ctx, v.Store); err != nil {
		return nil, err
	}
	page, err := v.Store.History(ctx, v.Actor.Party, q)
	if err != nil {
		return nil, err
	}
	bundle := pager.bundle("history", page.Next)
	if q.After == nil && page.Next == nil {
		bundle.Set("total", fhir.Integer(len(page.Records)))
	}
	for _, record := range page.Records {
		bundle.Add("entry", v.historyEntry(record))
	}
	return bundle, nil
}

func (v View) historyQuery(in interaction.Interaction, values url.Values) (store.HistoryQuery, url.Values, error) {
	q, used := store.HistoryQuery{Of: in.Ref(), Count: search.DefaultCount}, url.Values{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		var err error
		switch value := values.Get(name); {
		case name == "_since":
			var since fhir.Span
			since, err = v.Parser().Span(name, value)
			q.Since, used[name] = since.Low, []string{value}
		case name == "_count":
			q.Count, err = search.Count(value)
			q.Count, used[name] = max(q.Count, 1), []string{value}
		case name == search.CursorParam:
			q.After, err = search.ParseCursor(value, 0)
		case name != "_format" && name != "_pretty" && !in.Lenient:
			err = fhir.Errorf(fhir.Unreadable, "A history takes _since and _count, not %s.", fhir.Quote(name))
		}
		if err != nil {
			return q, nil, fhir.Refusal(err).At("http." + name)
		}
	}
	return q, used, nil
}

func (v View) historyEntry(record *store.Record) *fhir.Element {
	method, target, status := http.MethodPut, record.Ref.String(), http.StatusOK
	switch {
	case !record.Exists():
		method, status = http.MethodDelete, http.StatusNoContent
	case record.Version == 1:
		method, target, status = http.MethodPost, record.Ref.Type, http.StatusCreated
	}
	return fhir.Object(
		fhir.Field("fullUrl", fhir.Text(v.Base.URL(record.Ref.String()))),
		fhir.Field("resource", record.Resource.Value()),
		fhir.Field("request", fhir.Object(fhir.Field("method", fhir.Text(method)), fhir.Field("url", fhir.Text(target)))),
		fhir.Field("response", fhir.Object(
			fhir.Field("status", fhir.Text(interaction.StatusLine(status))),
			fhir.Field("etag", fhir.Text(interaction.ETag(record.Version))),
			fhir.Field("lastModified", fhir.Instant(record.Updated)),
		)),
	)
}
