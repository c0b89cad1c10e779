package presenter

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// EventKind tells the entries of a timeline apart.
type EventKind string

// The kinds of event.
const (
	Changed   EventKind = "change"
	Said      EventKind = "message"
	Reminded  EventKind = "reminder"
	Escalated EventKind = "escalation"
	Refused   EventKind = "refused"
)

// Event is one entry of an order's timeline.
type Event struct {
	At   time.Time `json:"at"`
	Kind EventKind `json:"kind"`
	Who  string    `json:"who"`
	What string    `json:"what"`
	// Why holds the reason, and whatever else was said.
	Why     []string `json:"why,omitempty"`
	Target  string   `json:"target,omitempty"`
	Changes []Change `json:"changes,omitempty"`

	key uuid.UUID
	// action is what was done, if it is a change, a question or an answer.
	action order.Action
	// provenance is set until the event has been put into words.
	provenance *store.Record
}

// Timeline is one page of an order's past, newest first. It is made from
// Provenance and Communications, so it outlasts the workflow's history.
type Timeline struct {
	Events []Event `json:"events"`
	// Older is empty on the last page.
	Older string `json:"older,omitempty"`
}

// Timeline returns up to count events from before the Older of an earlier page, or else the latest.
func (p *Presenter) Timeline(ctx context.Context, o *Order, older string, count int) (Timeline, error) {
	before := uuid.Max
	if older != "" {
		var err error
		if before, err = uuid.Parse(older); err != nil {
			return Timeline{}, fhir.Errorf(fhir.Unreadable, "The link to this page is damaged. Open the order again.")
		}
	}
	events, err := p.events(ctx, o, before, count+1)
	if err != nil {
		return Timeline{}, err
	}
	// Keys are ordered by time across all the sources, which gives pages that neither skip nor repeat.
	slices.SortFunc(events, func(a, b Event) int { return bytes.Compare(b.key[:], a.key[:]) })
	var timeline Timeline
	if len(events) > count {
		events, timeline.Older = events[:count], events[count-1].key.String()
	}
	err = p.narrate(ctx, o, events)
	timeline.Events = withoutRepeats(events)
	return timeline, err
}

// withoutRepeats tells once what has two records. A question or an answer is a Communication and then a version of
// the Task, and an Appointment that is written for a party has a Provenance of the kind that any resource has.
func withoutRepeats(events []Event) []Event {
	kept := events[:0]
	for i := 0; i < len(events); i++ {
		e := events[i]
		if i+1 < len(events) && e.Kind == Changed && e.action != "" && events[i+1].Kind == Said && events[i+1].action == e.action {
			i++
			e.Kind, e.What = Said, events[i].What
			said := events[i].Why
			e.Why = slices.Concat(said, slices.DeleteFunc(e.Why, func(why string) bool { return slices.Contains(said, why) }))
		}
		if e.action == order.Booking || !strings.HasPrefix(e.Target, "Appointment/") {
			kept = append(kept, e)
		}
	}
	return kept
}

func (p *Presenter) events(ctx context.Context, o *Order, before uuid.UUID, count int) ([]Event, error) {
	refs := p.readableParts(o)
	for _, a := range o.Appointments {
		_, ref, _ := fhir.SplitLiteral(a.Ref)
		refs = append(refs, ref)
	}
	events := []Event{}
	for _, source := range [][2]string{{"Provenance", "target"}, {"Communication", "about"}} {
		page, err := p.Store.Search(ctx, p.Actor.Party, search.Query{Type: source[0], Count: count, After: &search.Cursor{Key: before}, Criteria: []search.Criterion{
			search.Referring(source[0], source[1], refs...),
		}})
		if err != nil {
			return nil, err
		}
		for _, record := range page.Records {
			if source[0] == "Communication" {
				events = append(events, p.message(record))
			} else if record.Creator == order.Server { // A party's own Provenance is its claim, not our record.
				events = append(events, Event{key: record.Key, provenance: record})
			}
		}
	}
	alerts, err := p.alertEvents(ctx, o, before, count)
	if err != nil {
		return nil, err
	}
	events = append(events, alerts...)
	refusals, err := p.Store.Refusals(ctx, p.Actor.Party, o.Order, before, count)
	for _, r := range refusals {
		events = append(events, Event{
			key: r.ID, At: r.At, Kind: Refused, Who: p.actor(r.Actor), Target: r.Target.String(), Why: []string{r.Message},
			What: "tried “" + r.Tried + "” on " + p.call(o, r.Target) + ", and was refused",
		})
	}
	return events, err
}

