package write

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// addToThread has an order know of a message from one side of a Task: the other side has it to read, and its sender
// has read those that it is in response to.
func (x *results) addToThread(o *lockedOrder, t *order.Task, message *store.Record, kind order.MessageKind) error {
	next, to := o.Order.Order, o.Correspondent(t, x.caller)
	for _, earlier := range message.Targets(message.Resource.All("inResponseTo")...) {
		next = order.RecordRead(next, x.caller, earlier.ID)
	}
	switch {
	case kind == order.ReadReceipt:
	case to == "":
		return fhir.Errorf(fhir.Conflict, "The message would reach nobody, because nobody else has this work now. Nothing was sent.").
			At("Communication.about")
	default:
		next = order.RecordMessage(next, order.Unread{To: to, Task: t.ID, ID: message.Ref.ID})
		if message.Version == 1 {
			x.messages = append(x.messages, addressed{to, message.Ref})
		}
	}
	if !slices.Equal(next.Unread, o.Unread) {
		o.Order.Order = next
		x.orders.markToSave(o, order.Message, t.ID)
	}
	return nil
}

// addressed is a party's message, with the party that it is for.
type addressed struct {
	to      order.PartyID
	message fhir.Ref
}
