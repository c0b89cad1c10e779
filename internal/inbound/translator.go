// Package inbound translates what a partner says, in its own names, into a command in ours.
//
// A Translator collects the interactions of one command. A Fetcher is a Translator that also copies
// resources from the partner's server, and ReadMessage fills a Translator from a FHIR message.
// Nothing here writes: the caller submits the command.
package inbound

import (
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// Translator turns what a partner has said into the interactions of one command.
type Translator struct {
	view  query.View
	db    store.Reader
	party order.PartyID
	base  fhir.Base
	// localRefs gives the resource here that each of the partner's URLs and names stands for.
	localRefs    map[string]fhir.Ref
	interactions []interaction.Interaction
	// asOf is when the partner said it, if that is known.
	asOf time.Time
	// envelope is set for a message.
	envelope write.Envelope
}

// NewTranslator starts an empty command for the partner whose view it is given.
func NewTranslator(v query.View) *Translator {
	return &Translator{view: v, db: v.Store, party: v.Actor.Party, base: v.Base, localRefs: map[string]fhir.Ref{}}
}

// Empty reports whether there is nothing to submit.
func (tr *Translator) Empty() bool { return len(tr.interactions) == 0 }

// Command validates what has been collected, and returns it as one command that is otherwise like the model.
func (tr *Translator) Command(model write.Command) (write.Command, error) {
	for _, added := range tr.interactions {
		if _, err := fhir.Check(added.Resource); err != nil {
			return write.Command{}, err
		}
	}
	model.Base, model.Form, model.Entries, model.Envelope = tr.base, write.Translated, tr.interactions, tr.envelope
	return model, nil
}

// Operate adds an operation on a Task or a Request. The reason may be nil.
func (tr *Translator) Operate(on fhir.Ref, action order.Action, reason *fhir.Element) {
	tr.addOperation(on, action, Parameter("reason", "valueCodeableConcept", reason))
}

// Fulfill adds a $fulfill of a Request. The performer is nil to ask the Request's own.
func (tr *Translator) Fulfill(request fhir.Ref, performer *fhir.Element) {
	tr.addOperation(fhir.Ref{}, order.Fulfill,
		Parameter("request", "valueReference", request.Element()), Parameter("performer", "valueReference", performer))
}

func (tr *Translator) addOperation(on fhir.Ref, action order.Action, parameters ...*fhir.Element) {
	tr.interactions = append(tr.interactions, interaction.Interaction{
		Kind: interaction.Operate, Type: on.Type, ID: on.ID, Operation: string(action),
		Resource: fhir.New("Parameters").Add("parameter", parameters...),
	})
}

// put stores our copy of a resource, which has been localised.
func (tr *Translator) put(ref fhir.Ref, resource *fhir.Resource, source string) {
	meta := resource.Get("meta").With("versionId", nil).With("lastUpdated", nil)
	if source != "" {
		meta = meta.With("source", fhir.Text(source))
	}
	resource.Set("id", fhir.Text(ref.ID)).Set("meta", meta)
	tr.interactions = append(tr.interactions, interaction.Interaction{
		Kind: interaction.Update, Type: ref.Type, ID: ref.ID, Resource: resource, AsOf: tr.asOf, Skips: true,
	})
}

// last returns the interaction that was added last.
func (tr *Translator) last() *interaction.Interaction {
	return &tr.interactions[len(tr.interactions)-1]
}

func (tr *Translator) touches(ref fhir.Ref) bool {
	for _, added := range tr.interactions {
		if added.Ref() == ref {
			return true
		}
	}
	return false
}

// Parameter makes one parameter of a Parameters resource, or returns nil if there is no value.
func Parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	if value == nil {
		return nil
	}
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value.Clone()))
}
