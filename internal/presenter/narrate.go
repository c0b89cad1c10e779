package presenter

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Change is one value that differs between two versions.
type Change struct {
	Path   string `json:"path"`
	Before string `json:"before,omitempty"`
	After  string `json:"after,omitempty"`
}

// deeds gives each action in the past tense, with %s for what it was done to.
var deeds = map[order.Action]string{
	order.Fulfill: "placed %s", order.Submit: "sent %s", order.Receive: "received %s", order.Accept: "accepted %s",
	order.Reject: "declined %s", order.Start: "started on %s", order.Hold: "put %s on hold", order.Resume: "resumed %s",
	order.Complete: "completed %s", order.Fail: "could not finish %s", order.Cancel: "cancelled %s", order.RequestCancel: "cancelled %s",
	order.Progress: "reported on %s", order.Amend: "changed %s", order.RequestInformation: "put a question on %s",
	order.ProvideInformation: "gave information on %s", order.ProposeAlternative: "declined %s and proposed an alternative",
	order.AcceptAlternative: "replaced %s with the alternative", order.Claim: "took %s", order.Select: "chose %s",
	order.Reassign: "sent %s elsewhere", order.EnterInError: "marked %s as entered in error", order.Extend: "extended the deadline of %s",
	order.Acknowledge: "acknowledged %s", order.Activate: "activated %s", order.Revoke: "cancelled %s", order.Suspend: "paused %s",
	order.Reviewed: "added to %s", order.HandOver: "handed %s over",
}

// resultWritten is the reason that the server gives for the version of a Task that tells of a changed result.
var resultWritten = regexp.MustCompile(`^\w+/[\w.-]+/_history/\d+ was written$`)

func versionIn(provenance *store.Record) store.RefVersion {
	literal := provenance.Resource.First("target.reference").String()
	_, ref, _ := fhir.SplitLiteral(literal)
	version, _ := strconv.Atoi(literal[strings.LastIndex(literal, "/")+1:])
	return store.RefVersion{Ref: ref, Version: version}
}

// narrate puts Provenance into words, with what changed in the version that it is about.
func (p *Presenter) narrate(ctx context.Context, o *Order, events []Event) error {
	var wanted []store.RefVersion
	for _, e := range events {
		if e.provenance != nil {
			v := versionIn(e.provenance)
			wanted = append(wanted, v, store.RefVersion{Ref: v.Ref, Version: v.Version - 1})
		}
	}
	versions, err := p.Store.ReadVersions(ctx, p.Actor.Party, wanted)
	for i, e := range events {
		if e.provenance != nil {
			v := versionIn(e.provenance)
			events[i] = p.change(o, e.provenance, v, versions[store.RefVersion{Ref: v.Ref, Version: v.Version - 1}], versions[v])
		}
	}
	return err
}

func (p *Presenter) change(o *Order, provenance *store.Record, v store.RefVersion, before, after *fhir.Resource) Event {
	r := provenance.Resource
	action, actor := order.Action(r.First("activity.coding.code").String()), order.Actor{Party: partyIn(r.First("agent.who"))}
	if principal := partyIn(r.First("agent.onBehalfOf")); principal != "" {
		actor = order.Actor{Party: principal, Through: actor.Party}
	}
	e := Event{
		At: provenance.Created, Kind: Changed, Who: p.actor(actor), Target: v.Versioned(v.Version), action: action,
		What: strings.Replace(cmp.Or(deeds[action], "changed %s"), "%s", p.call(o, v.Ref), 1),
	}
	if agents := r.All("agent.who"); len(agents) > 1 {
		person := cmp.Or(agents[1].Get("display"), agents[1].First("identifier.value")).String()
		e.Who = isolate(person) + ", as " + strings.TrimSuffix(e.Who, ",") + ","
	}
	if action == order.Extend || action == order.HandOver { // These name a version that was there already.
		before, after = nil, nil
	}
	p.rephrase(&e, o, v, before, after)
	for _, reason := range r.All("reason") {
		if e.Kind == Escalated || action == order.Escalated {
			e.Why = append(e.Why, staffWords(reasonWords(reason)))
		} else {
			e.Why = append(e.Why, reasonWords(reason))
		}
	}
	if before != nil && after != nil && action != order.Fulfill {
		e.compare(before, after, p.call(o, v.Ref))
	}
	if action != order.RequestInformation && action != order.ProvideInformation { // Their notes are sent as messages.
		for _, note := range fhir.Missing(after.Value().All("note"), before.Value().All("note")) {
			e.Why = append(e.Why, fhir.Plain(note))
		}
	}
	return e
}

