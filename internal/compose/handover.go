package compose

import "github.com/orderloop/orderloop/internal/fhir"

// ExtensionAssignee names, on the Provenance of a hand-over, the person who has the order from then on.
const ExtensionAssignee = "urn:orderloop:assignee"

// HandOver records that an order was handed to a person, or with nil to nobody.
func HandOver(c Change, to *fhir.Element) *fhir.Resource {
	provenance, said := Provenance(c), "It is now nobody's."
	if to != nil {
		provenance.SetExtension(ExtensionAssignee, "valueReference", to)
		said = "It is now with " + to.Get("display").String() + "."
	}
	return provenance.Set("reason", fhir.List(append([]*fhir.Element{fhir.TextConcept(said)}, provenance.All("reason")...)...))
}
