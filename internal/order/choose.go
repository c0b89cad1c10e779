package order

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Mode is a way of choosing a fulfiller.
type Mode string

// The modes.
const (
	// Assign asks one performer.
	Assign Mode = "assign"
	// Ranked asks one performer after another.
	Ranked Mode = "ranked"
	// FirstClaim asks all at once, and the first to accept wins.
	FirstClaim Mode = "claim"
	// Bid asks all at once, and the placer selects among those that accept.
	Bid Mode = "bid"
	// OpenOffer names nobody, and an eligible party claims the Task.
	OpenOffer Mode = "open"
	// Broker asks one after another, each time the best that the directory then lists.
	Broker Mode = "broker"
)

// Modes lists the modes.
var Modes = []Mode{Assign, Ranked, FirstClaim, Bid, OpenOffer, Broker}

// Finds reports whether the mode finds its own performer.
func (m Mode) Finds() bool { return m == OpenOffer || m == Broker }

// SystemRequisitionCode is the system of the Task identifier that a patient
// carries to the fulfiller of their choice.
const SystemRequisitionCode = "urn:orderloop:requisition-code"

// MaxCandidates bounds the performers of one round.
const MaxCandidates = 100

// Candidate is someone who could be asked to do the work.
type Candidate struct {
	// Party is empty if the owner resolves to nobody.
	Party PartyID `json:"party,omitempty"`
	// Owner is the Reference as the placer gave it, or nil for an open offer.
	Owner *fhir.Element `json:"owner,omitempty"`
	// Patient is set if the owner is the patient or a relative. Party is then the placer.
	Patient bool `json:"patient,omitempty"`
}

func (c Candidate) key() string {
	if c.Owner == nil {
		return ""
	}
	if c.Party != "" {
		return string(c.Party)
	}
	if c.Owner.Get("reference") != nil || c.Owner.Get("identifier") != nil {
		return c.Owner.With("display", nil).Fingerprint()
	}
	return c.Owner.Fingerprint()
}

func (c Candidate) owns(t Task) bool {
	return c.Party == t.Fulfiller && (c.Party != "" || c.key() == t.OwnerKey)
}

// OwnedBy returns the Task with its fulfiller set to the candidate.
func (t Task) OwnedBy(c Candidate) Task {
	t.Fulfiller, t.OwnerKey, t.ByPatient = c.Party, c.key(), c.Patient
	return t
}

// fulfill starts a round.
func (d *decider) fulfill() error {
	if d.cmd.Actor.Party != d.Placer {
		return fhir.Errorf(fhir.Forbidden, "Only the party that created a Request may ask for it to be fulfilled.")
	}
	mode, candidates, err := choose(d.cmd.Mode, d.cmd.Candidates)
	if err != nil {
		return err
	}
	if problem := d.Unfulfillable(); problem != "" {
		return fhir.Errorf(fhir.Conflict, "%s.", problem)
	}
	d.supersedeImplied(candidates...)
	if t := d.find(func(t Task) bool {
		return isOpenCoordination(t) && (!t.Implied || d.OpenChangeRequest(Cancellation, t.ID) == nil)
	}); t != nil {
		return fhir.Errorf(fhir.Conflict, "The Request is already being fulfilled: %s is %s. "+
			"Use $reassign or $request-cancel on that Task, or POST a further Task.", t.name(), t.Status)
	}
	d.Rounds++
	offer := Task{Kind: Coordination, Status: Requested, Creator: d.Placer, Placer: d.Placer, Round: d.Rounds, Mode: mode, Tagged: d.cmd.Tagged}
	if offer.Implied = d.cmd.Implied; offer.Implied && mode == OpenOffer { // The placer has not said that anybody may have it.
		offer.Status, offer.Mode, mode = Draft, Assign, Assign
	}
	if mode == Ranked {
		candidates, offer.Queue = candidates[:1], candidates[1:]
	}
	if mode == OpenOffer {
		offer.Listed = d.cmd.Listed
	}
	if mode == Broker { // With nobody to ask, the Task has no owner, and is escalated.
		candidates[0], _ = d.nextInQueue(&offer)
	}
	for _, candidate := range candidates {
		d.raise(TaskRaised{Cause: d.callersCause(), Task: offer.OwnedBy(candidate), Owner: candidate.Owner})
	}
	return nil
}

// choose fills in the default mode, and checks that the candidates suit it.
func choose(mode Mode, given []Candidate) (Mode, []Candidate, error) {
	if len(given) > MaxCandidates {
		return "", nil, fhir.Errorf(fhir.Invalid, "There are %d performers; the limit is %d.", len(given), MaxCandidates)
	}
	var candidates []Candidate
	for _, c := range given { // A doctor and her hospital are one party, and it is asked once.
		if !slices.ContainsFunc(candidates, func(other Candidate) bool { return other.key() == c.key() }) {
			candidates = append(candidates, c)
		}
	}
	if mode == "" {
		mode = []Mode{OpenOffer, Assign, Ranked}[min(len(candidates), 2)]
	}
	switch {
	case !slices.Contains(Modes, mode):
		return "", nil, fhir.Errorf(fhir.Invalid, "There is no mode %s. The modes are %v.", fhir.Quote(string(mode)), Modes)
	case mode.Finds() && len(candidates) > 0:
		return "", nil, fhir.Errorf(fhir.Invalid, "Mode %s takes no performer: it finds one.", mode)
	case mode.Finds():
		return mode, []Candidate{{}}, nil
	case len(candidates) == 0:
		return "", nil, fhir.Errorf(fhir.Invalid, "Mode %s needs a performer, as a parameter or in the Request.", mode)
	case mode == Assign && len(candidates) > 1:
		return "", nil, fhir.Errorf(fhir.Invalid, "Mode assign takes one performer, not %d. Use ranked, claim or bid.", len(candidates))
	default:
		return mode, candidates, nil
	}
}

