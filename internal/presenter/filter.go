package presenter

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Filter narrows a worklist. Each field is as its user typed it.
type Filter struct {
	Show, Flag, Side        string
	Identifier, Patient     string
	Party, Status, Priority string
	// Text is looked for in all that the list shows.
	Text string
	// Ours keeps the orders that wait for the viewer, and Assignee those that were handed to one of its people.
	Ours     bool
	Assignee worklist.PersonKey
	// PatientID keeps the orders of one Patient, and of the records that were merged with it.
	PatientID string
	// After is the Next of the page before.
	After string
}

// Priorities lists the priorities, the least urgent first.
var Priorities = policy.Priorities

var shows = map[string][2]worklist.Rank{
	"open": {worklist.Urgent, worklist.Waiting}, "attention": {worklist.Urgent, worklist.Flagged},
	"closed": {worklist.Closed, worklist.Closed}, "all": {worklist.Urgent, worklist.Closed},
}

// Shown says which orders are listed. Somebody who looks for one order wants it found wherever it stands.
func (f Filter) Shown() string {
	ended := f.Status != "" && !(order.Task{Kind: order.Coordination, Status: order.Status(f.Status)}).Open()
	if f.Show == "" && (f.Identifier+f.Patient+f.Text+f.PatientID != "" || ended) {
		return "all"
	}
	return cmp.Or(f.Show, "open")
}

func among[T ~string](name, value string, allowed []T) error {
	if value == "" || slices.Contains(allowed, T(value)) {
		return nil
	}
	return fhir.Errorf(fhir.Unreadable, "The filter %s is %s; it must be one of %v.", name, fhir.Quote(value), allowed)
}

func (p *Presenter) query(ctx context.Context, f Filter) (q worklist.Query, err error) {
	for _, err := range []error{
		among("show", f.Show, []string{"open", "attention", "closed", "all"}), among("side", f.Side, []string{"incoming", "outgoing"}),
		among("flag", f.Flag, worklist.Flags), among("status", f.Status, order.Statuses), among("priority", f.Priority, Priorities),
	} {
		if err != nil {
			return q, err
		}
	}
	if f.Party != "" && !fhir.ValidID(f.Party) {
		return q, fhir.Errorf(fhir.Unreadable, "The filter party is %s; it must be a party's id.", fhir.Quote(f.Party))
	}
	q = worklist.Query{
		From: shows[f.Shown()][0], To: shows[f.Shown()][1],
		Party: order.PartyID(f.Party), Status: order.Status(f.Status), Priority: f.Priority, Flag: worklist.Flag(f.Flag),
		Ours: f.Ours, Assignee: f.Assignee,
	}
	if q.Flag != "" {
		q.To = min(q.To, worklist.Flagged)
	}
	switch f.Side {
	case "incoming":
		q.Fulfiller = p.Actor.Party
	case "outgoing":
		q.Placer = p.Actor.Party
	}
	if f.After != "" {
		q.After = &worklist.Item{}
		if _, err := fmt.Sscanf(f.After, "%d_%d_%s", &q.After.Rank, &q.After.Place, &q.After.Order); err != nil || !isOrderID(string(q.After.Order)) {
			return q, fhir.Errorf(fhir.Unreadable, "The link to this page is damaged. Start from the first page.")
		}
	}
	if q.Orders, err = p.searched(ctx, f); err != nil || f.Text == "" {
		return q, err
	}
	return q, p.addText(ctx, &q, f.Text)
}

// addText has a query look for what was typed: as an order's number or identifier, and word by word.
func (p *Presenter) addText(ctx context.Context, q *worklist.Query, text string) (err error) {
	if q.Words, err = readWords(text); err != nil {
		return err
	}
	if q.Named, err = p.Identified(ctx, text); err != nil {
		return err
	}
	colleagues, err := p.Colleagues(ctx, p.Actor.Party)
	for i, word := range q.Words {
		for _, party := range p.Parties {
			if word.In(party.Name) {
				q.Words[i].Parties = append(q.Words[i].Parties, party.ID)
			}
		}
		for _, person := range colleagues {
			if word.In(person.Name) {
				q.Words[i].People = append(q.Words[i].People, person.Key())
			}
		}
	}
	return err
}

