package interaction

import (
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Level says what an operation is called on.
type Level string

// The levels, each as the part of a path that comes before the operation's name.
const (
	OnSystem   Level = ""
	OnType     Level = "{type}/"
	OnInstance Level = "{type}/{id}/"
)

// Operation is one row of the table of operations.
type Operation struct {
	// ID is that of its OperationDefinition.
	ID, Name string
	Levels   []Level
	// Types is nil for an operation on the system, or on every type.
	Types  []string
	Writes bool
	Doc    string
	In     []Parameter
	// Bare names the parameter that a body other than Parameters stands for.
	Bare string
	// Returns is the type of the resource in the answer.
	Returns string
}

// Parameter is one input of an operation.
type Parameter struct {
	Name string
	// Types lists the datatypes that it takes; "Resource" is any resource.
	Types   []string
	Repeats bool
	Doc     string
}

// Routes lists the ways to call the operation.
func (o *Operation) Routes() []Route {
	var routes []Route
	for _, level := range o.Levels {
		if !o.Writes && o.Bare == "" {
			routes = append(routes, Route{http.MethodGet, string(level) + "$" + o.Name, Operate})
		}
		routes = append(routes, Route{http.MethodPost, string(level) + "$" + o.Name, Operate})
	}
	return routes
}

// AppliesTo reports whether the operation can be called on a type or its instances.
func (o *Operation) AppliesTo(resourceType string) bool {
	return slices.Contains(o.Types, resourceType) ||
		(o.Types == nil && slices.ContainsFunc(o.Levels, func(level Level) bool { return level != OnSystem }))
}

func (in Interaction) reaches(o *Operation) bool {
	switch {
	case in.Type == "":
		return slices.Contains(o.Levels, OnSystem)
	case in.ID == "":
		return slices.Contains(o.Levels, OnType) && o.AppliesTo(in.Type)
	default:
		return slices.Contains(o.Levels, OnInstance) && o.AppliesTo(in.Type)
	}
}

// Definition returns the operation that the interaction calls, or nil.
func (in Interaction) Definition() *Operation {
	for _, operation := range Operations() {
		if operation.Name == in.Operation && in.reaches(operation) {
			return operation
		}
	}
	return nil
}

func (in Interaction) errNoOperation() error {
	var names []string
	for _, operation := range Operations() {
		if in.reaches(operation) {
			names = append(names, "$"+operation.Name)
		}
	}
	return fhir.Errorf(fhir.NotFound, "There is no operation %s here. There are: %s.", fhir.Quote("$"+in.Operation), strings.Join(names, ", "))
}