// next returns who gets a Task's work if it is reassigned.
func (d *decider) next(t *Task) (Candidate, bool) {
	if len(d.cmd.Candidates) > 0 {
		return d.cmd.Candidates[0], true
	}
	if candidate, ok := d.nextInQueue(t); ok {
		return candidate, true
	}
	return Candidate{}, t.Mode == OpenOffer && !t.Claimable()
}

// nextInQueue passes over candidates that the placer has meanwhile asked itself.
func (d *decider) nextInQueue(t *Task) (Candidate, bool) {
	queue := t.Queue
	if t.Mode == Broker && t.Round == d.Rounds {
		queue = slices.DeleteFunc(slices.Clone(d.env.Ranked), func(c Candidate) bool { return d.wasAsked(c, t.Round) })
	}
	i := slices.IndexFunc(queue, func(c Candidate) bool { return d.checkUnique(c, t) == nil })
	if i < 0 {
		return Candidate{}, false
	}
	return queue[i], true
}

// wasAsked reports whether a candidate was asked in this round, or has ever refused this order.
func (o *Order) wasAsked(c Candidate, round int) bool {
	return slices.ContainsFunc(o.Tasks, func(t Task) bool {
		return t.Kind == Coordination && c.owns(t) && (t.Round == round || t.Status == Rejected || t.Status == Failed)
	})
}

// Brokered reports whether the broker is finding the order's fulfiller.
func (o *Order) Brokered() bool {
	return slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.Mode == Broker && t.Round == o.Rounds })
}

func (d *decider) checkNext(t *Task) error {
	next, ok := d.next(t)
	switch {
	case len(d.cmd.Candidates) > 1:
		return fhir.Errorf(fhir.Invalid, "A Task is reassigned to one performer, not %d.", len(d.cmd.Candidates))
	case !ok:
		return fhir.Errorf(fhir.Conflict, "%s is %s, and no candidate is left. Name the next one in the parameter performer.", t.name(), t.Status)
	case t.Open() && next.owns(*t):
		return fhir.Errorf(fhir.Conflict, "%s is %s, and already with that performer.", t.name(), t.Status)
	default:
		return d.checkUnique(next, t)
	}
}

// checkUnique keeps an order to one open Coordination Task for each owner.
func (o *Order) checkUnique(c Candidate, beside *Task) error {
	if beside.Kind != Coordination {
		return nil
	}
	if t := o.find(func(t Task) bool { return t.Kind == Coordination && t.Open() && t.ID != beside.ID && c.owns(t) }); t != nil {
		return alreadyOpen(t)
	}
	return nil
}

func alreadyOpen(t *Task) error {
	return fhir.Errorf(fhir.Conflict, "That owner already has an open Task for this Request: %s is %s. Update that one.",
		t.name(), t.Status).At("Task.owner")
}

// reassign takes the work from a Task. settle offers it to the next candidate
// as soon as the Task has ended, which for some fulfillers needs their answer.
func (d *decider) reassign(id TaskID, cause Cause) {
	t := d.Task(id)
	next, _ := d.next(t)
	t.Handover, t.PassedOver = &next, true
	if t.Open() && d.OpenChangeRequest(Cancellation, id) == nil {
		cause.Reason = cmp.Or(cause.Reason, ReasonReassigned)
		d.stop(id, cause)
	}
}

// raiseSuccessor raises the successor of a Task that has let go of its work.
func (d *decider) raiseSuccessor(id TaskID) {
	t := d.Task(id)
	if t.Open() || t.Successor != "" || d.Unfulfillable() != "" || d.holder(t) != nil {
		return
	}
	next, found := d.nextInQueue(t)
	switch declined := t.Status == Rejected || t.Status == Failed; {
	case t.Handover != nil && (declined || t.Status == Cancelled || t.NotDone):
		next, t.Handover = *t.Handover, nil
		if d.checkUnique(next, t) != nil || (t.Kind == SubTask && !d.Task(t.About).Open()) {
			return
		}
	case !declined || !found || !t.Proposal.IsZero(): // A proposal waits for the placer.
		return
	case t.Round != d.Rounds || d.askedToCancel(id): // The placer has turned elsewhere, or no longer wants the work.
		return
	}
	offer := Task{
		Kind: t.Kind, Status: Requested, Creator: t.Placer, Placer: t.Placer, About: t.About, Round: t.Round, Mode: t.Mode, Tagged: t.Tagged,
		Queue: slices.DeleteFunc(slices.Clone(t.Queue), func(c Candidate) bool { return c.key() == next.key() }),
	}
	offer.Listed = slices.DeleteFunc(slices.Clone(t.Listed), func(p PartyID) bool { return p == t.Fulfiller })
	if t.Selected {
		offer.Mode = Assign // The bidding is over.
	}
	cause := Cause{Action: Reassign, Actor: ServerFor(t.Placer)}
	if d.cmd.Action == Reassign && d.cmd.Task == id {
		cause = d.callersCause()
	}
	successor := d.raise(TaskRaised{Cause: cause, Task: offer.OwnedBy(next), Owner: next.Owner, Like: id})
	d.Task(id).Successor, d.Task(id).Queue = successor, nil
}

// passOver stops a Task whose round another has won.
func (d *decider) passOver(id TaskID) {
	t := d.Task(id)
	if t.Open() && !t.PassedOver && !t.holdsWork() && d.holder(t) != nil {
		t.PassedOver = true
		if d.OpenChangeRequest(Cancellation, id) == nil {
			d.stop(id, Cause{Action: Cancel, Actor: ServerFor(t.Placer), Reason: ReasonNotSelected})
		}
	}
}
