package demo

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// said returns the parameters for pairs of a name and its text.
func said(pairs ...string) *fhir.Resource {
	parameters := fhir.New("Parameters")
	for pair := range slices.Chunk(pairs, 2) {
		parameters.Add("parameter", parameter(pair[0], "valueString", fhir.Text(pair[len(pair)-1])))
	}
	return parameters
}

func (p *player) operate(as order.PartyID, on fhir.Ref, action order.Action, parameters *fhir.Resource) error {
	_, err := p.submit(as, interaction.Interaction{Kind: interaction.Operate, Type: on.Type, ID: on.ID, Operation: string(action),
		Resource: parameters})
	return err
}

// acts is an action of the provider's on its Task.
func acts(action order.Action, pairs ...string) func(*player) error {
	return func(p *player) error { return p.operate(p.to, p.task, action, said(pairs...)) }
}

func closesLoop(p *player) error { return p.operate(Clinic, p.request, order.Complete, said()) }

func cancels(reason string) func(*player) error {
	return func(p *player) error { return p.operate(Clinic, p.request, order.Revoke, said("reason", reason)) }
}

// reports completes the work with a letter.
func reports(conclusion string) func(*player) error {
	return func(p *player) error {
		report := synthetic(fhir.Ref{Type: "DiagnosticReport", ID: p.name}).Set("status", fhir.Text("final")).
			Set("code", fhir.TextConcept("Clinic letter")).Set("subject", p.patient.Element()).
			Set("conclusion", fhir.Text(conclusion)).Add("presentedForm", letter("Clinic letter", conclusion))
		return p.operate(p.to, p.task, order.Complete, said().Add("parameter", parameter("output", "resource", report.Value())))
	}
}

// books has the provider book an appointment, or book again one that was missed.
func books(ahead time.Duration) func(*player) error {
	return func(p *player) error {
		start := p.tx.Now().Add(ahead).Truncate(30 * time.Minute)
		p.appointment = synthetic(fhir.Ref{Type: "Appointment", ID: p.name}).Set("start", fhir.Instant(start)).
			Set("end", fhir.Instant(start.Add(30*time.Minute))).Add("basedOn", p.request.Element()).
			Add("participant", fhir.Object(fhir.Field("actor", p.patient.Element()), fhir.Field("status", fhir.Text("accepted"))))
		return marks("booked")(p)
	}
}

// marks gives the appointment a status.
func marks(status string) func(*player) error {
	return func(p *player) error {
		_, err := p.submit(p.to, put(p.appointment.Set("status", fhir.Text(status))))
		return err
	}
}

// writes sends a message, from the clinic or else to it.
func writes(fromClinic bool, kind order.MessageKind, text string) func(*player) error {
	return func(p *player) error {
		from, to := p.to, Clinic
		if fromClinic {
			from, to = to, from
		}
		_, err := p.submit(from, put(synthetic(fhir.Ref{Type: "Communication", ID: p.name + "-" + string(from)}).
			Set("status", fhir.Text("completed")).
			Add("category", kind.Coding().Concept("")).Add("about", p.task.Element()).Set("sent", fhir.Instant(p.tx.Now())).
			Add("recipient", to.Reference()).Set("sender", from.Reference()).
			Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(text))))))
		return err
	}
}
