package fhir

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxIssues bounds the errors, and the warnings, of one resource, so that a
// large broken file gets an answer that a person can read.
const maxIssues = 100

// Validate checks a resource against R4: structure, cardinality, required
// codes, primitives, reference targets, and the rules in invariants.go. For a
// Bundle that covers every entry. Each issue has the element's path.
func Validate(r *Resource) []Issue {
	v := &validator{}
	v.resource(r.Element, r.Type(), nil)
	return v.result()
}

// ValidateEnvelope checks a Bundle but not the resources in its entries, for a
// batch, whose entries succeed or fail on their own.
func ValidateEnvelope(bundle *Resource) []Issue {
	v := &validator{skipEntries: true}
	v.resource(bundle.Element, bundle.Type(), nil)
	return v.result()
}

// Check validates a resource. It returns the warnings, or a refusal that holds
// every issue if any is an error.
func Check(r *Resource) ([]Issue, error) { return Verdict(Validate(r)) }

// Verdict turns issues into a refusal if any of them is an error.
func Verdict(issues []Issue) ([]Issue, error) {
	if slices.ContainsFunc(issues, func(i Issue) bool { return i.Severity == SeverityError }) {
		return nil, &Error{Fault: Invalid, Issues: issues}
	}
	return issues, nil
}

type validator struct {
	errors, warnings []Issue
	skipEntries      bool
	container        *container
}

func (v *validator) result() []Issue { return append(v.errors, v.warnings...) }

func (v *validator) fail(code, path, format string, args ...any) {
	if len(v.errors) < maxIssues {
		v.errors = append(v.errors, Issue{SeverityError, code, path, path + " " + fmt.Sprintf(format, args...) + "."})
	}
}

func (v *validator) warn(path, format string, args ...any) {
	if len(v.warnings) < maxIssues {
		v.warnings = append(v.warnings, Issue{SeverityWarning, "invariant", path, path + " " + fmt.Sprintf(format, args...) + "."})
	}
}

// resource checks a whole resource. within is set if it is contained in another.
func (v *validator) resource(value *Element, path string, within *container) {
	name := value.Get("resourceType").String()
	definition := resourceType(name)
	switch {
	case value.kind != jsonObject || name == "":
		v.fail("structure", path, "must be a resource, with a resourceType")
		return
	case definition == nil:
		v.fail("structure", path, "is not a resource type of FHIR R4: %s", UnknownType(name))
		return
	}
	outer := v.container
	if v.container = within; within == nil {
		v.container = newContainer(AsResource(value))
		defer v.checkContained(v.container, path)
	}
	v.object(value, definition, path)
	v.container = outer
}

func (v *validator) object(value *Element, definition *typeDef, path string) {
	present := map[string]string{}
	for _, m := range value.members {
		if m.Name == "resourceType" && definition.resource {
			continue
		}
		name, extras := strings.CutPrefix(m.Name, "_")
		field := definition.byName[name]
		if field == nil || (extras && !takesExtensions(definition, field)) {
			v.fail("structure", path+"."+m.Name, "is not an element of %s in FHIR R4%s", definition.name, unknownElement(definition, m.Name, path))
			continue
		}
		if other, seen := present[field.base]; seen && other != name {
			v.fail("structure", path+"."+name, "cannot stand beside %s: %s takes one type", other, field.base)
		}
		present[field.base] = name
		v.member(value, m, field, definition, path+"."+name)
	}
	for _, field := range definition.fields {
		if _, seen := present[field.base]; field.required && !seen {
			present[field.base] = ""
			v.fail("required", path+"."+field.base, "is required")
		}
	}
	v.invariants(value, definition, path)
}

func takesExtensions(parent *typeDef, field *fieldDef) bool {
	return field.typ.primitive && field.typ.name != "xhtml" && !isAttribute(parent, field)
}

// isAttribute reports whether XML writes the field as an attribute.
func isAttribute(parent *typeDef, field *fieldDef) bool {
	return (field.name == "id" && !parent.resource) || (field.name == "url" && parent.name == "Extension")
}

func (v *validator) member(parent *Element, m Member, field *fieldDef, parentDef *typeDef, path string) {
	extras := m.Name != field.name
	switch {
	case field.repeats && m.Value.kind != jsonArray:
		v.fail("structure", path, "repeats, so it must be an array, not %s", m.Value.kind)
	case !field.repeats && m.Value.kind == jsonArray:
		v.fail("structure", path, "takes at most one value, so it cannot be an array")
	case !field.repeats:
		v.value(m.Value, field, parentDef, extras, path)
	case len(m.Value.items) == 0:
		v.fail("structure", path, "is an empty array; leave the element out instead")
	default:
		twin := parent.Get("_" + field.name).Items()
		if extras {
			twin = parent.Get(field.name).Items()
		}
		if extras && twin != nil && len(twin) != len(m.Value.items) {
			v.fail("structure", path, "has %d values but %d entries in _%s", len(twin), len(m.Value.items), field.name)
		}
		for i, item := range m.Value.items {
			// In a list of primitives, null keeps values and their extensions in step.
			if item.kind != jsonNull || i >= len(twin) || twin[i].kind == jsonNull {
				v.value(item, field, parentDef, extras, path+"["+strconv.Itoa(i)+"]")
			}
		}
	}
}

func (v *validator) value(value *Element, field *fieldDef, parent *typeDef, extras bool, path string) {
	definition := field.typ
	if extras {
		definition = primitiveExtras()
	}
	switch {
	case value.kind == jsonNull:
		v.fail("structure", path, "is null; leave the element out instead")
	case definition == anyResource && field.name == "contained":
		v.resource(value, path, v.container)
	case definition == anyResource:
		if !v.skipEntries {
			v.resource(value, path, nil)
		}
	case definition.primitive:
		v.primitive(value, field, parent, path)
	case value.kind != jsonObject:
		v.fail("structure", path, "must be an object (%s), not %s", definition.name, value.kind)
	case len(value.members) == 0:
		v.fail("structure", path, "is an empty object; leave the element out instead")
	default:
		v.object(value, definition, path)
		if definition.name == "Reference" {
			v.reference(value, field, path)
		}
	}
}

func (v *validator) primitive(value *Element, field *fieldDef, parent *typeDef, path string) {
	definition := field.typ
	if value.kind != definition.json {
		v.fail("structure", path, "must be %s (%s), not %s", definition.json, definition.name, value.kind)
		return
	}
	if id, ok := strings.CutPrefix(value.text, "#"); ok {
		v.container.used[id] = true
	}
	if parent.name == "Reference" && field.name == "reference" {
		definition = parent.byName["display"].typ // A string: a conditional reference may hold spaces.
	}
	problem := checkPrimitive(definition, value.text)
	switch {
	case problem == "":
	case definition.codes != nil:
		v.fail("code-invalid", path, "%s%s", problem, stu3Code(parent.name+"."+field.name, value.text))
	default:
		v.fail("value", path, "%s", problem)
	}
}
