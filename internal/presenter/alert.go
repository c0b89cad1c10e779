package presenter

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Alerted is the kind of event in which somebody was sent an alert.
const Alerted EventKind = "alert"

// alertEvents says who was alerted about an order, and when. A party sees its own contacts, and the operator everybody's.
// A placer also sees that another party was alerted about a Task that it reads, but not whom that reached.
func (p *Presenter) alertEvents(ctx context.Context, o *Order, before uuid.UUID, count int) ([]Event, error) {
	const batch = 500
	var events []Event
	var recipients, reached []string
	var latest store.AlertMessage
	for {
		messages, err := p.Store.AlertMessages(ctx, o.Order, before, batch)
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			before = m.ID
			what, recipient := p.alertWords(o, m)
			if what == "" {
				continue
			}
			// The messages that one cause sent to several contacts are one event. Its key is the oldest, so no page repeats a part of it.
			together := m.Party == latest.Party && latest.Sent.Sub(m.Sent) < time.Minute && !slices.Contains(reached, m.Recipient)
			if !together || what != events[len(events)-1].What {
				if len(events) == count {
					return events, nil
				}
				events = append(events, Event{Kind: Alerted, Who: p.Party(order.Server).Name, What: what})
				recipients, reached, latest = nil, nil, m
			}
			reached = append(reached, m.Recipient)
			e := &events[len(events)-1]
			if e.key, e.At = m.ID, m.Sent; !slices.Contains(recipients, recipient) {
				recipients = slices.Insert(recipients, 0, recipient)
			}
			e.Why = []string{"Sent " + strings.Join(recipients, "; ")}
		}
		if len(messages) < batch {
			return events, nil
		}
	}
}

// alertWords returns no words for a message that the viewer may not know of.
func (p *Presenter) alertWords(o *Order, m store.AlertMessage) (what, recipient string) {
	own := p.Actor.Party == order.Operator || p.Actor.Party == m.Party
	var kinds []string
	for _, told := range m.Told {
		oversees := p.Actor.Party == o.stored.Placer && p.read[told.Task.Ref()] != nil && told.Kind != alert.Unreachable
		if name := told.Kind.Singular(); (own || oversees) && !slices.Contains(kinds, name) {
			kinds = append(kinds, name)
		}
	}
	if len(kinds) == 0 {
		return "", ""
	}
	what = "alerted " + strings.Replace(p.Party(m.Party).Name, p.Party(order.Operator).Name, "the operator", 1) + ": " + strings.Join(kinds, ", ")
	switch {
	case own && m.ByChat:
		return what, "to " + m.Recipient
	case own:
		return what, "by e-mail to " + m.Recipient
	case m.ByChat:
		return what, "to a chat"
	default:
		return what, "by e-mail"
	}
}
