package compose

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The categories of the Communications that carry a question, its answer, a reminder, and an escalation that has no order to be a Task in.
var (
	Question   = fhir.Coding{System: SystemNotice, Code: "information-requested"}
	Reply      = fhir.Coding{System: SystemNotice, Code: "information-provided"}
	Reminder   = fhir.Coding{System: SystemNotice, Code: "reminder"}
	Escalation = fhir.Coding{System: SystemNotice, Code: "escalation"}
)

// ExtensionAuthor names the person who wrote a Communication. Its sender is the party.
const ExtensionAuthor = "urn:orderloop:author"

// Message is what a Communication says.
type Message struct {
	Category fhir.Coding
	// It is about a Task, or else about the Focus.
	About    order.TaskID
	Focus    fhir.Ref
	From, To order.PartyID
	Texts    []string
	// Enclosed holds References to what was sent with the words.
	Enclosed []*fhir.Element
	// Author is a Reference to the person who wrote it, or nil.
	Author *fhir.Element
}

// Communication writes a message about an order for the given subject.
func Communication(m Message, subject fhir.Ref, now time.Time) *fhir.Resource {
	if m.About != "" {
		m.Focus = m.About.Ref()
	}
	message := fhir.New("Communication").Set("status", fhir.Text("completed")).Add("category", m.Category.Concept("")).
		Add("about", m.Focus.Element()).Set("sent", fhir.Instant(now)).
		Add("recipient", m.To.Reference()).Set("sender", m.From.Reference())
	if subject.Type == "Patient" || subject.Type == "Group" {
		message.Set("subject", subject.Element())
	}
	for _, text := range m.Texts {
		message.Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(text))))
	}
	for _, reference := range m.Enclosed {
		message.Add("payload", fhir.Object(fhir.Field("contentReference", reference)))
	}
	return message.SetExtension(ExtensionAuthor, "valueReference", m.Author)
}
