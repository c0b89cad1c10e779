package order

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Stage is what an order is waiting for.
type Stage string

// The stages.
const (
	StageSubmit       Stage = "submit"
	StageAssign       Stage = "assign"
	StageSelect       Stage = "select"
	StageSuspended    Stage = "suspended"
	StageAccept       Stage = "accept"
	StageStart        Stage = "start"
	StageComplete     Stage = "complete"
	StageInformation  Stage = "information"
	StageCancelAnswer Stage = "cancel-answer"
	StageClose        Stage = "close"
	StageReview       Stage = "review"
	StageRebook       Stage = "rebook"
	StageOccurrence   Stage = "occurrence"
)

// Two clocks that are no wait of an order's: that of something on the Unmatched list, and the moment at which a Request expires.
const (
	StageUnmatched Stage = "unmatched"
	StageExpiry    Stage = "expiry"
)

// Stages lists the stages of an order. A new one goes at the end, as reports have a column for each.
var Stages = []Stage{
	StageSubmit, StageAssign, StageAccept, StageSelect, StageStart, StageComplete,
	StageInformation, StageSuspended, StageCancelAnswer, StageClose, StageReview, StageRebook, StageOccurrence,
}

var stageTexts = map[Stage]string{
	StageSubmit: "the draft to be submitted", StageAssign: "a fulfiller to be found", StageSelect: "a bid to be selected",
	StageSuspended: "the suspended request to be resumed or revoked", StageAccept: "the task to be accepted or declined",
	StageStart: "the work to start", StageComplete: "the work to be completed, with a final result",
	StageInformation: "the fulfiller's question to be answered", StageCancelAnswer: "the request to be accepted or rejected",
	StageClose: "the result to be seen and the request completed", StageReview: "the result to be acknowledged",
	StageRebook: "another appointment to be booked", StageOccurrence: "the next occurrence or refill",
	StageUnmatched: "it to be ordered, matched with an order, or dismissed",
}

// Text completes the phrase "waiting for".
func (s Stage) Text() string { return stageTexts[s] }

// Private reports whether the stage is the placer's business alone, as it tells how the rivals are doing.
func (s Stage) Private() bool { return s == StageAssign || s == StageSelect }

// Wait is one thing that an order is waiting for.
type Wait struct {
	Task  TaskID `json:"task"`
	Stage Stage  `json:"stage"`
	// Party is the one who is being waited for.
	Party PartyID `json:"party"`
	// Paused is set while something else must happen first.
	Paused bool `json:"paused,omitempty"`
	// Exhausted is set when the broker has nobody left to ask.
	Exhausted bool `json:"exhausted,omitempty"`
	// Critical is set on the wait for the review of a critical result.
	Critical bool `json:"critical,omitempty"`
	// Visit is the start of the Appointment that the wait runs from, if there is one.
	Visit time.Time `json:"visit,omitzero"`
	// Occurrence counts the occurrences before the one that is waited for.
	Occurrence int `json:"occurrence,omitempty"`
}

// Text completes the phrase "waiting for".
func (w Wait) Text() string {
	if w.Critical {
		return "a critical result to be acknowledged"
	}
	return w.Stage.Text()
}

// Continues reports whether a wait is an earlier one going on. Those that are
// about the whole order go on whichever Task they are shown on. One starts afresh when
// a review turns critical, when a visit is booked or moved, and for each occurrence.
func (w Wait) Continues(earlier Wait) bool {
	return w.Stage == earlier.Stage && w.Critical == earlier.Critical && w.Visit.Equal(earlier.Visit) && w.Occurrence == earlier.Occurrence &&
		(w.Task == earlier.Task || w.Stage == StageSuspended || w.Stage == StageSelect)
}

