package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/worklist"
)

// formName returns the name in forms under which an action is put to staff, given what it is taken on.
func (d *orderData) formName(target *presenter.Target, action order.Action) order.Action {
	switch t := d.TaskNamed(target.Ref); {
	case t != nil && t.Kind.IsWork():
		return cmp.Or(d.workForm(t, action), action)
	case t != nil && t.Kind == order.Review && action == order.Acknowledge:
		return reviewResult
	case t != nil:
		return cmp.Or(answerForms[action], action)
	case action == presenter.CorrectReport && strings.HasPrefix(target.Ref, "DocumentReference/"):
		return correctDocument
	case action == order.Complete && !d.HasResult():
		return closeUnanswered
	default:
		return cmp.Or(requestForms[action], action)
	}
}

var (
	answerForms = map[order.Action]order.Action{
		order.Accept: agreeToChange, order.Reject: refuseChange, order.Cancel: takeBack, order.Complete: markDone, order.Progress: addNote,
	}
	requestForms = map[order.Action]order.Action{
		order.Revoke: cancelOrder, order.Complete: closeOrder, order.Resume: resumeOrder, order.EnterInError: orderInError,
	}
)

func (d *orderData) workForm(t *presenter.Task, action order.Action) order.Action {
	switch {
	case action == order.Accept && t.Bid:
		return makeOffer
	case action == order.Acknowledge:
		return stopWaiting
	case action == order.AcceptAlternative && len(t.Alternatives) > 1:
		return chooseAlternative
	case action == order.Progress && t.Owed:
		return sendOwedResult
	case action == order.Progress && !t.Open:
		return addLateResult
	case action == order.ProvideInformation && t.Awaiting:
		return answerQuestion
	case action == order.Reassign && (!t.Open || t.Unrouted):
		return sendOn
	case action == order.RequestCancel && d.Request == nil && t.Ref == d.Task:
		return cancelOrder
	case action == order.EnterInError && t.Kind != order.SubTask && d.Request == nil:
		return orderInError
	case action == order.EnterInError && t.Kind != order.SubTask:
		return wrongProvider
	case action == presenter.Book && len(d.Appointments) > 0:
		return bookAgain
	default:
		return ""
	}
}

// formFor fits an action's form to what it is taken on.
func (d *orderData) formFor(target *presenter.Target, action order.Action) form {
	f, t := forms[d.formName(target, action)], d.TaskNamed(target.Ref)
	late := slices.Contains(d.Flags, worklist.Overdue)
	switch {
	case action == order.Reassign && t != nil && t.Queued:
		f.inputs = append([]input{provider.required(false)}, f.inputs[1:]...)
	case action == order.Extend:
		f.rare = !late
	case action == presenter.Book && t != nil && t.Owner.ID != d.Actor.ID:
		f.rare = true
	case action == presenter.Triage:
		f.rare = target.Status == string(order.InProgress) || target.Status == string(order.OnHold) || len(d.Appointments) > 0
	case action == order.RequestInformation:
		f.rare = target.Awaiting
	case action == presenter.Attended || action == presenter.Missed:
		f.rare = !d.Appointment(target.Ref).IsBooked()
	case action == order.Revoke:
		if f.rare = d.HasResult(); target.Offers(order.EnterInError) {
			f.inputs = append(slices.Clip(f.inputs), inError)
		}
	}
	return f
}

// hidden reports whether an action has no button: it has its place in the thread, or "Cancel order" stands for it.
func (d *orderData) hidden(target *presenter.Target, action order.Action) bool {
	alone := target.Kind == order.Coordination && !d.hasRivals() && d.Request != nil && d.Request.Offers(order.Revoke)
	switch action {
	case presenter.Write, presenter.MarkRead:
		return true
	case order.Cancel:
		return alone || target.Offers(order.RequestCancel)
	case order.RequestCancel:
		return alone
	case order.EnterInError:
		if target.Kind == order.Coordination && d.Request != nil { // There must be an order to keep open.
			return !d.Request.Offers(order.Revoke)
		}
		cancels := []order.Action{order.Revoke, order.RequestCancel, order.Cancel}
		return target.Kind != order.SubTask && slices.ContainsFunc(cancels, target.Offers)
	default:
		return false
	}
}

// hasRivals reports whether the viewer sees the order open with several providers.
func (d *orderData) hasRivals() bool {
	return len(slices.DeleteFunc(slices.Clone(d.Tasks), func(t presenter.Task) bool { return !t.Open || t.Kind != order.Coordination })) > 1
}

// button is one action on one target.
type button struct {
	*presenter.Target
	Action      order.Action
	Label       string
	Next, Quick bool
}

// buttons is a row of them. More holds the rare ones.
type buttons struct {
	ID          string
	Shown, More []button
}

// Buttons returns the actions on some targets, the next step first.
func (d *orderData) Buttons(targets ...presenter.Target) buttons {
	var row buttons
	for _, target := range targets {
		row.ID = cmp.Or(row.ID, target.Ref)
		for _, action := range inOrder(target) {
			f := d.formFor(&target, action)
			b := button{&target, action, f.label, d.IsNext(&target, action), len(f.inputs) == 0 && d.As.ID == ""}
			switch {
			case d.hidden(&target, action):
			case b.Next:
				row.Shown = append([]button{b}, row.Shown...)
			case f.rare || target.Offers(order.Select): // Beside an offer, all that matters is to choose.
				row.More = append(row.More, b)
			default:
				row.Shown = append(row.Shown, b)
			}
		}
	}
	return row
}

// inOrder lists a target's actions as their buttons stand. Triage comes after the answers that end a wait.
func inOrder(target presenter.Target) []order.Action {
	all := slices.Concat(target.Steps, target.Actions)
	if i := slices.Index(all, presenter.Triage); i >= 0 {
		return append(slices.Delete(all, i, i+1), presenter.Triage)
	}
	return all
}

// Bar returns the actions on the order as a whole: on its Request, and on the Task that stands for it.
func (d *orderData) Bar() buttons {
	var targets []presenter.Target
	if t := d.Current(); t != nil && d.InBar(*t) {
		targets = append(targets, t.Target)
	}
	if d.Request != nil {
		targets = append(targets, d.Request.Target)
	}
	row := d.Buttons(targets...)
	row.ID = "order"
	return row
}

// InBar reports whether a Task's actions are in the bar. Those of any other are on its card.
func (d *orderData) InBar(t presenter.Task) bool { return t.Ref == d.Task && !d.hasRivals() }

// Leads reports whether a Task's card comes before all else, since it says what has to be decided.
func (d *orderData) Leads(t presenter.Task) bool {
	return (t.Open && (!d.InBar(t) || t.Unrouted)) || (t.Ref == d.Task && t.GivenUp)
}

// Informs reports whether a Task's card comes before the order's details, since it has news of the work in hand.
func (d *orderData) Informs(t presenter.Task) bool {
	return !d.Leads(t) && t.Ref == d.Task && len(d.CardFacts(t))+len(t.Terms()) > 0
}

// CardFacts returns a Task's facts without the notes that the thread shows as questions and answers.
func (d *orderData) CardFacts(t presenter.Task) []presenter.Fact {
	return slices.DeleteFunc(slices.Clone(t.Facts), func(f presenter.Fact) bool {
		return strings.HasPrefix(f.Label, "Note") &&
			slices.ContainsFunc(d.Thread.Messages, func(m presenter.Message) bool { return slices.Contains(m.Texts, f.Text) })
	})
}
