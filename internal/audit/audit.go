// Package audit puts who did what with which data into an AuditEvent.
package audit

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// OwnIssuer stands for this server in a Person who signs in here.
const OwnIssuer = "urn:orderloop:person"

// Person is one of our own people, or the subject of an issuer's token.
type Person struct {
	Issuer  string `json:"issuer"`
	Subject string `json:"subject"`
	Name    string `json:"name,omitempty"`
}

// Reference names the person, or is nil if there is none.
func (p Person) Reference() *fhir.Element {
	if p.Subject == "" {
		return nil
	}
	return fhir.Object(fhir.Field("identifier", fhir.Identifier{System: p.Issuer, Value: p.Subject}.Element()), fhir.Field("display", fhir.Text(p.Name)))
}

// Origin says where a request came from, beyond its party. Commands and sessions store it as JSON.
type Origin struct {
	Person Person `json:"person,omitzero"`
	// Token is the id of one of our own tokens.
	Token   string `json:"token,omitempty"`
	Address string `json:"address,omitempty"`
	Request string `json:"request,omitempty"`
}

// Action is one of AuditEvent's codes.
type Action string

// The actions. A search and an operation are executed.
const (
	Create  Action = "C"
	Read    Action = "R"
	Update  Action = "U"
	Delete  Action = "D"
	Execute Action = "E"
)

var actions = map[interaction.Kind]Action{
	interaction.Create: Create, interaction.Update: Update, interaction.Patch: Update, interaction.Delete: Delete,
	interaction.Read: Read, interaction.VersionRead: Read, interaction.InstanceHistory: Read, interaction.TypeHistory: Read,
}

// The types of event.
var (
	REST     = fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/audit-event-type", Code: "rest"}
	Export   = fhir.Coding{System: systemDICOM, Code: "110106"}
	Activity = fhir.Coding{System: systemDICOM, Code: "110100"}
)

const (
	systemDICOM       = "http://dicom.nema.org/resources/ontology/DCM"
	systemInteraction = "http://hl7.org/fhir/restful-interaction"
	systemOwn         = "urn:orderloop:audit"
	// maxText keeps a huge query from filling the disk.
	maxText = 8 << 10
)

// Event is one use of the server.
type Event struct {
	Type   fhir.Coding
	Action Action
	Kind   interaction.Kind
	// What is an operation's name, or a route outside FHIR.
	What string
	// Asked is the query or the URL.
	Asked string

	Actor  order.Actor
	Reason string
	Origin Origin
	// Target is what it was aimed at, and Resources is what was read or written.
	Target    fhir.Ref
	Resources []*fhir.Resource
	// Related holds what only says whom it is about: what was sent, or what the resources belong to.
	Related []*fhir.Resource
	Refusal *fhir.Error

	// sent and sentTo say what a refused write was about.
	sent   *fhir.Resource
	sentTo string
}

// Of starts the event of an interaction.
func Of(in interaction.Interaction) Event {
	e := Event{Type: REST, Action: cmp.Or(actions[in.Kind], Execute), Kind: in.Kind, What: in.Operation}
	if query := cmp.Or(in.Query, in.IfNoneExist); query != "" || (in.ID == "" && in.Type != "" && !in.Writes()) {
		e.Asked = in.Type + "?" + query
	}
	e.sent, e.sentTo = in.Resource, in.Type
	if in.ID != "" {
		e.Target = in.Ref()
	}
	return e
}

// OfRoute starts the event of a request outside FHIR's REST API. The route is a pattern, and empty if there is none.
func OfRoute(method, route, url string) Event {
	return Event{Type: Activity, Action: cmp.Or(map[string]Action{"GET": Read, "PUT": Update, "DELETE": Delete}[method], Execute), What: route, Asked: url}
}

// By returns the event with its agent.
func (e Event) By(actor order.Actor, reason string, origin Origin) Event {
	e.Actor, e.Reason, e.Origin = actor, reason, origin
	return e
}

// With returns the event with more resources.
func (e Event) With(resources ...*fhir.Resource) Event {
	e.Resources = slices.Concat(e.Resources, resources)
	return e
}

