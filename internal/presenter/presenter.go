// Package presenter puts orders into the words that staff read, for the console and
// the terminal alike. Everything is read with the viewer's own rights.
package presenter

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// Presenter is one viewer's, for one page.
type Presenter struct {
	query.View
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

// Open returns a viewer's presenter.
func Open(ctx context.Context, v query.View) (*Presenter, error) {
	p := &Presenter{View: v, Now: time.Now(), read: map[fhir.Ref]*store.Record{}}
	parties, err := v.Store.Parties(ctx)
	for _, party := range parties {
		p.Parties = append(p.Parties, Party{party.ID, party.Name})
	}
	slices.SortStableFunc(p.Parties, func(a, b Party) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	return p, err
}

// Party names a party, the operator or the server.
func (p *Presenter) Party(id order.PartyID) Party {
	if i := slices.IndexFunc(p.Parties, func(p Party) bool { return p.ID == id }); i >= 0 {
		return p.Parties[i]
	}
	return Party{id, cmp.Or(map[order.PartyID]string{order.Operator: "The operator", order.Server: "Orderloop"}[id], string(id))}
}

// load reads resources in one query, so that later look-ups need none.
func (p *Presenter) load(ctx context.Context, refs ...fhir.Ref) error {
	refs = slices.DeleteFunc(slices.Clone(refs), func(ref fhir.Ref) bool { _, known := p.read[ref]; return known || ref.IsZero() })
	records, err := p.Store.ReadAll(ctx, p.Actor.Party, refs...)
	for _, ref := range refs {
		p.read[ref] = nil
	}
	for _, record := range records {
		interaction.Redact(p.Scopes, record.Resource)
		p.read[record.Ref] = record
	}
	return err
}

// loadLinked loads what the loaded resources refer to in the named elements.
func (p *Presenter) loadLinked(ctx context.Context, from []fhir.Ref, elements ...string) error {
	var refs []fhir.Ref
	for _, ref := range from {
		if record := p.read[ref]; record != nil {
			refs = append(refs, record.Locals(record.Resource.Links(func(element string) bool { return slices.Contains(elements, element) })...)...)
		}
	}
	return p.load(ctx, refs...)
}

// target returns the loaded or contained resource that a Reference names, or nil.
func (p *Presenter) target(in *store.Record, reference *fhir.Element) *store.Record {
	if id, ok := strings.CutPrefix(reference.Get("reference").String(), "#"); ok && in.Resource.Contained(id) != nil {
		return &store.Record{Resource: in.Resource.Contained(id)}
	}
	for _, ref := range in.Targets(reference) {
		return p.read[ref]
	}
	return nil
}

// Read returns what the page was made from.
func (p *Presenter) Read() []*store.Record {
	var records []*store.Record
	for _, record := range p.read {
		if record != nil {
			records = append(records, record)
		}
	}
	return records
}
