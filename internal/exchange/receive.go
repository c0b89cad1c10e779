package exchange

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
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
		return nil, fhir.Errorf(fhir.Invalid,
			"$process-message takes a Bundle of type message, whose first entry is a MessageHeader.").At("Bundle.type")
	}
	if entries := len(bundle.All("entry")); entries > interaction.MaxEntries {
		return nil, fhir.Errorf(fhir.TooLarge,
			"The Bundle has %d entries; the limit is %d.", entries, interaction.MaxEntries).At("Bundle.entry")
	}
	v := query.View{Store: s.Store.Reader, Policy: s.Policy, Actor: model.Actor, Base: model.Base}
	replyTo, err := s.replyTo(ctx, v, header, args)
	if err != nil {
		return nil, err
	}
	event, err := s.eventOf(header)
	if err != nil {
		return nil, err
	}
	if err := checkDeletion(bundle, header); err != nil {
		return nil, err
	}
	// The same message gets the same treatment, whatever has happened since. Senders reuse ids, so all of it counts.
	model.Fingerprint = inbound.ShortHash(bundle.With("id", nil).With("meta", nil))
	model.IdempotencyKey, model.Queued = "message\n"+model.Fingerprint, false
	var concerns []fhir.Ref
	var warnings []fhir.Issue
	if refusal := refusalIn(bundle); refusal != nil {
		warnings, err = s.recordLateRefusal(ctx, v, header, refusal)
	} else {
		concerns, warnings, err = s.applyMessage(ctx, v, model, bundle, event)
	}
	if err != nil {
		return nil, err
	}
	response, err := s.response(ctx, v, concerns, warnings, bundle, header)
	if args.Text("async") == "true" && replyTo == "" && len(warnings) > 0 { // No response follows a response, so only this can warn.
		return fhir.Outcome(warnings...), err
	}
	if err != nil || args.Text("async") != "true" {
		return response, err
	}
	return nil, s.Store.Write(ctx, func(tx *store.Tx) error {
		if replyTo != "" {
			id := tx.StableID("reply", string(v.Actor.Party), model.Fingerprint)
			tx.OpenChannel(id, store.Reply, v.Actor.Party, store.Spec{Base: v.Base, URL: replyTo, Message: response}, nil)
		}
		return nil
	})
}

