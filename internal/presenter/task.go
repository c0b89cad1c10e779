package presenter

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// Task is one of an order's Tasks in plain words.
type Task struct {
	Target
	Title    string `json:"title"`
	Open     bool   `json:"open"`
	Placer   Party  `json:"placer"`
	Owner    Party  `json:"owner"`
	Unrouted bool   `json:"unrouted,omitempty"`
	// Critical is set on the open review of a critical result.
	Critical bool       `json:"critical,omitempty"`
	Facts    []Fact     `json:"facts,omitempty"`
	Inputs   []Attached `json:"inputs,omitempty"`
	Outputs  []Attached `json:"outputs,omitempty"`
}

// Attached is an input, an output or a result.
type Attached struct {
	Label string `json:"label"`
	Text  string `json:"text"`
	// Ref is set if it is a resource that the viewer reads.
	Ref    string `json:"reference,omitempty"`
	Status string `json:"status,omitempty"`
	Facts  []Fact `json:"facts,omitempty"`
	// The next three are about a result. Void is set if it has been withdrawn or cancelled.
	Rows     []ResultRow `json:"rows,omitempty"`
	Critical bool        `json:"critical,omitempty"`
	Void     bool        `json:"void,omitempty"`

	// holder is the stored resource that a result is, or that contains it under link.
	holder *store.Record
	link   string
}

var kindTitles = map[order.Kind]string{
	order.Coordination: "Task", order.FreeStanding: "Task", order.SubTask: "Sub-task", order.Escalation: "Escalation",
	order.Cancellation: "Cancellation request", order.Suspension: "Suspension request", order.Resumption: "Resumption request",
	order.Revocation: "Proposal to revoke", order.Review: "Review",
}

func taskTitle(t *order.Task) string {
	if t.Mode == order.Bid {
		return "Bid"
	}
	return kindTitles[t.Kind]
}

func (p *Presenter) owner(task *store.Record) Party {
	if task.Fulfiller != "" {
		return p.Party(task.Fulfiller)
	}
	return Party{Name: cmp.Or(p.say(task, task.Resource.Get("owner")), "whoever claims it")}
}

func (p *Presenter) tasks(ctx context.Context, o *Order, actor order.Actor) error {
	var refs []fhir.Ref
	for _, t := range o.stored.Tasks {
		refs = append(refs, t.ID.Ref())
	}
	if err := p.load(ctx, refs...); err != nil {
		return err
	}
	attached, err := p.loadLinked(ctx, refs, "input", "output", "owner")
	if err == nil {
		_, err = p.loadLinked(ctx, attached, "medicationReference")
	}
	if err != nil {
		return err
	}
	settings, err := p.Store.PartySettings(ctx, o.stored.Parties()...)
	for _, t := range slices.Backward(o.stored.Tasks) {
		if record := p.read[t.ID.Ref()]; record != nil {
			task := p.task(&t, record)
			task.Actions = p.Permitted("Task", o.stored.Possible(t.ID, actor, slices.Contains(t.Listed, actor.Party), order.Env{Settings: settings}))
			o.Tasks = append(o.Tasks, task)
			for _, id := range record.Resource.Identifiers() {
				if id.System == order.SystemRequisitionCode && t.Claimable() && t.Open() {
					o.Code = id.Value
				}
			}
		}
	}
	last := func(t Task) int { return slices.Index([]bool{t.Open, t.Kind.IsWork(), true}, true) }
	slices.SortStableFunc(o.Tasks, func(a, b Task) int { return last(a) - last(b) })
	return err
}

func (p *Presenter) task(t *order.Task, record *store.Record) Task {
	r := record.Resource
	task := Task{
		Target: Target{Ref: record.Ref.String(), Version: record.Version, Status: r.Status(), Kind: t.Kind, Awaiting: t.Awaiting},
		Title:  taskTitle(t), Open: t.Open(), Placer: p.Party(t.Placer), Owner: p.owner(record), Unrouted: t.Unrouted() && t.Open(),
		Critical: t.IsCritical() && t.Open(),
	}
	why := cmp.Or(r.Get("statusReason"), r.Get("reasonCode"))
	if t.Kind.RaisedByServer() && t.Open() { // Its description says the same.
		why = nil
	}
	for _, fact := range []Fact{
		{"About", p.say(record, r.Get("description"))}, {"Progress", fhir.Words(r.Get("businessStatus"))}, {"Reason", fhir.Words(why)},
		{"Needed", p.say(record, r.First("restriction.period"))},
	} {
		if fact.Text != "" {
			task.Facts = append(task.Facts, fact)
		}
	}
	const latestNotes = 3 // The timeline has them all.
	notes := r.All("note")
	for _, note := range notes[max(0, len(notes)-latestNotes):] {
		task.Facts = append(task.Facts, Fact{"Note", fhir.Plain(note)})
	}
	for _, input := range r.All("input") {
		task.Inputs = append(task.Inputs, p.attached(record, input))
	}
	for _, output := range r.All("output") {
		a := p.attached(record, output)
		if task.Outputs = append(task.Outputs, a); slices.ContainsFunc(t.Proposals(), func(p order.Proposal) bool { return p.String() == a.Ref }) {
			task.Alternatives = append(task.Alternatives, a)
		}
	}
	return task
}

