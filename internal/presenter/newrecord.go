package presenter

import (
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// This file gives the console what it needs of an order to write a resource for it.

// Subject returns a Reference to the order's patient for use in a new resource, or nil if the order is for no person.
func (p *Presenter) Subject(o *Order, in *fhir.Resource) *fhir.Element {
	holder, reference := p.subject(o)
	if holder == nil {
		return nil
	}
	if kind := holder.Resource.TargetType(reference); kind != "Patient" && kind != "" {
		return nil
	}
	return in.Borrow(holder.Resource, reference)
}

// Requests returns those of the order's Requests that have not ended, or else the one in front. It is empty if none is on this server.
func (o *Order) Requests() (requests []fhir.Request) {
	for i, record := range o.requests {
		if request, _ := fhir.AsRequest(record.Resource); i == 0 || !request.State().Ended() {
			requests = append(requests, request)
		}
	}
	return requests
}

// Copy returns a copy of a resource that the page shows, to be changed and written back.
func (p *Presenter) Copy(target *Target) *fhir.Resource {
	_, ref, _ := fhir.SplitLiteral(target.Ref)
	return p.read[ref].Resource.Clone()
}

// Work returns the viewer's own open work on the order, or nil.
func (o *Order) Work() *Task {
	for i, t := range o.Tasks {
		if t.Open && t.Kind.IsWork() && t.Owner.ID == o.actor.Party && (t.Kind != order.SubTask || t.Ref == o.Task) {
			return &o.Tasks[i]
		}
	}
	return nil
}
