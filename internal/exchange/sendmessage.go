package exchange

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

const systemEvents = "http://hl7.org/fhir/uv/cow/CodeSystem/message-header-event"

// sendMessage is options D and J, in either direction. Each message holds the
// whole of the order as it now is, so one that is lost is made up for by the next.
func (s *taskSync) sendMessage(ctx context.Context) error {
	toFulfiller := s.channel.Kind == store.Send
	event := config.OrderUpdate
	if toFulfiller && s.state.Message == "" {
		if !s.stillWanted() && s.state.MessageAttempt.IsZero() {
			return s.acceptChangeRequests(ctx, "The order had not reached the fulfiller's system.", order.Cancellation)
		}
		if s.stillWanted() { // Otherwise the order may have arrived, and must not be given again in order to stop it.
			event = config.NewOrder
		}
	}
	records, err := s.messageContents(ctx)
	if err != nil {
		return err
	}
	var entries, changes []*fhir.Element
	var latest time.Time
	for _, record := range records {
		resource, err := s.export(ctx, record)
		if err != nil {
			return err
		}
		if toFulfiller && record.Ref.Type == "Task" {
			owner := s.owner(s.task.Fulfiller).Get("reference").String()
			resource.Set("owner", fhir.Reference(inbound.AbsoluteLink(owner, s.client.Base)))
		}
		entries = append(entries, s.entryOf(record, resource))
		if changes = append(changes, s.changesToSend(record, resource)); record.Updated.After(latest) {
			latest = record.Updated
		}
	}
	if !toFulfiller && s.taskRecord.Version == 1 && s.task.Status == order.Requested {
		return nil
	}
	content := fhir.List(changes...)
	if event == config.NewOrder {
		s.state.NewOrder.offer(content, !s.state.MessageAttempt.IsZero())
	}
	if event == config.NewOrder && s.state.NewOrder == inDoubt {
		// A partner that has an earlier new-order may pass this one over as a repeat, so an update follows it.
		if err := s.postMessage(ctx, event, entries, latest); err != nil {
			return err
		}
		s.state.Message = inDoubt
		return s.sendMessage(ctx)
	}
	return ifChanged(&s.state.Message, content, func() error { return s.postMessage(ctx, event, entries, latest) })
}

// messageContents returns the Task, its change requests, the Request, the results, and the parts of those.
func (s *taskSync) messageContents(ctx context.Context) ([]*store.Record, error) {
	records := slices.DeleteFunc([]*store.Record{s.taskRecord, s.request}, func(r *store.Record) bool { return r == nil })
	var refs []fhir.Ref
	for _, change := range s.changeRequests() {
		refs = append(refs, change.ID.Ref())
	}
	if s.channel.Kind == store.Report {
		results, err := s.results(ctx)
		if err != nil {
			return nil, err
		}
		records = append(records, results...)
	} else {
		links := s.taskRecord.Resource.Links(func(element string) bool { return element == "input" || element == "for" })
		refs = slices.Concat(refs, s.taskRecord.Locals(links...), s.order.Enclosed)
	}
	for done := 0; done < len(records) && len(records) < inbound.MaxFetched; refs = nil {
		for ; done < len(records); done++ {
			if s.channel.Kind == store.Send || records[done] != s.request {
				refs = append(refs, records[done].Locals(records[done].Resource.Parts()...)...)
			}
		}
		more, err := s.Store.ReadAll(ctx, s.channel.Party, slices.DeleteFunc(refs, func(ref fhir.Ref) bool {
			return slices.ContainsFunc(records, func(r *store.Record) bool { return r.Ref == ref })
		})...)
		if err != nil {
			return nil, err
		}
		records = append(records, more...)
	}
	return records, nil
}

// changesToSend is the part of a resource that calls for a message when it changes. The rest is the partner's own, and would only echo.
func (s *taskSync) changesToSend(record *store.Record, resource *fhir.Resource) *fhir.Element {
	t, toFulfiller := s.order.Task(order.TaskID(record.Ref.ID)), s.channel.Kind == store.Send
	switch {
	case record.Ref.Type != "Task" || t == nil:
		if record.Creator == s.channel.Party {
			return nil
		}
		return fhir.Text(record.Ref.String() + strconv.Itoa(record.Version))
	case !t.Kind.IsWork() && toFulfiller:
		return fhir.List(fhir.Text(string(t.ID)), fhir.Boolean(t.Status == order.Cancelled))
	case !t.Kind.IsWork() && t.Open():
		return nil
	case toFulfiller:
		return s.placerPart(resource)
	default:
		return pick(resource, fulfillerElements...)
	}
}

// postMessage sends a message, and takes in what the answer says. The same content makes the same message.
func (s *taskSync) postMessage(ctx context.Context, event config.Event, entries []*fhir.Element, at time.Time) error {
	id := s.channel.ID.String() + "." + inbound.ShortHash(fhir.List(entries...))
	if event == config.OrderUpdate && s.state.NewOrder == inDoubt { // A new-order may have had the same content.
		id += ".u"
	}
	message := s.outgoing(id, fhir.Coding{System: systemEvents, Code: string(event)}, at, entries)
	if s.channel.Kind == store.Send { // Some guides answer by the Bundle's id, which does not hold the channel's.
		if err := s.Store.Write(ctx, func(tx *store.Tx) error {
			tx.NoteAnswerable(s.channel.Party, message.ID(), s.order.ID)
			return nil
		}); err != nil {
			return err
		}
	}
	attempted := !s.state.MessageAttempt.IsZero()
	s.state.MessageAttempt, s.active = time.Now(), true
	if err := s.saveState(ctx); err != nil {
		return err
	}
	answer, err := s.client.Exchange(ctx, http.MethodPost, s.client.URL("$process-message"), message)
	if err == nil {
		err = checkReceipt(answer, message)
	}
	if fhirclient.Harmless(err) && !attempted {
		s.state.MessageAttempt = time.Time{}
	}
	if err != nil || answer.Resource == nil || answer.Get("type").String() != "message" {
		return err
	}
	if refusal := refusalIn(answer.Resource); refusal != nil {
		return refusal
	}
	if s.channel.Kind != store.Send {
		return nil
	}
	// Option J answers with the Task. An answer that is about nothing else is only a receipt.
	response, err := inbound.ReadMessage(ctx, s.view(), answer.Resource, config.OrderUpdate, true)
	if err != nil {
		return err
	}
	return s.apply(ctx, response.Translator)
}
