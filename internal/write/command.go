package write

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// Command is one or more validated interactions that succeed or fail together.
// It is stored as JSON while it waits, so a field keeps its name.
type Command struct {
	Actor order.Actor `json:"actor"`
	// Reason says why the operator acts for a party.
	Reason  string                    `json:"reason,omitempty"`
	Base    fhir.Base                 `json:"base"`
	Entries []interaction.Interaction `json:"steps"`
	// Form says where the entries came from.
	Form Form `json:"form,omitempty"`
	// Envelope is set if the entries came from a message.
	Envelope Envelope `json:"envelope,omitzero"`
	// Scopes narrows what the actor may do.
	Scopes scope.Set       `json:"scopes,omitzero"`
	Origin audit.Origin    `json:"origin,omitzero"`
	Trace  telemetry.Trace `json:"trace,omitempty"`

	IdempotencyKey string `json:"-"`
	// Fingerprint, if set, says what was asked for in place of the entries.
	Fingerprint string `json:"-"`
	// Queued has the command wait for its workflow for as long as it takes, and
	// Submit return at once.
	Queued bool `json:"-"`
}

// Form is the way in which a command's entries were sent.
type Form string

// The forms.
const (
	Alone       Form = ""
	BatchEntry  Form = "batch"
	Transaction Form = "transaction"
	// Translated entries are made from what a partner has said. They are one transaction, and were never a Bundle.
	Translated Form = "translated"
)

// Digest is the same for two commands that ask for the same.
func (c *Command) Digest() string {
	if c.Fingerprint != "" {
		return c.Fingerprint
	}
	parts := []any{c.Form}
	for _, in := range c.Entries {
		parts = append(parts, entryFingerprint(c.Actor.Party, in), in.IfMatch, in.IfNoneMatch, in.IfNoneExist)
	}
	return digest(parts...)
}

func entryFingerprint(party order.PartyID, in interaction.Interaction) string {
	var body *fhir.Element
	if in.Resource != nil {
		body = in.Resource.Content()
	}
	if in.Patch != nil {
		body = in.Patch.Element
	}
	if in.Kind == interaction.Operate && body.Get("resourceType").String() == "Parameters" {
		body = body.Get("parameter") // No parameters is the same as no body.
	}
	return digest(party, in.Kind, in.Ref(), in.Operation, in.Query, body.Fingerprint())
}

func digest(parts ...any) string {
	hash := sha256.New()
	for _, part := range parts {
		_, _ = fmt.Fprintf(hash, "%q", fmt.Sprint(part))
	}
	return hex.EncodeToString(hash.Sum(nil))
}