// applyMessage submits what a message says, and returns the Requests and Tasks that it is about, with the warnings for its sender.
func (s *Service) applyMessage(
	ctx context.Context, v query.View, model write.Command, bundle *fhir.Resource, event config.Event,
) ([]fhir.Ref, []fhir.Issue, error) {
	received, err := inbound.ReadMessage(ctx, v, bundle, event, bundle.First("entry").Get("resource").Get("response") != nil)
	if err != nil {
		return nil, nil, err
	}
	var outcome write.Outcome
	if !received.Empty() {
		if err := received.PassOverRestatements(ctx); err != nil {
			return nil, nil, err
		}
		cmd, err := received.Command(model)
		if err == nil {
			outcome, err = s.Commands.Submit(ctx, cmd)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return received.Concerns, received.Warnings(outcome.Results), nil
}

func (s *Service) eventOf(header *fhir.Resource) (config.Event, error) {
	event := fhir.Coding{
		System: header.First("eventCoding.system").String(),
		Code:   cmp.Or(header.First("eventCoding.code").String(), header.Get("eventUri").String()),
	}
	if mapped := cmp.Or(s.Events[event], s.Events[fhir.Coding{Code: event.Code}]); mapped != "" {
		if reason := barsReason(header); reason == "update" || reason == "delete" {
			return config.OrderUpdate, nil
		}
		return mapped, nil
	}
	if slices.Contains(config.Events, config.Event(event.Code)) {
		return config.Event(event.Code), nil
	}
	if header.Has("response") {
		return config.OrderUpdate, nil
	}
	return "", fhir.Errorf(fhir.Invalid,
		"The event %s is neither new-order nor order-update. The operator can map it to one of them under exchange.events.",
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
	source := strings.TrimRight(header.First("source.endpoint").String(), "/")
	link := cmp.Or(args.Text("response-url"), strings.TrimSuffix(source, "/$process-message")+"/$process-message")
	endpoints, err := v.Store.Endpoints(ctx, v.Actor.Party)
	if err == nil && !endpoints.Hold(link) {
		return "", fhir.Errorf(fhir.Invalid,
			"The response would go to %s, which is not under a URL that the operator has registered for you. Nothing was done.",
			fhir.Quote(link))
	}
	if !strings.Contains(link, "async=") {
		separator := "?"
		if strings.Contains(link, "?") {
			separator = "&"
		}
		link += separator + "async=true"
	}
	return link, err
}

// recordLateRefusal takes a partner's word that a message of ours, which it had taken, has failed.
func (s *Service) recordLateRefusal(
	ctx context.Context, v query.View, header *fhir.Resource, refusal *fhirclient.Failure,
) ([]fhir.Issue, error) {
	if strings.HasPrefix(header.First("response.identifier").String(), noticePrefix) {
		s.logRefusedNotice(v.Actor.Party, refusal)
		return nil, nil
	}
	ch, err := answeredChannel(ctx, v, header)
	if ch == nil {
		return []fhir.Issue{interaction.OfItem(0, fhir.Issue{Severity: fhir.SeverityWarning, Code: "not-found",
			Message: "The error is about no order that we sent you, so nothing was changed. To decline an order, answer ok with a rejected Task.",
		})}, err
	}
	return nil, s.stopChannel(ctx, ch.ID, refusal)
}

// answeredChannel returns the channel that sent the message which a response names, or nil.
func answeredChannel(ctx context.Context, v query.View, header *fhir.Resource) (*store.Channel, error) {
	name, _, _ := strings.Cut(header.First("response.identifier").String(), ".")
	id, _ := uuid.Parse(name) // No channel has the zero id.
	orders, err := inbound.AnsweredOrders(ctx, v, header)
	if err != nil {
		return nil, err
	}
	ch, err := v.Store.Channel(ctx, id)
	if ch == nil && err == nil && len(orders) == 1 { // It names the Bundle.
		var o *store.Order
		if o, err = v.Store.Order(ctx, orders[0]); err == nil && o.Current(v.Actor.Party) != nil {
			ch, err = v.Store.Channel(ctx, v.Store.TaskChannelID(store.Send, o.ID, o.Current(v.Actor.Party).ID))
		}
	}
	if ch == nil || ch.Party != v.Actor.Party || ch.Spec.Order == "" {
		return nil, err
	}
	return ch, err
}

func (s *Service) stopChannel(ctx context.Context, id uuid.UUID, refusal *fhirclient.Failure) error {
	ch, err := s.Store.BeginSync(ctx, id)
	switch {
	case errors.Is(err, store.ErrNoChannel): // It has been closed since it was read.
		return nil
	case errors.Is(err, store.ErrBusy):
		return fhir.Errorf(fhir.Unavailable, "The message that this answers is still being sent. Try again.")
	case err != nil:
		return err
	}
	c := &cycle{Service: s, channel: ch}
	if err := c.loadState(); err != nil {
		return err
	}
	c.state.Message = ""
	refusal.Permanent = true // Somebody must look: sending it again unasked could go round for ever.
	_, err = c.end(ctx, 0, refusal, 1)
	return err
}

// response holds the Tasks of the orders that the message was about, as they now stand, and any warnings.
func (s *Service) response(
	ctx context.Context, v query.View, concerns []fhir.Ref, warnings []fhir.Issue, bundle, request *fhir.Resource,
) (*fhir.Resource, error) {
	answered := request.ID()
	for _, other := range []string{bundle.First("identifier.value").String(), bundle.ID(), inbound.ShortHash(bundle.Element)} {
		if other = strings.TrimPrefix(other, "urn:uuid:"); answered == "" && fhir.ValidID(other) {
			answered = other
		}
	}
	headerID := v.Store.StableID("response", string(v.Actor.Party), inbound.ShortHash(bundle.Element))
	header := fhir.New("MessageHeader").Set("id", fhir.Text(headerID.String())).
		Set("source", fhir.Object(fhir.Field("endpoint", fhir.Text(string(v.Base))))).
		Add("destination", fhir.Object(fhir.Field("endpoint", request.First("source.endpoint")))).
		Set("response", fhir.Object(fhir.Field("identifier", fhir.Text(answered)), fhir.Field("code", fhir.Text("ok"))))
	header.Take(request, "eventCoding")
	header.Take(request, "eventUri")
	records, err := v.Store.ReadAll(ctx, v.Actor.Party, concerns...)
	var entries []*fhir.Element
	for _, id := range store.OrdersOf(records) {
		o, err := v.Store.Order(ctx, id)
		if err != nil {
			return nil, err
		}
		if t := o.Current(v.Actor.Party); t != nil {
			task, err := v.Store.Read(ctx, v.Actor.Party, t.ID.Ref())
			if err != nil {
				return nil, err
			}
			header.Add("focus", fhir.Reference(v.Base.URL(task.Ref.String())))
			entries = append(entries, v.Base.Entry(task.Resource))
			if t.Open() && t.Fulfiller == "" && task.Resource.Has("owner") {
				warnings = append(warnings, fhir.Issue{Severity: fhir.SeverityWarning, Code: "not-found", Message: task.Ref.String() +
					" has reached nobody: neither its performer nor the message's receiver is a party here. Reassign it."})
			}
		}
	}
	if len(warnings) > 0 {
		name := "urn:uuid:" + v.Store.StableID("details", headerID.String()).String()
		header.Set("response", header.Get("response").With("details", fhir.Reference(name)))
		entries = append(entries, messageEntry(name, fhir.Outcome(warnings...)))
	}
	return newMessage(s.Store, header, time.Now(), entries), err
}

// reply sends the answer to an asynchronous message.
func (c *cycle) reply(ctx context.Context) error {
	if _, err := c.client.Exchange(ctx, http.MethodPost, c.channel.Spec.URL, c.channel.Spec.Message); err != nil {
		return err
	}
	return c.Store.Write(ctx, func(tx *store.Tx) error {
		tx.CloseChannel(c.channel.ID)
		return nil
	})
}
