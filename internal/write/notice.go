package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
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

// SendNotice writes a notice as a Communication that its recipient reads, or is sent if it takes messages.
func SendNotice(ctx context.Context, tx *store.Tx, p *policy.Policy, base fhir.Base, n Notice) error {
	if !n.To.IsParty() {
		return nil
	}
	category := fhir.Coding{System: compose.SystemNotice, Code: n.Code}
	message := compose.Message{Category: category, About: n.About, From: order.Server, To: n.To, Texts: []string{n.Text}}
	resource := compose.Communication(message, n.Subject, tx.Now())
	if n.About == "" {
		resource.Set("about", nil)
	}
	x := newExecution(tx, p, &Command{Actor: order.ServerFor(n.To), Base: base})
	x.publish(resource, []order.PartyID{n.To})
	x.raiseAlerts()
	return x.forwardNotices(ctx)
}
