package console

import (
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

// inputKind says how a field is filled in. One that the template does not know is the type of an input element.
type inputKind string

const (
	lineInput        inputKind = "text"
	areaInput        inputKind = "area"
	dateInput        inputKind = "date"
	timeInput        inputKind = "datetime-local"
	minutesInput     inputKind = "number"
	tickInput        inputKind = "checkbox"
	filesInput       inputKind = "files"
	partyInput       inputKind = "party"
	alternativeInput inputKind = "alternative"
	priorityInput    inputKind = "priority"
)

// input is one field of an action's form. Where the action is an operation, it is named for the parameter.
type input struct {
	Name, Label string
	Kind        inputKind
	Required    bool
}

func (in input) called(label string) input {
	in.Label = label
	return in
}

func (in input) required(required bool) input {
	in.Required = required
	return in
}

var (
	why      = input{"reason", "Reason", areaInput, true}
	note     = input{"note", "Note", areaInput, false}
	critical = input{"critical", "The result is critical, and must be seen at once", tickInput, false}
	outcome  = input{"output", "Result, in words", areaInput, false}
	attach   = input{"files", "Attach files", filesInput, false}
	inError  = input{"in-error", "It was ordered in error, such as for the wrong patient", tickInput, false}
	provider = input{"performer", "Send it to", partyInput, true}

	resultInputs  = []input{outcome, attach.called("Attach the report or images"), critical, note}
	bookingInputs = []input{
		{"start", "Date and time", timeInput, true}, {"minutes", "Length in minutes", minutesInput, true},
		{"where", "Where", lineInput, false}, {"instructions", "Instructions for the patient", areaInput, false},
	}
)

// form says how an action is put to staff. Which actions are offered is not decided here: that is the table of the rules.
type form struct {
	// intro says what will happen, and done what has.
	label, intro, done string
	// inputs is empty for an action that takes one click.
	inputs []input
	// rare is set on what is tucked away unless it is the next step.
	rare bool
	// entries makes the command, if that is more than the operation with the inputs as its parameters.
	entries func(*visit, *actionData) ([]interaction.Interaction, error)
}

// The forms that an action takes in some situations, in place of its usual one.
const (
	cancelOrder       order.Action = "cancel-order"
	closeOrder        order.Action = "close"
	closeUnanswered   order.Action = "close-without-result"
	resumeOrder       order.Action = "resume-order"
	orderInError      order.Action = "order-in-error"
	wrongProvider     order.Action = "wrong-provider"
	sendOn            order.Action = "send-on"
	makeOffer         order.Action = "make-offer"
	answerQuestion    order.Action = "answer"
	chooseAlternative order.Action = "choose-alternative"
	sendOwedResult    order.Action = "owed-result"
	addLateResult     order.Action = "late-result"
	reviewResult      order.Action = "review-result"
	stopWaiting       order.Action = "stop-waiting"
	bookAgain         order.Action = "book-again"
	correctDocument   order.Action = "correct-document"
	agreeToChange     order.Action = "agree"
	refuseChange      order.Action = "refuse"
	takeBack          order.Action = "take-back"
	markDone          order.Action = "mark-done"
	addNote           order.Action = "add-note"
)

const (
	cancelIntro   = "Work that has not started is cancelled at once. A provider that may have started is asked to stop."
	withdrawIntro = "Only this provider stops. The order stays open, and has to be sent elsewhere or cancelled."
	replaced      = "This new order replaces the first."
)

var forms = map[order.Action]form{
	order.Fulfill:  {done: "The order is placed."},
	order.HandOver: {done: "The order is handed over."},

	// What a provider does.
	order.Receive: {label: "Mark as received", done: "Marked as received.", rare: true},
	order.Accept:  {label: "Accept", done: "Accepted."},
	makeOffer:     {label: "Make an offer", done: "Your offer is sent.", inputs: []input{outcome.called("Your terms, such as a date")}},
	order.Claim:   {label: "Take this order", done: "The order is yours."},
	order.Reject:  {label: "Decline", done: "Declined. The sender sees your reason.", inputs: []input{why}},
	order.Start:   {label: "Start", done: "The work is started."},
	order.Hold:    {label: "Put on hold", done: "The work is on hold. Its deadline still runs.", inputs: []input{why}, rare: true},
	order.Resume:  {label: "Resume", done: "Resumed."},
	order.Fail:    {label: "Cannot be done", done: "The sender sees that it cannot be done.", inputs: []input{why}, rare: true},
	order.RequestInformation: {
		label: "Ask a question", inputs: []input{note.called("Question").required(true)},
		intro: "Your deadline is paused until the sender answers.", done: "The question is sent, and your deadline is paused.",
	},
	order.ProposeAlternative: {
		label: "Propose an alternative", inputs: []input{{"service", "What you propose instead", lineInput, true}, why}, rare: true,
		intro: "This declines the order. The sender can order the alternative in its place.", done: "The alternative is proposed.",
	},
	presenter.Triage: {
		label: "Triage", inputs: []input{{"triage", "Your priority", priorityInput, true}, note}, entries: (*visit).triage,
		intro: "A higher priority brings the deadlines forward. A lower one is recorded, and never puts them back.",
		done:  "Your priority is recorded.",
	},

	// Results.
	order.Complete: {label: "Complete and send the result", done: "Completed.", inputs: resultInputs, entries: (*visit).sendResult},
	order.Progress: {
		label:   "Report progress",
		done:    "The progress is on record.",
		entries: (*visit).sendResult,
		rare:    true,
		inputs: []input{
			{"businessStatus", "How far it has come", lineInput, false},
			outcome.called("Preliminary result, in words"),
			attach,
			critical,
			note,
		},
	},
	sendOwedResult: {label: "Send the result", done: "The result is sent.", inputs: resultInputs, entries: (*visit).sendResult},
	addLateResult:  {label: "Add a late result", done: "The result is sent.", inputs: resultInputs, entries: (*visit).sendResult, rare: true},
	presenter.CorrectReport: {
		label: "Correct the report", entries: (*visit).correctResult, intro: correctIntro, done: "The correction is sent.",
		inputs: []input{
			outcome, attach.called("Replace the files with"), {"keep", "Keep the earlier files beside the new ones", tickInput, false},
			critical, why.called("What was wrong"),
		},
	},
	correctDocument: {
		label: "Correct the document", entries: (*visit).correctResult, intro: correctIntro, done: "The correction is sent.",
		inputs: []input{attach.called("Replace the file with"), critical, why.called("What was wrong")},
	},
	presenter.WithdrawReport: {
		label: "Withdraw", entries: (*visit).withdrawResult, inputs: []input{why}, rare: true, done: "The result is withdrawn.",
		intro: "Use this for a result that should never have been sent, such as another patient's. The sender is told not to act on it.",
	},
	reviewResult: {
		label:  "Mark as reviewed",
		done:   "The result is reviewed.",
		inputs: []input{why.called("What was done about it").required(false)},
	},

	// Appointments.
	presenter.Book: {
		label:   "Book an appointment",
		done:    "The appointment is booked.",
		inputs:  bookingInputs,
		entries: (*visit).book,
	},
	bookAgain: {
		label:   "Book another appointment",
		done:    "The appointment is booked.",
		inputs:  bookingInputs,
		entries: (*visit).book,
		rare:    true,
	},
	presenter.MoveAppointment: {
		label:   "Move appointment",
		done:    "The appointment is moved.",
		inputs:  bookingInputs,
		entries: (*visit).moveAppointment,
	},
	presenter.Attended: {label: "Mark as attended", done: "Marked as attended.", entries: (*visit).markAttended},
	presenter.Missed:   {label: "Mark as missed", done: "Marked as missed.", entries: (*visit).markMissed},
	presenter.CancelAppointment: {
		label: "Cancel appointment", inputs: []input{why}, entries: (*visit).cancelAppointment,
		intro: "Only this appointment is cancelled. The order stays as it is.", done: "The appointment is cancelled.",
	},

	// Messages.
	presenter.Write: {
		label:   "Send message",
		done:    "The message is sent.",
		inputs:  []input{{"text", "Message", areaInput, false}, attach},
		entries: (*visit).sendMessage,
	},
	presenter.Chase: {
		label: "Chase", inputs: []input{{"text", "Message", areaInput, true}}, entries: (*visit).sendMessage,
		intro: "The provider gets this as a message. No deadline changes.", done: "The chase is sent.",
	},
	presenter.MarkRead: {label: "Mark as read", done: "Marked as read.", entries: (*visit).markRead},

	// What a sender does.
	order.Submit:   {label: "Send the order", done: "The order is sent."},
	order.Activate: {label: "Activate the order", done: "The order is active."},
	order.Select:   {label: "Choose this offer", done: "The offer is chosen, and the others are cancelled."},
	answerQuestion: {
		label: "Answer the question", inputs: []input{note.called("Answer"), attach}, entries: (*visit).giveInformation,
		done: "The answer is sent, and the provider's deadline runs again.",
	},
	order.ProvideInformation: {
		label: "Add information or files", inputs: []input{note.called("Information"), attach}, entries: (*visit).giveInformation,
		done: "The information is sent.",
	},
	order.Amend: {
		label: "Change the priority or description", done: "The order is changed.", entries: (*visit).amend, rare: true,
		inputs: []input{{"priority", "New priority", priorityInput, false}, {"description", "New description", areaInput, false}, note},
	},
	order.AcceptAlternative: {label: "Accept the alternative", done: replaced, inputs: []input{note}},
	chooseAlternative: {
		label:  "Accept an alternative",
		done:   replaced,
		inputs: []input{{"output", "Which alternative", alternativeInput, true}, note},
	},
	order.Reassign: {
		label: "Send elsewhere", inputs: []input{provider, why},
		intro: stopsFirst, done: "Sent elsewhere. " + stopsFirst,
	},
	sendOn: {label: "Send elsewhere", done: "Sent elsewhere.", inputs: []input{provider, why.required(false)}},
	order.Extend: {
		label:  "Extend the deadline",
		done:   "The deadline is extended.",
		inputs: []input{{"until", "New deadline", dateInput, true}, why},
	},
	order.Suspend: {
		label: "Pause the order", inputs: []input{why}, rare: true,
		intro: "The provider is asked to do nothing until you resume it.", done: "The order is paused.",
	},
	resumeOrder: {label: "Resume the order", done: "The order is resumed."},
	cancelOrder: {
		label:   "Cancel order",
		intro:   cancelIntro,
		done:    "The order is cancelled. " + askedToStop,
		inputs:  []input{why},
		entries: (*visit).cancelOrder,
	},
	order.Cancel: {label: "Withdraw from this provider", intro: withdrawIntro, done: "Withdrawn.", inputs: []input{why}, rare: true},
	order.RequestCancel: {
		label:  "Withdraw from this provider",
		intro:  withdrawIntro,
		done:   "Withdrawn. " + askedToStop,
		inputs: []input{why},
		rare:   true,
	},
	order.Revoke: {label: "Cancel order", done: "The order is cancelled."},
	closeOrder: {
		label:  "Close the order",
		intro:  "This says that the result has been read.",
		done:   "The order is closed.",
		inputs: []input{note},
	},
	closeUnanswered: {
		label: "Close without a result", inputs: []input{why.called("Why no result is needed")},
		intro: "Nobody will be reminded of this order again.", done: "The order is closed without a result.",
	},
	stopWaiting: {
		label:  "Close without a result",
		done:   "The order is closed without a result.",
		inputs: []input{why.called("Why no result is needed")},
	},
	orderInError: {
		label:  "Mark as ordered in error",
		intro:  "This records that the order should never have been placed, and ends whatever is left of it.",
		done:   "Marked as ordered in error.",
		inputs: []input{why},
		rare:   true,
	},
	wrongProvider: {
		label: "Wrong provider: take back and keep open", inputs: []input{why}, rare: true,
		intro: "This does not cancel the order. It stays open, and must be sent elsewhere. If it is not needed, use “Cancel order”.",
		done:  "Taken back from this provider. The order is still open, and must be sent elsewhere.",
	},
	order.EnterInError: {
		label: "Mark this part as sent in error", inputs: []input{why}, rare: true,
		intro: "Only this part ends. The order stays open.", done: "This part is marked as sent in error.",
	},

	// Answers to what the other side has asked, and escalations.
	agreeToChange:     {label: "Agree", done: "Agreed.", inputs: []input{note}},
	refuseChange:      {label: "Refuse", done: "Refused.", inputs: []input{why}},
	takeBack:          {label: "Take this back", intro: takeBackIntro, done: "Taken back.", inputs: []input{why}},
	markDone:          {label: "Mark as done", done: "Marked as done.", inputs: []input{note}, rare: true},
	addNote:           {label: "Add a note", done: "The note is added.", inputs: []input{note.required(true)}, rare: true},
	order.Acknowledge: {label: "Mark as dealt with", done: "Marked as dealt with.", inputs: []input{why.called("What was done about it")}},
}

const (
	takeBackIntro = "This takes back only what you asked. It does not cancel the order."
	stopsFirst    = "A provider that may have started is asked to stop first."
	askedToStop   = "A provider that may have started is asked to stop."
	correctIntro  = "The sender is asked to review the correction, and still sees what it said before."
)
