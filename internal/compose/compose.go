// Package compose builds the FHIR resources that the server writes: each version of a
// Task or a Request that the rules decide on, Provenance, and Communications.
// It does no I/O and reads no clock.
package compose

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// The code systems that are Orderloop's own.
const (
	SystemAction = "urn:orderloop:action"
	SystemReason = "urn:orderloop:reason"
	SystemNotice = "urn:orderloop:notice"
	SystemStage  = "urn:orderloop:stage"
	SystemMode   = "urn:orderloop:mode"
)

// Sent is what the caller sent along with an action. Any of it may be absent.
type Sent struct {
	// Resource is the Task or the Request as the caller wants it.
	Resource *fhir.Resource
	// Verbatim is set if the caller wrote the resource itself, so the server adds nothing to it.
	Verbatim bool
	Reason   *fhir.Element
	Notes    []*fhir.Element
}

// SentWith returns the reason and the notes among an operation's arguments.
func SentWith(args interaction.Arguments, caller order.PartyID, now time.Time) Sent {
	sent := Sent{Reason: args.Concept("reason")}
	for _, note := range args["note"] {
		if note.Type == "string" {
			note.Value = fhir.Annotation(note.Value.String(), caller.Reference(), now)
		}
		sent.Notes = append(sent.Notes, note.Value)
	}
	return sent
}

// Reason joins the reason that the rules give and the one that the caller gave. Either may be absent.
func Reason(rule order.Reason, given *fhir.Element) *fhir.Element {
	if rule == "" {
		return given.Clone()
	}
	text := rule.Text()
	if said := given.Get("text").String(); said != "" && fhir.IsText(text+": "+said) {
		text += ": " + said
	}
	codings := append([]*fhir.Element{fhir.Coding{System: SystemReason, Code: string(rule)}.Element()}, given.Clone().All("coding")...)
	return fhir.Object(fhir.Field("coding", fhir.List(codings...)), fhir.Field("text", fhir.Text(text)))
}
