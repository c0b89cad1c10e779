package compose

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The categories of the Communications that carry a question, its answer, and a reminder.
var (
	Question = fhir.Coding{System: SystemNotice, Code: "information-requested"}
	Reply    = fhir.Coding{System: SystemNotice, Code: "information-provided"}
	Reminder = fhir.Coding{System: SystemNotice, Code: "reminder"}
)

// Message is what a Communication of the server's says.
type Message struct {
	Category fhir.Coding
	About    order.TaskID
	From, To order.PartyID
	Texts    []string
}

// Communication writes a message about an order for the given subject.
func Communication(m Message, subject fhir.Ref, now time.Time) *fhir.Resource {
	message := fhir.New("Communication").Set("status", fhir.Text("completed")).Add("category", m.Category.Concept("")).
		Add("about", m.About.Ref().Element()).Set("sent", fhir.Instant(now)).
		Add("recipient", m.To.Reference()).Set("sender", m.From.Reference())
	if subject.Type == "Patient" || subject.Type == "Group" {
		message.Set("subject", subject.Element())
	}
	for _, text := range m.Texts {
		message.Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(text))))
	}
	return message
}
