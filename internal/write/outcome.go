package write

import (
	"net/http"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/scope"
)

// Outcome is the answer to a command: a result for each entry, a refusal, or
// the id under which it is queued.
type Outcome struct {
	Form    Form                 `json:"form,omitempty"`
	Results []interaction.Result `json:"results,omitempty"`
	Refusal *fhir.Error          `json:"refusal,omitempty"`
	Queued  uuid.UUID            `json:"-"`
}

// Repeated is the outcome for someone who asks again: nothing was created this time.
func (o Outcome) Repeated() Outcome {
	again := Outcome{Form: o.Form, Refusal: o.Refusal, Queued: o.Queued}
	for _, result := range o.Results {
		if result.Status == http.StatusCreated {
			result.Status = http.StatusOK
		}
		again.Results = append(again.Results, result)
	}
	return again
}

// Within leaves out of an outcome what the scopes do not show. Entries holds those that it answers, if they are known.
func (o Outcome) Within(scopes scope.Set, entries ...interaction.Interaction) Outcome {
	o.Results = slices.Clone(o.Results)
	for i, result := range o.Results {
		in := interaction.Interaction{Kind: interaction.Operate}
		if i < len(entries) {
			in = entries[i]
		}
		o.Results[i] = result.Within(scopes, in)
	}
	return o
}
