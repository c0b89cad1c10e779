package inbound

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// Message is a translated message.
type Message struct {
	*Translator
	// Concerns holds the Requests and Tasks here that the message is about.
	Concerns []fhir.Ref
}

// ReadMessage translates a message Bundle from the partner whose view it is given.
// A response places no order, and need not be about one.
func ReadMessage(ctx context.Context, v query.View, bundle *fhir.Resource, event config.Event, isResponse bool) (Message, error) {
	r := &messageReader{Translator: NewTranslator(v), event: event, isResponse: isResponse}
	if err := r.read(ctx, bundle); err != nil {
		return Message{}, err
	}
	return Message{Translator: r.Translator, Concerns: r.concerns}, nil
}

// messageReader translates one message. Which side sent it follows from the orders that it matches.
type messageReader struct {
	*Translator
	event      config.Event
	isResponse bool
	header     *entry
	entries    []*entry
	// anchor goes into the ids of entries that have no identifier.
	anchor string
	// concerns holds the Requests and Tasks that it is about.
	concerns []fhir.Ref
	// fulfilling is set if it is about an order that the sender was asked to fulfil.
	fulfilling bool
	// held holds the Requests that are put on hold again at its end.
	held []*store.Record
}

func (r *messageReader) read(ctx context.Context, bundle *fhir.Resource) error {
	if at, ok := fhir.ParseSpan(bundle.Get("timestamp").String(), r.db.Zone()); ok {
		r.asOf = at.Low
	}
	for i, item := range bundle.All("entry") {
		e := &entry{Resource: fhir.AsResource(item.Get("resource")), fullURL: item.Get("fullUrl").String()}
		if i == 0 {
			r.header = e
		} else if e.Resource != nil && !slices.Contains([]string{"MessageHeader", "OperationOutcome", "Subscription"}, e.Type()) {
			r.entries = append(r.entries, e)
		}
	}
	r.anchor = anchorOf(bundle, r.entries)
	if err := r.matchAll(ctx); err != nil {
		return err
	}
	places := r.event == config.NewOrder && !r.isResponse
	matchesOrder := slices.ContainsFunc(r.entries, func(e *entry) bool { return isOrder(e) && e.stored != nil })
	if !r.fulfilling && !places && (r.isResponse || r.reportsWork()) && !matchesOrder {
		if r.isResponse && !r.reportsWork() {
			return nil
		}
		return fhir.Errorf(fhir.Invalid, "The message matches no order of yours by its business identifiers. Nothing was stored.")
	}
	if !r.fulfilling && !slices.ContainsFunc(r.entries, isOrder) {
		return fhir.Errorf(fhir.Invalid, "The message holds neither a Request nor a Task. Nothing was stored.")
	}
	for _, e := range r.entries {
		if err := r.liftHold(ctx, e); err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		var err error
		switch {
		case e.Type() == "Task":
			err = r.readTask(ctx, e)
		case fhir.IsRequestType(e.Type()):
			err = r.readRequest(ctx, e)
		case e.stored == nil || (e.stored.Creator == r.party && !r.revertsFinalResult(e)):
			r.putEntry(e)
		}
		if err != nil {
			return err
		}
	}
	for _, request := range r.held {
		r.Operate(request.Ref, order.Suspend, request.Resource.StatusReason())
	}
	return nil
}

// revertsFinalResult reports whether a message with no time would make a final result preliminary again.
func (r *messageReader) revertsFinalResult(e *entry) bool {
	return r.asOf.IsZero() && e.stored.Resource.EventState() == fhir.EventCompleted &&
		slices.Contains([]fhir.EventStatus{fhir.EventPreparation, fhir.EventInProgress}, e.EventState())
}

// reportsWork says whether the message reports work done.
func (r *messageReader) reportsWork() bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool {
		underWay := e.Type() == "Task" && ChangeRequestKind(e.Resource) == "" && !IsNewWork(e.Resource) &&
			e.Status() != string(order.Cancelled) && !r.isResponse
		return underWay || (len(e.Origins()) > 0 && e.EventState() != "" && e.Type() != "Observation")
	})
}

// putEntry stores an entry as the sender's own, and returns what is stored.
func (r *messageReader) putEntry(e *entry) *fhir.Resource {
	resource := r.Localise(e.Resource, e.server())
	r.put(e.ref, resource, e.source())
	return resource
}

func (r *messageReader) receiver() *fhir.Element {
	return r.Localise(r.header.Resource, r.header.server()).First("destination.receiver")
}
