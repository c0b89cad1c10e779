package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Notified is a Communication to a party about a Task.
type Notified struct {
	Party  PartyID
	About  TaskID
	Notice Notice
}

// Notice is a code for what a party is told.
type Notice string

// The things that a party is told, because it would not otherwise look.
const (
	NoticeAmended         Notice = "request-amended"
	NoticeRevoked         Notice = "request-revoked"
	NoticeSuspended       Notice = "request-suspended"
	NoticeResumed         Notice = "request-resumed"
	NoticeCompleted       Notice = "request-completed"
	NoticeExpired         Notice = "request-expired"
	NoticeOneOfSeveral    Notice = "request-status-changed"
	NoticeInError         Notice = "task-entered-in-error"
	NoticeUnfulfilled     Notice = "unfulfilled"
	NoticeHandoverRefused Notice = "cancellation-refused"
	NoticeRefused         Notice = "request-refused"
	NoticeLateOutput      Notice = "late-output"
	NoticeSpecimen        Notice = "specimen-rejected"
	NoticeNotDone         Notice = "result-not-done"
	NoticeBooked          Notice = "appointment-booked"
	NoticeBookedLate      Notice = "appointment-after-due-date"
	NoticeLapsed          Notice = "appointment-cancelled"
	NoticeMissed          Notice = "appointment-missed"
	NoticeDeceased        Notice = "patient-deceased"
	NoticeNotDeceased     Notice = "patient-not-deceased"
	NoticeMerged          Notice = "patient-merged"
)

var noticeTexts = map[Notice]string{
	NoticeAmended:         "The placer amended the request. Read it again.",
	NoticeRevoked:         "The placer withdrew the request. Do no further work on it, and supply no further refill.",
	NoticeSuspended:       "The placer put the request on hold. Do no further work on it until it is resumed.",
	NoticeResumed:         "The placer resumed the request.",
	NoticeCompleted:       "The placer closed the request. No further occurrence, refill or result is wanted.",
	NoticeExpired:         "The request has expired, and has not been wholly fulfilled. Its placer can renew it, or close it.",
	NoticeOneOfSeveral:    "One of the requests that the task is based on was revoked, suspended or resumed. Read them again.",
	NoticeInError:         "The task was entered in error after work on it had started.",
	NoticeUnfulfilled:     "The task was declined or has failed, and nobody else has been asked. Reassign it, or acknowledge that it ends here.",
	NoticeHandoverRefused: "The request to cancel the task was refused, or came after the work had ended.",
	NoticeRefused:         "Your request to suspend, resume or revoke was refused, or was overtaken by events.",
	NoticeLateOutput:      "The fulfiller added or corrected an output after the task had ended.",
	NoticeSpecimen:        "The fulfiller rejected the specimen. Send another and say so, or revoke the order.",
	NoticeNotDone:         "The task is completed, but its result was cancelled or has no value. Reassign it, or close the order.",
	NoticeBooked:          "An appointment has been booked, or moved.",
	NoticeBookedLate:      "An appointment has been booked for after the date by which the work is needed.",
	NoticeLapsed:          "An appointment was cancelled.",
	NoticeMissed:          "The patient missed an appointment.",
	NoticeDeceased:        "The patient has died. The order stays as it is until its placer revokes it.",
	NoticeNotDeceased:     "The patient was recorded as having died, and that record has been taken back.",
	NoticeMerged:          "The patient's record was merged with another. Results may name either.",
}

// Text returns the notice in words.
func (n Notice) Text() string { return noticeTexts[n] }

// Notices says who must be told what, from an order as it was before a command and as it is after. No rule
// has to remember to tell anybody: whatever changes the order is seen here. The actor is not told of its own doing.
func Notices(before, after *Order, actor PartyID, env Env) []Notified {
	n := &notices{before: before, Order: after, actor: actor, env: env}
	for _, t := range after.Tasks {
		was := before.Task(t.ID)
		switch {
		case !t.Kind.IsWork():
			n.ofRefusal(was, t)
		case was != nil:
			n.ofRequest(*was, t)
			n.ofWork(*was, t)
		default:
			n.ofWork(Task{Status: Requested}, t)
		}
	}
	n.ofPatient()
	if after.Expired && !before.Expired {
		n.tellAll(NoticeExpired, func(party PartyID) bool { return party == after.Placer || after.hasWorkLeft(party) })
	}
	return n.all
}

type notices struct {
	*Order
	before *Order
	actor  PartyID
	env    Env
	all    []Notified
}

func (n *notices) add(party PartyID, about TaskID, notice Notice) {
	if told := (Notified{party, about, notice}); party.IsParty() && !slices.Contains(n.all, told) {
		n.all = append(n.all, told)
	}
}

func (n *notices) tell(about TaskID, notice Notice, parties ...PartyID) {
	for _, party := range parties {
		if party != n.actor {
			n.add(party, about, notice)
		}
	}
}

// tellAll tells some of those who follow the order, each about a Task that it reads.
func (n *notices) tellAll(notice Notice, wanted func(PartyID) bool) {
	for _, party := range slices.DeleteFunc(n.Involved(), func(party PartyID) bool { return !wanted(party) }) {
		t := n.Current(party)
		if t == nil {
			t = n.find(func(t Task) bool { return t.Kind == SubTask && t.Fulfiller == party })
		}
		if t != nil {
			n.add(party, t.ID, notice)
		}
	}
}

