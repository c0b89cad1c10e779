package fhir

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const namespaceFHIR = "http://hl7.org/fhir"

// ParseXML reads a resource from XML that is already UTF-8, into the tree that
// its JSON form would give. What only XML can get wrong is reported here, as
// warnings or a refusal; the rest is left to Validate.
func ParseXML(data []byte) (*Resource, []Issue, error) {
	p := &xmlParser{data: data, decoder: xml.NewDecoder(bytes.NewReader(data))}
	p.decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	root, err := p.document()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return nil, nil, Errorf(Unreadable, "The body is not well-formed XML on line %d: %s.", syntax.Line, syntax.Msg)
	}
	if err != nil && Refusal(err) == nil {
		return nil, nil, Errorf(Unreadable, "The body is not well-formed XML: %v.", err)
	}
	if err != nil {
		return nil, nil, err
	}
	warnings, err := Verdict(p.result())
	return AsResource(root), warnings, err
}

type xmlParser struct {
	validator
	data    []byte
	decoder *xml.Decoder
	// tagStart is where the latest token began, for taking a narrative verbatim.
	tagStart int64
	elements int
}

// next returns the next child's start tag, or nil at the end of the parent.
func (p *xmlParser) next(path string) (*xml.StartElement, error) {
	for {
		p.tagStart = p.decoder.InputOffset()
		token, err := p.decoder.Token()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if p.elements++; p.elements > MaxValues {
				return nil, errTooMany()
			}
			return &token, nil
		case xml.EndElement:
			return nil, nil
		case xml.Directive:
			return nil, Errorf(Unreadable, "The XML has a DOCTYPE, which FHIR does not allow.")
		case xml.CharData:
			if text := strings.TrimSpace(string(token)); text != "" && path == "" {
				return nil, Errorf(Unreadable, "The body holds the text %s outside its root element.", Quote(text))
			} else if text != "" {
				p.fail("structure", path, "holds the text %s; FHIR puts values in a value attribute", Quote(text))
			}
		}
	}
}

