package presenter

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Message is one entry of an order's thread.
type Message struct {
	Ref string
	At  time.Time
	// Person is its author, if that is known, and From the party that it came from.
	Person   string
	From, To Party
	// Label is empty for a plain message.
	Label    string
	Texts    []string
	Files    []File
	Enclosed []Attached
	// Own is set if the viewer's side wrote it. Unread is then about the other side.
	Own, Unread bool
}

// Question is the Label of a question that pauses a deadline.
const Question = "Question"

// Thread is what the sides of an order have written to each other, oldest first.
type Thread struct {
	Messages []Message
	// Cut is set if there are earlier ones, which are on the timeline.
	Cut bool
}

// Thread returns the latest of an order's messages, questions and answers. Notices and reminders are not among them.
func (p *Presenter) Thread(ctx context.Context, o *Order) (Thread, error) {
	records, cut, err := p.communications(ctx, o)
	if err != nil {
		return Thread{}, err
	}
	var refs []fhir.Ref
	for _, record := range records {
		p.read[record.Ref], refs = record, append(refs, record.Ref)
	}
	if _, err := p.loadNamed(ctx, refs, inElements("payload")); err != nil {
		return Thread{}, err
	}
	thread := Thread{Cut: cut}
	for _, record := range records {
		thread.Messages = append(thread.Messages, p.threadMessage(o, record))
	}
	return thread, nil
}

func (p *Presenter) communications(ctx context.Context, o *Order) (records []*store.Record, cut bool, err error) {
	const most, pageSize, pages = 100, 200, 5
	refs := p.readableParts(o)
	terms := search.Referring("Communication", "about", refs...)
	for _, param := range []string{"part-of", "based-on"} {
		terms.Any = append(terms.Any, search.Referring("Communication", param, refs...).Any...)
	}
	q := search.Query{Type: "Communication", Count: pageSize, Criteria: []search.Criterion{terms}}
	for range pages {
		page, err := p.Store.Search(ctx, p.Actor.Party, q)
		if err != nil {
			return nil, false, err
		}
		records, q.After = append(records, slices.DeleteFunc(page.Records, func(r *store.Record) bool { return !inThread(r) })...), page.Next
		if page.Next == nil || len(records) > most {
			break
		}
	}
	records, cut = records[:min(len(records), most)], len(records) > most || q.After != nil

	// One that is still to be read is always shown.
	var unread []fhir.Ref
	for _, u := range o.stored.UnreadBy(o.actor.Party) {
		if !slices.ContainsFunc(records, func(r *store.Record) bool { return r.Ref.ID == u.ID }) {
			unread = append(unread, fhir.Ref{Type: "Communication", ID: u.ID})
		}
	}
	more, err := p.Store.ReadAll(ctx, p.Actor.Party, unread...)
	records = append(records, more...)
	slices.SortFunc(records, func(a, b *store.Record) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	return records, cut, err
}

func inThread(record *store.Record) bool {
	r := record.Resource
	if record.Creator == order.Server {
		return fhir.HasCode(r.First("category"), compose.Question) || fhir.HasCode(r.First("category"), compose.Reply)
	}
	return order.MessageKindOf(r) != order.ReadReceipt && r.Status() != "preparation"
}

func (p *Presenter) threadMessage(o *Order, record *store.Record) Message {
	r := record.Resource
	m := Message{Ref: record.Ref.String(), At: record.Created, Person: authorOf(r), From: p.Party(senderOf(record))}
	if to := p.Party(partyIn(r.First("recipient"))); slices.Contains(p.Parties, to) {
		m.To = to
	}
	switch category := r.First("category"); {
	case r.Status() == "entered-in-error" || r.Status() == "not-done":
		m.Label = "Withdrawn"
	case record.Creator == order.Server && fhir.HasCode(category, compose.Question):
		m.Label = Question
	case record.Creator == order.Server:
		m.Label = "Answer"
	case order.MessageKindOf(r) == order.ChaseMessage:
		m.Label = "Chase"
	}
	m.Own = m.From.ID == o.actor.Party
	m.Unread = slices.ContainsFunc(
		o.stored.Unread,
		func(u order.Unread) bool { return u.ID == record.Ref.ID && (m.Own || u.To == o.actor.Party) },
	)
	for _, payload := range r.All("payload") {
		if text := payload.Get("contentString"); text != nil {
			m.Texts = append(m.Texts, text.String())
		}
		m.Files = append(m.Files, files(record, "", payload.All("contentAttachment")...)...)
		if reference := payload.Get("contentReference"); reference != nil {
			if a := p.referred(record, reference); a.Text == "" && len(a.Files) > 0 {
				m.Files = append(m.Files, a.Files...)
			} else {
				m.Enclosed = append(m.Enclosed, a)
			}
		}
	}
	return m
}

// senderOf believes only the server about who sent a Communication.
func senderOf(record *store.Record) order.PartyID {
	if record.Creator == order.Server {
		return partyIn(record.Resource.Get("sender"))
	}
	return record.Creator
}

func authorOf(communication *fhir.Resource) string {
	author := cmp.Or(communication.Extensions(compose.ExtensionAuthor)...)
	return shorten(cmp.Or(author.Get("display"), author.First("identifier.value")).String(), 100)
}

// Unread returns the ids of the messages about a Task that the viewer has not read.
func (o *Order) Unread(task string) (ids []string) {
	for _, u := range o.stored.UnreadBy(o.actor.Party) {
		if u.Task.Ref().String() == task {
			ids = append(ids, u.ID)
		}
	}
	return ids
}

// UnreadCount counts the messages that the viewer has not read.
func (o *Order) UnreadCount() int { return len(o.stored.UnreadBy(o.actor.Party)) }

// Recipients returns, for each party that the viewer can write to, the Task that a message to it is about.
func (o *Order) Recipients() (tasks []Task) {
	for _, t := range o.Tasks {
		if t.Offers(Write) && !slices.ContainsFunc(tasks, func(have Task) bool { return have.Correspondent == t.Correspondent }) {
			tasks = append(tasks, t)
		}
	}
	return tasks
}
