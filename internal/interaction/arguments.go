package interaction

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
)

// Argument is one value given to an operation.
type Argument struct {
	// Type is one of its Parameter's Types.
	Type  string
	Value *fhir.Element
}

// Arguments holds the values given to an operation, by parameter.
type Arguments map[string][]Argument

// Arguments reads an operation's query string and body against its definition.
// A parameter that it does not have is refused, so that nothing is dropped unseen.
func (in Interaction) Arguments() (Arguments, error) {
	operation, args := in.Definition(), Arguments{}
	values, err := search.Split(in.Query)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		for _, value := range values[name] {
			if name == "_format" || name == "_pretty" {
				continue
			}
			if refusal := args.add(operation, name, Argument{"string", fhir.Text(value)}); refusal != nil {
				refusal.Fault = fhir.Unreadable
				return nil, refusal.At("http." + name)
			}
		}
	}
	switch body := in.Resource; {
	case body == nil:
	case body.Type() == "Parameters":
		for i, parameter := range body.Get("parameter").Items() {
			if refusal := args.add(operation, parameter.Get("name").String(), argumentIn(parameter)); refusal != nil {
				return nil, refusal.At("Parameters.parameter[" + strconv.Itoa(i) + "]")
			}
		}
	case operation.Bare == "":
		return nil, fhir.Errorf(fhir.Invalid, "$%s takes Parameters or no body, not a %s.", operation.Name, body.Type()).At(body.Type())
	default:
		if refusal := args.add(operation, operation.Bare, Argument{"Resource", body.Element}); refusal != nil {
			return nil, refusal
		}
	}
	return args, nil
}

func argumentIn(parameter *fhir.Element) Argument {
	for _, name := range fhir.AsResource(parameter).Names() {
		if name == "resource" {
			return Argument{"Resource", parameter.Get(name)}
		}
		if datatype, isValue := strings.CutPrefix(name, "value"); isValue {
			return Argument{datatype, parameter.Get(name)}
		}
	}
	return Argument{}
}

// textTypes are taken for one another, as clients are not careful about them.
var textTypes = []string{"string", "code", "markdown", "uri", "canonical", "id"}

func (a Arguments) add(operation *Operation, name string, given Argument) *fhir.Error {
	var names []string
	for _, parameter := range operation.In {
		names = append(names, parameter.Name)
	}
	i := slices.Index(names, name)
	if i < 0 {
		return fhir.Errorf(fhir.Invalid, "$%s has no parameter %s. It has: [%s].", operation.Name, fhir.Quote(name), strings.Join(names, ", "))
	}
	parameter := operation.In[i]
	if given.Type == "Coding" {
		given = Argument{"CodeableConcept", fhir.Object(fhir.Field("coding", fhir.List(given.Value)))}
	}
	fit := slices.IndexFunc(parameter.Types, func(datatype string) bool {
		return strings.EqualFold(datatype, given.Type) || (slices.Contains(textTypes, datatype) && slices.Contains(textTypes, strings.ToLower(given.Type)))
	})
	switch {
	case fit < 0 || given.Value == nil:
		return fhir.Errorf(fhir.Invalid, "The parameter %s needs a value of type %s.", name, strings.Join(parameter.Types, " or "))
	case len(a[name]) > 0 && !parameter.Repeats:
		return fhir.Errorf(fhir.Invalid, "The parameter %s can be given only once.", name)
	}
	a[name] = append(a[name], Argument{parameter.Types[fit], given.Value})
	return nil
}

// First returns a parameter's first value, which is the zero Argument if it has none.
func (a Arguments) First(name string) Argument {
	if len(a[name]) == 0 {
		return Argument{}
	}
	return a[name][0]
}

// Values returns all of a parameter's values.
func (a Arguments) Values(name string) []*fhir.Element {
	var values []*fhir.Element
	for _, argument := range a[name] {
		values = append(values, argument.Value)
	}
	return values
}

// Text returns a parameter's text, or "".
func (a Arguments) Text(name string) string { return a.First(name).Value.String() }

// Concept returns a parameter as a CodeableConcept, or nil.
func (a Arguments) Concept(name string) *fhir.Element {
	if argument := a.First(name); argument.Type == "CodeableConcept" {
		return argument.Value
	}
	return fhir.TextConcept(a.Text(name))
}

// Token returns a parameter that is an Identifier or a token, in the form that a search takes.
func (a Arguments) Token(name string) string {
	if ids := fhir.Identifiers(a.First(name).Value); len(ids) > 0 {
		return search.Escape(ids[0].System) + "|" + search.Escape(ids[0].Value)
	}
	return a.Text(name)
}
