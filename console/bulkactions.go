package console

import (
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/worklist"
)

// bulkForm says how one of worklist.BulkActions is put to staff. Which orders it applies to is decided there.
type bulkForm struct {
	Action      order.Action
	Label, Done string
	// Words labels the text that it needs, if it needs one.
	Words string
	// unfit says why an order is left out.
	unfit string
	// offered says whether to show its button beside a row.
	offered func(r presenter.Row, viewer order.PartyID) bool
}

func unanswered(r presenter.Row, viewer order.PartyID) bool {
	return r.Fulfiller.ID == viewer && (r.Status == order.Requested || r.Status == order.Received)
}

func overseen(r presenter.Row, viewer order.PartyID) bool {
	return r.Placer.ID == viewer || r.Fulfiller.ID != viewer
}

var bulkForms = []bulkForm{
	{order.Accept, "Accept", "Accepted", "", "It is not waiting for you to accept it", unanswered},
	{order.Start, "Start", "Started", "", "It is not waiting for you to start it", func(r presenter.Row, viewer order.PartyID) bool {
		return r.Fulfiller.ID == viewer && (r.Status == order.Accepted || r.Status == order.Ready)
	}},
	{order.Reject, "Decline", "Declined", "Reason", "It has been answered, or it was not sent to you", unanswered},
	{order.Message, "Chase", "Chased", "Message", "It is not waiting for the other side", func(r presenter.Row, viewer order.PartyID) bool {
		return r.Stage != "" && r.WaitingFor.ID != viewer && (r.Placer.ID == viewer || r.Fulfiller.ID == viewer)
	}},
	{order.Extend, "Extend the deadline", "Deadline extended", "Reason", "It has no deadline that you can extend", overseen},
	{order.Reassign, "Send elsewhere", "Sent elsewhere, once the present provider has let go of it", "Reason",
		"Its work has begun, or it is not yours to send", overseen},
	{order.Acknowledge, "Escalation dealt with", "Marked as dealt with", "What was done about it", "It has no escalation for you",
		func(r presenter.Row, _ order.PartyID) bool { return slices.Contains(r.Flags, worklist.Escalated) }},
	{order.Revoke, "Cancel order", "Cancelled. A provider that has begun is asked to stop", "Reason",
		"It is done, or it is not yours to cancel",
		func(r presenter.Row, viewer order.PartyID) bool { return r.Placer.ID == viewer }},
	{order.HandOver, "Hand over", "Handed over", "", "It is over", func(presenter.Row, order.PartyID) bool { return true }},
}

// BulkForms returns the actions that are worth a button above the list.
func (d *worklistData) BulkForms(viewer order.PartyID) []bulkForm {
	return slices.DeleteFunc(slices.Clone(bulkForms), func(f bulkForm) bool {
		fits := func(r presenter.Row) bool { return r.Open && !r.NeedsReview() && f.offered(r, viewer) }
		return !slices.ContainsFunc(d.Rows, fits) || (f.Action == order.HandOver && len(d.Colleagues) == 0)
	})
}

// bulkParameters reads what the form says for all of its orders.
func (v *visit) bulkParameters(data *bulkData) (*fhir.Resource, error) {
	parameters := fhir.New("Parameters").Add("parameter", parameter("reason", "valueString", fhir.Text(v.field("reason"))))
	switch {
	case data.Action == order.HandOver:
		return v.handOverParameters(data.Colleagues)
	case data.Action == order.Extend && v.field("until") == "":
		return nil, errEmpty("New deadline")
	case data.Action == order.Reassign && v.field("performer") == "":
		return nil, errEmpty("Send to")
	case data.Words != "" && v.field("reason") == "":
		return nil, errEmpty(data.Words)
	case data.Action == order.Extend:
		if until, ok := fhir.ParseSpan(v.field("until"), v.Store.Zone()); !ok || !until.High.After(v.presenter.Now) {
			return nil, fhir.Errorf(fhir.Invalid, "The new deadline must be a date that has not passed. Nothing was done.")
		}
		parameters.Add("parameter", parameter("until", "valueString", fhir.Text(v.field("until"))))
	case data.Action == order.Reassign:
		performer, err := v.partyNamed(v.field("performer"))
		return parameters.Add("parameter", parameter("performer", "valueReference", performer.Reference())), err
	}
	return parameters, nil
}

// bulkEntries returns the command for one order.
func (v *visit) bulkEntries(s presenter.Selected, parameters *fhir.Resource) (entries []interaction.Interaction) {
	for _, operation := range s.Operations {
		in := interaction.Interaction{
			Kind: interaction.Operate, Type: operation.On.Type, ID: operation.On.ID, Operation: string(operation.Action),
			Resource: parameters.Clone(), IfMatch: text(operation.Version),
		}
		if operation.Action == order.Message {
			in = createEntry(v.chase(s.Row, operation.On), "", 0)
		}
		entries = append(entries, in)
	}
	return entries
}

// chase asks the party that is waited for how an order is getting on.
func (v *visit) chase(row presenter.Row, task fhir.Ref) *fhir.Resource {
	chase := fhir.New("Communication").Set("status", fhir.Text("completed")).Add("category", order.ChaseMessage.Coding().Concept("")).
		Add("about", task.Element()).Set("sent", fhir.Instant(v.presenter.Now)).
		Set("sender", v.caller.Party.Reference()).Add("recipient", row.WaitingFor.ID.Reference()).
		SetExtension(compose.ExtensionAuthor, "valueReference", v.caller.Origin.Person.Reference()).
		Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(v.field("reason")))))
	if row.PatientID != "" {
		chase.Set("subject", fhir.Ref{Type: "Patient", ID: row.PatientID}.Element())
	}
	return chase
}