func (p *xmlParser) document() (*Element, error) {
	start, err := p.next("")
	if errors.Is(err, io.EOF) {
		return nil, Errorf(Unreadable, "The body has no XML element.")
	}
	if err != nil {
		return nil, err
	}
	if start.Name.Space != namespaceFHIR {
		return nil, Errorf(Unreadable, `The root element <%s> needs xmlns="%s".`, start.Name.Local, namespaceFHIR)
	}
	root, err := p.resource(start, start.Name.Local, MaxDepth)
	if err != nil {
		return nil, err
	}
	if _, err = p.next(""); err == nil {
		return nil, Errorf(Unreadable, "The body has more than one root element. Send one resource, or several in a Bundle.")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return root, nil
}

func (p *xmlParser) resource(start *xml.StartElement, path string, depth int) (*Element, error) {
	resource := New(start.Name.Local).Element
	definition := resourceType(start.Name.Local)
	if definition == nil {
		return resource, p.decoder.Skip() // Validate names the type.
	}
	return resource, p.fill(resource, start, definition, path, depth)
}

// xmlValues collects the repetitions of one element.
type xmlValues struct{ values, extras []*Element }

// fill reads an element's attributes and children into object.
func (p *xmlParser) fill(object *Element, start *xml.StartElement, definition *typeDef, path string, depth int) error {
	if depth <= 1 {
		return errTooDeep()
	}
	p.attributes(object, start, definition, path)
	found, latest := map[*fieldDef]*xmlValues{}, 0
	for {
		child, err := p.next(path)
		if err != nil {
			return err
		}
		if child == nil {
			break
		}
		field := p.fieldFor(child, definition, path)
		if field == nil {
			if err := p.decoder.Skip(); err != nil {
				return err
			}
			continue
		}
		if found[field] == nil {
			found[field] = &xmlValues{}
		}
		at, below := path+"."+field.name, depth-1
		if field.repeats {
			at, below = at+"["+strconv.Itoa(len(found[field].values))+"]", depth-2
		} else if len(found[field].values) == 1 {
			p.fail("structure", at, "takes at most one value, but is given again")
		}
		if field.position < latest {
			p.warn(at, "is out of order: FHIR's XML puts it before %s", definition.fields[latest].name)
		}
		latest = max(latest, field.position)
		value, extras, err := p.value(child, field.typ, at, below)
		if err != nil {
			return err
		}
		found[field].values, found[field].extras = append(found[field].values, value), append(found[field].extras, extras)
	}
	for _, field := range definition.fields {
		if all := found[field]; all != nil {
			object.set(field.name, gather(all.values, field.repeats), len(object.members))
			object.set("_"+field.name, gather(all.extras, field.repeats), len(object.members))
		}
	}
	return nil
}

// gather gives the JSON form of an element's repetitions, with null for gaps.
func gather(values []*Element, repeats bool) *Element {
	if !repeats || List(values...) == nil {
		return values[0]
	}
	for i, value := range values {
		if value == nil {
			values[i] = &Element{kind: jsonNull}
		}
	}
	return List(values...)
}

func (p *xmlParser) fieldFor(child *xml.StartElement, parent *typeDef, path string) *fieldDef {
	name := child.Name.Local
	field, namespace := parent.byName[name], namespaceFHIR
	if field != nil && field.typ.name == "xhtml" {
		namespace = namespaceXHTML
	}
	switch {
	case field == nil:
		p.fail("structure", path+"."+name, "is not an element of %s in FHIR R4%s", parent.name, unknownElement(parent, name, path))
	case isAttribute(parent, field):
		p.fail("structure", path+"."+name, "is an attribute in XML, not an element")
	case child.Name.Space != namespace:
		p.fail("structure", path+"."+name, "must be in the namespace %s", namespace)
	default:
		return field
	}
	return nil
}

func (p *xmlParser) attributes(object *Element, start *xml.StartElement, definition *typeDef, path string) {
	for _, attribute := range start.Attr {
		name := attribute.Name.Local
		if attribute.Name.Space != "" || name == "xmlns" {
			continue // Namespace declarations, and hints such as xsi:schemaLocation.
		}
		if field := definition.byName[name]; field != nil && isAttribute(definition, field) && object.Get(name) == nil {
			object.set(name, &Element{kind: jsonString, text: attribute.Value}, len(object.members))
		} else {
			p.fail("structure", path, "cannot have the attribute %s here", Quote(name))
		}
	}
}

func (p *xmlParser) value(start *xml.StartElement, definition *typeDef, path string, depth int) (value, extras *Element, err error) {
	switch {
	case definition == anyResource:
		value, err = p.inner(path, depth)
	case definition.name == "xhtml":
		value, err = p.narrative(start)
	case definition.primitive:
		return p.primitiveValue(start, definition, path, depth)
	default:
		value = &Element{kind: jsonObject}
		err = p.fill(value, start, definition, path, depth)
	}
	return value, nil, err
}

// inner reads the one resource inside an element such as <contained>.
func (p *xmlParser) inner(path string, depth int) (*Element, error) {
	var resource *Element
	for {
		start, err := p.next(path)
		if err != nil {
			return nil, err
		}
		if start == nil && resource == nil {
			return &Element{kind: jsonObject}, nil
		}
		if start == nil {
			return resource, nil
		}
		if resource != nil {
			p.fail("structure", path, "holds more than one resource")
		}
		if resource, err = p.resource(start, path, depth); err != nil {
			return nil, err
		}
	}
}

func (p *xmlParser) narrative(start *xml.StartElement) (*Element, error) {
	from := p.tagStart
	if err := p.decoder.Skip(); err != nil {
		return nil, err
	}
	div := string(p.data[from:p.decoder.InputOffset()])
	tagEnd := strings.IndexAny(div, " \t\r\n/>")
	// A prefix that was declared further out must be declared again to stand alone.
	if prefix, _, prefixed := strings.Cut(div[1:tagEnd], ":"); prefixed &&
		!slices.ContainsFunc(start.Attr, func(a xml.Attr) bool { return a.Name == xml.Name{Space: "xmlns", Local: prefix} }) {
		div = div[:tagEnd] + " xmlns:" + prefix + `="` + namespaceXHTML + `"` + div[tagEnd:]
	}
	return Text(strings.ReplaceAll(div, "\r\n", "\n")), nil
}

var jsonNumberPattern = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$`)

func (p *xmlParser) primitiveValue(start *xml.StartElement, definition *typeDef, path string, depth int) (value, extras *Element, err error) {
	if i := slices.IndexFunc(start.Attr, func(a xml.Attr) bool { return a.Name == xml.Name{Local: "value"} }); i >= 0 {
		text := start.Attr[i].Value
		start.Attr = slices.Delete(start.Attr, i, i+1)
		value = &Element{kind: definition.json, text: text}
		// JSON writes these unquoted, so they cannot wait for Validate.
		if (value.kind == jsonNumber && !jsonNumberPattern.MatchString(text)) || (value.kind == jsonBool && !inRange("boolean", text)) {
			p.fail("value", path, "is %s, which is not a valid %s; use %s", Quote(text), definition.name, primitiveExamples[definition.name])
		}
	}
	extras = &Element{kind: jsonObject}
	if err := p.fill(extras, start, primitiveExtras(), path, max(depth, 2)); err != nil {
		return nil, nil, err
	}
	if extras = Object(extras.members...); value == nil && extras == nil {
		p.fail("structure", path, "has no value attribute and no extension; leave the element out instead")
	}
	return value, extras, nil
}
