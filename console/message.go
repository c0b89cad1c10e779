package console

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

// sendMessage creates a Communication whose category keeps it from being taken for an answer.
func (v *visit) sendMessage(d *actionData) ([]interaction.Interaction, error) {
	if v.blank(d.Inputs...) {
		return nil, errWordsOrFile()
	}
	kind := order.PlainMessage
	if d.Action == presenter.Chase {
		kind = order.ChaseMessage
	}
	entries, attachments, err := v.attachments(attach.Name)
	message := v.communication(d, d.TaskNamed(d.On.Ref), kind).
		Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(v.field("text")))))
	for _, attachment := range attachments {
		message.Add("payload", fhir.Object(fhir.Field("contentAttachment", attachment)))
	}
	return append(entries, createEntry(message, "", 0)), err
}

// markRead sends a receipt for the messages that the page showed, to each party that wrote some.
func (v *visit) markRead(d *actionData) (entries []interaction.Interaction, _ error) {
	for i := range d.Tasks {
		if receipt := v.communication(d, &d.Tasks[i], order.ReadReceipt); receipt.Has("inResponseTo") {
			entries = append(entries, createEntry(receipt, "", i))
		}
	}
	if len(entries) == 0 {
		return nil, fhir.Errorf(fhir.Stale, "Other messages have come.")
	}
	return entries, nil
}

// communication is in response to those of a Task's unread messages that the page showed. One that came later stays unread.
func (v *visit) communication(d *actionData, t *presenter.Task, kind order.MessageKind) *fhir.Resource {
	message := fhir.New("Communication").Set("status", fhir.Text("completed")).Add("category", kind.Coding().Concept("")).
		Add("about", fhir.Reference(t.Ref)).Set("sent", fhir.Instant(v.presenter.Now)).Set("sender", d.Actor.ID.Reference()).
		SetExtension(compose.ExtensionAuthor, "valueReference", v.caller.Origin.Person.Reference())
	if t.Correspondent.ID != "" {
		message.Add("recipient", t.Correspondent.ID.Reference())
	}
	shown := strings.Fields(v.field("read"))
	for _, id := range d.Unread(t.Ref) {
		if slices.Contains(shown, id) {
			message.Add("inResponseTo", fhir.Ref{Type: "Communication", ID: id}.Element())
		}
	}
	return message.Set("subject", v.presenter.Subject(d.Order, message))
}

// UnreadIDs is the value of the field "read".
func (d *orderData) UnreadIDs() string {
	var ids []string
	for _, t := range d.Tasks {
		ids = append(ids, d.Unread(t.Ref)...)
	}
	return strings.Join(ids, " ")
}

// ToMarkRead returns a Task on which the viewer can mark the thread as read, or nil.
func (d *orderData) ToMarkRead() *presenter.Task {
	if i := slices.IndexFunc(d.Tasks, func(t presenter.Task) bool { return t.Offers(presenter.MarkRead) }); i >= 0 {
		return &d.Tasks[i]
	}
	return nil
}
