package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// forwardNotices has the notices, reminders, escalations, reviews and messages of this transaction sent on to the parties
// that take FHIR messages. Each gets a channel of its own, so one that fails holds up nothing else.
func (x *execution) forwardNotices(ctx context.Context) error {
	notices := map[order.PartyID][]fhir.Ref{}
	for _, record := range x.communications {
		category := record.Resource.First("category")
		if fhir.HasCode(category, compose.Question) || fhir.HasCode(category, compose.Reply) { // The Task carries those.
			continue
		}
		for _, recipient := range record.Targets(record.Resource.All("recipient")...) {
			notices[order.PartyID(recipient.ID)] = append(notices[order.PartyID(recipient.ID)], record.Ref)
		}
	}
	for _, m := range x.results.messages {
		notices[m.to] = append(notices[m.to], m.message)
	}
	for _, o := range x.orders.changed {
		for _, t := range o.Tasks {
			if (t.Kind == order.Escalation || t.Kind == order.Review) && t.Open() && o.before.Task(t.ID) == nil {
				notices[t.Fulfiller] = append(notices[t.Fulfiller], t.ID.Ref())
			}
		}
	}
	for party, refs := range notices {
		settings, known := x.orders.settings[party]
		if !known && party.IsParty() {
			read, err := x.tx.PartySettings(ctx, party)
			if err != nil {
				return err
			}
			settings = read[party]
		}
		if !settings.TakesMessages {
			continue
		}
		for _, ref := range refs {
			id := x.tx.StableID("notice", string(party), ref.String())
			x.tx.OpenChannel(id, store.Notice, party, store.Spec{Base: x.cmd.Base, Notice: ref}, nil)
		}
	}
	return nil
}
