package config

import (
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/policy"
)

// Event is what a message is for.
type Event string

// The events of the Clinical Order Workflows guide.
const (
	NewOrder    Event = "new-order"
	OrderUpdate Event = "order-update"
)

// Events lists them.
var Events = []Event{NewOrder, OrderUpdate}

// Exchange holds the site's settings for dealing with other systems.
type Exchange struct {
	// Timeout bounds one call. GiveUpAfter is how long a channel that fails is retried.
	Timeout, GiveUpAfter time.Duration
	// Settle is how long a create whose outcome is unknown is looked for before it is sent again.
	// FollowFor is how long a fulfiller's server is watched for corrections after the work has ended.
	Settle, FollowFor time.Duration
	// Events maps other event codes to ours. One with no system matches in any.
	Events map[fhir.Coding]Event
}

func (r *reader) exchange(node *yaml.Node) Exchange {
	fields := r.fields(node, "timeout", "give_up_after", "settle", "follow_for", "events")
	e := Exchange{
		Timeout: r.length(fields["timeout"], fhirclient.DefaultTimeout), GiveUpAfter: r.length(fields["give_up_after"], 7*24*time.Hour),
		Events: map[fhir.Coding]Event{},
	}
	e.Settle = r.length(fields["settle"], max(2*e.Timeout, 5*time.Second))
	e.FollowFor = r.length(fields["follow_for"], 30*24*time.Hour)
	if e.Timeout > 2*time.Minute {
		r.mistake(fields["timeout"], "a call may take two minutes at most")
	}
	events := r.fields(fields["events"], string(NewOrder), string(OrderUpdate))
	for _, event := range Events {
		for _, item := range items(events[string(event)]) {
			coding := fhir.Coding{Code: r.text(item)}
			if system, code, hasSystem := strings.Cut(coding.Code, "|"); hasSystem {
				coding = fhir.Coding{System: system, Code: code}
			}
			if e.Events[coding] != "" || coding.Code == "" {
				r.mistake(item, "give each event once, as code or system|code")
			}
			e.Events[coding] = event
		}
	}
	return e
}

func (r *reader) length(node *yaml.Node, otherwise time.Duration) time.Duration {
	if node == nil {
		return otherwise
	}
	span, err := policy.ParseSpan(r.text(node))
	if err != nil {
		r.mistake(node, "%v", err)
	} else if span.Roughly() == 0 {
		r.mistake(node, "the length of time must be more than 0")
	}
	return span.Roughly()
}
