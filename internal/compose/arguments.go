package compose

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// WithArguments returns a Task with the elements that an operation sets, under the same rules of
// ownership as an update. Resources among the arguments have been stored, and replaced by references.
func WithArguments(stored *fhir.Resource, args interaction.Arguments, roles []order.Role) (*fhir.Resource, error) {
	task := stored.Clone()
	for _, name := range []string{"output", "input"} {
		for _, argument := range args[name] {
			label := cmp.Or(task.TargetType(argument.Value), argument.Type)
			if !slices.ContainsFunc(task.All(name), func(have *fhir.Element) bool { return have.Get(valueName(argument)).Equal(argument.Value) }) {
				task.Add(name, fhir.Object(fhir.Field("type", fhir.TextConcept(label)), fhir.Field(valueName(argument), argument.Value)))
			}
		}
	}
	for name, value := range map[string]*fhir.Element{
		"businessStatus": args.Concept("businessStatus"), "priority": args.First("priority").Value, "description": args.First("description").Value,
	} {
		if value != nil {
			task.Set(name, value)
		}
	}
	if _, err := fhir.Check(task); err != nil {
		return nil, err
	}
	return order.Edit{Sent: task, Roles: roles, Exact: true}.Merge(stored)
}

func valueName(argument interaction.Argument) string {
	return "value" + strings.ToUpper(argument.Type[:1]) + argument.Type[1:]
}
