// Package command is the one path by which anything is written.
//
// Service.Submit first runs a command in a transaction of its own. If the
// command is refused, or changes no order that already exists, that is the end
// of it. Otherwise the transaction is rolled back, the command is stored, and
// the order's workflow is signalled. Its activity calls Service.Apply, which
// runs the same code again under the order's lock and stores the outcome that
// Submit is waiting for.
package command

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"

	"github.com/google/uuid"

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
	Reason string                    `json:"reason,omitempty"`
	Base   fhir.Base                 `json:"base"`
	Steps  []interaction.Interaction `json:"steps"`
	// Form says where the steps came from.
	Form Form `json:"form,omitempty"`
	// Scopes narrows what the actor may do.
	Scopes scope.Set       `json:"scopes,omitzero"`
	Origin audit.Origin    `json:"origin,omitzero"`
	Trace  telemetry.Trace `json:"trace,omitempty"`

	IdempotencyKey string `json:"-"`
	// Fingerprint, if set, says what was asked for in place of the steps.
	Fingerprint string `json:"-"`
	// Queued has the command wait for its workflow for as long as it takes, and
	// Submit return at once.
	Queued bool `json:"-"`
}

// Form is the way in which a command's steps were sent.
type Form string

// The forms.
const (
	Alone       Form = ""
	BatchEntry  Form = "batch"
	Transaction Form = "transaction"
	// Translated steps are made from what a partner has said. They are one transaction, and were never a Bundle.
	Translated Form = "translated"
)

// Outcome is the answer to a command: a result for each step, a refusal, or
// the id under which it is queued.
type Outcome struct {
	Form    Form                 `json:"form,omitempty"`
	Results []interaction.Result `json:"results,omitempty"`
	Refusal *fhir.Error          `json:"refusal,omitempty"`
	Queued  uuid.UUID            `json:"-"`
}

// repeated is the outcome for someone who asks again: nothing was created this time.
func (o Outcome) repeated() Outcome {
	again := Outcome{Form: o.Form, Refusal: o.Refusal, Queued: o.Queued}
	for _, result := range o.Results {
		if result.Status == http.StatusCreated {
			result.Status = http.StatusOK
		}
		again.Results = append(again.Results, result)
	}
	return again
}

// Within leaves out of an outcome what the scopes do not show. Steps holds those that it answers, if they are known.
func (o Outcome) Within(scopes scope.Set, steps ...interaction.Interaction) Outcome {
	o.Results = slices.Clone(o.Results)
	for i, result := range o.Results {
		in := interaction.Interaction{Kind: interaction.Operate}
		if i < len(steps) {
			in = steps[i]
		}
		o.Results[i] = result.Within(scopes, in)
	}
	return o
}

// fingerprint is the same for two commands that ask for the same.
func (c *Command) fingerprint() string {
	parts := []any{c.Form}
	for _, step := range c.Steps {
		parts = append(parts, stepFingerprint(c.Actor.Party, step), step.IfMatch, step.IfNoneMatch, step.IfNoneExist)
	}
	return digest(parts...)
}

func stepFingerprint(party order.PartyID, step interaction.Interaction) string {
	var body *fhir.Element
	if step.Resource != nil {
		body = step.Resource.Content()
	}
	if step.Patch != nil {
		body = step.Patch.Element
	}
	if step.Kind == interaction.Operate && body.Get("resourceType").String() == "Parameters" {
		body = body.Get("parameter") // No parameters is the same as no body.
	}
	return digest(party, step.Kind, step.Ref(), step.Operation, step.Query, body.Fingerprint())
}

func digest(parts ...any) string {
	hash := sha256.New()
	for _, part := range parts {
		_, _ = fmt.Fprintf(hash, "%q", fmt.Sprint(part))
	}
	return hex.EncodeToString(hash.Sum(nil))
}