func (p *Presenter) attached(task *store.Record, item *fhir.Element) Attached {
	critical := p.Policy.Results.Marks(item.Get("type")) == result.Critical
	if target := p.target(task, item.Get("valueReference")); target != nil {
		a := p.summary(target)
		if a.Critical = critical; a.holder != nil && target.Ref.IsZero() {
			a.holder, a.link = task, item.First("valueReference.reference").String()
		}
		return a
	}
	label := fhir.Words(item.Get("type"))
	if label == "string" {
		label = "Text"
	}
	return Attached{Label: label, Text: p.say(task, item.Choice("value")), Critical: critical}
}

// summary says what a result, a proposal or any other resource is, and what it found.
func (p *Presenter) summary(record *store.Record) Attached {
	r := record.Resource
	a := Attached{Label: Spaced(r.Type()), Text: title(r), Status: r.Status()}
	if !record.Ref.IsZero() {
		a.Ref = record.Ref.String()
	}
	if request, ok := fhir.AsRequest(r); ok {
		if a.Text = p.service(record, nil); request.Intent() == "proposal" {
			a.Label = "Proposed alternative"
		}
	}
	if result.CanBePart(r.Type()) {
		a.holder = record
	}
	for _, fact := range []Fact{
		{"Conclusion", r.Get("conclusion").String()}, {"Finding", fhir.Plain(r.Get("conclusionCode"))},
		{"Amount", fhir.Plain(cmp.Or(r.Get("quantity"), r.First("suppliedItem.quantity")))}, {"Condition", fhir.Plain(r.Get("condition"))},
		{"Why", fhir.Words(r.StatusReason())}, {"When", p.date(r.Get("start").String())},
	} {
		if fact.Text != "" {
			a.Facts = append(a.Facts, fact)
		}
	}
	return a
}

// results adds those that lead back to the Request and are no Task's output.
func (p *Presenter) results(ctx context.Context, o *Order, request fhir.Ref) error {
	results, steps, err := p.ResultsOf(ctx, request)
	var refs []fhir.Ref
	for _, record := range append(results, steps...) {
		listed := slices.ContainsFunc(o.Tasks, func(t Task) bool {
			return slices.ContainsFunc(t.Outputs, func(a Attached) bool { return a.Ref == record.Ref.String() })
		})
		listed = listed || slices.ContainsFunc(o.Chain, func(a Attached) bool { return a.Ref == record.Ref.String() })
		if !listed && record.Order != o.Order {
			p.read[record.Ref], refs = record, append(refs, record.Ref)
		}
	}
	if err == nil {
		_, err = p.loadLinked(ctx, refs, "medicationReference")
	}
	for _, ref := range refs {
		o.Results = append(o.Results, p.summary(p.read[ref]))
	}
	return err
}

// Resource describes any resource that the viewer reads, with every value that it holds.
func (p *Presenter) Resource(ctx context.Context, ref fhir.Ref) (Attached, []fhir.Leaf, error) {
	record, err := p.Store.Read(ctx, p.Actor.Party, ref)
	if err != nil {
		return Attached{}, nil, err
	}
	interaction.Redact(p.Scopes, record.Resource)
	p.read[ref] = record
	if _, err = p.loadLinked(ctx, []fhir.Ref{ref}, "medicationReference"); err != nil {
		return Attached{}, nil, err
	}
	summary := p.summary(record)
	_, err = p.tabulate(ctx, []*Attached{&summary})
	leaves := record.Resource.Leaves("resourceType", "text")
	for i := range leaves {
		leaves[i].Value = shorten(leaves[i].Value, 5000)
	}
	return summary, leaves, err
}
