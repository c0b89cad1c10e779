package compose

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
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
	if triage := args.First("triage").Value; triage != nil {
		task.SetExtension(order.ExtensionTriage, "valueCode", triage)
	}
	if args.First("critical").Value.String() == "true" {
		markCritical(task, args["output"])
	}
	if _, err := fhir.Check(task); err != nil {
		return nil, err
	}
	return order.Edit{Sent: task, Roles: roles, Exact: true}.Merge(stored)
}

func valueName(argument interaction.Argument) string {
	return "value" + strings.ToUpper(argument.Type[:1]) + argument.Type[1:]
}

// markCritical gives the type of each of the given outputs the code for a critical result. With none given, it adds an output that says only that.
func markCritical(task *fhir.Resource, given []interaction.Argument) {
	outputs := task.All("output")
	for i, output := range outputs {
		isGiven := slices.ContainsFunc(given, func(a interaction.Argument) bool { return output.Get(valueName(a)).Equal(a.Value) })
		if kind := output.Get("type"); isGiven && !fhir.HasCode(kind, result.CriticalMark) {
			outputs[i] = output.With("type", kind.With("coding", fhir.List(append(kind.All("coding"), result.CriticalMark.Element())...)))
		}
	}
	if len(given) == 0 { // Each mark is another output, so that a second one is not taken for the first.
		marks := slices.DeleteFunc(slices.Clone(outputs), func(output *fhir.Element) bool { return !fhir.HasCode(output.Get("type"), result.CriticalMark) })
		text := "The fulfiller has marked the result as critical."
		if len(marks) > 0 {
			text = fmt.Sprintf("The fulfiller has marked the result as critical (mark %d).", len(marks)+1)
		}
		outputs = append(outputs, fhir.Object(fhir.Field("type", result.CriticalMark.Concept("Critical")), fhir.Field("valueString", fhir.Text(text))))
	}
	task.Set("output", fhir.List(outputs...))
}
