package command

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// The code systems that are Orderloop's own.
const (
	systemAction = "urn:orderloop:action"
	systemReason = "urn:orderloop:reason"
	systemNotice = "urn:orderloop:notice"
	systemStage  = "urn:orderloop:stage"
	systemMode   = "urn:orderloop:mode"
)

var enterer = fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/provenance-participant-type", Code: "enterer"}

func organization(party order.PartyID) fhir.Ref {
	return fhir.Ref{Type: "Organization", ID: string(party)}
}

// explain joins the reason that the rules give and the one that the caller gave. Either may be absent.
func explain(rule order.Reason, given *fhir.Element) *fhir.Element {
	if rule == "" {
		return given.Clone()
	}
	text := rule.Text()
	if said := given.Get("text").String(); said != "" && fhir.IsText(text+": "+said) {
		text += ": " + said
	}
	codings := append([]*fhir.Element{fhir.Coding{System: systemReason, Code: string(rule)}.Element()}, given.Clone().All("coding")...)
	return fhir.Object(fhir.Field("coding", fhir.List(codings...)), fhir.Field("text", fhir.Text(text)))
}

// record writes the Provenance of a resource's latest version.
func (x *execution) record(target *store.Record, cause order.Cause, given *fhir.Element, readers []order.PartyID) fhir.Ref {
	return x.recordAt(target.Updated, target, cause, given, readers)
}

func (x *execution) recordAt(at time.Time, target *store.Record, cause order.Cause, given *fhir.Element, readers []order.PartyID) fhir.Ref {
	agent := fhir.Object(fhir.Field("who", cause.Actor.Who().Reference()))
	if cause.Actor.Through != "" {
		agent = agent.With("onBehalfOf", cause.Actor.Party.Reference())
	}
	provenance := fhir.New("Provenance").Add("target", fhir.Reference(target.Ref.Versioned(target.Version))).
		Set("recorded", fhir.Instant(at)).Add("reason", explain(cause.Reason, given)).
		Set("activity", fhir.Coding{System: systemAction, Code: string(cause.Action)}.Concept("")).Add("agent", agent)
	if person := x.cmd.Origin.Person.Reference(); person != nil && cause.Actor == x.cmd.Actor {
		provenance.Add("agent", fhir.Object(fhir.Field("type", enterer.Concept("")), fhir.Field("who", person)))
	}
	if cause.Actor.Through == order.Operator {
		provenance.Add("reason", fhir.TextConcept(x.cmd.Reason))
	}
	return x.publish(provenance, readers).Ref
}

// publish stores a resource of the server's own, which nobody can change.
func (x *execution) publish(resource *fhir.Resource, readers []order.PartyID) *store.Record {
	record := store.NewRecord(newRef(resource.Type()), order.Server)
	record.Readers = slices.DeleteFunc(append([]order.PartyID{}, readers...), func(p order.PartyID) bool { return !p.IsParty() })
	x.tx.Put(record, resource, x.cmd.Base)
	return record
}