// readableParts names the order's Request and Tasks, as far as the viewer reads them.
func (p *Presenter) readableParts(o *Order) (refs []fhir.Ref) {
	for _, t := range o.stored.Tasks {
		if p.read[t.ID.Ref()] != nil {
			refs = append(refs, t.ID.Ref())
		}
	}
	if o.Request != nil {
		refs = append(refs, o.stored.Request.Ref)
	}
	return refs
}

func (p *Presenter) actor(a order.Actor) string {
	if a.Through == "" {
		return isolate(p.Party(a.Party).Name)
	}
	return p.Party(a.Through).Name + ", for " + isolate(p.Party(a.Party).Name) + ","
}

// partyIn reads a Reference that the server wrote.
func partyIn(reference *fhir.Element) order.PartyID {
	if id, ok := strings.CutPrefix(reference.Get("reference").String(), "Organization/"); ok || reference == nil {
		return order.PartyID(id)
	}
	return order.PartyID("@" + reference.First("identifier.value").String())
}

var messageVerbs = map[order.MessageKind]string{order.ChaseMessage: "chased", order.ReadReceipt: "read the messages"}

func (p *Presenter) message(record *store.Record) Event {
	r := record.Resource
	e := Event{key: record.Key, At: record.Created, Kind: Said, Who: isolate(p.Party(senderOf(record)).Name), Target: record.Ref.String()}
	if person := authorOf(r); person != "" {
		e.Who = isolate(person) + ", as " + e.Who + ","
	}
	for _, payload := range r.All("payload") {
		if text := cmp.Or(payload.Get("contentString"), payload.Get("contentAttachment")); text != nil {
			e.Why = append(e.Why, fhir.Plain(text))
		}
	}
	if record.Creator != order.Server {
		e.What = cmp.Or(messageVerbs[order.MessageKindOf(r)], "wrote")
		return e
	}
	switch to := isolate(p.Party(partyIn(r.First("recipient"))).Name); r.First("category.coding.code").String() {
	case compose.Reminder.Code:
		e.What, e.Kind = "reminded "+to, Reminded
	case compose.Question.Code:
		e.What, e.action = "asked "+to, order.RequestInformation
	case compose.Reply.Code:
		e.What, e.action = "answered "+to, order.ProvideInformation
	default:
		e.What = "told " + to
	}
	for i, text := range e.Why {
		if !inThread(record) {
			e.Why[i] = staffWords(text)
		}
	}
	return e
}

// call names one of an order's resources in a sentence.
func (p *Presenter) call(o *Order, ref fhir.Ref) string {
	t, record := o.stored.Task(order.TaskID(ref.ID)), p.read[ref]
	if ref.Type != "Task" || t == nil || record == nil {
		return "the order"
	}
	several := slices.ContainsFunc(o.Tasks, func(other Task) bool { return other.Kind == t.Kind && other.Ref != ref.String() })
	switch owner := isolate(p.owner(record).Name); {
	case t.Kind.RaisedByServer():
		return "the " + strings.ToLower(taskTitle(t))
	case !t.Kind.IsWork():
		return "the request to " + askedTo[t.Kind]
	case t.Kind == order.SubTask:
		return "the part for " + owner
	case t.Mode == order.Bid:
		return "the offer of " + owner
	case several && !t.Claimable():
		return "the order with " + owner
	default:
		return "the order"
	}
}
