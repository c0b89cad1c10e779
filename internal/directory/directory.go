// Package directory works out which party stands behind a reference, and which
// parties offer a service. It trusts only the entries that the operator wrote
// or approved, so no party can draw another's orders to itself.
package directory

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Types lists the types of resource that the directory holds.
var Types = []string{"Organization", "HealthcareService", "PractitionerRole", "Practitioner", "Location", "Endpoint"}

// belongsTo names the element in which an entry names its organisation.
var belongsTo = map[string]string{"Organization": "partOf", "HealthcareService": "providedBy", "PractitionerRole": "organization"}

// maxSteps bounds the way from an entry up to a party, which may be a circle.
const maxSteps = 6

// Directory looks entries up.
type Directory struct {
	Store store.Reader
	Base  fhir.Base
	// author is the party that wrote the references to be resolved, or "".
	author order.PartyID
}

// For returns the directory for the references that a party wrote. Its own copy of an entry then leads where
// the identifiers and the organisation in it do, which the party could as well have named directly.
func (d Directory) For(author order.PartyID) Directory {
	d.author = author
	return d
}

// Resolve returns the party behind a Reference in a resource, or "" if there
// is none or if it could be one of several.
func (d Directory) Resolve(ctx context.Context, in *fhir.Resource, reference *fhir.Element) (order.PartyID, error) {
	return d.resolve(ctx, in, reference, maxSteps)
}

func (d Directory) resolve(ctx context.Context, in *fhir.Resource, reference *fhir.Element, steps int) (order.PartyID, error) {
	if reference == nil || steps == 0 {
		return "", nil
	}
	identifiers := fhir.Identifiers(reference.Get("identifier"))
	if id, ok := strings.CutPrefix(reference.Get("reference").String(), "#"); ok && in.Contained(id) != nil {
		// The writer's own words about its own order: they mislead nobody else.
		held := in.Contained(id)
		if party, err := d.resolve(ctx, in, held.Get(belongsTo[held.Type()]), steps-1); party != "" || err != nil {
			return party, err
		}
		identifiers = append(identifiers, held.Identifiers()...)
	}
	if ref, ok := d.Base.Local(reference); ok && slices.Contains(Types, ref.Type) {
		entries, err := d.Store.ReadAll(ctx, order.Server, ref)
		if err != nil {
			return "", err
		}
		if party, err := d.sole(ctx, entries, steps); party != "" || err != nil {
			return party, err
		}
		if len(entries) > 0 && !entries[0].Routes && entries[0].Creator == d.author && d.inUse(entries[0].Resource) {
			if party, err := d.resolveCopy(ctx, entries[0].Resource, steps); (party != "" && party != d.author) || err != nil {
				return party, err
			}
		}
	}
	return d.identified(ctx, identifiers, steps)
}

// resolveCopy returns the party behind the author's own copy of an entry: by its identifiers, or else by its organisation.
func (d Directory) resolveCopy(ctx context.Context, entry *fhir.Resource, steps int) (order.PartyID, error) {
	if party, err := d.identified(ctx, entry.Identifiers(), steps); party != "" || err != nil {
		return party, err
	}
	return d.resolve(ctx, entry, entry.Get(belongsTo[entry.Type()]), steps-1)
}

// identified returns the party that has one of the identifiers, itself or on an entry of its in the directory.
func (d Directory) identified(ctx context.Context, identifiers []fhir.Identifier, steps int) (order.PartyID, error) {
	if party, err := d.Store.PartyKnownAs(ctx, identifiers...); party != "" || err != nil {
		return party, err
	}
	var terms search.Terms
	for _, name := range Types {
		for _, id := range identifiers {
			terms.Any = append(terms.Any, search.Coded(name, []string{"identifier"}, fhir.Coding{System: id.System, Code: id.Value}).Any...)
		}
	}
	entries, err := d.Store.Find(ctx, store.Everyone, terms)
	if err != nil {
		return "", err
	}
	return d.sole(ctx, entries, steps)
}

func (d Directory) sole(ctx context.Context, entries []*store.Record, steps int) (order.PartyID, error) {
	parties, err := d.parties(ctx, entries, steps)
	if len(parties) != 1 {
		return "", err
	}
	return parties[0], err
}

// parties returns the parties that the entries in use belong to.
func (d Directory) parties(ctx context.Context, entries []*store.Record, steps int) ([]order.PartyID, error) {
	var parties []order.PartyID
	for _, entry := range entries {
		if !entry.Routes || !d.inUse(entry.Resource) {
			continue
		}
		party, err := d.partyOf(ctx, entry, steps)
		if err != nil {
			return nil, err
		}
		if party != "" && !slices.Contains(parties, party) {
			parties = append(parties, party)
		}
	}
	return parties, nil
}

func (d Directory) inUse(entry *fhir.Resource) bool {
	for _, period := range entry.Typed("period") {
		if span, ok := period.Span(d.Store.Zone()); ok && (time.Now().Before(span.Low) || !time.Now().Before(span.High)) {
			return false
		}
	}
	return entry.Get("active") == nil || entry.Get("active").True()
}

func (d Directory) partyOf(ctx context.Context, entry *store.Record, steps int) (order.PartyID, error) {
	switch entry.Ref.Type {
	case "Practitioner":
		roles, err := d.Store.Find(ctx, store.Everyone, search.Referring("PractitionerRole", "practitioner", entry.Ref))
		if err != nil {
			return "", err
		}
		return d.sole(ctx, roles, steps)
	case "Organization":
		if party, err := d.Registered(ctx, entry.Resource); party != "" || err != nil {
			return party, err
		}
	}
	return d.For("").resolve(ctx, entry.Resource, entry.Resource.Get(belongsTo[entry.Ref.Type]), steps-1)
}

// Registered returns the party that an Organization is, by its id or by a
// registered identifier, or "".
func (d Directory) Registered(ctx context.Context, organization *fhir.Resource) (order.PartyID, error) {
	id := order.PartyID(organization.ID())
	if registered, err := d.Store.IsParty(ctx, id); registered || err != nil {
		return id, err
	}
	return d.Store.PartyKnownAs(ctx, organization.Identifiers()...)
}

// Listed returns the parties with a HealthcareService for the work that a Task
// asks for. The Request is nil if the Task has none on this server.
func (d Directory) Listed(ctx context.Context, request, task *fhir.Resource) ([]order.PartyID, error) {
	var classes []fhir.Coding
	if ordered, ok := fhir.AsRequest(request); ok {
		classes = ordered.Classes()
	} else {
		classes = fhir.Codings(task.Value().All("code")...)
	}
	classes = append(classes, fhir.Codings(task.Value().All("performerType")...)...)
	return d.serving(ctx, []string{"service-type", "service-category", "specialty"}, classes)
}

// Offering returns the parties with a HealthcareService whose type is one of the very services.
func (d Directory) Offering(ctx context.Context, services []fhir.Coding) ([]order.PartyID, error) {
	return d.serving(ctx, []string{"service-type"}, services)
}

func (d Directory) serving(ctx context.Context, params []string, codes []fhir.Coding) ([]order.PartyID, error) {
	services, err := d.Store.Find(ctx, store.Everyone, search.Coded("HealthcareService", params, codes...))
	if err != nil {
		return nil, err
	}
	return d.parties(ctx, services, maxSteps)
}
