package interaction

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
)

// needs is SMART's table. A patch can also read, by its test and copy.
var needs = map[Kind]scope.Permission{
	Read: scope.Read, VersionRead: scope.Read, InstanceHistory: scope.Read, Search: scope.Search, TypeHistory: scope.Search,
	Create: scope.Create, Update: scope.Update, Patch: scope.Read + scope.Update, Delete: scope.Delete,
}

// Permit refuses an interaction that the scopes do not cover. Any search within it is checked when it is parsed.
func (in Interaction) Permit(scopes scope.Set) error {
	switch {
	case !scopes.Limited || in.Operation == OpValidate || in.Operation == OpCommandStatus:
		return nil
	case in.Kind != Operate:
		return scopes.Require(in.Type, needs[in.Kind])
	case !in.Writes():
		return scopes.Require(cmp.Or(in.Type, "Task"), scope.Read)
	case in.Operation == OpMessage: // What a message will write is known only once it has been matched.
		return scopes.Require(scope.AnyType, scope.Create+scope.Read+scope.Update+scope.Search)
	}
	var err error
	if in.Operation == string(order.Fulfill) {
		err = scopes.Require("Task", scope.Create)
	} else if !strings.HasPrefix(in.Operation, "initiate-") {
		err = scopes.Require(cmp.Or(in.Type, scope.AnyType), scope.Update)
	}
	for _, carried := range in.Resource.Unwrapped() {
		if err == nil {
			err = scopes.Require(carried.Type(), scope.Create)
		}
	}
	return err
}

// Within leaves out of a result the stored resources that the scopes do not show, apart from one that the caller has just sent.
func (r Result) Within(scopes scope.Set, in Interaction) Result {
	hidden := func(resource *fhir.Resource) bool {
		return resource != nil && resource.Version() > 0 && !scopes.Shows(resource.Type())
	}
	switch {
	case !scopes.Limited || r.Resource == nil || (r.Status == http.StatusCreated && in.Kind != Operate):
		return r
	case hidden(r.Resource):
		r.Resource = fhir.Outcome(fhir.Information(StatusLine(r.Status) + ". Your credential's scopes do not let it read a " + r.Resource.Type() + "."))
	case r.Resource.Type() == "Bundle" && r.Resource.Version() == 0:
		r.Resource = r.Resource.Clone().Set("entry", fhir.List(slices.DeleteFunc(r.Resource.All("entry"), func(entry *fhir.Element) bool {
			return hidden(fhir.AsResource(entry.Get("resource")))
		})...))
	}
	for _, resource := range r.Resource.Unwrapped() {
		Redact(scopes, resource)
	}
	return r
}

// Redact takes a receiver's secrets out of a Subscription that the scopes could not write back.
func Redact(scopes scope.Set, r *fhir.Resource) {
	if r.Type() == "Subscription" && !scopes.Allows(r.Type(), scope.Update) {
		r.Set("channel", r.Get("channel").With("header", nil).With("_header", nil))
	}
}
