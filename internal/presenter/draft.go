package presenter

import (
	"context"
	"net/url"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Proposal drafts an alternative to an order's Request. Only a prescription or a
// device keeps its type, since the others need more than words to be valid.
func (p *Presenter) Proposal(o *Order, service string) *fhir.Resource {
	if o.Request == nil {
		return nil
	}
	original, _ := fhir.AsRequest(p.read[o.stored.Request.Ref].Resource)
	kind := original.Type()
	if kind != "MedicationRequest" && kind != "DeviceRequest" {
		kind = "ServiceRequest"
	}
	proposal, _ := fhir.AsRequest(fhir.New(kind))
	return proposal.Set("status", fhir.Text("active")).Set("intent", fhir.Text("proposal")).Set("priority", original.Get("priority").Clone()).
		Set(proposal.Facts.Service[0], fhir.TextConcept(service)).Set("subject", proposal.Borrow(original.Resource, original.Subject()))
}

// PatientsNumbered returns a party's own patients that have an identifier, in any system.
func (p *Presenter) PatientsNumbered(ctx context.Context, party order.PartyID, number string) ([]*fhir.Resource, error) {
	q, err := p.Parser().Parse("Patient", url.Values{"identifier": {search.Escape(strings.TrimSpace(number))}})
	if err != nil {
		return nil, err
	}
	page, err := p.Store.Search(ctx, party, q)
	var patients []*fhir.Resource
	for _, record := range page.Records {
		if record.Creator == party {
			p.read[record.Ref], patients = record, append(patients, record.Resource)
		}
	}
	return patients, err
}
