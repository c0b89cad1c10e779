package presenter

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Requisition is what a printed requisition says beyond its order.
type Requisition struct {
	Date       string
	Sex, Phone string
	// Clinic and Provider say how to reach each.
	Clinic, Provider []string
	// Facts holds those of the Request that mean something on paper.
	Facts []Fact
	// Others holds the open orders that were placed with this one, for the same patient and provider.
	Others []Row
}

// Requisition returns what is printed for an order.
func (p *Presenter) Requisition(ctx context.Context, o *Order) (r Requisition, err error) {
	if err := p.load(ctx, o.Placer.ID.Organization(), o.Fulfiller.ID.Organization()); err != nil {
		return r, err
	}
	r.Date, r.Clinic, r.Provider = o.stored.Created.In(p.Store.Zone()).Format("2 Jan 2006"), p.contactOf(o.Placer.ID),
		p.contactOf(o.Fulfiller.ID)
	if record := p.read[fhir.Ref{Type: "Patient", ID: o.PatientID}]; record != nil {
		patient := p.patientRecord(record)
		r.Sex, r.Phone = Spaced(patient.Sex), strings.Join(patient.Phones, ", ")
	}
	if o.Request != nil {
		r.Facts = slices.DeleteFunc(slices.Clone(o.Request.Facts),
			func(f Fact) bool { return f.Text == r.Date || strings.HasPrefix(f.Text, "urn:uuid:") })
	}
	r.Others, err = p.orderedWith(ctx, o.Row)
	return r, err
}

// contactOf returns the ways to reach, and the first address, of a party's Organization, which has been loaded.
func (p *Presenter) contactOf(party order.PartyID) (lines []string) {
	record := p.read[party.Organization()]
	if record == nil {
		return nil
	}
	for _, way := range telecom(record.Resource.Element) {
		lines = append(lines, way.Label+" "+way.Text)
	}
	return slices.DeleteFunc(append(lines, address(record.Resource.First("address"))), isEmpty)
}

func (p *Presenter) orderedWith(ctx context.Context, row Row) ([]Row, error) {
	record := p.read[row.requestRef]
	if record == nil || row.Fulfiller.ID == "" || row.PatientID == "" { // Each order that is on offer has a code, and so a page, of its own.
		return nil, nil
	}
	request, _ := fhir.AsRequest(record.Resource)
	group := fhir.Identifiers(request.Get(request.Facts.Group))
	if len(group) == 0 {
		return nil, nil
	}
	terms := p.terms(search.Escape(group[0].System)+"|"+search.Escape(group[0].Value), "group-or-identifier")
	ids, err := p.Store.OrdersWith(ctx, p.Actor.Party, terms)
	if err != nil || len(ids) < 2 {
		return nil, err
	}
	items, err := p.Store.Worklist(ctx, p.Actor.Party, worklist.Query{
		From: worklist.Urgent, To: worklist.Waiting, Orders: ids, Placer: row.Placer.ID, Fulfiller: row.Fulfiller.ID, Count: len(ids),
	})
	if err != nil {
		return nil, err
	}
	rows, err := p.rows(ctx, items)
	slices.SortFunc(rows, func(a, b Row) int { return int(a.Number - b.Number) })
	return slices.DeleteFunc(rows, func(r Row) bool {
		return r.Order == row.Order || r.PatientID != row.PatientID || !slices.Contains(order.OpenStatuses(), r.Status)
	}), err
}