func readWords(text string) ([]worklist.Word, error) {
	const most = 20
	words := worklist.ReadWords(text)
	if len(words) == 0 || len(words) > most {
		return nil, fhir.Errorf(fhir.Unreadable, "Search by 1 to %d words: names, a number or a date of birth.", most)
	}
	return words, nil
}

// Colleagues lists the people of a party to whom its orders can be handed.
func (p *Presenter) Colleagues(ctx context.Context, party order.PartyID) ([]worklist.Person, error) {
	found, err := p.Store.Colleagues(ctx, party)
	people := make([]worklist.Person, len(found))
	for i, person := range found {
		people[i] = worklist.Person{Issuer: person.Issuer, Subject: person.Subject, Name: person.Name}
	}
	return people, err
}

func isOrderID(text string) bool {
	return len(text) == len(uuid.Nil.String()) && uuid.Validate(text) == nil
}

func cursor(last worklist.Item) string {
	return fmt.Sprintf("%d_%d_%s", last.Rank, last.Place, last.Order)
}

// searched returns the orders that the identifier and the patient leave, or nil if neither is given.
func (p *Presenter) searched(ctx context.Context, f Filter) (orders []order.ID, err error) {
	for _, by := range []struct {
		value string
		find  func(context.Context, string) ([]order.ID, error)
	}{{f.Identifier, p.Identified}, {f.Patient, p.ofPatients}, {f.PatientID, p.ofPatient}} {
		if by.value == "" {
			continue
		}
		found, err := by.find(ctx, by.value)
		if err != nil {
			return nil, err
		}
		orders = slices.DeleteFunc(append([]order.ID{}, found...),
			func(id order.ID) bool { return orders != nil && !slices.Contains(orders, id) })
	}
	return orders, nil
}

// Identified returns the orders that go by a name: a business identifier, a requisition, or the id of
// the order, its Request or one of its Tasks. Failing those, the name may be an order's short number.
func (p *Presenter) Identified(ctx context.Context, name string) ([]order.ID, error) {
	var refs []fhir.Ref
	if _, ref, ok := fhir.SplitLiteral(name); ok {
		refs = append(refs, ref)
	}
	for _, kind := range append(fhir.RequestTypeNames(), "Task") {
		if fhir.ValidID(name) {
			refs = append(refs, fhir.Ref{Type: kind, ID: name})
		}
	}
	records, err := p.Store.ReadAll(ctx, p.Actor.Party, refs...)
	if err != nil {
		return nil, err
	}
	token := search.Escape(name)
	if system, value, ok := strings.Cut(name, "|"); ok && system != "" && value != "" {
		token += "," + search.Escape(system) + "|" + search.Escape(value)
	}
	found, err := p.Store.Find(ctx, p.Actor.Party, p.terms(token, "identifier", "group-or-identifier", "focus:identifier"))
	orders := store.OrdersOf(append(records, found...))
	if isOrderID(name) && len(orders) == 0 {
		orders = append(orders, order.ID(strings.ToLower(name)))
	}
	if number, ok := order.ParseNumber(name); ok && len(orders) == 0 && err == nil {
		var id order.ID
		if id, err = p.Store.OrderNumbered(ctx, p.Actor.Party, number); id != "" {
			orders = append(orders, id)
		}
	}
	return orders, err
}

// terms is the criterion that a Task or a Request has the value under any of the parameters that its type has.
func (p *Presenter) terms(value string, params ...string) (all search.Terms) {
	for _, kind := range append(fhir.RequestTypeNames(), "Task") {
		for _, param := range params {
			if q, err := p.Parser().Parse(kind, url.Values{param: {value}}); err == nil {
				terms, _ := q.Criteria[0].(search.Terms)
				all.Any = append(all.Any, terms.Any...)
			}
		}
	}
	return all
}
