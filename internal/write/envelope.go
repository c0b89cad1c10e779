package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/store"
)

// Envelope is what a message says as a whole, beside its entries.
type Envelope struct {
	// IDs holds the ids by which a response may name the message.
	IDs []string `json:"ids,omitempty"`
	// Anchor went into the ids of its entries that have no identifier.
	Anchor string `json:"anchor,omitempty"`
	// Receiver is the party that it is addressed to, which gets the work whose performer is no party.
	Receiver order.PartyID `json:"receiver,omitempty"`
	// Concerns holds the Requests and Tasks that it is about.
	Concerns []fhir.Ref `json:"concerns,omitempty"`
}

// openEnvelope attaches a message's entries to its orders, and lets their fulfillers answer it by its id.
func (x *execution) openEnvelope(ctx context.Context) error {
	envelope := x.cmd.Envelope
	if len(envelope.Concerns) == 0 {
		return nil
	}
	records, err := x.tx.ReadAll(ctx, x.caller, envelope.Concerns...)
	if err != nil {
		return err
	}
	var placed, fulfilled []*lockedOrder
	for _, id := range store.OrdersOf(records) {
		o, err := x.orders.get(ctx, id)
		if err != nil {
			return err
		}
		if o.Placer != x.caller {
			if o.lastWorkOf(x.caller) != nil {
				fulfilled = append(fulfilled, o)
			}
			continue
		}
		if placed = append(placed, o); o.isNew {
			o.Anchor = envelope.Anchor
		}
		for _, party := range without(o.Involved(), []order.PartyID{x.caller}) {
			for _, message := range envelope.IDs {
				x.tx.NoteAnswerable(party, message, o.ID)
			}
		}
	}
	if len(fulfilled) == 0 {
		return x.attachEntries(ctx, placed)
	}
	// What names no order could be meant for any one of several placers, and so goes to none.
	if len(placed) > 0 || slices.ContainsFunc(fulfilled, func(o *lockedOrder) bool { return o.Placer != fulfilled[0].Placer }) {
		return x.attachEntries(ctx, nil)
	}
	return x.attachEntries(ctx, fulfilled)
}

// attachEntries gives each of the orders those entries of the message that are about its patient.
func (x *execution) attachEntries(ctx context.Context, orders []*lockedOrder) error {
	linked, parts := map[fhir.Ref]bool{}, map[fhir.Ref]bool{}
	var written []*entry
	for _, e := range x.entries {
		if record := x.tx.Held(e.Target); e.Kind == interaction.Update && record.Exists() {
			written = append(written, e)
			for _, ref := range record.Locals(record.Resource.Links(attaches)...) {
				linked[ref] = true
			}
			for _, ref := range partsOf(record) {
				parts[ref] = true
			}
		}
	}
	fromFulfiller := len(orders) > 0 && orders[0].Placer != x.caller
	attached := map[order.ID][]fhir.Ref{}
	for _, e := range written {
		record := x.tx.Held(e.Target)
		answers := len(record.Resource.Origins()) > 0
		// A fulfiller's result goes to the order that it names, and its parts go with it.
		if !x.mayBeAttached(record) || (fromFulfiller && (answers || parts[record.Ref])) {
			continue
		}
		takers, err := x.ordersTaking(ctx, record, orders)
		if err != nil {
			return err
		}
		for _, o := range takers {
			attached[o.ID] = append(attached[o.ID], record.Ref)
		}
		if len(takers) == 0 && !linked[record.Ref] && !answers {
			e.answer.warn("The " + record.Ref.Type + " was stored, but nobody else reads it: it is not known to be about the patient " +
				"of an order in the message, or it belongs with other orders. To share it, name it in the Request or the Task.")
		}
	}
	for _, o := range orders {
		var err error
		if fromFulfiller {
			err = x.grants.grant(ctx, o.ID, []order.PartyID{o.Placer}, attachment{from: x.caller, refs: attached[o.ID], about: o.Order})
		} else {
			err = x.grants.enclose(ctx, o, attached[o.ID]...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mayBeAttached reports whether a record is the caller's word about somebody, and no order or one that is meant to be.
func (x *execution) mayBeAttached(record *store.Record) bool {
	if request, is := fhir.AsRequest(record.Resource); is && len(request.Performers()) > 0 && !request.State().Ended() {
		return false
	}
	return record.Creator == x.caller && record.Order == "" && record.Ref.Type != "Patient" && record.Ref.Type != "Task" &&
		record.Resource.About() != nil
}

// ordersTaking returns those of the orders whose patient a record is about, unless it would show them another order.
func (x *execution) ordersTaking(ctx context.Context, record *store.Record, orders []*lockedOrder) ([]*lockedOrder, error) {
	if len(orders) == 0 {
		return nil, nil
	}
	links := record.Locals(record.Resource.Links(attaches)...)
	named, err := x.tx.ReadAll(ctx, x.caller, slices.DeleteFunc(links, func(ref fhir.Ref) bool {
		return ref.Type != "Task" && !fhir.IsRequestType(ref.Type)
	})...)
	if err != nil {
		return nil, err
	}
	held, err := x.ordersAmongParts(ctx, record)
	if err != nil {
		return nil, err
	}
	var takers []*lockedOrder
	for _, o := range orders {
		ids := store.OrdersOf(named)
		if (len(ids) > 0 && !slices.Contains(ids, o.ID)) || slices.ContainsFunc(held, func(id order.ID) bool { return id != o.ID }) {
			continue
		}
		match, _, err := x.compareWith(ctx, o.Order, x.view.Mention(record, record.Resource, record.Resource.About()))
		if err != nil {
			return nil, err
		}
		if match == patient.Same {
			takers = append(takers, o)
		}
	}
	return takers, nil
}

// ordersAmongParts returns the orders whose Requests would be shared along with a record, as those in a List are.
func (x *execution) ordersAmongParts(ctx context.Context, record *store.Record) ([]order.ID, error) {
	all := []*store.Record{record}
	for done := 0; done < len(all); done++ {
		more, err := x.tx.ReadAll(ctx, x.caller, slices.DeleteFunc(partsOf(all[done]), func(ref fhir.Ref) bool {
			return ref.Type == "Task" || ref.Type == "Patient" || hasRef(all, ref)
		})...)
		if err != nil {
			return nil, err
		}
		all = append(all, more...)
	}
	return store.OrdersOf(all), nil
}
