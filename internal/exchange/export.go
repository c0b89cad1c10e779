package exchange

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// originURL returns the URL on the partner's server that one of its resources here came from, or "".
func (c *cycle) originURL(record *store.Record) string {
	if record == nil || record.Creator != c.channel.Party {
		return ""
	}
	if source := record.Resource.First("meta.source").String(); inbound.ServerOf(source) != "" && c.client.Endpoints.Hold(source) {
		return source
	}
	return ""
}

// export returns a resource as the partner is to have it: with its own URLs for
// what came from it, and our absolute ones for the rest.
func (c *cycle) export(ctx context.Context, record *store.Record) (*fhir.Resource, error) {
	resource := record.Resource.Clone().Set("id", nil).Set("relevantHistory", nil)
	meta := resource.Get("meta").With("versionId", nil).With("lastUpdated", nil)
	if meta.Get("source") == nil || record.Creator != c.channel.Party {
		meta = meta.With("source", fhir.Text(c.base.URL(record.Ref.String())))
	}
	targets, err := c.Store.ReadAll(ctx, c.channel.Party, record.Locals(resource.Links(func(string) bool { return true })...)...)
	target := func(link string) (fhir.Ref, *store.Record) {
		ref := cmp.Or(record.Locals(link)...)
		if i := slices.IndexFunc(targets, func(r *store.Record) bool { return r.Ref == ref }); i >= 0 {
			return ref, targets[i]
		}
		return ref, nil
	}
	for _, name := range []string{"subject", "patient", "for"} { // For a partner that cannot call us back.
		reference := resource.Get(name)
		_, patient := target(reference.Get("reference").String())
		if patient != nil && reference.Get("identifier") == nil && reference.Get("display") == nil {
			resource.Set(name, reference.With("identifier", patient.Resource.First("identifier").With("assigner", nil)).
				With("display", fhir.Text(fhir.Plain(patient.Resource.First("name")))))
		}
	}
	resource.Relink(func(link string, isReference bool) string {
		switch ref, found := target(link); {
		case ref.IsZero() || (!isReference && ref.Type != "Binary"):
			return ""
		case c.originURL(found) != "":
			return c.originURL(found)
		default:
			return c.base.URL(ref.String())
		}
	})
	if resource.Type() == "Task" {
		resource.Set("note", fhir.List(slices.DeleteFunc(resource.All("note"), func(note *fhir.Element) bool {
			return inbound.IsNoteFrom(note, c.channel.Party)
		})...))
	}
	return resource.Set("meta", meta), err
}

// owner is how the partner's server knows a fulfiller.
func (c *cycle) owner(fulfiller order.PartyID) *fhir.Element {
	if c.client.Owner != "" {
		return fhir.Reference(c.client.Owner)
	}
	return fhir.Reference("Organization/" + string(fulfiller))
}
