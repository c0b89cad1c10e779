package fhir

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// Plain returns a value of any common datatype as people would read it.
func Plain(e *Element) string {
	if e == nil || (e.kind != jsonObject && e.kind != jsonArray) {
		return e.String()
	}
	if e.kind == jsonArray {
		return join(", ", e.items...)
	}
	text := func(name string) string { return Plain(e.Get(name)) }
	switch {
	case e.Get("text") != nil || e.Get("coding") != nil:
		return Words(e)
	case e.Get("family") != nil || e.Get("given") != nil:
		return join(" ", append(e.All("given"), e.Get("family"))...)
	case e.Get("value") != nil:
		return join(" ", e.Get("comparator"), e.Get("value"), cmp.Or(e.Get("unit"), e.Get("currency"), e.Get("code")))
	case e.Get("start") != nil || e.Get("end") != nil:
		return between(text("start"), text("end"))
	case e.Get("low") != nil || e.Get("high") != nil:
		return between(text("low"), text("high"))
	case e.Get("numerator") != nil:
		return join(" per ", e.Get("numerator"), e.Get("denominator"))
	case e.Get("repeat") != nil || e.Get("event") != nil:
		return cmp.Or(text("code"), text("event"), schedule(e.Get("repeat")))
	default:
		return cmp.Or(text("display"), text("title"), text("reference"), text("identifier"), text("code"), text("contentType"))
	}
}

func join(separator string, values ...*Element) string {
	var texts []string
	for _, value := range values {
		if text := Plain(value); text != "" {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, separator)
}

func between(from, to string) string {
	switch {
	case from == "":
		return "by " + to
	case to == "":
		return "from " + from
	default:
		return from + " to " + to
	}
}

func schedule(repeat *Element) string {
	if repeat.Get("period") == nil {
		return "on a schedule"
	}
	return cmp.Or(repeat.Get("frequency").String(), "1") + " every " + join(" ", repeat.Get("period"), repeat.Get("periodUnit"))
}

// Choice returns the value of a choice element, such as value[x], whatever its type.
func (e *Element) Choice(name string) *Element {
	for i := 0; e != nil && i < len(e.members); i++ {
		if rest, ok := strings.CutPrefix(e.members[i].Name, name); ok && rest != "" && rest[0] >= 'A' && rest[0] <= 'Z' {
			return e.members[i].Value
		}
	}
	return nil
}

// Leaf is one primitive value of a resource, at its path.
type Leaf struct{ Path, Value string }

// Leaves lists a resource's values, apart from those under the top-level elements to skip.
func (r *Resource) Leaves(skip ...string) []Leaf {
	var leaves []Leaf
	var visit func(path string, e *Element)
	visit = func(path string, e *Element) {
		for _, m := range e.members {
			if path != "" || !slices.Contains(skip, m.Name) {
				visit(strings.TrimPrefix(path+"."+m.Name, "."), m.Value)
			}
		}
		for i, item := range e.items {
			visit(path+"["+strconv.Itoa(i)+"]", item)
		}
		if text := e.String(); text != "" {
			leaves = append(leaves, Leaf{path, text})
		}
	}
	visit("", r.Element)
	return leaves
}
