package exchange

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// inbound turns what a party has said, in its own names, into one command in ours.
type inbound struct {
	query.View
	// names gives the resource here that each of the party's URLs and names stands for.
	names map[string]fhir.Ref
	steps []interaction.Interaction
	// asOf is when the party said it, if that is known.
	asOf time.Time
}

func newInbound(v query.View) *inbound { return &inbound{View: v, names: map[string]fhir.Ref{}} }

// absolute returns the one spelling of a link in a resource from a server.
func absolute(link, server string) string {
	base, ref, ok := fhir.SplitLiteral(link)
	if base = cmp.Or(base, server); !ok || base == "" {
		return link
	}
	return base + "/" + ref.String()
}

func serverOf(link string) string {
	base, _, _ := fhir.SplitLiteral(link)
	return base
}

// localise returns a copy whose links name our resources where those are known,
// and otherwise the party's server.
func (in *inbound) localise(resource *fhir.Resource, server string) *fhir.Resource {
	resource = resource.Clone()
	resource.Relink(func(link string, isReference bool) string {
		name := absolute(link, server)
		ref, known := in.names[name]
		if !known {
			ref, known = in.names[link]
		}
		switch _, target, restful := fhir.SplitLiteral(link); {
		case !isReference && target.Type != "Binary" && ref.Type != "Binary":
			return ""
		case known:
			return ref.String()
		case restful && fhir.IsAbsolute(name):
			return in.Base.Normal(name)
		default:
			return ""
		}
	})
	return resource
}

// put stores our copy of a resource, which has been localised.
func (in *inbound) put(ref fhir.Ref, resource *fhir.Resource, source string) {
	meta := resource.Get("meta").With("versionId", nil).With("lastUpdated", nil)
	if source != "" {
		meta = meta.With("source", fhir.Text(source))
	}
	resource.Set("id", fhir.Text(ref.ID)).Set("meta", meta)
	in.steps = append(in.steps, interaction.Interaction{Kind: interaction.Update, Type: ref.Type, ID: ref.ID, Resource: resource, AsOf: in.asOf, Skips: true})
}

func parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	if value == nil {
		return nil
	}
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value.Clone()))
}

// act adds an operation. The reason may be nil.
func (in *inbound) act(on fhir.Ref, action order.Action, reason *fhir.Element, more ...*fhir.Element) *interaction.Interaction {
	in.steps = append(in.steps, interaction.Interaction{
		Kind: interaction.Operate, Type: on.Type, ID: on.ID, Operation: string(action),
		Resource: fhir.New("Parameters").Add("parameter", append(more, parameter("reason", "valueCodeableConcept", reason))...),
	})
	return &in.steps[len(in.steps)-1]
}

// submit sends the steps as one command. Its Actor and Reason are taken from the model.
func (in *inbound) submit(ctx context.Context, commands *command.Service, model write.Command) error {
	if len(in.steps) == 0 {
		return nil
	}
	for _, step := range in.steps {
		if _, err := fhir.Check(step.Resource); err != nil {
			return err
		}
	}
	model.Base, model.Form, model.Steps, in.steps = in.Base, write.Translated, in.steps, nil
	_, err := commands.Submit(ctx, model)
	return err
}

// likeness is what two sets of identifiers say about whether they are of one thing.
type likeness int

const (
	unknown likeness = iota
	same
	different
)

// compare finds two things different if they have a system in common, and no value in it.
func compare(ours, theirs []fhir.Identifier) likeness {
	result := unknown
	for _, id := range theirs {
		shared := slices.ContainsFunc(theirs, func(other fhir.Identifier) bool { return other.System == id.System && slices.Contains(ours, other) })
		switch {
		case shared:
			result = same
		case id.System != "" && id.System != fhir.SystemURI && slices.ContainsFunc(ours, func(own fhir.Identifier) bool { return own.System == id.System }):
			return different
		}
	}
	return result
}

// liken says whether a party's resource is its copy of one of ours.
func (in *inbound) liken(ours *store.Record, theirs *fhir.Resource) likeness {
	source, ourSource := theirs.First("meta.source").String(), ours.Resource.First("meta.source").String()
	if source != "" && (slices.Contains(ours.Locals(source), ours.Ref) || source == in.Base.URL(ours.Ref.String()) || source == ourSource) && serverOf(source) != "" {
		return same
	}
	return compare(ours.Resource.Identifiers(), theirs.Identifiers())
}

// fromParty marks a note as one that came from a party, so that it is not sent back.
const fromParty = "urn:orderloop:received-from"

func noteKey(note *fhir.Element) string {
	return note.Get("time").String() + " " + note.Get("text").String()
}

// newNotes returns those of the notes that a Task does not have, whoever is named as their author.
func newNotes(task *fhir.Resource, notes []*fhir.Element) []*fhir.Element {
	return slices.DeleteFunc(slices.Clone(notes), func(note *fhir.Element) bool {
		return slices.ContainsFunc(task.All("note"), func(have *fhir.Element) bool { return noteKey(have) == noteKey(note) })
	})
}

func (in *inbound) addNotes(to, local, remote *fhir.Resource) {
	mark := fhir.Object(fhir.Field("url", fhir.Text(fromParty)), fhir.Field("valueString", fhir.Text(string(in.Actor.Party))))
	for _, note := range newNotes(local, remote.All("note")) {
		to.Add("note", to.Borrow(remote, note).With("extension", fhir.List(mark)))
	}
}
