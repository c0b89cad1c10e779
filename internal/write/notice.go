package write

import (
	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Notice is something that a sync cycle has to tell a party. It changes no order.
type Notice struct {
	Code, Text string
	To         order.PartyID
	// About and Subject are empty if it is about no order.
	About   order.TaskID
	Subject fhir.Ref
}

// SendNotice writes a notice as a Communication that its recipient reads.
func SendNotice(tx *store.Tx, base fhir.Base, n Notice) {
	if !n.To.IsParty() {
		return
	}
	category := fhir.Coding{System: compose.SystemNotice, Code: n.Code}
	message := compose.Message{Category: category, About: n.About, From: order.Server, To: n.To, Texts: []string{n.Text}}
	resource := compose.Communication(message, n.Subject, tx.Now())
	if n.About == "" {
		resource.Set("about", nil)
	}
	record := store.NewRecord(newRef(resource.Type()), order.Server)
	record.Readers = []order.PartyID{n.To}
	tx.Put(record, resource, base)
}
