package exchange

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// Receive is $process-message. It applies a valid message as one command, like
// the model, and returns the response message, or nil if that is sent later.
func (s *Service) Receive(ctx context.Context, model write.Command, args interaction.Arguments) (*fhir.Resource, error) {
	bundle := fhir.AsResource(args.First("content").Value)
	header := fhir.AsResource(bundle.Value().First("entry.resource"))
	if bundle.Value().Get("type").String() != "message" || header == nil || header.Type() != "MessageHeader" {
		return nil, fhir.Errorf(fhir.Invalid, "$process-message takes a Bundle of type message, whose first entry is a MessageHeader.").At("Bundle.type")
	}
	if entries := len(bundle.All("entry")); entries > interaction.MaxEntries {
		return nil, fhir.Errorf(fhir.TooLarge, "The Bundle has %d entries; the limit is %d.", entries, interaction.MaxEntries).At("Bundle.entry")
	}
	v := query.View{Store: s.Store.Reader, Policy: s.Policy, Actor: model.Actor, Base: model.Base}
	replyTo, err := s.replyTo(ctx, v, header, args)
	if err != nil {
		return nil, err
	}
	r := &reading{inbound: newInbound(v), answer: header.Has("response")}
	if r.event, err = s.eventOf(header); err != nil {
		return nil, err
	}
	if refusal := refusalIn(bundle); refusal != nil {
		err = s.refusedLater(ctx, v, header, refusal)
	} else if err = r.read(ctx, bundle); err == nil {
		// The same message gets the same treatment, whatever has happened since. Senders reuse ids, so all of it counts.
		model.Fingerprint = digest(bundle.With("id", nil).With("meta", nil))
		model.IdempotencyKey, model.Queued = "message\n"+model.Fingerprint, false
		err = r.submit(ctx, s.Commands, model)
	}
	if err != nil {
		return nil, err
	}
	response, err := s.response(ctx, r, bundle, header)
	if err != nil || args.Text("async") != "true" {
		return response, err
	}
	return nil, s.Store.Write(ctx, func(tx *store.Tx) error {
		if replyTo != "" {
			tx.OpenChannel(tx.StableID("reply", string(v.Actor.Party), model.Fingerprint), store.Reply, v.Actor.Party, store.Spec{Base: v.Base, URL: replyTo, Message: response}, nil)
		}
		return nil
	})
}

func (s *Service) eventOf(header *fhir.Resource) (config.Event, error) {
	event := fhir.Coding{System: header.First("eventCoding.system").String(), Code: cmp.Or(header.First("eventCoding.code").String(), header.Get("eventUri").String())}
	if mapped := cmp.Or(s.Events[event], s.Events[fhir.Coding{Code: event.Code}]); mapped != "" {
		return mapped, nil
	}
	if slices.Contains(config.Events, config.Event(event.Code)) {
		return config.Event(event.Code), nil
	}
	if header.Has("response") {
		return config.OrderUpdate, nil
	}
	return "", fhir.Errorf(fhir.Invalid, "The event %s is neither new-order nor order-update. The operator can map it to one of them under exchange.events.",
		fhir.Quote(strings.TrimPrefix(event.System+"|"+event.Code, "|"))).At("Bundle.entry[0].resource.event")
}

// replyTo returns where the response to an asynchronous message goes. A response gets none.
func (s *Service) replyTo(ctx context.Context, v query.View, header *fhir.Resource, args interaction.Arguments) (string, error) {
	if async := args.Text("async"); async != "true" || header.Has("response") {
		if async != "" && async != "true" && async != "false" {
			return "", fhir.Errorf(fhir.Unreadable, "async is %s; it must be true or false.", fhir.Quote(async))
		}
		return "", nil
	}
	link := cmp.Or(args.Text("response-url"), strings.TrimSuffix(strings.TrimRight(header.First("source.endpoint").String(), "/"), "/$process-message")+"/$process-message")
	endpoints, err := v.Store.Endpoints(ctx, v.Actor.Party)
	if err == nil && !endpoints.Hold(link) {
		return "", fhir.Errorf(fhir.Invalid, "The response would go to %s, which is not under a URL that the operator has registered for you. Nothing was done.", fhir.Quote(link))
	}
	if !strings.Contains(link, "async=") {
		link += map[bool]string{false: "?", true: "&"}[strings.Contains(link, "?")] + "async=true"
	}
	return link, err
}

// refusedLater takes a partner's word that a message of ours, which it had taken, has failed.
func (s *Service) refusedLater(ctx context.Context, v query.View, header *fhir.Resource, refusal *fhirclient.Failure) error {
	name, _, _ := strings.Cut(header.First("response.identifier").String(), ".")
	id, _ := uuid.Parse(name) // No channel has the zero id.
	c, err := v.Store.Channel(ctx, id)
	if c == nil || c.Party != v.Actor.Party || c.Spec.Order == "" {
		return err
	}
	if c, err = s.Store.BeginSync(ctx, id); err != nil {
		return fhir.Errorf(fhir.Unavailable, "The message that this answers is still being sent. Try again.")
	}
	t := &turn{Service: s, db: s.Store, channel: c}
	if err := t.recall(); err != nil {
		return err
	}
	delete(t.memory.Known, "said")
	refusal.Permanent = true // Somebody must look: sending it again unasked could go round for ever.
	_, err = t.end(ctx, 0, refusal, 1)
	return err
}

// response holds the Tasks of the orders that the message was about, as they now stand.
func (s *Service) response(ctx context.Context, r *reading, bundle, request *fhir.Resource) (*fhir.Resource, error) {
	answered := request.ID()
	for _, other := range []string{bundle.First("identifier.value").String(), bundle.ID(), digest(bundle.Element)} {
		if other = strings.TrimPrefix(other, "urn:uuid:"); answered == "" && fhir.ValidID(other) {
			answered = other
		}
	}
	header := fhir.New("MessageHeader").Set("id", fhir.Text(r.Store.StableID("response", string(r.Actor.Party), digest(bundle.Element)).String())).
		Set("source", fhir.Object(fhir.Field("endpoint", fhir.Text(string(r.Base))))).
		Add("destination", fhir.Object(fhir.Field("endpoint", request.First("source.endpoint")))).
		Set("response", fhir.Object(fhir.Field("identifier", fhir.Text(answered)), fhir.Field("code", fhir.Text("ok"))))
	header.Take(request, "eventCoding")
	header.Take(request, "eventUri")
	records, err := r.Store.ReadAll(ctx, r.Actor.Party, r.concerns...)
	var entries []*fhir.Element
	for _, id := range store.OrdersOf(records) {
		o, err := r.Store.Order(ctx, id)
		if err != nil {
			return nil, err
		}
		if t := o.Current(r.Actor.Party); t != nil {
			task, err := r.Store.Read(ctx, r.Actor.Party, t.ID.Ref())
			if err != nil {
				return nil, err
			}
			header.Add("focus", fhir.Reference(r.Base.URL(task.Ref.String())))
			entries = append(entries, r.Base.Entry(task.Resource))
		}
	}
	return message(s.Store, header, time.Now(), entries), err
}