// Resource renders the event.
func (e Event) Resource(at time.Time) *fhir.Resource {
	r := fhir.New("AuditEvent").Set("type", e.Type.Element())
	if e.Kind != "" && e.Kind != interaction.Bundle {
		r.Add("subtype", fhir.Coding{System: systemInteraction, Code: string(e.Kind)}.Element())
	}
	if e.What != "" {
		r.Add("subtype", fhir.Coding{System: systemOwn, Code: e.What}.Element())
	}
	r.Set("action", fhir.Text(string(e.Action))).Set("recorded", fhir.Instant(at)).Set("outcome", fhir.Text("0"))
	if e.Refusal != nil {
		status := interaction.StatusOf(e.Refusal)
		r.Set("outcome", fhir.Text(strconv.Itoa(min(status/100-3, 2)*4))).Set("outcomeDesc", fhir.Text(interaction.StatusLine(status)))
	}
	return r.Add("purposeOfEvent", fhir.TextConcept(e.Reason)).Set("agent", e.agents()).
		Set("source", fhir.Object(fhir.Field("observer", order.Server.Reference()))).Set("entity", e.entities())
}

// agents lists first the one who really acted.
func (e Event) agents() *fhir.Element {
	requestor := fhir.Object(
		fhir.Field("who", e.Actor.Who().Reference()), fhir.Field("altId", fhir.Text(e.Origin.Token)), fhir.Field("requestor", fhir.Boolean(true)),
		fhir.Field("network", fhir.Object(fhir.Field("address", fhir.Text(e.Origin.Address)))),
	)
	other := func(who *fhir.Element) *fhir.Element {
		if who == nil {
			return nil
		}
		return fhir.Object(fhir.Field("who", who), fhir.Field("requestor", fhir.Boolean(false)))
	}
	var principal *fhir.Element
	if e.Actor.Through != "" {
		principal = e.Actor.Party.Reference()
	}
	return fhir.List(requestor, other(e.Origin.Person.Reference()), other(principal))
}

var (
	rolePatient = fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/object-role", Code: "1"}
	roleQuery   = fhir.Coding{System: rolePatient.System, Code: "24"}
)

func (e Event) entities() *fhir.Element {
	var entities []*fhir.Element
	seen := map[string]bool{}
	add := func(key string, members ...fhir.Member) {
		if !seen[key] {
			seen[key], entities = true, append(entities, fhir.Object(members...))
		}
	}
	related := slices.Concat(e.Resources, e.Related)
	if e.Refusal != nil {
		related, e.Asked = append(related, e.sent), cmp.Or(e.Asked, e.sentTo)
	}
	for _, wrapped := range e.Resources {
		for _, r := range wrapped.Unwrapped() {
			if r.Version() > 0 {
				seen["target "+r.Ref().String()] = true
				add(r.Ref().Versioned(r.Version()), fhir.Field("what", fhir.Reference(r.Ref().Versioned(r.Version()))))
			}
		}
	}
	for _, wrapped := range related {
		for _, outer := range wrapped.Unwrapped() {
			for _, r := range append(outer.Resources(), outer) {
				if patient := patientOf(r); patient != nil {
					add(patient.Fingerprint(), fhir.Field("what", patient), fhir.Field("role", rolePatient.Element()))
				}
			}
		}
	}
	if !e.Target.IsZero() {
		add("target "+e.Target.String(), fhir.Field("what", e.Target.Element()))
	}
	if asked := e.Asked[:min(len(e.Asked), maxText)]; asked != "" {
		add("query", fhir.Field("role", roleQuery.Element()), fhir.Field("query", fhir.Text(base64.StdEncoding.EncodeToString([]byte(asked)))))
	}
	if e.Origin.Request != "" {
		add("request", fhir.Field("what", fhir.Object(fhir.Field("identifier", fhir.Identifier{System: "urn:orderloop:request", Value: e.Origin.Request}.Element()))))
	}
	return fhir.List(entities...)
}

// patientOf names whom a resource is about, by reference or else by identifier, and never by name.
func patientOf(r *fhir.Resource) *fhir.Element {
	if r == nil {
		return nil
	}
	about := cmp.Or(r.About(), r.Get("securityContext"))
	literal, identifier := about.Get("reference").String(), about.Get("identifier")
	if contained := r.Contained(literal[min(1, len(literal)):]); contained != nil && literal[0] == '#' {
		identifier = contained.First("identifier")
	}
	if kind := r.TargetType(about); kind != "" && kind != "Patient" {
		return nil
	}
	if _, _, restful := fhir.SplitLiteral(literal); restful {
		return fhir.Reference(literal)
	}
	for _, id := range fhir.Identifiers(identifier) {
		return fhir.Object(fhir.Field("type", fhir.Text("Patient")), fhir.Field("identifier", id.Element()))
	}
	return nil
}
