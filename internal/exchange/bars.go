package exchange

import "github.com/orderloop/orderloop/internal/fhir"

// barsReason is where NHS BaRS, which has one event for all three, says whether a message places, changes or deletes an order.
func barsReason(header *fhir.Resource) string {
	for _, c := range fhir.Codings(header.All("reason")...) {
		if c.System == "https://fhir.nhs.uk/CodeSystem/message-reason-bars" {
			return c.Code
		}
	}
	return ""
}

// checkDeletion refuses a placer's message that says to delete a referral but ends none, which would otherwise pass as an update.
func checkDeletion(bundle, header *fhir.Resource) error {
	if barsReason(header) != "delete" || header.Has("response") {
		return nil
	}
	for _, entry := range bundle.All("entry.resource") {
		if r := fhir.AsResource(entry); r != nil && r.Type() == "ServiceRequest" {
			if request, ok := fhir.AsRequest(r); ok && request.State().Ended() {
				return nil
			}
		}
	}
	return fhir.Errorf(fhir.Invalid, "The message's reason is delete, but it ends no ServiceRequest. "+
		"Send the ServiceRequest with status revoked or entered-in-error.").At("Bundle.entry[0].resource.reason")
}
