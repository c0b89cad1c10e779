// Package desk puts orders into the words that staff read, for the console and
// the terminal alike. Everything is read with the viewer's own rights.
package desk

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/view"
)

// Desk is one viewer's, for one page.
type Desk struct {
	view.View
	Now     time.Time
	Parties []Party
	// read holds what has been looked up, and nil for what the viewer cannot read.
	read map[fhir.Ref]*store.Record
}

// Party is a party by its name. One that is not registered has no id.
type Party struct {
	ID   order.PartyID `json:"id,omitempty"`
	Name string        `json:"name"`
}

// Open returns a viewer's desk.
func Open(ctx context.Context, v view.View) (*Desk, error) {
	d := &Desk{View: v, Now: time.Now(), read: map[fhir.Ref]*store.Record{}}
	parties, err := v.Store.Parties(ctx)
	for _, party := range parties {
		d.Parties = append(d.Parties, Party{party.ID, party.Name})
	}
	slices.SortStableFunc(d.Parties, func(a, b Party) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	return d, err
}

// Party names a party, the operator or the server.
func (d *Desk) Party(id order.PartyID) Party {
	if i := slices.IndexFunc(d.Parties, func(p Party) bool { return p.ID == id }); i >= 0 {
		return d.Parties[i]
	}
	return Party{id, cmp.Or(map[order.PartyID]string{order.Operator: "The operator", order.Server: "Orderloop"}[id], string(id))}
}

// load reads resources in one query, so that later look-ups need none.
func (d *Desk) load(ctx context.Context, refs ...fhir.Ref) error {
	refs = slices.DeleteFunc(slices.Clone(refs), func(ref fhir.Ref) bool { _, known := d.read[ref]; return known || ref.IsZero() })
	records, err := d.Store.ReadAll(ctx, d.Actor.Party, refs...)
	for _, ref := range refs {
		d.read[ref] = nil
	}
	for _, record := range records {
		interaction.Redact(d.Scopes, record.Resource)
		d.read[record.Ref] = record
	}
	return err
}

// loadLinked loads what the loaded resources refer to in the named elements.
func (d *Desk) loadLinked(ctx context.Context, from []fhir.Ref, elements ...string) ([]fhir.Ref, error) {
	var refs []fhir.Ref
	for _, ref := range from {
		if record := d.read[ref]; record != nil {
			refs = append(refs, record.Locals(record.Resource.Links(func(element string) bool { return slices.Contains(elements, element) })...)...)
		}
	}
	return refs, d.load(ctx, refs...)
}

// target returns the loaded or contained resource that a Reference names, or nil.
func (d *Desk) target(in *store.Record, reference *fhir.Element) *store.Record {
	if id, ok := strings.CutPrefix(reference.Get("reference").String(), "#"); ok && in.Resource.Contained(id) != nil {
		return &store.Record{Resource: in.Resource.Contained(id)}
	}
	for _, ref := range in.Targets(reference) {
		return d.read[ref]
	}
	return nil
}

// Read returns what the page was made from.
func (d *Desk) Read() []*store.Record {
	var records []*store.Record
	for _, record := range d.read {
		if record != nil {
			records = append(records, record)
		}
	}
	return records
}
