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
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

const systemEvents = "http://hl7.org/fhir/uv/cow/CodeSystem/message-header-event"

// sendMessage is options D and J, in either direction. Each message holds the
// whole of the order as it now is, so one that is lost is made up for by the next.
func (l *link) sendMessage(ctx context.Context) error {
	toFulfiller := l.channel.Kind == store.Send
	event := config.OrderUpdate
	if toFulfiller && l.memory.Known["said"] == "" {
		if _, tried := l.memory.Tried["message"]; !l.wanted() && !tried {
			return l.grant(ctx, "The order had not reached the fulfiller's system.", order.Cancellation)
		}
		event = config.NewOrder
	}
	records, err := l.contents(ctx)
	if err != nil {
		return err
	}
	var entries, news []*fhir.Element
	var latest time.Time
	for _, record := range records {
		resource, err := l.export(ctx, record)
		if err != nil {
			return err
		}
		if toFulfiller && record.Ref.Type == "Task" {
			resource.Set("owner", fhir.Reference(absolute(l.owner(l.t.Fulfiller).Get("reference").String(), l.client.Base)))
		}
		fullURL := l.origin(record)
		if fullURL == "" {
			fullURL = l.base.URL(record.Ref.String())
		}
		_, ref, _ := fhir.SplitLiteral(fullURL)
		entries = append(entries, fhir.Object(fhir.Field("fullUrl", fhir.Text(fullURL)), fhir.Field("resource", resource.Set("id", fhir.Text(ref.ID)).Element)))
		if news = append(news, l.ourPart(record, resource)); record.Updated.After(latest) {
			latest = record.Updated
		}
	}
	if !toFulfiller && l.task.Version == 1 && l.t.Status == order.Requested {
		return nil
	}
	return l.ifNew("said", fhir.List(news...), func() error { return l.postMessage(ctx, event, entries, latest) })
}

// contents returns the Task, the requests about it, the Request, the results, and the parts of those.
func (l *link) contents(ctx context.Context) ([]*store.Record, error) {
	records := slices.DeleteFunc([]*store.Record{l.task, l.request}, func(r *store.Record) bool { return r == nil })
	var refs []fhir.Ref
	for _, ask := range l.asks() {
		refs = append(refs, ask.ID.Ref())
	}
	if l.channel.Kind == store.Report {
		results, err := l.results(ctx)
		if err != nil {
			return nil, err
		}
		records = append(records, results...)
	} else {
		refs = append(refs, l.task.Locals(l.task.Resource.Links(func(element string) bool { return element == "input" || element == "for" })...)...)
	}
	for done := 0; done < len(records) && len(records) < mostFetched; refs = nil {
		for ; done < len(records); done++ {
			if l.channel.Kind == store.Send || records[done] != l.request {
				refs = append(refs, records[done].Locals(records[done].Resource.Parts()...)...)
			}
		}
		more, err := l.db.ReadAll(ctx, l.channel.Party, slices.DeleteFunc(refs, func(ref fhir.Ref) bool {
			return slices.ContainsFunc(records, func(r *store.Record) bool { return r.Ref == ref })
		})...)
		if err != nil {
			return nil, err
		}
		records = append(records, more...)
	}
	return records, nil
}

// ourPart is what a resource says that is news to the partner when it changes. The rest is its own, and would only echo.
func (l *link) ourPart(record *store.Record, resource *fhir.Resource) *fhir.Element {
	t, toFulfiller := l.order.Task(order.TaskID(record.Ref.ID)), l.channel.Kind == store.Send
	switch {
	case record.Ref.Type != "Task" || t == nil:
		if record.Creator == l.channel.Party {
			return nil
		}
		return fhir.Text(record.Ref.String() + strconv.Itoa(record.Version))
	case !t.Kind.IsWork() && toFulfiller:
		return fhir.List(fhir.Text(string(t.ID)), fhir.Boolean(t.Status == order.Cancelled))
	case !t.Kind.IsWork() && t.Open():
		return nil
	case toFulfiller:
		return l.asked(resource)
	default:
		return only(resource, fulfillerElements...)
	}
}

// post sends a message, and takes in what the answer says. The same content makes the same message.
func (l *link) postMessage(ctx context.Context, event config.Event, entries []*fhir.Element, at time.Time) error {
	id, target := l.channel.ID.String()+"."+digest(fhir.List(entries...)), l.client.URL("$process-message")
	header := fhir.New("MessageHeader").Set("id", fhir.Text(id)).Set("eventCoding", fhir.Coding{System: systemEvents, Code: string(event)}.Element()).
		Add("destination", fhir.Object(fhir.Field("endpoint", fhir.Text(target)))).Set("source", fhir.Object(fhir.Field("endpoint", fhir.Text(string(l.base))))).
		Add("focus", fhir.Reference(entries[0].Get("fullUrl").String()))
	_, ever := l.memory.Tried["message"]
	l.memory.Tried["message"], l.news = time.Now(), true
	if err := l.remember(ctx); err != nil {
		return err
	}
	answer, err := l.client.Exchange(ctx, http.MethodPost, target, message(l.db, header, at, entries))
	if fhirclient.Harmless(err) && !ever {
		delete(l.memory.Tried, "message")
	}
	if err != nil || answer.Resource == nil || answer.Get("type").String() != "message" {
		return err
	}
	if refusal := refusalIn(answer.Resource); refusal != nil {
		return refusal
	}
	if l.channel.Kind != store.Send {
		return nil
	}
	// Option J answers with the Task. An answer that is about nothing else is only a receipt.
	r := &reading{inbound: newInbound(l.view()), event: config.OrderUpdate, answer: true}
	if err := r.read(ctx, answer.Resource); err != nil {
		return err
	}
	return l.apply(ctx, r.inbound)
}

func message(db *store.Store, header *fhir.Resource, at time.Time, entries []*fhir.Element) *fhir.Resource {
	id := db.StableID("message", header.ID()).String()
	return fhir.NewBundle("message").Set("id", fhir.Text(id)).Set("identifier", fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + id}.Element()).
		Set("timestamp", fhir.Instant(at)).
		Add("entry", fhir.Object(fhir.Field("fullUrl", fhir.Text("urn:uuid:"+db.StableID("header", header.ID()).String())), fhir.Field("resource", header.Element))).
		Add("entry", entries...)
}

// refusalIn returns the failure that a response message reports, or nil.
func refusalIn(bundle *fhir.Resource) *fhirclient.Failure {
	code := bundle.First("entry.resource.response.code").String()
	if code != "fatal-error" && code != "transient-error" {
		return nil
	}
	f := &fhirclient.Failure{Summary: "the partner answered a message with " + code, Permanent: code == "fatal-error"}
	for _, resource := range bundle.Resources() {
		if resource.Type() == "OperationOutcome" {
			f.Detail = fhirclient.Issue(resource)
		}
	}
	return f
}

// reply sends the answer to an asynchronous message.
func (t *turn) reply(ctx context.Context) error {
	if _, err := t.client.Exchange(ctx, http.MethodPost, t.channel.Spec.URL, t.channel.Spec.Message); err != nil {
		return err
	}
	return t.db.Write(ctx, func(tx *store.Tx) error {
		tx.CloseChannel(t.channel.ID)
		return nil
	})
}
