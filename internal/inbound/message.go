package inbound

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// Message is a translated message.
type Message struct {
	*Translator
	// Concerns holds the Requests and Tasks here that the message is about.
	Concerns []fhir.Ref

	warnings []fhir.Issue
}

// ReadMessage translates a message Bundle from the partner whose view it is given.
// A response places no order, and need not be about one.
func ReadMessage(ctx context.Context, v query.View, bundle *fhir.Resource, event config.Event, isResponse bool) (Message, error) {
	r := &messageReader{Translator: NewTranslator(v), event: event, isResponse: isResponse}
	if err := r.read(ctx, bundle); err != nil {
		return Message{}, err
	}
	return Message{Translator: r.Translator, Concerns: r.concerns, warnings: r.warnings}, nil
}

// messageReader translates one message. Which side sent it follows from the orders that it matches.
type messageReader struct {
	*Translator
	event      config.Event
	isResponse bool
	header     *entry
	entries    []*entry
	// byName gives the first entry that has each URL, or each type and id.
	byName map[string]*entry
	// anchor goes into the ids of entries that have no identifier.
	anchor string
	// concerns holds the Requests and Tasks that it is about.
	concerns []fhir.Ref
	// fulfilling is set if it is about an order that the sender was asked to fulfil.
	fulfilling bool
	// answered holds the Request, or else the Task, of each order that MessageHeader.response names.
	answered []*store.Record
	// encounter is the Encounter by which a response says how the work stands, or nil.
	encounter *entry
	// held holds the Requests that are put on hold again at its end.
	held []*store.Record
	// warnings says what was not taken in, and what reaches no order.
	warnings []fhir.Issue
}

func (r *messageReader) read(ctx context.Context, bundle *fhir.Resource) (err error) {
	if at, ok := fhir.ParseSpan(bundle.Get("timestamp").String(), r.db.Zone()); ok {
		r.asOf = at.Low
	}
	if r.listEntries(bundle); r.header == nil || r.header.Resource == nil {
		return nil // A partner's receipt may be empty.
	}
	if err := r.matchAll(ctx, bundle); err != nil {
		return err
	}
	if receipt, err := r.checkMatched(); receipt || err != nil {
		return err
	}
	r.envelope = write.Envelope{IDs: messageIDs(bundle, r.header), Anchor: r.anchor, Concerns: r.concerns}
	if !r.fulfilling {
		r.envelope.Concerns = r.ownOrders()
		if r.envelope.Receiver, err = r.receivingParty(ctx); err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		if err := r.liftHold(ctx, e); err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		if err := r.translate(e, func() error { return r.readEntry(ctx, e) }); err != nil {
			return err
		}
	}
	for _, request := range r.held {
		r.Operate(request.Ref, order.Suspend, request.Resource.StatusReason())
	}
	return r.readEncounter(ctx)
}

func (r *messageReader) readEntry(ctx context.Context, e *entry) error {
	switch {
	case e.isTask():
		return r.readTask(ctx, e)
	case e.isRequest():
		return r.readRequest(ctx, e)
	default:
		r.readOther(e)
		return nil
	}
}

// translate runs read, and marks the interactions that it adds as made from an entry.
func (r *messageReader) translate(e *entry, read func() error) error {
	first := len(r.interactions)
	err := read()
	for i := first; i < len(r.interactions); i++ {
		r.interactions[i].Item = e.position
	}
	return err
}

// checkMatched refuses a message that can do nothing for any order, unless it is only a receipt.
func (r *messageReader) checkMatched() (receipt bool, err error) {
	places := r.event == config.NewOrder && !r.isResponse
	matchesOrder := slices.ContainsFunc(r.entries, func(e *entry) bool { return isOrder(e) && e.stored != nil })
	switch {
	case r.fulfilling || matchesOrder:
		return false, nil
	case !places && r.reportsWork():
		return false, fhir.Errorf(fhir.Invalid,
			"The message matches no order of yours by its business identifiers, our ids or MessageHeader.response. Nothing was stored.")
	case r.isResponse:
		for _, e := range r.entries {
			r.warn(e, "was not stored, because nothing in the response matches an order of yours.")
		}
		return true, nil
	case !slices.ContainsFunc(r.entries, isOrder):
		return false, fhir.Errorf(fhir.Invalid, "The message holds neither a Request nor a Task. Nothing was stored.")
	case !slices.ContainsFunc(r.entries, func(e *entry) bool { return r.mayLeadToOrder(e, places) }):
		// An update is kept only so that the order which it has overtaken can find it.
		return false, fhir.Errorf(fhir.Invalid,
			"The message places no order and matches none, so it would change nothing. %s Nothing was stored.", howToMatch)
	default:
		return false, nil
	}
}

// mayLeadToOrder reports whether an entry that is new to us may be ordered now, or be recognised when it is.
func (r *messageReader) mayLeadToOrder(e *entry, places bool) bool {
	request, isRequest := fhir.AsRequest(e.Resource)
	switch {
	case isOrder(e) && (len(e.Identifiers()) > 0 || e.server() != ""):
		return true
	case isRequest:
		return places && !request.State().Ended() && (e.inFocus || !e.isMentioned())
	default:
		return e.isTask() && IsNewWork(e.Resource)
	}
}

// ownOrders returns the Requests and Tasks that a placer's message is for, without those that it gives as background.
func (r *messageReader) ownOrders() (refs []fhir.Ref) {
	for _, e := range r.entries {
		if isOrder(e) && (e.inFocus || !e.isMentioned()) {
			refs = append(refs, e.ref)
		}
	}
	return refs
}

// revertsFinalResult reports whether a message with no time would make a final result preliminary again.
func (r *messageReader) revertsFinalResult(e *entry) bool {
	return r.asOf.IsZero() && e.stored.Resource.EventState() == fhir.EventCompleted &&
		slices.Contains([]fhir.EventStatus{fhir.EventPreparation, fhir.EventInProgress}, e.EventState())
}

// reportsWork says whether the message reports work done, or declined.
func (r *messageReader) reportsWork() bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool {
		underWay := e.isTask() && ChangeRequestKind(e.Resource) == "" && !IsNewWork(e.Resource) &&
			e.Status() != string(order.Cancelled) && !r.isResponse
		declines := r.isResponse && e.Type() == "Encounter" && e.Status() == "cancelled"
		return underWay || declines || (len(e.Origins()) > 0 && e.EventState() != "" && e.Type() != "Observation")
	})
}

// putEntry stores an entry as the sender's own, and returns what is stored.
func (r *messageReader) putEntry(e *entry) *fhir.Resource {
	resource := r.Localise(e.Resource, e.server())
	if e.answers != nil && fhir.IsRequestType(e.answers.Ref.Type) {
		resource.AddOrigin(e.answers.Ref)
	}
	r.put(e.ref, resource, e.source())
	return resource
}

// messageIDs returns the ids by which a response may name a message. FHIR says the MessageHeader's, and NHS BaRS and EPS the Bundle's.
func messageIDs(bundle *fhir.Resource, header *entry) []string {
	ids := []string{header.ID(), bundle.ID(), strings.TrimPrefix(bundle.First("identifier.value").String(), "urn:uuid:")}
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return !fhir.ValidID(id) })
}
