package presenter

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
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
	// Triage is the priority that its fulfiller has given it.
	Triage string `json:"triage,omitempty"`

	// Heading is Title in staff's words.
	Heading string `json:"-"`
	// Correspondent is the party that the viewer's messages about it go to, and Remote is set if that one works in a system
	// of its own, to which messages are not sent.
	Correspondent Party `json:"-"`
	Remote        bool  `json:"-"`
	// GivenUp is set if its fulfiller has ended it without the work, and Owed if it is completed and has more to give.
	GivenUp, Owed bool `json:"-"`
	// Bid is set until it has been chosen, and Queued if another fulfiller is in line for it.
	Bid, Queued bool `json:"-"`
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
	attached, err := p.loadNamed(ctx, refs, inElements("input", "output", "owner", "for"))
	if err == nil {
		_, err = p.loadNamed(ctx, attached, inElements("medicationReference", "practitioner"))
	}
	if err != nil {
		return err
	}
	settings, err := p.Store.PartySettings(ctx, o.stored.Parties()...)
	for _, t := range slices.Backward(o.stored.Tasks) {
		if record := p.read[t.ID.Ref()]; record != nil {
			task := p.task(o, &t, record)
			other := settings[task.Correspondent.ID]
			task.Remote = other.HasServer && !other.TakesMessages
			task.Actions = p.Permitted(
				"Task",
				o.stored.Possible(t.ID, actor, slices.Contains(t.Listed, actor.Party), order.Env{Settings: settings}),
			)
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

func (p *Presenter) task(o *Order, t *order.Task, record *store.Record) Task {
	r := record.Resource
	task := Task{
		Target: Target{Ref: record.Ref.String(), Version: record.Version, Status: r.Status(), Kind: t.Kind, Awaiting: t.Awaiting},
		Title:  taskTitle(t), Open: t.Open(), Placer: p.Party(t.Placer), Owner: p.owner(record), Unrouted: t.Unrouted() && t.Open(),
		Critical: t.IsCritical() && t.Open(), Triage: order.TriageOf(r), Queued: len(t.Queue) > 0 || t.Mode == order.Broker,
		GivenUp: t.Kind.IsWork() && (t.Status == order.Rejected || t.Status == order.Failed || (t.Status == order.Completed && t.NotDone)),
		Owed:    t.Status == order.Completed && o.stored.HasWorkLeft(*t), Bid: t.IsBid(),
	}
	if to := o.stored.Correspondent(t, o.actor.Party); to != "" {
		task.Correspondent = p.Party(to)
	}
	task.Heading = p.heading(t, task.Owner)
	about, why := p.say(record, r.Get("description")), reasonWords(cmp.Or(r.Get("statusReason"), r.Get("reasonCode")))
	if t.Kind.RaisedByServer() {
		if about = staffWords(about); t.Open() { // Its description says the same.
			why = ""
		}
	}
	task.Facts = filled(
		Fact{
			"Service",
			p.serviceAsked(record),
		},
		Fact{"About", about},
		Fact{"Triage", triageWords(task.Triage, o.stored.Timing.Tasks[t.ID].Triage)},
		Fact{"Progress", fhir.Words(r.Get("businessStatus"))},
		Fact{"Reason", why},
		Fact{"Needed", p.say(record, r.First("restriction.period"))},
	)
	const latestNotes = 3 // The timeline has them all.
	notes := r.All("note")
	for _, note := range notes[max(0, len(notes)-latestNotes):] {
		label := "Note"
		if author := p.Party(partyIn(note.Get("authorReference"))); author.ID != "" && (author.ID == t.Placer || author.ID == t.Fulfiller) {
			label += " from " + isolate(author.Name)
		}
		task.Facts = append(task.Facts, Fact{label, fhir.Plain(note)})
	}
	for _, input := range r.All("input") {
		task.Inputs = append(task.Inputs, p.attached(record, input))
	}
	for _, output := range r.All("output") {
		a := p.attached(record, output)
		if task.Outputs = append(
			task.Outputs,
			a,
		); slices.ContainsFunc(
			t.Proposals(),
			func(p order.Proposal) bool { return p.String() == a.Ref },
		) {
			task.Alternatives = append(task.Alternatives, a)
		}
	}
	return task
}

// attached describes an input or an output of a Task.
func (p *Presenter) attached(task *store.Record, item *fhir.Element) Attached {
	a := Attached{Label: fhir.Words(item.Get("type")), Files: files(task, "", item.All("valueAttachment")...)}
	switch reference := item.Get("valueReference"); {
	case reference != nil:
		a = p.referred(task, reference)
	case a.Files == nil:
		a.Text = p.say(task, item.Choice("value"))
	}
	if a.Label == "string" {
		a.Label = "Text"
	}
	a.Critical = p.Policy.Results.Marks(item.Get("type")) == result.Critical
	return a
}

// heading says, for a card, who has a Task or what it asks.
func (p *Presenter) heading(t *order.Task, owner Party) string {
	switch owner.Name = isolate(owner.Name); {
	case t.Kind == order.Review:
		return "Result to review"
	case t.Kind == order.Escalation:
		return "Escalated to " + owner.Name
	case !t.Kind.IsWork():
		return isolate(p.Party(t.Placer).Name) + " asks " + owner.Name + " to " + askedTo[t.Kind]
	case t.Kind == order.SubTask:
		return "Part of the work, for " + owner.Name
	case t.Claimable():
		return "Open to whoever takes it"
	case t.IsBid():
		return "Offer from " + owner.Name
	default:
		return "Sent to " + owner.Name
	}
}

var askedTo = map[order.Kind]string{
	order.Cancellation: "stop the work",
	order.Suspension:   "pause the work",
	order.Resumption:   "resume the work",
	order.Revocation:   "cancel the order",
}

// State says how a Task stands, in staff's words.
func (t Task) State() string {
	answers := map[string]string{
		"requested": "Waiting",
		"accepted":  "Agreed",
		"rejected":  "Refused",
		"cancelled": "Withdrawn",
		"completed": "Done",
	}
	switch {
	case t.Bid && t.Status == string(order.Accepted):
		return "Offer made"
	case t.Kind.IsWork():
		return StatusName(t.Status)
	default:
		return cmp.Or(answers[t.Status], StatusName(t.Status))
	}
}

// serviceAsked names the service or the clinician that a Task is addressed to within its party, if there is one.
func (p *Presenter) serviceAsked(task *store.Record) string {
	owner := task.Resource.Get("owner")
	if kind := task.Resource.TargetType(owner); task.Fulfiller == "" || (kind != "HealthcareService" && kind != "PractitionerRole") {
		return ""
	}
	return p.say(task, owner)
}

// triageWords gives a Task's triage priority, and the one that its deadlines go by if it has been lowered since.
func triageWords(recorded, counted string) string {
	if recorded == "" || policy.MostUrgent(recorded, counted) == recorded {
		return PriorityName(recorded)
	}
	return PriorityName(recorded) + ". The deadlines stay as they were for " + counted + "."
}

// PriorityName writes a priority.
func PriorityName(priority string) string {
	if priority == "asap" {
		return "ASAP"
	}
	return Spaced(priority)
}
