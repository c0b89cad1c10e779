// Package query answers the interactions that change nothing. It serves the API
// from the pool, and the reads in a transaction Bundle from that transaction.
package query

import (
	"context"
	"net/http"
	"time"

	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// View is the server as one caller sees it.
type View struct {
	Store  store.Reader
	Policy *policy.Policy
	Actor  order.Actor
	Scopes scope.Set
	Base   fhir.Base
}

// Answer carries out an interaction that does not write.
func (v View) Answer(ctx context.Context, in interaction.Interaction) (interaction.Result, error) {
	if err := in.Permit(v.Scopes); err != nil {
		return interaction.Result{}, err
	}
	result, err := v.answer(ctx, in)
	return result.Within(v.Scopes, in), err
}

func (v View) answer(ctx context.Context, in interaction.Interaction) (interaction.Result, error) {
	switch in.Kind {
	case interaction.Read, interaction.VersionRead:
		return v.read(ctx, in)
	case interaction.Search:
		return computed(v.search(ctx, in))
	case interaction.InstanceHistory, interaction.TypeHistory:
		return computed(v.history(ctx, in))
	default:
	}
	args, err := in.Arguments()
	if err != nil {
		return interaction.Result{}, err
	}
	for _, phase := range cpg.Phases {
		if in.Operation == phase.Prepare() {
			return computed(v.prepare(ctx, in.Ref(), phase, args))
		}
	}
	switch in.Operation {
	case interaction.OpApply:
		return computed(v.apply(ctx, in, args))
	case interaction.OpActions:
		return computed(v.actions(ctx, in.Ref()))
	case interaction.OpOrderStatus:
		return v.orderStatus(ctx, args)
	case interaction.OpDeadlines:
		return computed(v.deadlines(ctx, in.Ref()))
	case interaction.OpResults:
		return computed(v.results(ctx, in.Ref()))
	case interaction.OpWorklistEntry:
		return computed(v.worklistEntry(ctx, in.Ref()))
	case interaction.OpUnmatched:
		return computed(v.unmatched(ctx, args))
	case interaction.OpStatus:
		return computed(v.subscriptionStatus(ctx, in, args))
	case interaction.OpEvents:
		return computed(v.subscriptionEvents(ctx, in.Ref(), args))
	case interaction.OpValidate:
		return computed(validate(in, args))
	default:
		return interaction.Result{}, fhir.Errorf(fhir.Unreadable, "$%s cannot be called from a Bundle.", in.Operation)
	}
}

func computed(resource *fhir.Resource, err error) (interaction.Result, error) {
	return interaction.Computed(resource), err
}

// Parser reads this caller's query strings.
func (v View) Parser() search.Parser {
	return search.Parser{Base: v.Base, Zone: v.Store.Zone(), Now: time.Now(), Scopes: v.Scopes}
}

func (v View) read(ctx context.Context, in interaction.Interaction) (interaction.Result, error) {
	if definition := v.definition(in); definition != nil {
		return interaction.Computed(definition), nil
	}
	var record *store.Record
	var err error
	if in.Kind == interaction.VersionRead {
		record, err = v.Store.ReadVersion(ctx, v.Actor.Party, in.Ref(), in.Version)
	} else {
		record, err = v.Store.Read(ctx, v.Actor.Party, in.Ref())
	}
	if err != nil {
		return interaction.Result{}, err
	}
	result := interaction.Result{Status: http.StatusOK, Resource: record.Resource, Version: record.Version, Updated: record.Updated}
	if interaction.Names(in.IfNoneMatch, record.Version) {
		result.Status, result.Resource = http.StatusNotModified, nil
	}
	return result, nil
}

// validate is $validate. That it could check the resource is a success, whatever it found.
func validate(in interaction.Interaction, args interaction.Arguments) (*fhir.Resource, error) {
	subject := fhir.AsResource(args.First("resource").Value)
	if subject == nil {
		return nil, fhir.Errorf(fhir.Unreadable, "$validate needs a resource, as its body or in the parameter resource.")
	}
	issues := fhir.Validate(subject)
	if in.Type != "" && subject.Type() != in.Type {
		issues = append(issues, fhir.Errorf(fhir.Invalid, "The resource is a %s, but the URL is for a %s.",
			fhir.Quote(subject.Type()), in.Type).At("resourceType").Issues...)
	}
	if profile := args.Text("profile"); profile != "" {
		issues = append(issues, fhir.Issue{Severity: fhir.SeverityWarning, Code: "not-supported",
			Message: "The resource was checked against R4 only, not against " + fhir.Quote(profile) + "."})
	}
	if len(issues) == 0 {
		issues = []fhir.Issue{fhir.Information("The resource is valid R4.")}
	}
	return fhir.Outcome(issues...), nil
}
