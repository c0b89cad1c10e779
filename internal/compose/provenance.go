package compose

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

var enterer = fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/provenance-participant-type", Code: "enterer"}

// Change is what a Provenance says about one version.
type Change struct {
	order.Cause
	// Target is the versioned reference.
	Target string
	At     time.Time
	// Given is the caller's reason, and OperatorsReason why the operator acts for a party.
	Given           *fhir.Element
	OperatorsReason string
	// Person refers to who was signed in, if that is known.
	Person *fhir.Element
}

// Provenance records a change.
func Provenance(c Change) *fhir.Resource {
	agent := fhir.Object(fhir.Field("who", c.Actor.Who().Reference()))
	if c.Actor.Through != "" {
		agent = agent.With("onBehalfOf", c.Actor.Party.Reference())
	}
	provenance := fhir.New("Provenance").Add("target", fhir.Reference(c.Target)).
		Set("recorded", fhir.Instant(c.At)).Add("reason", Reason(c.Reason, c.Given)).
		Set("activity", fhir.Coding{System: SystemAction, Code: string(c.Action)}.Concept("")).Add("agent", agent)
	if c.Person != nil {
		provenance.Add("agent", fhir.Object(fhir.Field("type", enterer.Concept("")), fhir.Field("who", c.Person)))
	}
	if c.Actor.Through == order.Operator {
		provenance.Add("reason", fhir.TextConcept(c.OperatorsReason))
	}
	return provenance
}
