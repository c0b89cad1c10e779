package query

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// ErrNoActivity refuses an operation of a Request on a Task that is not one.
func ErrNoActivity(operation string) error {
	return fhir.Errorf(fhir.Conflict, "$%s is for a Task that has the code or the profile of a guideline activity. This one asks for work: see its $actions.", operation)
}

// prepare is $prepare-plan, $prepare-order and $prepare-perform.
func (v View) prepare(ctx context.Context, ref fhir.Ref, phase cpg.Phase, args interaction.Arguments) (*fhir.Resource, error) {
	record, err := v.Store.Read(ctx, v.Actor.Party, ref)
	if err != nil {
		return nil, err
	}
	request, ok := fhir.AsRequest(record.Resource)
	if !ok {
		return nil, ErrNoActivity(phase.Prepare())
	}
	if phase != cpg.Perform {
		return phase.Draft(request)
	}
	references := slices.Concat(request.All("input.valueReference"), request.All("medicationReference"))
	if ref.Type == "Task" {
		references = append(references, request.All("focus")...)
	}
	stored, err := v.Store.ReadAll(ctx, v.Actor.Party, record.Targets(references...)...)
	if err != nil {
		return nil, err
	}
	var inputs []*fhir.Resource
	for _, input := range stored {
		if err := v.Scopes.Require(input.Ref.Type, scope.Read); err != nil {
			return nil, err
		}
		inputs = append(inputs, input.Resource)
	}
	for _, id := range fhir.ContainedIDs(fhir.List(references...)) {
		if contained := request.Contained(id); contained != nil {
			inputs = append(inputs, contained)
		}
	}
	performer := fhir.Object(fhir.Field("display", fhir.Text("The operator")))
	if v.Actor.Party.IsParty() {
		performer = fhir.Reference("Organization/" + string(v.Actor.Party))
	}
	return cpg.Event(request, args.Text("type"), inputs, performer, time.Now())
}

// apply is ActivityDefinition/$apply.
func (v View) apply(ctx context.Context, in interaction.Interaction, args interaction.Arguments) (*fhir.Resource, error) {
	reference := func(name, usualType string) *fhir.Element {
		switch value := args.First(name); {
		case value.Type == "Reference" || value.Value == nil:
			return value.Value
		case fhir.ValidID(value.Value.String()):
			return fhir.Reference(usualType + "/" + value.Value.String())
		default:
			return fhir.Reference(value.Value.String())
		}
	}
	c := cpg.Context{
		Subject: reference("subject", "Patient"), Encounter: reference("encounter", "Encounter"),
		Requester: cmp.Or(reference("practitioner", "Practitioner"), reference("organization", "Organization")),
	}
	if c.Subject == nil {
		return nil, fhir.Errorf(fhir.Invalid, "$apply needs the parameter subject, such as Patient/123.")
	}
	definition := fhir.AsResource(args.First("activityDefinition").Value)
	if definition != nil && in.ID == "" {
		if _, err := fhir.Check(definition); err != nil || definition.Type() != "ActivityDefinition" {
			return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "The parameter activityDefinition is a %s.", definition.Type()))
		}
		return cpg.Apply(definition, c)
	}
	record, err := v.storedDefinition(ctx, in, args.Text("url"))
	if err != nil {
		return nil, err
	}
	c.Canonical = v.Base.URL(record.Ref.String())
	return cpg.Apply(record.Resource, c)
}

func (v View) storedDefinition(ctx context.Context, in interaction.Interaction, canonical string) (*store.Record, error) {
	if in.ID != "" {
		return v.Store.Read(ctx, v.Actor.Party, in.Ref())
	}
	found, err := v.Defined(ctx, canonical)
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fhir.Errorf(fhir.NotFound, "No such definition was found. Name one in the URL, or in the parameter url or activityDefinition.")
	case len(found) > 1:
		return nil, fhir.Errorf(fhir.Ambiguous, "%d definitions have that URL. Give url|version, or name one by its id.", len(found))
	default:
		return found[0], nil
	}
}

// Defined returns the ActivityDefinitions with a canonical URL, which may end in |version.
func (v View) Defined(ctx context.Context, canonical string) ([]*store.Record, error) {
	url, version, _ := strings.Cut(canonical, "|")
	found, err := v.Store.Find(ctx, v.Actor.Party, search.Linking(url, "url", "ActivityDefinition"))
	return slices.DeleteFunc(found, func(r *store.Record) bool { return version != "" && r.Resource.Get("version").String() != version }), err
}

// Successors returns the later phases of a Request, and the events that name it.
func (v View) Successors(ctx context.Context, request fhir.Ref) ([]*store.Record, error) {
	terms := search.StemmingFrom(request)
	terms.Any = append(terms.Any, search.Referring("Task", "based-on", request).Any...)
	found, err := v.Store.Find(ctx, v.Actor.Party, terms)
	return slices.DeleteFunc(found, func(r *store.Record) bool { return !slices.Contains(r.Targets(r.Resource.Origins()...), request) }), err
}
