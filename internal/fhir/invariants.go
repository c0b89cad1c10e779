package fhir

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// container tracks the "#id" references of one resource and what it contains.
type container struct {
	root  *Resource
	types map[string]string
	used  map[string]bool
}

func newContainer(root *Resource) *container {
	c := &container{root: root, types: map[string]string{}, used: map[string]bool{}}
	for _, item := range root.Get("contained").Items() {
		c.types[item.Get("id").String()] = item.Get("resourceType").String()
	}
	return c
}

func (v *validator) checkContained(c *container, path string) {
	seen := map[string]bool{}
	for i, item := range c.root.Get("contained").Items() {
		at, id := path+".contained["+strconv.Itoa(i)+"]", item.Get("id").String()
		switch {
		case item.Get("contained") != nil:
			v.fail("invariant", at+".contained", "nests contained resources, which FHIR does not allow (rule dom-2)")
		case id != "" && seen[id]:
			v.fail("invariant", at+".id", "is %s, like an earlier contained resource's", Quote(id))
		case !c.used[id] && !slices.Contains(ContainedIDs(item), ""):
			v.warn(at, "is not referred to from the resource that contains it (rule dom-3)")
		}
		seen[id] = true
	}
}

func (v *validator) reference(value *Element, field *fieldDef, path string) {
	literal := value.Get("reference").String()
	var target string
	if id, ok := strings.CutPrefix(literal, "#"); ok && id != "" {
		if target = v.container.types[id]; target == "" {
			v.fail("invariant", path+".reference", "is %s, but no contained resource has that id (rule ref-1)", Quote(literal))
		}
	} else if _, ref, ok := SplitLiteral(literal); ok {
		target = ref.Type
	} else if old, _, _ := strings.Cut(literal, "/"); stu3Types[old] != "" {
		v.fail("value", path+".reference", "points to a type that R4 does not have: %s", UnknownType(old))
	}
	if target != "" && field.targets != nil && !slices.Contains(field.targets, target) {
		v.fail("value", path, "points to a %s, but may only point to %s", target, strings.Join(field.targets, ", "))
	}
}

func (v *validator) invariants(value *Element, definition *typeDef, path string) {
	switch definition.name {
	case "Extension":
		hasValue := slices.ContainsFunc(value.members, func(m Member) bool {
			return strings.HasPrefix(strings.TrimPrefix(m.Name, "_"), "value")
		})
		if hasValue == (value.Get("extension") != nil) {
			v.fail("invariant", path, "must have either a value or extensions of its own (rule ext-1)")
		}
	case "Period":
		if span, ok := periodSpan(value, time.UTC); ok && !span.Low.Before(span.High) {
			v.warn(path, "ends before it starts (rule per-1)")
		}
	case "Parameters.Parameter":
		forms := 0
		for _, m := range value.members {
			if m.Name == "resource" || m.Name == "part" || strings.HasPrefix(m.Name, "value") {
				forms++
			}
		}
		if forms > 1 {
			v.fail("invariant", path, "must have only one of a value, a resource and parts (rule inv-1)")
		}
	case "Bundle":
		v.bundle(AsResource(value), path)
	}
}
