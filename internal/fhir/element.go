package fhir

import (
	"slices"
	"strconv"
	"strings"
)

type jsonKind uint8

const (
	jsonNull jsonKind = iota
	jsonObject
	jsonArray
	jsonString
	jsonNumber
	jsonBool
)

func (k jsonKind) String() string {
	return [...]string{"null", "an object", "an array", "a string", "a number", "true or false"}[k]
}

// Element is one value inside a resource. A nil *Element is an absent value:
// every reading method accepts it, and the constructors leave it out.
type Element struct {
	kind    jsonKind
	text    string
	members []Member
	items   []*Element
}

// Member is a named value in an object.
type Member struct {
	Name  string
	Value *Element
}

// Object makes an object of the members that are present, or nil if none is.
func Object(members ...Member) *Element {
	members = slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return m.Value == nil })
	if len(members) == 0 {
		return nil
	}
	return &Element{kind: jsonObject, members: members}
}

// Field names a value for Object.
func Field(name string, value *Element) Member { return Member{name, value} }

// List makes an array of the items that are present, or nil if none is.
func List(items ...*Element) *Element {
	items = slices.DeleteFunc(slices.Clone(items), func(e *Element) bool { return e == nil })
	if len(items) == 0 {
		return nil
	}
	return &Element{kind: jsonArray, items: items}
}

// Text makes a string, or nil from "", which FHIR does not allow.
func Text(s string) *Element {
	if s == "" {
		return nil
	}
	return &Element{kind: jsonString, text: s}
}

// Integer makes a number.
func Integer(n int) *Element { return &Element{kind: jsonNumber, text: strconv.Itoa(n)} }

// Boolean makes true or false.
func Boolean(b bool) *Element { return &Element{kind: jsonBool, text: strconv.FormatBool(b)} }

// Get returns the named member of an object.
func (e *Element) Get(name string) *Element {
	if i := e.find(name); i >= 0 {
		return e.members[i].Value
	}
	return nil
}

// Names returns the names of an object's members, and nil for anything else.
func (e *Element) Names() (names []string) {
	if e == nil {
		return nil
	}
	for _, member := range e.members {
		names = append(names, member.Name)
	}
	return names
}

// IsList reports whether the value is an array.
func (e *Element) IsList() bool { return e != nil && e.kind == jsonArray }

func (e *Element) find(name string) int {
	if e == nil {
		return -1
	}
	return slices.IndexFunc(e.members, func(m Member) bool { return m.Name == name })
}

// Items returns the items of an array, or the value alone if it is not one.
func (e *Element) Items() []*Element {
	switch {
	case e == nil:
		return nil
	case e.kind == jsonArray:
		return e.items
	default:
		return []*Element{e}
	}
}

// All returns every value at a dotted path, looking inside arrays on the way.
func (e *Element) All(path string) []*Element {
	found := e.Items()
	for name := range strings.SplitSeq(path, ".") {
		var next []*Element
		for _, parent := range found {
			next = append(next, parent.Get(name).Items()...)
		}
		found = next
	}
	return found
}

// First returns the first value at a dotted path.
func (e *Element) First(path string) *Element {
	if all := e.All(path); len(all) > 0 {
		return all[0]
	}
	return nil
}

// String returns a primitive as it was written, and "" for anything else.
func (e *Element) String() string {
	if e == nil {
		return ""
	}
	return e.text
}

// Int returns an integer's value, and 0 for anything else.
func (e *Element) Int() int {
	n, _ := strconv.Atoi(e.String())
	return n
}

// True reports whether the value is the boolean true.
func (e *Element) True() bool { return e != nil && e.kind == jsonBool && e.text == "true" }

// Equal reports whether two values say the same. The order of an object's
// members does not count. A decimal's trailing zeros do not count either,
// because most JSON libraries drop them from a resource that they only pass on.
func (e *Element) Equal(other *Element) bool {
	if e == nil || other == nil {
		return e == other
	}
	if e.kind != other.kind || len(e.members) != len(other.members) {
		return false
	}
	for _, m := range e.members {
		if !m.Value.Equal(other.Get(m.Name)) {
			return false
		}
	}
	return e.canonicalText() == other.canonicalText() && slices.EqualFunc(e.items, other.items, (*Element).Equal)
}

func (e *Element) canonicalText() string {
	if e.kind == jsonNumber && strings.Contains(e.text, ".") && !strings.ContainsAny(e.text, "eE") {
		return strings.TrimSuffix(strings.TrimRight(e.text, "0"), ".")
	}
	return e.text
}

// Clone returns a copy that shares nothing with the original.
func (e *Element) Clone() *Element {
	if e == nil {
		return nil
	}
	clone := &Element{kind: e.kind, text: e.text, members: slices.Clone(e.members), items: slices.Clone(e.items)}
	for i := range clone.members {
		clone.members[i].Value = clone.members[i].Value.Clone()
	}
	for i := range clone.items {
		clone.items[i] = clone.items[i].Clone()
	}
	return clone
}

// With returns a copy of an object with one member set, or removed if the
// value is nil.
func (e *Element) With(name string, value *Element) *Element {
	changed := &Element{kind: jsonObject}
	if e != nil {
		changed.members = slices.Clone(e.members)
	}
	changed.set(name, value, len(changed.members))
	return Object(changed.members...)
}

// set replaces or removes a member in place, or inserts a new one at position.
func (e *Element) set(name string, value *Element, position int) {
	switch i := e.find(name); {
	case i >= 0 && value == nil:
		e.members = slices.Delete(e.members, i, i+1)
	case i >= 0:
		e.members[i].Value = value
	case value != nil:
		e.members = slices.Insert(e.members, position, Member{name, value})
	}
}

// Missing returns the items of candidates that are not among have.
func Missing(candidates, have []*Element) []*Element {
	known := make(map[string]bool, len(have))
	for _, item := range have {
		known[item.Fingerprint()] = true
	}
	var missing []*Element
	for _, item := range candidates {
		if !known[item.Fingerprint()] {
			missing = append(missing, item)
		}
	}
	return missing
}
