package inbound

import (
	"context"
	"strings"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// receiver returns the Reference to the message's receiver, or nil.
func (r *messageReader) receiver() *fhir.Element {
	return r.Localise(r.header.Resource, r.header.server()).First("destination.receiver")
}

// receivingParty returns the party that the message is addressed to, or "" if that is no party, or the sender.
func (r *messageReader) receivingParty(ctx context.Context) (order.PartyID, error) {
	holder, addresses := fhir.New("MessageHeader"), []*fhir.Element{r.receiver()}
	if e := r.target(r.header, r.header.First("destination.receiver")); e != nil { // It is not stored yet.
		holder.Add("contained", r.Localise(e.Resource, e.server()).Set("id", fhir.Text("receiver")).Element)
		addresses = append(addresses, fhir.Reference("#receiver"))
	}
	// NHS BaRS gives a service's directory identifier as its endpoint.
	if system, value, ok := strings.Cut(r.header.First("destination.endpoint").String(), "|"); ok {
		addresses = append(addresses, fhir.Object(fhir.Field("identifier", fhir.Identifier{System: system, Value: value}.Element())))
	}
	for _, address := range addresses {
		party, err := directory.Directory{Store: r.db, Base: r.base}.Resolve(ctx, holder, address)
		if (party != "" && party != r.party) || err != nil {
			return party, err
		}
	}
	return "", nil
}
