package fhir

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	annotations "github.com/google/fhir/go/proto/google/fhir/proto/annotations_go_proto"
	r4 "github.com/google/fhir/go/proto/google/fhir/proto/r4/core/resources/bundle_and_contained_resource_go_proto"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// typeDef is what R4 says about a resource, datatype or backbone element.
type typeDef struct {
	name      string
	primitive bool
	resource  bool
	fields    []*fieldDef
	byName    map[string]*fieldDef

	json       jsonKind       // How a primitive is written.
	pattern    *regexp.Regexp // What a primitive looks like.
	codes      []string       // The codes of a required binding, if it can be listed.
	codeSystem map[string]string
}

// fieldDef is one element of a type. Each type of a choice is a field of its own.
type fieldDef struct {
	name     string // "valueString"
	base     string // "value[x]", or the name again
	position int
	repeats  bool
	required bool
	targets  []string // For a Reference; empty means any type.
	typ      *typeDef
}

// anyResource is the type of an element that holds a whole resource.
var anyResource = &typeDef{name: "Resource"}

// schema is read from the descriptors of google/fhir, which are generated from
// the R4 StructureDefinitions.
type schema struct {
	resources map[string]*typeDef
	seen      map[protoreflect.FullName]*typeDef
	patterns  map[string]*regexp.Regexp
}

var r4Schema = sync.OnceValue(func() *schema {
	s := &schema{
		resources: map[string]*typeDef{},
		seen:      map[protoreflect.FullName]*typeDef{},
		patterns:  map[string]*regexp.Regexp{},
	}
	choices := (&r4.ContainedResource{}).ProtoReflect().Descriptor().Fields()
	for i := range choices.Len() {
		definition := s.define(choices.Get(i).Message())
		definition.resource = true
		s.resources[definition.name] = definition
	}
	return s
})

func resourceType(name string) *typeDef { return r4Schema().resources[name] }

// primitiveExtras is the type of a primitive's "_name" companion.
var primitiveExtras = sync.OnceValue(func() *typeDef {
	extension := r4Schema().seen["google.fhir.r4.core.Extension"]
	extras := &typeDef{name: "Element", byName: map[string]*fieldDef{}}
	extras.add(*extension.byName["id"])
	extras.add(*extension.byName["extension"])
	return extras
})

// IsResourceType reports whether R4 has a resource of that name.
func IsResourceType(name string) bool { return resourceType(name) != nil }

// ResourceTypes lists the resources of R4 in alphabetical order.
func ResourceTypes() []string { return slices.Sorted(maps.Keys(r4Schema().resources)) }

// HasElement reports whether a type of resource has the named element.
func HasElement(typeName, element string) bool {
	definition := resourceType(typeName)
	return definition != nil && definition.byName[element] != nil
}

func option[T any](descriptor protoreflect.Descriptor, extension protoreflect.ExtensionType) T {
	value, _ := proto.GetExtension(descriptor.Options(), extension).(T)
	return value
}

func (s *schema) define(message protoreflect.MessageDescriptor) *typeDef {
	if name := message.Name(); name == "Any" || name == "ContainedResource" {
		return anyResource
	}
	if known := s.seen[message.FullName()]; known != nil {
		return known
	}
	definition := &typeDef{name: string(message.Name()), byName: map[string]*fieldDef{}}
	s.seen[message.FullName()] = definition
	if isPrimitive(message) {
		s.definePrimitive(definition, message)
		return definition
	}
	if _, nested := message.Parent().(protoreflect.MessageDescriptor); nested {
		definition.name = strings.TrimPrefix(string(message.FullName()), "google.fhir.r4.core.")
	}
	for i := range message.Fields().Len() {
		field := message.Fields().Get(i)
		switch {
		case definition.name != "Reference" || field.ContainingOneof() == nil:
			s.defineField(definition, field)
		case field.Name() == "uri":
			// The descriptors split Reference.reference into a field for each target type.
			definition.add(fieldDef{name: "reference", base: "reference", typ: s.define(field.Message())})
		}
	}
	return definition
}

func (s *schema) defineField(parent *typeDef, field protoreflect.FieldDescriptor) {
	required := option[annotations.Requirement](field, annotations.E_ValidationRequirement) == annotations.Requirement_REQUIRED_BY_FHIR
	name := field.JSONName()
	if !option[bool](field.Message(), annotations.E_IsChoiceType) {
		parent.add(fieldDef{
			name: name, base: name, repeats: field.IsList(), required: required,
			targets: targets(field), typ: s.define(field.Message()),
		})
		return
	}
	for i := range field.Message().Fields().Len() {
		choice := field.Message().Fields().Get(i)
		suffix := choice.JSONName()
		parent.add(fieldDef{
			name: name + strings.ToUpper(suffix[:1]) + suffix[1:], base: name + "[x]", required: required,
			targets: targets(choice), typ: s.define(choice.Message()),
		})
	}
}

func (t *typeDef) add(field fieldDef) {
	field.position = len(t.fields)
	t.fields = append(t.fields, &field)
	t.byName[field.name] = &field
}

func targets(field protoreflect.FieldDescriptor) []string {
	types := option[[]string](field, annotations.E_ValidReferenceType)
	if slices.Contains(types, "Resource") {
		return nil
	}
	return types
}

func isPrimitive(message protoreflect.MessageDescriptor) bool {
	kind := option[annotations.StructureDefinitionKindValue](message, annotations.E_StructureDefinitionKind)
	return kind == annotations.StructureDefinitionKindValue_KIND_PRIMITIVE_TYPE || isBoundCode(message)
}

func isBoundCode(message protoreflect.MessageDescriptor) bool {
	return option[string](message, annotations.E_FhirValuesetUrl) != ""
}

func (s *schema) definePrimitive(definition *typeDef, message protoreflect.MessageDescriptor) {
	definition.primitive = true
	definition.name = strings.ToLower(definition.name[:1]) + definition.name[1:]
	pattern := option[string](message, annotations.E_ValueRegex)
	if isBoundCode(message) {
		definition.name, pattern = "code", `[^\s]+(\s[^\s]+)*`
		definition.listCodes(message.Fields().ByName("value").Enum())
	}
	switch definition.name {
	case "boolean":
		definition.json = jsonBool
	case "integer", "positiveInt", "unsignedInt", "decimal":
		definition.json = jsonNumber
	case "string", "markdown", "base64Binary", "xhtml":
		// These can be megabytes long, and are checked faster without a pattern.
		definition.json, pattern = jsonString, ""
	default:
		definition.json = jsonString
	}
	if pattern != "" && s.patterns[pattern] == nil {
		s.patterns[pattern] = regexp.MustCompile("^(?:" + pattern + ")$")
	}
	definition.pattern = s.patterns[pattern]
}

func (t *typeDef) listCodes(enum protoreflect.EnumDescriptor) {
	if enum == nil {
		return
	}
	t.codeSystem = map[string]string{}
	for i := 1; i < enum.Values().Len(); i++ { // The first value stands for "not set".
		value := enum.Values().Get(i)
		code := option[string](value, annotations.E_FhirOriginalCode)
		if code == "" {
			code = strings.ReplaceAll(strings.ToLower(string(value.Name())), "_", "-")
		}
		system := option[string](value, annotations.E_SourceCodeSystem)
		if system == "" {
			system = option[string](enum, annotations.E_FhirCodeSystemUrl)
		}
		t.codes = append(t.codes, code)
		t.codeSystem[code] = system
	}
}
