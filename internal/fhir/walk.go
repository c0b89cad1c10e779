package fhir

import (
	"slices"
	"strings"
)

// Typed is a value together with its R4 datatype.
type Typed struct {
	*Element
	definition *typeDef
}

// Datatype returns the type's name, such as "CodeableConcept" or "dateTime".
func (t Typed) Datatype() string { return t.definition.name }

// CodeSystem returns the system that a code belongs to by its element's
// required binding.
func (t Typed) CodeSystem() string { return t.definition.codeSystem[t.String()] }

// Typed returns the values at a dotted path with their types.
func (r *Resource) Typed(path string) []Typed {
	field := fieldAt(r.Type(), path)
	if field == nil {
		return nil
	}
	var values []Typed
	for _, value := range r.All(path) {
		if value.kind != jsonNull {
			values = append(values, Typed{value, field.typ})
		}
	}
	return values
}

// Describe returns the datatype of the element at a dotted path, or "" if
// there is none, and for a Reference the types it may point to (none if any).
func Describe(typeName, path string) (datatype string, targets []string) {
	if field := fieldAt(typeName, path); field != nil {
		return field.typ.name, field.targets
	}
	return "", nil
}

// Repeats reports whether the element at a dotted path is a list.
func Repeats(typeName, path string) bool {
	field := fieldAt(typeName, path)
	return field != nil && field.repeats
}

func fieldAt(typeName, path string) *fieldDef {
	var field *fieldDef
	definition := resourceType(typeName)
	for name := range strings.SplitSeq(path, ".") {
		if definition == nil || definition.byName[name] == nil {
			return nil
		}
		field = definition.byName[name]
		definition = field.typ
	}
	return field
}

// walk visits every value under an object, parents first.
func walk(object *Element, definition *typeDef, visit func(*Element, *typeDef)) {
	if definition == anyResource {
		definition = resourceType(object.Get("resourceType").String())
		if definition == nil || definition.name == "Bundle" {
			return // The references in a nested Bundle are among its own entries.
		}
	}
	for _, m := range object.members {
		walkMember(m, definition, visit)
	}
}

func walkMember(m Member, parent *typeDef, visit func(*Element, *typeDef)) {
	name, extras := strings.CutPrefix(m.Name, "_")
	field := parent.byName[name]
	if field == nil {
		return
	}
	definition := field.typ
	if extras {
		definition = primitiveExtras()
	}
	for _, item := range m.Value.Items() {
		visit(item, definition)
		walk(item, definition, visit)
	}
}

// Links returns the literal references, and the URLs of attachments, under
// those top-level elements that are wanted.
func (r *Resource) Links(wanted func(element string) bool) []string {
	definition := resourceType(r.Type())
	if definition == nil || definition.name == "Bundle" {
		return nil
	}
	var links []string
	collect := func(value *Element, datatype *typeDef) {
		switch datatype.name {
		case "Reference":
			links = append(links, value.Get("reference").String())
		case "Attachment":
			links = append(links, value.Get("url").String())
		}
	}
	for _, m := range r.members {
		if wanted(m.Name) {
			walkMember(m, definition, collect)
		}
	}
	return slices.DeleteFunc(links, func(link string) bool { return link == "" })
}

// Relink replaces links in place, as a transaction must: literal references,
// values of type uri and url, and links in the narrative. The function returns
// "" to keep a link; isReference tells it that the link is a Reference's.
// Relink reports whether it replaced any outside the narrative.
func (r *Resource) Relink(replace func(link string, isReference bool) string) (replaced bool) {
	done := map[*Element]bool{}
	swap := func(value *Element, isReference bool) {
		if value.String() == "" || done[value] {
			return
		}
		done[value] = true
		if link := replace(value.text, isReference); link != "" {
			value.text, replaced = link, true
		}
	}
	walk(r.Element, anyResource, func(value *Element, datatype *typeDef) {
		switch datatype.name {
		case "Reference":
			swap(value.Get("reference"), true)
		case "Identifier", "Coding", "Extension":
			// These name a system or a definition, not a resource in the Bundle.
			done[value.Get("system")], done[value.Get("url")] = true, true
		case "uri", "url":
			swap(value, false)
		case "xhtml":
			value.text = relinkNarrative(value.text, func(link string) string { return replace(link, false) })
		}
	})
	return replaced
}