// Waits lists what the order is waiting for. While it is open, at least one wait
// is not paused, unless all that is open is a group Task.
func (o *Order) Waits() []Wait {
	var waits []Wait
	for _, t := range o.Tasks {
		for _, wait := range o.waitsOf(t) {
			if !slices.ContainsFunc(waits, wait.Continues) {
				waits = append(waits, wait)
			}
		}
	}
	current := o.Current(Operator)
	if o.Request == nil || o.ended() || current == nil {
		return waits
	}
	last := Wait{Task: current.ID, Stage: StageAssign, Party: o.Placer, Exhausted: current.Mode == Broker && current.declined()}
	switch {
	case o.suspended():
		last.Stage, last.Exhausted = StageSuspended, false
	case current.Open():
		return waits
	case o.status() != fhir.RequestActive:
		last.Stage, last.Exhausted = StageSubmit, false
	case current.done() && current.Outstanding() && current.Fulfiller != "":
		last.Stage, last.Party = StageComplete, current.Fulfiller
	case current.done() && o.OccurrencesLeft() > 0 && !o.Expired:
		last = o.nextOccurrence(*current)
	case current.done():
		last.Stage = StageClose
	}
	return append(waits, last)
}

func (o *Order) suspended() bool { return o.status() == fhir.RequestOnHold }

// declined reports whether the Task's fulfiller, not its placer, ended it without doing the work.
func (t Task) declined() bool {
	return (t.Status == Rejected && t.Proposal.IsZero()) || t.Status == Failed
}

func (o *Order) waitsOf(t Task) []Wait {
	switch {
	case t.ResultAwaited:
		return []Wait{{Task: t.ID, Stage: StageComplete, Party: t.Fulfiller}}
	case t.NeedsFulfiller:
		return []Wait{{Task: t.ID, Stage: StageAssign, Party: t.Placer}}
	case t.Kind == Review && t.Open():
		return []Wait{{Task: t.ID, Stage: StageReview, Party: t.Placer, Critical: t.IsCritical()}}
	case !t.Open() || t.Group || t.Kind == Escalation || (o.isQuestion(t) && o.Task(t.About).Awaiting):
		return nil
	case !t.Kind.IsWork():
		return []Wait{{Task: t.ID, Stage: StageCancelAnswer, Party: t.answerer()}}
	}
	// A fulfiller's own hold pauses nothing: only the placer can give it more time.
	paused := o.suspended() || o.OpenChangeRequest(Cancellation, t.ID) != nil
	wait := Wait{Task: t.ID, Party: t.Fulfiller, Paused: paused || t.Awaiting}
	switch {
	case t.Status == Draft:
		wait.Stage, wait.Party = StageSubmit, t.Placer
	case t.Fulfiller == "":
		wait.Stage, wait.Party, wait.Exhausted = StageAssign, t.Placer, t.Mode == Broker
	case slices.Contains(unanswered, t.Status):
		wait.Stage = StageAccept
	case t.Status == Accepted && t.IsBid():
		wait.Stage, wait.Party = StageSelect, t.Placer
	case t.Visits.Rebook && t.PlacerBooks:
		wait.Stage, wait.Party = StageRebook, t.Placer
	case t.Visits.Rebook:
		wait.Stage = StageRebook
	case t.Started():
		wait.Stage, wait.Visit = StageComplete, t.Visits.Last
	default:
		wait.Stage, wait.Visit = StageStart, t.Visits.First
	}
	if t.Awaiting {
		return []Wait{wait, {Task: t.ID, Stage: StageInformation, Party: t.Placer, Paused: paused}}
	}
	return []Wait{wait}
}

// answerer is who can bring a request to an end: its asker, if its owner is no party.
func (t Task) answerer() PartyID {
	if t.Fulfiller == "" {
		return t.Placer
	}
	return t.Fulfiller
}

// Waiting reports whether a clock is running on a Task.
func (o *Order) Waiting(id TaskID) bool {
	return slices.ContainsFunc(o.Waits(), func(w Wait) bool { return w.Task == id && !w.Paused })
}

// ReadersOfWait lists the parties that may know of a wait.
func (o *Order) ReadersOfWait(wait Wait) []PartyID {
	t := o.Task(wait.Task)
	if t == nil || (wait.Party == t.Placer && (wait.Stage.Private() || (!t.Open() && t.Status != Completed))) {
		return []PartyID{wait.Party}
	}
	if t.Kind == Review {
		return distinct([]PartyID{wait.Party, o.Task(t.About).Fulfiller})
	}
	return distinct([]PartyID{wait.Party, t.Placer, t.Fulfiller})
}
