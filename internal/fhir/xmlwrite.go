package fhir

import (
	"bytes"
	"encoding/xml"
	"strings"
)

// XML returns a valid resource as XML, indented if pretty is set.
func (r *Resource) XML(pretty bool) []byte {
	w := &xmlWriter{pretty: pretty}
	w.WriteString(`<?xml version="1.0" encoding="UTF-8"?>`)
	w.resource(r.Element, ` xmlns="`+namespaceFHIR+`"`)
	w.newLine()
	return w.Bytes()
}

type xmlWriter struct {
	bytes.Buffer
	pretty bool
	depth  int
}

func (w *xmlWriter) newLine() {
	if w.pretty {
		w.WriteString("\n" + strings.Repeat("  ", w.depth))
	}
}

func (w *xmlWriter) resource(value *Element, attributes string) {
	name := value.Get("resourceType").String()
	w.element(name, attributes, func() { w.children(value, resourceType(name)) })
}

func (w *xmlWriter) element(name, attributes string, children func()) {
	w.newLine()
	w.WriteString("<" + name + attributes + ">")
	opened := w.Len()
	w.depth++
	children()
	w.depth--
	if w.Len() == opened {
		w.Truncate(opened - 1)
		w.WriteString("/>")
		return
	}
	w.newLine()
	w.WriteString("</" + name + ">")
}

func (w *xmlWriter) children(object *Element, definition *typeDef) {
	if object == nil || definition == nil {
		return
	}
	for _, field := range definition.fields {
		if isAttribute(definition, field) {
			continue
		}
		values := object.Get(field.name).Items()
		var extras []*Element
		if field.typ.primitive {
			extras = object.Get("_" + field.name).Items()
		}
		for i := range max(len(values), len(extras)) {
			w.field(field, itemAt(values, i), itemAt(extras, i))
		}
	}
}

func itemAt(items []*Element, i int) *Element {
	if i >= len(items) || items[i].kind == jsonNull {
		return nil
	}
	return items[i]
}

func (w *xmlWriter) field(field *fieldDef, value, extras *Element) {
	switch definition := field.typ; {
	case definition == anyResource:
		w.element(field.name, "", func() { w.resource(value, "") })
	case definition.name == "xhtml":
		w.newLine()
		w.WriteString(value.String()) // Validate has seen that it is one well-formed <div>.
	case definition.primitive:
		w.element(field.name, attribute("id", extras.Get("id"))+attribute("value", value),
			func() { w.children(extras, primitiveExtras()) })
	case definition.name == "Extension":
		w.element(field.name, attribute("id", value.Get("id"))+attribute("url", value.Get("url")),
			func() { w.children(value, definition) })
	default:
		w.element(field.name, attribute("id", value.Get("id")), func() { w.children(value, definition) })
	}
}

func attribute(name string, value *Element) string {
	if value == nil {
		return ""
	}
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(value.text)) // A strings.Builder never fails.
	return " " + name + `="` + escaped.String() + `"`
}
