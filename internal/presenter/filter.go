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
	if f.Show == "" && (f.Identifier+f.Patient != "" || ended) {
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
	q.Orders, err = p.searched(ctx, f)
	return q, err
}

func isOrderID(text string) bool {
	return len(text) == len(uuid.Nil.String()) && uuid.Validate(text) == nil
}

func cursor(last worklist.Item) string {
	return fmt.Sprintf("%d_%d_%s", last.Rank, last.Place, last.Order)
}

// searched returns the orders that the identifier and the patient leave, or nil if neither is given.
func (p *Presenter) searched(ctx context.Context, f Filter) (orders []order.ID, err error) {
	if f.Identifier != "" {
		if orders, err = p.Identified(ctx, f.Identifier); err != nil {
			return nil, err
		}
		orders = append([]order.ID{}, orders...)
	}
	if f.Patient == "" {
		return orders, nil
	}
	theirs, err := p.ofPatients(ctx, f.Patient)
	return slices.DeleteFunc(append([]order.ID{}, theirs...), func(id order.ID) bool { return orders != nil && !slices.Contains(orders, id) }), err
}

// Identified returns the orders that go by a name: a business identifier, a
// requisition, or the id of the order, its Request or one of its Tasks.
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

// ofPatients returns the orders of the patients with an identifier, or with each word in their names.
func (p *Presenter) ofPatients(ctx context.Context, text string) ([]order.ID, error) {
	const most = 200
	byName := url.Values{}
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' || r == ',' }) {
		byName.Add("name:contains", search.Escape(word))
	}
	terms := p.terms(search.Escape(text), "subject:identifier", "patient:identifier")
	for _, values := range []url.Values{{"identifier": {search.Escape(text)}}, byName} {
		q, err := p.Parser().Parse("Patient", values)
		if err != nil {
			return nil, err
		}
		q.Count = most
		page, err := p.Store.Search(ctx, p.Actor.Party, q)
		if err != nil {
			return nil, err
		}
		if page.Next != nil {
			return nil, fhir.Errorf(fhir.Invalid, "More than %d patients match %s. Give more of the name, or an identifier.", most, fhir.Quote(text))
		}
		for _, patient := range page.Records {
			merged, err := p.Store.MergedWith(ctx, p.Actor.Party, patient.Ref.ID)
			if err != nil {
				return nil, err
			}
			for _, record := range merged {
				terms.Any = append(terms.Any, p.terms(record.Ref.String(), "subject", "patient").Any...)
			}
		}
	}
	found, err := p.Store.Find(ctx, p.Actor.Party, terms)
	return store.OrdersOf(found), err
}
