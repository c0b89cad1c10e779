package console

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

// input is one field of an action's form, named for the operation's parameter.
type input struct {
	Name, Label string
	// Kind is text, area, date, checkbox, party, alternative or priority.
	Kind     string
	Required bool
}

var (
	why      = input{"reason", "Reason", "area", true}
	note     = input{"note", "Note", "area", false}
	critical = input{"critical", "The result is critical, and must be seen at once", "checkbox", false}
	outcome  = input{"output", "Result, in words", "area", false}
)

// form says how an action is put to staff. Which actions are offered is not
// decided here: that is the table of the rules.
type form struct {
	label, done string
	// inputs is empty for an action that takes one click.
	inputs []input
	// next is set on the ordinary next step, and rare on what is tucked away.
	next, rare bool
}

var forms = map[order.Action]form{
	order.Fulfill:  {done: "The order is placed."},
	order.Submit:   {label: "Submit", done: "The task is submitted.", next: true},
	order.Receive:  {label: "Mark as received", done: "Marked as received.", rare: true},
	order.Accept:   {label: "Accept", done: "Accepted.", next: true},
	order.Reject:   {label: "Decline", done: "Declined.", inputs: []input{why}},
	order.Start:    {label: "Start", done: "The work is started.", next: true},
	order.Hold:     {label: "Put on hold", done: "The work is on hold. Its deadline still runs.", inputs: []input{why}},
	order.Resume:   {label: "Resume", done: "Resumed.", next: true},
	order.Complete: {label: "Complete", done: "Completed.", inputs: []input{outcome, critical, note}, next: true},
	order.Fail:     {label: "Cannot be done", done: "The placer will see that it cannot be done.", inputs: []input{why}, rare: true},
	order.Cancel:   {label: "Cancel", done: "Cancelled.", inputs: []input{why}},
	order.Claim:    {label: "Claim", done: "The work is yours.", next: true},
	order.Select:   {label: "Select this bid", done: "The bid is selected, and the others are cancelled.", next: true},
	order.Activate: {label: "Activate", done: "The request is active.", next: true},
	order.Suspend:  {label: "Suspend", done: "The request is suspended.", inputs: []input{why}},
	order.Revoke:   {label: "Revoke", done: "The request is revoked.", inputs: []input{why}},

	order.RequestCancel: {label: "Ask to cancel", done: "Work that had not started is cancelled. For the rest, the fulfiller has been asked.", inputs: []input{why}},
	order.Progress:      {label: "Report progress", done: "The report is on record.", inputs: []input{{"businessStatus", "How far it has come", "text", false}, outcome, critical, note}},
	order.Amend: {label: "Amend", done: "The task is amended.", rare: true,
		inputs: []input{{"priority", "New priority", "priority", false}, {"description", "New description", "area", false}, note}},
	order.RequestInformation: {label: "Ask a question", done: "The question is sent, and your clock is paused.", inputs: []input{{"note", "Question", "area", true}}},
	order.ProvideInformation: {label: "Give information", done: "The information is sent.", inputs: []input{{"note", "Information", "area", true}}},
	order.ProposeAlternative: {label: "Propose an alternative", done: "The alternative is proposed.", rare: true,
		inputs: []input{{"service", "What you propose instead", "text", true}, why}},
	order.AcceptAlternative: {label: "Accept the alternative", done: "This new order replaces the first.", inputs: []input{note}, next: true},
	order.Reassign: {label: "Reassign", done: "Reassigned. A fulfiller that may be at work is asked to let go first.",
		inputs: []input{{"performer", "New fulfiller", "party", false}, why}},
	order.EnterInError: {label: "Entered in error", done: "Marked as entered in error.", inputs: []input{why}, rare: true},
	order.Extend:       {label: "Extend the deadline", done: "The deadline is extended.", inputs: []input{{"until", "New deadline", "date", true}, why}},
	order.Acknowledge:  {label: "Acknowledge", done: "Acknowledged.", inputs: []input{{"reason", "What was done about it", "area", true}}, next: true},
}

// formFor fits an action's form to what it is taken on.
func formFor(target *presenter.Target, action order.Action) form {
	f := forms[action]
	f.label = cmp.Or(f.label, presenter.Spaced(string(action)))
	switch ask := target.Kind != "" && !target.Kind.IsWork(); {
	case target.Kind == "" && action == order.Complete:
		f.label, f.inputs = "Close the loop", []input{note}
	case target.Kind == order.Review && action == order.Acknowledge:
		f.label, f.inputs = "Acknowledge the result", []input{{"reason", "What was done about it", "area", false}}
	case !ask && action == order.Acknowledge:
		f.label, f.inputs, f.next = "Stop waiting", []input{why}, false
	case action == order.AcceptAlternative && len(target.Alternatives) > 1:
		f.inputs = []input{{"output", "Which alternative", "alternative", true}, note}
	case ask && action == order.Accept:
		f.label, f.inputs = "Agree", []input{note}
	case ask && action == order.Reject:
		f.label = "Refuse"
	case ask && action == order.Cancel:
		f.label = "Withdraw"
	case ask && action == order.Complete:
		f.label, f.inputs, f.next, f.rare = "Mark as done", []input{note}, false, true
	case ask && action == order.Progress:
		f.label, f.inputs, f.rare = "Add a note", []input{{"note", "Note", "area", true}}, true
	case action == order.Progress && slices.Contains([]string{"completed", "failed", "rejected", "cancelled", "entered-in-error"}, target.Status):
		f.label, f.inputs, f.rare = "Add a late result", []input{{"output", outcome.Label, "area", true}, critical, note}, true
	case action == order.ProvideInformation:
		f.next, f.rare = target.Awaiting, !target.Awaiting
	case action == order.RequestCancel && slices.Contains(target.Actions, order.Cancel):
		f.rare = true
	}
	return f
}

// button is one action on one Request or Task.
type button struct {
	*presenter.Target
	Action      order.Action
	Label       string
	Next, Quick bool
}

// Buttons returns the actions on a target that are shown at once, or else the rare ones.
func (d *orderData) Buttons(target presenter.Target, rare bool) []button {
	var buttons []button
	for _, action := range target.Actions {
		if f := formFor(&target, action); f.rare == rare {
			buttons = append(buttons, button{&target, action, f.label, f.next, len(f.inputs) == 0 && d.As.ID == ""})
		}
	}
	slices.SortStableFunc(buttons, func(a, b button) int {
		return slices.Index([]bool{a.Next, true}, true) - slices.Index([]bool{b.Next, true}, true)
	})
	return buttons
}
