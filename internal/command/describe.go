package command

import (
	"context"
	"fmt"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// This file has what Temporal's UI is told about a run when it starts. None of it is needed for the
// work, so a run whose description cannot be read starts without one.

// Display is what an activity needs to know to describe an order to its workflow.
type Display struct {
	// SiteURL is where browsers reach the site, or "".
	SiteURL string
	// Indexed is set if the namespace has the search attributes.
	Indexed bool
}

// page returns the link to an order's page in the console, or without an order to the page of deliveries.
func (d Display) page(id order.ID) string {
	switch {
	case d.SiteURL == "":
		return ""
	case id == "":
		return d.SiteURL + "/console/deliveries"
	default:
		return d.SiteURL + "/console/orders/" + string(id)
	}
}

// siteURL is kept for a minute, which spares each activity a query.
type siteURL struct {
	root string
	read time.Time
}

// Display returns how orders are shown now.
func (t *Temporal) Display(ctx context.Context) Display {
	d := Display{SiteURL: t.PublicURL, Indexed: t.HasSearchAttributes()}
	if d.SiteURL != "" || t.Store == nil {
		return d
	}
	known := t.siteURL.Load()
	if known == nil || time.Since(known.read) > time.Minute {
		if root, err := t.Store.SiteURL(ctx); err == nil && root != "" {
			known = &siteURL{root, time.Now()}
			t.siteURL.Store(known)
		}
	}
	if known != nil {
		d.SiteURL = known.root
	}
	return d
}

// resumedSummary is the summary of a run that a signal starts. To name the order would cost every signal a query.
const resumedSummary = "An order, taken up from its stored state"

// describeOrder returns the summary and the search attributes of a new order. Attributes that come with the start
// are part of the run's first visibility record, so this one query saves a write there. A summary can never
// change, so it leaves out the priority.
func (t *Temporal) describeOrder(ctx context.Context, id order.ID) (summary string, attributes Attributes) {
	if t.Store == nil {
		return resumedSummary, attributes
	}
	o, number, _ := t.Store.NumberedOrder(ctx, id)
	if o == nil {
		return resumedSummary, attributes
	}
	if t.HasSearchAttributes() {
		attributes = Attributes{Placer: o.Placer, Priority: priorityOf(o)}
	}
	return fmt.Sprintf("Order %s from %s", number, o.Placer), attributes
}

func (t *Temporal) describeChannel(ctx context.Context, c store.DirtyChannel) ChannelStart {
	start := ChannelStart{Channel: c.ID, Kind: c.Kind}
	if t.Store == nil {
		return start
	}
	if outline, _ := t.Store.ChannelOutline(ctx, c.ID); outline != nil {
		start.Party, start.Order, start.Page = outline.Party, outline.Order, t.Display(ctx).page(outline.Order)
	}
	return start
}

// Summary says in one line what a channel is for. It names a party, and never a URL or a contact's address.
func (c ChannelStart) Summary() string {
	party := string(c.Party)
	if party == "" {
		party = "a party"
	}
	switch c.Kind {
	case store.Notify:
		return "Deliver a Subscription's events to " + party
	case store.Send:
		return "Send a Task to " + party + ", and follow it there"
	case store.Report:
		return "Report a Task's progress to " + party
	case store.TakeUp:
		return "Look for new work on the server of " + party
	case store.Reply:
		return "Reply to a message from " + party
	case store.Notice:
		return "Send a notice to " + party
	case store.Alerts:
		return "Send alerts to a contact of " + party
	default:
		return "Keep up with " + party
	}
}
