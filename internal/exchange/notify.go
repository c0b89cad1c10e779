package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/subscription"
	"github.com/orderloop/orderloop/internal/write"
)

// notify sends a Subscription's handshake, events and heartbeat, as each is due.
func (c *cycle) notify(ctx context.Context) (time.Duration, error) {
	ch := c.channel
	records, err := c.Store.ReadAll(ctx, order.Server, ch.Spec.Subscription.Ref)
	if len(records) == 0 {
		return 0, err
	}
	n, err := c.view().Notice(ctx, records[0], subscription.Handshake)
	if n == nil {
		return 0, err
	}
	if !n.Listening(time.Now()) {
		return 0, c.setSubscriptionStatus(ctx, "off", "")
	}
	n.Problem, c.client.Timeout = "", cmp.Or(n.Timeout, c.Timeout)

	if version := strconv.Itoa(ch.Spec.Subscription.Version); n.Topic != "" && c.state.HandshakeVersion != version {
		n.Status = "requested"
		if err := c.post(ctx, n, "handshake-"+uuid.NewString()); err != nil {
			return 0, err
		}
		c.state.HandshakeVersion = version
		if err := c.setSubscriptionStatus(ctx, "active", ""); err != nil {
			return 0, err
		}
	}
	n.Status = "active"
	if more, err := c.deliver(ctx, records[0], n); err != nil {
		return 0, err
	} else if more {
		return time.Millisecond, nil
	}
	return c.heartbeat(ctx, records[0], n)
}

// deliver sends the events in order, and reports whether it left any for the next cycle.
func (c *cycle) deliver(ctx context.Context, record *store.Record, n *subscription.Notice) (more bool, err error) {
	ch := c.channel
	for began := time.Now(); ch.Delivered < ch.LastEvent; {
		if n.Events, err = c.view().Events(ctx, record, ch.Delivered+1, ch.LastEvent, n.Batch); err != nil {
			return false, err
		}
		last := ch.LastEvent // If there are none, they were asked for again and are no longer kept.
		if len(n.Events) > 0 {
			last = n.Events[len(n.Events)-1].Number
			n.Kind, n.Count = subscription.Notification, last
			if err := c.post(ctx, n, eventsID(n.Events)); err != nil {
				return false, err
			}
		}
		ch.FailingSince, ch.Failures = nil, 0
		if advanced, err := c.Store.Advance(ctx, ch, last); !advanced || err != nil || time.Since(began) > maxCycleTime {
			return err == nil, err
		}
	}
	return false, nil
}

// eventsID is the same each time that some events are sent, and is never that of others. Their numbers
// alone would not do: those start again when a Subscription is made anew, and go back with a restore.
func eventsID(events []subscription.Event) string {
	var names []*fhir.Element
	for _, e := range events {
		version := fhir.List(e.Resource.Value().Get("id"), e.Resource.Value().First("meta.versionId"))
		names = append(names, fhir.Text(fmt.Sprint(e.Number, " ", e.At.UnixMicro())), version)
	}
	return fmt.Sprint(events[0].Number, "-", events[len(events)-1].Number, "-", inbound.ShortHash(fhir.List(names...)))
}

// heartbeat sends a heartbeat if one is due, and returns the time until the next, or until the Subscription's end.
func (c *cycle) heartbeat(ctx context.Context, record *store.Record, n *subscription.Notice) (wait time.Duration, err error) {
	if n.Heartbeat > 0 {
		if time.Since(c.state.LastNotified) >= n.Heartbeat {
			n.Kind, n.Count, n.Events = subscription.Heartbeat, c.channel.Delivered, nil
			if err := c.post(ctx, n, "heartbeat-"+uuid.NewString()); err != nil {
				return 0, err
			}
		}
		wait = max(time.Until(c.state.LastNotified.Add(n.Heartbeat)), time.Millisecond)
	}
	if n.End != nil {
		const longest = 365 * 24 * time.Hour
		wait = min(cmp.Or(wait, longest), max(time.Until(*n.End), time.Millisecond))
	}
	if record.Resource.Status() == "error" {
		err = c.setSubscriptionStatus(ctx, "active", "")
	}
	if err != nil {
		return 0, err
	}
	return wait, nil
}

// post sends one notification. R4's own kind has no body, or else updates the resource under the endpoint.
func (c *cycle) post(ctx context.Context, n *subscription.Notice, id string) error {
	call := fhirclient.Call{Method: http.MethodPost, URL: n.Endpoint, Header: n.Header.Clone()}
	var body *fhir.Resource
	switch {
	case n.Topic != "":
		body = n.Bundle(time.Now())
	case n.Events[0].Resource == nil:
		return nil
	case n.MediaType != "":
		body = n.Events[0].Resource
		endpoint, _ := url.Parse(n.Endpoint) // It was parsed when it was found to be the party's.
		call.Method, call.URL = http.MethodPut, endpoint.JoinPath(body.Type(), body.ID()).String()
	}
	if len(n.Events) > 0 {
		call.Header.Set("Orderloop-Event-Number", strconv.FormatInt(n.Count, 10))
	}
	if call.Holds = body; body != nil {
		call.Header.Set("Content-Type", n.MediaType+"; charset=utf-8")
		if call.Body = body.JSON(); strings.HasSuffix(n.MediaType, "xml") {
			call.Body = body.XML(false)
		}
	}
	if len(n.Events) == 0 { // A handshake or a heartbeat says nothing of any patient.
		call.Holds = nil
	}
	subscription.Sign(call.Header, c.Store.SigningKey(c.channel.Party), c.channel.ID.String()+"-"+id, time.Now(), call.Body)
	_, err := c.client.Do(ctx, call)
	if f, failed := errors.AsType[*fhirclient.Failure](err); !failed {
		c.state.LastNotified = time.Now()
	} else if f.Status != 0 { // A receiver that is being deployed says all sorts of things. Only one answer is final.
		f.Permanent = f.Status == http.StatusGone
	}
	return err
}

func (c *cycle) setSubscriptionStatus(ctx context.Context, status, problem string) error {
	return c.Store.Write(ctx, func(tx *store.Tx) error {
		return write.SetSubscriptionStatus(ctx, tx, c.channel, status, problem)
	})
}
