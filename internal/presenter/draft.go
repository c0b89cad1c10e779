package presenter

import "github.com/orderloop/orderloop/internal/fhir"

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
