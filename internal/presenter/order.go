package presenter

import (
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Order is all that a viewer may know of one order, apart from its past.
type Order struct {
	Row
	// Request is nil if there is none on this server.
	Request   *Request   `json:"request,omitempty"`
	Tasks     []Task     `json:"tasks"`
	Results   []Attached `json:"results,omitempty"`
	Chain     []Attached `json:"chain,omitempty"`
	Deadlines []Deadline `json:"deadlines"`
	// Code is the requisition code, while the order is on offer and if the viewer may know it.
	Code string `json:"requisition_code,omitempty"`
	// Unassigned is set if the order is active and nobody is asked to do it.
	Unassigned bool `json:"-"`
	// Deceased is set if the patient has died, and Merged if another record has replaced the one that the order names.
	Deceased bool `json:"deceased,omitempty"`
	Merged   bool `json:"merged,omitempty"`
	// ResultsVersion is never later than the results that are shown.
	ResultsVersion int `json:"-"`

	stored *store.Order
}

// Target is a Request or a Task, with what may be done to it.
type Target struct {
	Ref     string         `json:"reference"`
	Version int            `json:"version"`
	Status  string         `json:"status"`
	Kind    order.Kind     `json:"kind,omitempty"`
	Actions []order.Action `json:"actions"`
	// Awaiting is set while a question on it is unanswered.
	Awaiting bool `json:"awaiting_information,omitempty"`
	// Alternatives holds those that its fulfiller has proposed.
	Alternatives []Attached `json:"-"`
}

// Request is an order's Request in plain words.
type Request struct {
	Target
	Facts []Fact `json:"facts"`
}

// Fact is one line of a description.
type Fact struct {
	Label string `json:"label"`
	Text  string `json:"text"`
}

// Deadline is one clock.
type Deadline struct {
	Stage      order.Stage `json:"stage"`
	WaitingFor Party       `json:"waiting_for"`
	Paused     bool        `json:"paused"`
	Due        time.Time   `json:"due,omitzero"`
	Policy     string      `json:"policy"`
	Steps      []Step      `json:"steps"`
}

// Step is what happens at a time to come.
type Step struct {
	Do policy.Do `json:"do"`
	At time.Time `json:"at"`
}

// Order returns an order, with the actions that are open to the actor.
func (p *Presenter) Order(ctx context.Context, id order.ID, actor order.Actor) (*Order, error) {
	missing := fhir.Errorf(fhir.NotFound, "There is no such order, or you have no part in it.")
	if !isOrderID(string(id)) {
		return nil, missing
	}
	items, err := p.Store.Worklist(ctx, p.Actor.Party, worklist.Query{From: worklist.Urgent, To: worklist.Closed, Orders: []order.ID{id}, Count: 1})
	if err != nil {
		return nil, err
	}
	rows, err := p.rows(ctx, items)
	if len(rows) == 0 {
		return nil, fhir.ErrorOr(err, missing)
	}
	o := &Order{Row: rows[0], Deadlines: []Deadline{}}
	if o.stored, err = p.Store.Order(ctx, id); err != nil {
		return nil, err
	}
	if err := p.tasks(ctx, o, actor); err != nil {
		return nil, err
	}
	if err := p.request(ctx, o, items[0].Request, actor); err != nil {
		return nil, err
	}
	p.deadlines(o)
	o.Deceased, o.Merged, o.ResultsVersion = o.stored.Deceased, len(o.stored.Survivors) > 0, o.stored.Results.Version
	return o, p.tabulateOrder(ctx, o)
}

// requestFacts lists, under each label, the elements that may hold it. A name that ends in [x] is a choice.
var requestFacts = []struct {
	label    string
	elements []string
}{
	{"Category", []string{"category"}}, {"Details", []string{"orderDetail", "dosageInstruction", "oralDiet.instruction", "payload.contentString"}},
	{"Quantity", []string{"quantity", "quantity[x]", "dispenseRequest.quantity"}}, {"Refills", []string{"dispenseRequest.numberOfRepeatsAllowed"}},
	{"Body site", []string{"bodySite"}}, {"Reason", []string{"reasonCode", "reasonReference"}}, {"Wanted", []string{"occurrence[x]"}},
	{"Requested by", []string{"requester", "orderer", "prescriber", "author"}}, {"Written", []string{"authoredOn", "dateWritten", "dateTime"}},
	{"Valid", []string{"dispenseRequest.validityPeriod"}}, {"Specimen", []string{"specimen"}}, {"Supporting information", []string{"supportingInfo", "supportingInformation"}},
	{"For the patient", []string{"patientInstruction"}}, {"Notes", []string{"note"}}, {"Status reason", []string{"statusReason"}},
	{"Identifier", []string{"identifier"}}, {"Requisition", []string{"requisition", "groupIdentifier"}},
}

func (p *Presenter) request(ctx context.Context, o *Order, ref fhir.Ref, actor order.Actor) error {
	record := p.read[ref]
	if record == nil {
		return nil
	}
	if err := p.load(ctx, record.Locals(record.Resource.Links(func(string) bool { return true })...)...); err != nil {
		return err
	}
	if _, err := p.loadLinked(ctx, record.Locals(record.Resource.Links(func(string) bool { return true })...), "practitioner"); err != nil {
		return err
	}
	request, _ := fhir.AsRequest(record.Resource)
	o.Request = &Request{Target: Target{Ref: ref.String(), Version: record.Version, Status: request.Status(), Actions: p.Permitted(ref.Type, o.stored.PossibleOnRequest(actor))}}
	o.Unassigned = actor.Party == o.stored.Placer && o.stored.Unfulfillable() == "" && !o.stored.Current(order.Operator).Open()
	add := func(label string, values ...*fhir.Element) {
		if text := p.say(record, fhir.List(values...)); text != "" {
			o.Request.Facts = append(o.Request.Facts, Fact{label, text})
		}
	}
	add("Includes", request.Members()...)
	for _, companion := range o.stored.Companions {
		if err := p.load(ctx, companion.Ref); err != nil {
			return err
		}
		if other := p.read[companion.Ref]; other != nil {
			o.Request.Facts = append(o.Request.Facts, Fact{"Ordered with it", p.service(other, nil) + " (" + other.Resource.Status() + ")"})
		}
	}
	for _, fact := range requestFacts {
		var values []*fhir.Element
		for _, name := range fact.elements {
			if values = append(values, request.All(name)...); name[len(name)-1] == ']' {
				values = append(values, request.Choice(name[:len(name)-len("[x]")]))
			}
		}
		add(fact.label, values...)
	}
	add("Replaces", request.Replaces()...)
	var err error
	if o.Chain, err = p.Chain(ctx, ref); err != nil {
		return err
	}
	return p.results(ctx, o, ref)
}

func (p *Presenter) deadlines(o *Order) {
	for _, c := range o.stored.Timing.Clocks {
		if p.Actor.Party != order.Operator && !slices.Contains(o.stored.ReadersOfWait(c.Wait), p.Actor.Party) {
			continue
		}
		deadline := Deadline{Stage: c.Stage, WaitingFor: p.Party(c.Party), Paused: c.Paused, Policy: c.Rule, Steps: []Step{}}
		if !c.Paused {
			deadline.Due = c.Due
		}
		for _, step := range c.Coming(p.Policy.Calendar) {
			deadline.Steps = append(deadline.Steps, Step{step.Do, step.At})
		}
		o.Deadlines = append(o.Deadlines, deadline)
	}
}

// Target returns the order's Request or one of its Tasks, or nil.
func (o *Order) Target(ref string) *Target {
	if o.Request != nil && o.Request.Ref == ref {
		return &o.Request.Target
	}
	if i := slices.IndexFunc(o.Tasks, func(t Task) bool { return t.Ref == ref }); i >= 0 {
		return &o.Tasks[i].Target
	}
	return nil
}

// Sides lists the registered parties that have a part in the order.
func (o *Order) Sides() []Party {
	var sides []Party
	for _, t := range o.Tasks {
		for _, party := range []Party{t.Placer, t.Owner} {
			if party.ID.IsParty() && !slices.Contains(sides, party) {
				sides = append(sides, party)
			}
		}
	}
	return sides
}
