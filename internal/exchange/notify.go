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
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/subscription"
	"github.com/orderloop/orderloop/internal/write"
)

// longestTurn ends a turn that is still working through a backlog, well within its activity's time.
const longestTurn = time.Minute

// notify sends a Subscription's handshake, events and heartbeat, as each is due.
func (t *turn) notify(ctx context.Context) (time.Duration, error) {
	c := t.channel
	records, err := t.db.ReadAll(ctx, order.Server, c.Spec.Subscription.Ref)
	if len(records) == 0 {
		return 0, err
	}
	n, err := t.view().Notice(ctx, records[0], subscription.Handshake)
	if n == nil {
		return 0, err
	}
	if !n.Listening(time.Now()) {
		return 0, t.setSubscriptionStatus(ctx, "off", "")
	}
	n.Problem, t.client.Timeout = "", cmp.Or(n.Timeout, t.Timeout)

	if asked := strconv.Itoa(c.Spec.Subscription.Version); n.Topic != "" && t.memory.Known["handshake"] != asked {
		n.Status = "requested"
		if err := t.post(ctx, n, "handshake-"+asked); err != nil {
			return 0, err
		}
		t.memory.Known["handshake"] = asked
		if err := t.setSubscriptionStatus(ctx, "active", ""); err != nil {
			return 0, err
		}
	}
	n.Status = "active"
	if more, err := t.deliver(ctx, records[0], n); err != nil {
		return 0, err
	} else if more {
		return time.Millisecond, nil
	}
	return t.rest(ctx, records[0], n)
}

// deliver sends the events in order, and reports whether it left any for the next turn.
func (t *turn) deliver(ctx context.Context, record *store.Record, n *subscription.Notice) (more bool, err error) {
	c := t.channel
	for began := time.Now(); c.Delivered < c.LastEvent; {
		if n.Events, err = t.view().Events(ctx, record, c.Delivered+1, c.LastEvent, n.Batch); err != nil {
			return false, err
		}
		last := c.LastEvent // If there are none, they were asked for again and are no longer kept.
		if len(n.Events) > 0 {
			last = n.Events[len(n.Events)-1].Number
			n.Kind, n.Count = subscription.Notification, last
			if err := t.post(ctx, n, fmt.Sprint(n.Events[0].Number, "-", last)); err != nil {
				return false, err
			}
		}
		c.FailingSince, c.Failures = nil, 0
		if advanced, err := t.db.Advance(ctx, c, last); !advanced || err != nil || time.Since(began) > longestTurn {
			return err == nil, err
		}
	}
	return false, nil
}

// rest sends a heartbeat if one is due, and returns the time until the next, or until the Subscription's end.
func (t *turn) rest(ctx context.Context, record *store.Record, n *subscription.Notice) (wait time.Duration, err error) {
	if n.Heartbeat > 0 {
		if time.Since(t.memory.Spoke) >= n.Heartbeat {
			n.Kind, n.Count, n.Events = subscription.Heartbeat, t.channel.Delivered, nil
			if err := t.post(ctx, n, "heartbeat-"+uuid.NewString()); err != nil {
				return 0, err
			}
		}
		wait = max(time.Until(t.memory.Spoke.Add(n.Heartbeat)), time.Millisecond)
	}
	if n.End != nil {
		const longest = 365 * 24 * time.Hour
		wait = min(cmp.Or(wait, longest), max(time.Until(*n.End), time.Millisecond))
	}
	if record.Resource.Status() == "error" {
		err = t.setSubscriptionStatus(ctx, "active", "")
	}
	if err != nil {
		return 0, err
	}
	return wait, nil
}

// post sends one notification. R4's own kind has no body, or else updates the resource under the endpoint.
func (t *turn) post(ctx context.Context, n *subscription.Notice, id string) error {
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
	subscription.Sign(call.Header, t.db.SigningKey(t.channel.Party), t.channel.ID.String()+"-"+id, time.Now(), call.Body)
	_, err := t.client.Do(ctx, call)
	if f, failed := errors.AsType[*fhirclient.Failure](err); !failed {
		t.memory.Spoke = time.Now()
	} else if f.Status != 0 { // A receiver that is being deployed says all sorts of things. Only one answer is final.
		f.Permanent = f.Status == http.StatusGone
	}
	return err
}

func (t *turn) setSubscriptionStatus(ctx context.Context, status, problem string) error {
	return t.Store.Write(ctx, func(tx *store.Tx) error { return write.SetSubscriptionStatus(ctx, tx, t.channel, status, problem) })
}