// HasWorkLeft reports whether a Task's fulfiller has a live interest in the order: it has
// the work or is asked to take it, or it has a result, an occurrence or a refill still to give.
func (o *Order) HasWorkLeft(t Task) bool {
	switch {
	case !t.Kind.IsWork() || t.Status == Draft || t.Group:
		return false
	case t.Open():
		return o.follows(&t) || t.Started()
	default:
		return t.ResultAwaited || (t.done() && !o.ended() && (t.Outstanding() || (t.Kind == Coordination && o.OccurrencesLeft() > 0)))
	}
}

func (o *Order) hasWorkLeft(party PartyID) bool {
	return slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.Fulfiller == party && o.HasWorkLeft(t) })
}

// ofRequest tells a fulfiller what has become of the Request, unless its own Tasks show it.
func (n *notices) ofRequest(was, t Task) {
	if !n.before.HasWorkLeft(was) || was.Fulfiller != t.Fulfiller || (was.Open() && !t.Open()) || n.before.Request == nil {
		return
	}
	if next := n.find(func(other Task) bool {
		return other.Kind == t.Kind && other.Fulfiller == t.Fulfiller && other.Round > t.Round
	}); next != nil && !t.Open() {
		return // It is told once, about its latest Task.
	}
	raised := func(kind Kind) bool {
		last := n.LastChangeRequest(kind, t.ID)
		return last != nil && n.before.Task(last.ID) == nil
	}
	withdrawn := func(kind Kind) bool {
		return n.before.OpenChangeRequest(kind, t.ID) != nil && n.OpenChangeRequest(kind, t.ID) == nil
	}
	switch {
	case n.Withdrawn() && !n.before.Withdrawn():
		if !raised(Cancellation) {
			n.tell(t.ID, NoticeRevoked, t.Fulfiller)
		}
		return
	case n.ended() && !n.before.ended():
		n.tell(t.ID, NoticeCompleted, t.Fulfiller)
		return
	case n.suspended() && !n.before.suspended():
		if !raised(Suspension) && !withdrawn(Resumption) {
			n.tell(t.ID, NoticeSuspended, t.Fulfiller)
		}
	case n.before.suspended() && !n.suspended():
		if !raised(Resumption) && !withdrawn(Suspension) {
			n.tell(t.ID, NoticeResumed, t.Fulfiller)
		}
	case slices.ContainsFunc(n.before.Requests(), func(r Request) bool {
		now := n.requestNamed(r.Ref)
		return now != nil && now.Status != r.Status && now.Status != fhir.RequestCompleted && len(n.Companions) > 0
	}):
		n.tell(t.ID, NoticeOneOfSeveral, t.Fulfiller)
	}
	if n.Amendments > n.before.Amendments {
		n.tell(t.ID, NoticeAmended, t.Fulfiller)
	}
}

// ofWork tells each side of a Task what the other has done, where no status that it would be watching shows it.
func (n *notices) ofWork(was, t Task) {
	underWay := was.Started() || was.Status == Completed || was.Status == Failed || n.env.mayWorkUnreported(was)
	if t.Status == EnteredInError && was.Status != EnteredInError && underWay {
		n.tell(t.ID, NoticeInError, t.Fulfiller, t.Placer)
	}
	if t.LateOutputs > was.LateOutputs {
		n.tell(t.ID, NoticeLateOutput, t.Placer)
	}
	if t.SpecimensRejected > was.SpecimensRejected {
		n.tell(t.ID, NoticeSpecimen, t.Placer)
	}
	if t.NeedsFulfiller && !was.NeedsFulfiller {
		n.tell(t.ID, NoticeUnfulfilled, t.Placer)
	}
	if t.Status == Completed && t.NotDone && (was.Open() || !was.NotDone) && t.Kind == Coordination && n.Request != nil && !n.ended() {
		n.tell(t.ID, NoticeNotDone, t.Placer)
	}

	switch visits, earlier := t.Visits, was.Visits; {
	case visits.NoShows() > earlier.NoShows():
		n.tell(t.ID, NoticeMissed, t.Placer, t.Fulfiller)
	case len(visits.Lapses) > len(earlier.Lapses):
		n.tell(t.ID, NoticeLapsed, t.Placer, t.Fulfiller)
	}
	if !t.Visits.Last.IsZero() && (!t.Visits.First.Equal(was.Visits.First) || !t.Visits.Last.Equal(was.Visits.Last)) {
		if t.BookedLate {
			n.tell(t.ID, NoticeBookedLate, t.Placer, t.Fulfiller)
		} else {
			n.tell(t.ID, NoticeBooked, t.Placer, t.Fulfiller)
		}
	}
}

// ofRefusal tells whoever asked for something that the answer is no, even if its own act brought that about.
func (n *notices) ofRefusal(was *Task, t Task) {
	if t.Status != Rejected || was == nil || was.Status == Rejected {
		return
	}
	switch t.Kind {
	case Cancellation:
		n.add(t.Placer, t.About, NoticeHandoverRefused)
	case Revocation:
		n.add(t.Placer, t.ID, NoticeRefused)
	default:
		n.add(t.Placer, t.About, NoticeRefused)
	}
}

// ofPatient tells of a death both sides, and whoever joins later. Those who record deaths are not those who chase orders.
func (n *notices) ofPatient() {
	knew := func(party PartyID) bool {
		return n.before.Deceased && len(n.before.Tasks) > 0 && slices.Contains(n.before.Involved(), party)
	}
	switch {
	case n.Deceased:
		n.tellAll(NoticeDeceased, func(party PartyID) bool { return !knew(party) })
	case n.before.Deceased:
		n.tellAll(NoticeNotDeceased, knew)
	}
	if n.Merges > n.before.Merges && len(n.before.Tasks) > 0 {
		n.tellAll(NoticeMerged, func(party PartyID) bool { return party != n.actor })
	}
}