// rephrase words an event whose action alone does not say what was done.
func (p *Presenter) rephrase(e *Event, o *Order, v store.RefVersion, before, after *fhir.Resource) {
	if e.action == order.Reviewed {
		e.Who = p.Party(order.Server).Name
	}
	switch t := o.stored.Task(order.TaskID(v.ID)); {
	case v.Type == "Appointment" && after != nil:
		e.What, e.Why = p.booking(before, after), slices.DeleteFunc([]string{fhir.Words(after.Get("cancelationReason"))}, isEmpty)
	case v.Type != "Task" && e.action == order.Complete:
		e.What = "closed the order"
	case v.Type != "Task" || t == nil:
	case t.Mode == order.Bid && e.action == order.Accept:
		e.What = "made an offer"
	case v.Version == 1 && after != nil:
		if e.What = p.raised(t, after); t.Kind == order.Escalation {
			e.Kind, e.Who = Escalated, p.Party(order.Server).Name
		}
	case e.action == order.Reassign:
		e.What = "took the order from " + isolate(p.owner(p.read[v.Ref]).Name)
	}
}

// compare adds to an event what only the versions on each side of it show. Name is what their resource is called.
func (e *Event) compare(before, after *fhir.Resource, name string) {
	e.Changes = changes(before, after)
	if !before.SameAs(after, "businessStatus") && e.action == order.Progress && after.Has("businessStatus") {
		e.Why = append(e.Why, fhir.Words(after.Get("businessStatus")))
	}
	triage := order.TriageOf(after)
	switch triaged := triage != "" && triage != order.TriageOf(before); {
	case triaged && e.action == order.Progress:
		e.What = "triaged the order as " + triage
	case triaged:
		e.What += ", and triaged it as " + triage
	case e.action == order.Progress && slices.ContainsFunc(e.Why, resultWritten.MatchString):
		e.What, e.Why = "changed a result", slices.DeleteFunc(e.Why, resultWritten.MatchString)
	case e.action == order.RequestCancel && before.Status() == after.Status():
		e.What = "asked to cancel " + name
	}
}

// booking says what a version of an Appointment did. Before is nil for the first.
func (p *Presenter) booking(before, after *fhir.Resource) string {
	when := func(r *fhir.Resource) string { return cmp.Or(p.date(r.Value().Get("start").String()), "no set time") }
	switch status, was := after.Status(), before.Value().Get("status").String(); {
	case status == "cancelled" && was != status:
		return "cancelled the appointment of " + when(after)
	case status != "booked" && was != status:
		return "marked the appointment of " + when(after) + " as " + strings.ToLower(StatusName(status))
	case was != status:
		return "booked an appointment for " + when(after)
	case when(before) != when(after):
		return "moved the appointment from " + when(before) + " to " + when(after)
	default:
		return "changed the appointment of " + when(after)
	}
}

func (p *Presenter) raised(t *order.Task, first *fhir.Resource) string {
	owner := isolate(p.owner(p.read[t.ID.Ref()]).Name)
	switch {
	case t.Kind == order.Escalation:
		return "escalated to " + owner
	case t.Kind == order.Review:
		return "asked " + owner + " to review a result"
	case !t.Kind.IsWork():
		return "asked " + owner + " to " + askedTo[t.Kind]
	case t.Kind == order.SubTask:
		return "asked " + owner + " to do a part of the work"
	case first.Status() == string(order.Draft):
		return "drafted the order"
	case !first.Has("owner"):
		return "put the work on offer"
	case t.Creator == t.Fulfiller && t.Creator != t.Placer:
		return "took the work on"
	case t.Mode == order.Bid:
		return "invited an offer from " + owner
	default:
		return "asked " + owner + " to do the work"
	}
}

// changes lists the values that differ, apart from those that the server changes each time.
func changes(before, after *fhir.Resource) []Change {
	const most, longest = 40, 300
	skip := []string{"meta", "lastModified", "relevantHistory", "text"}
	old := map[string]string{}
	for _, leaf := range before.Leaves(skip...) {
		old[leaf.Path] = leaf.Value
	}
	var all []Change
	for _, leaf := range after.Leaves(skip...) {
		if old[leaf.Path] != leaf.Value {
			all = append(all, Change{leaf.Path, shorten(old[leaf.Path], longest), shorten(leaf.Value, longest)})
		}
		delete(old, leaf.Path)
	}
	for _, leaf := range before.Leaves(skip...) {
		if old[leaf.Path] != "" {
			all = append(all, Change{Path: leaf.Path, Before: shorten(leaf.Value, longest)})
		}
	}
	if len(all) > most {
		all = append(slices.Clip(all[:most]), Change{Path: strconv.Itoa(len(all)-most) + " more values"})
	}
	return all
}
