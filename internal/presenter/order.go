package presenter

import (
	"context"
	"slices"
	"strings"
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
	// Contact says how to reach the patient, and Background holds what was sent about them.
	Contact    []Fact     `json:"contact,omitempty"`
	Background []Attached `json:"supporting_information,omitempty"`
	// Appointments and Reports are among the Results and the outputs of the Tasks.
	Appointments []Appointment `json:"-"`
	Reports      []Report      `json:"-"`

	stored *store.Order
	// actor is the one whose actions it lists.
	actor order.Actor
	// requests holds the Requests that the viewer reads, first the one in front.
	requests []*store.Record
	next     move
}

// Target is a Request, a Task, an Appointment or a report, with what may be done to it.
type Target struct {
	Ref     string         `json:"reference"`
	Version int            `json:"version"`
	Status  string         `json:"status"`
	Kind    order.Kind     `json:"kind,omitempty"`
	Actions []order.Action `json:"actions"`
	// Steps holds what the console offers beyond the operations.
	Steps []order.Action `json:"-"`
	// Awaiting is set while a question on it is unanswered.
	Awaiting bool `json:"awaiting_information,omitempty"`
	// Alternatives holds those that its fulfiller has proposed.
	Alternatives []Attached `json:"-"`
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
	o := &Order{Row: rows[0], Deadlines: []Deadline{}, actor: actor}
	if o.stored, err = p.Store.Order(ctx, id); err != nil {
		return nil, err
	}
	if err := p.tasks(ctx, o, actor); err != nil {
		return nil, err
	}
	if err := p.request(ctx, o, items[0].Request, actor); err != nil {
		return nil, err
	}
	if err := p.background(ctx, o); err != nil {
		return nil, err
	}
	if err := p.tabulateOrder(ctx, o); err != nil {
		return nil, err
	}
	p.deadlines(o)
	p.appointments(o)
	p.reports(o)
	o.listFacts()
	for i, t := range o.Tasks {
		o.Tasks[i].Steps = p.taskSteps(o, o.storedTask(t.Ref), t)
	}
	o.Deceased, o.Merged, o.ResultsVersion = o.stored.Deceased, len(o.stored.Survivors) > 0, o.stored.Results.Version
	o.Contact, o.next = p.contact(o), p.nextMove(o)
	return o, nil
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

// Target returns the order's Request, or one of its Tasks, Appointments or reports, or nil.
func (o *Order) Target(ref string) *Target {
	if o.Request != nil && o.Request.Ref == ref {
		return &o.Request.Target
	}
	if t := o.TaskNamed(ref); t != nil {
		return &t.Target
	}
	if a := o.Appointment(ref); a != nil {
		return &a.Target
	}
	if i := slices.IndexFunc(o.Reports, func(r Report) bool { return r.On.Ref == ref }); i >= 0 && ref != "" {
		return &o.Reports[i].On
	}
	return nil
}

// TaskNamed returns one of the order's Tasks, or nil.
func (o *Order) TaskNamed(ref string) *Task {
	if i := slices.IndexFunc(o.Tasks, func(t Task) bool { return t.Ref == ref }); i >= 0 {
		return &o.Tasks[i]
	}
	return nil
}

// Current returns the Task that stands for the order.
func (o *Order) Current() *Task { return o.TaskNamed(o.Task) }

func (o *Order) storedTask(ref string) *order.Task {
	return o.stored.Task(order.TaskID(strings.TrimPrefix(ref, "Task/")))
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
