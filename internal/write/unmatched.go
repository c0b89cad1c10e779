package write

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// lookAgain is how soon an unmatched result looks for its order a second time, as the two may have been written at once.
const lookAgain = 5 * time.Second

// written is a Request or a result that an entry has stored, and that may have reached no order.
type written struct {
	entry  *entry
	record *store.Record
}

// listUnmatched warns of what the command stored that reached no order, and keeps the Unmatched list in step.
func (x *execution) listUnmatched(ctx context.Context) error {
	if !x.caller.IsParty() || x.cmd.Actor.Through == order.Server {
		return nil
	}
	var mentioned map[fhir.Ref]bool
	for _, w := range x.stored {
		var err error
		switch _, isRequest := fhir.AsRequest(w.record.Resource); {
		case w.record.Order != "" || !w.record.Exists():
		case isRequest:
			if mentioned == nil {
				mentioned = x.mentionedRequests()
			}
			err = x.listIfUnplaced(ctx, w, mentioned[w.record.Ref])
		default:
			err = x.listIfUnmatched(ctx, w)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mentionedRequests returns the Requests that the command's orders give as background, such as a patient's other prescriptions.
func (x *execution) mentionedRequests() map[fhir.Ref]bool {
	mentioned := map[fhir.Ref]bool{}
	for _, resource := range x.tx.Written() {
		if resource.Type() == "Task" || fhir.IsRequestType(resource.Type()) {
			for _, link := range resource.Links(func(element string) bool { return element != "focus" }) {
				ref, _ := x.cmd.Base.Resolve(link)
				mentioned[ref] = true
			}
		}
	}
	return mentioned
}

// asksAnother reports whether a Request is an active order that names a performer other than its own creator.
func (x *transaction) asksAnother(ctx context.Context, record *store.Record) (bool, error) {
	request, _ := fhir.AsRequest(record.Resource)
	if order.Unordered(record.Creator, request).Unfulfillable() != "" || request.Type() == "Task" {
		return false, nil
	}
	for _, performer := range request.Performers()[:min(len(request.Performers()), order.MaxCandidates)] {
		party, err := x.directory.Resolve(ctx, request.Resource, performer)
		ownPeople := party == "" && request.Intent() == "filler-order"
		if err != nil || (party != record.Creator && !ownPeople && !isPatient(request.Resource, performer)) {
			return err == nil, err
		}
	}
	return false, nil
}

func (x *execution) listIfUnplaced(ctx context.Context, w written, mentioned bool) error {
	asks, err := x.asksAnother(ctx, w.record)
	if !asks || mentioned {
		if w.record.Version > 1 && !asks {
			x.tx.DeleteUnmatched(w.record.Key)
		}
		return err
	}
	w.entry.answer.warn(w.record.Ref.String() + " names a performer, but no order was placed, so the performer cannot see it. " +
		"Order it with $fulfill or a Task. Until then it is on your Unmatched list.")
	request, _ := fhir.AsRequest(w.record.Resource)
	return x.list(ctx, w.record, store.UnplacedRequest, nil, policy.OfRequest(request, x.tx.Now(), x.tx.Zone()))
}

func (x *execution) listIfUnmatched(ctx context.Context, w written) error {
	lost := x.results.lost[w.record.Ref]
	if len(lost) == 0 || result.Withdraws(w.record.Resource) {
		if w.record.Version > 1 {
			x.tx.DeleteUnmatched(w.record.Key)
		}
		return nil
	}
	var names []search.Term
	var said []string
	for _, reference := range lost {
		names = append(names, x.namesIn(w.record.Resource, reference)...)
		said = append(said, fhir.Quote(cmp.Or(fhir.Plain(reference.With("display", nil)), fhir.Plain(reference))))
	}
	if x.results.reached[w.record.Ref] {
		w.entry.answer.warn(w.record.Ref.String() + " has reached an order, but it also names " + said[0] + ", which is no order of yours here.")
		return nil
	}
	if holders, err := x.tx.Holders(ctx, w.record); len(holders) > 0 || err != nil {
		return err
	}
	w.entry.answer.warn(w.record.Ref.String() + " names " + strings.Join(said[:min(len(said), 3)], " and ") + ", which is no order of yours here, " +
		"so nobody else can see it. Correct the reference, or use $match-order. Until then it is on your Unmatched list.")
	facts, err := x.factsOfResult(ctx, w.record)
	if err != nil {
		return err
	}
	return x.list(ctx, w.record, store.UnmatchedResult, names, facts)
}

func (x *transaction) factsOfResult(ctx context.Context, record *store.Record) (policy.Facts, error) {
	library := query.NewLibrary(func(ctx context.Context, refs []fhir.Ref) ([]*store.Record, error) {
		return x.tx.ReadAll(ctx, record.Creator, refs...)
	}, nil)
	err := library.Load(ctx, library.Add(record)...)
	reading := x.policy.Results.Read("", library.CollectStored(record.Resource), "")
	return policy.Facts{Result: reading.Flag, Fulfiller: record.Creator}, err
}

// list adds a resource to the Unmatched list, or brings its entry up to date, and takes the steps that are due.
func (x *transaction) list(ctx context.Context, record *store.Record, kind store.UnmatchedKind, names []search.Term, facts policy.Facts) error {
	u, err := x.tx.UnmatchedEntry(ctx, record.Key)
	if err != nil {
		return err
	}
	if u == nil || u.Dismissed { // What was dismissed was another version.
		x.tx.DeleteUnmatched(record.Key)
		u = &store.Unmatched{Key: record.Key, Ref: record.Ref, Party: record.Creator, Kind: kind, Created: x.tx.Now(), Base: x.cmd.Base}
	}
	u.Names, facts.Placer = names, record.Creator
	var again time.Time
	if kind == store.UnmatchedResult {
		again = x.tx.Now().Add(lookAgain)
	}
	return x.chase(ctx, u, facts, again)
}

// chase saves an entry once it has taken the steps that are due. One that has turned critical or more urgent starts afresh.
func (x *transaction) chase(ctx context.Context, u *store.Unmatched, facts policy.Facts, again time.Time) error {
	fresh, critical := x.policy.Preview(facts, order.StageUnmatched, x.tx.Now()), facts.Result == result.Critical
	if critical && !u.Critical {
		u.Clock, u.Critical, u.Dismissed, u.Escalations = nil, true, false, 0
	}
	if u.Clock == nil || (u.Clock.Rule != fresh.Rule && fresh.Due.Before(u.Clock.Due)) {
		u.Clock = fresh
	}
	for c := u.Clock; !u.Dismissed && !c.Next.IsZero() && !c.Next.After(x.tx.Now()); c.TakeStep(x.tx.Now(), x.policy.Calendar) {
		category, told, step := compose.Reminder, []order.PartyID{u.Party}, c.NextStep()
		if step.Do != policy.Remind {
			lockedOut, err := x.lockedOut(ctx, u.Party)
			if err != nil {
				return err
			}
			category = compose.Escalation
			if u.Escalations++; u.Escalations > order.WidensAfter || len(lockedOut) > 0 || (step.To != "" && step.To != u.Party) { // No third party could act on it.
				told = append(told, order.Operator)
			}
		}
		text := "A " + u.Ref.Type + " has been on the Unmatched list since " + x.formatTime(u.Created) + ", and has reached nobody."
		if u.Critical {
			text = "A critical result has reached nobody. " + text
		}
		slices.Sort(told)
		for _, party := range slices.Compact(told) {
			message := compose.Message{Category: category, Focus: u.Ref, From: order.Server, To: party, Texts: []string{text}}
			x.publish(compose.Communication(message, fhir.Ref{}, x.tx.Now()), []order.PartyID{party})
			first := u.Escalations == 1 || (party == order.Operator && u.Escalations == order.WidensAfter+1)
			x.tx.RaiseAlerts(unmatchedAlert(u, party, step.Do, facts.Priority, first))
		}
	}
	x.tx.SaveUnmatched(u, again)
	return nil
}

// chaseAgain takes the steps that have come due for an entry, or removes one that has been settled.
func (x *transaction) chaseAgain(ctx context.Context, ref fhir.Ref) error {
	record, err := x.tx.Lock(ctx, ref)
	if err != nil {
		return err
	}
	u, err := x.tx.UnmatchedEntry(ctx, record.Key)
	if u == nil || u.Settled {
		x.tx.DeleteUnmatched(record.Key)
		return err
	}
	var facts policy.Facts
	if request, isRequest := fhir.AsRequest(record.Resource); isRequest {
		facts = policy.OfRequest(request, u.Created, x.tx.Zone())
	} else if facts, err = x.factsOfResult(ctx, record); err != nil { // A part may have arrived, or changed.
		return err
	}
	facts.Placer = u.Party
	return x.chase(ctx, u, facts, time.Time{})
}

// namesIn returns the hashes of the names by which a Reference in a resource knows an order.
func (x *transaction) namesIn(resource *fhir.Resource, reference *fhir.Element) []search.Term {
	identifiers := fhir.Identifiers(reference.Get("identifier"))
	if ids := fhir.ContainedIDs(reference); len(ids) > 0 {
		return orderNames(append(identifiers, fhir.Identifiers(resource.Contained(ids[0]).Value().All("identifier")...)...))
	}
	return orderNames(identifiers, x.cmd.Base.Normal(reference.Get("reference").String()))
}

func orderNames(identifiers []fhir.Identifier, links ...string) (names []search.Term) {
	for _, id := range identifiers {
		links = append(links, id.System+"|"+id.Value)
	}
	for _, link := range slices.DeleteFunc(links, func(link string) bool { return link == "" }) {
		names = append(names, search.Identity(link))
	}
	return names
}

// retryUnmatched has the results that may have been waiting for an order look for it again, once it has a new fulfiller or a new name.
func (x *execution) retryUnmatched(o *lockedOrder) {
	var names []search.Term
	if o.request != nil {
		names = orderNames(o.request.Resource.Identifiers(), o.request.Ref.String(), o.request.Resource.First("meta.source").String())
	}
	for _, t := range o.Tasks {
		was, task := o.before.Task(t.ID), x.tx.Held(t.ID.Ref())
		isNew := was == nil || was.Fulfiller != t.Fulfiller || was.Status == order.Draft || o.Amendments > o.before.Amendments
		if t.Kind != order.Coordination || !t.Fulfiller.IsParty() || !isNew {
			continue
		}
		all := slices.Clone(names)
		if task != nil {
			for _, reference := range append(task.Resource.All("focus"), task.Resource.All("basedOn")...) {
				all = append(all, x.namesIn(task.Resource, reference)...)
			}
		}
		x.tx.RetryUnmatched(t.Fulfiller, all)
	}
}
