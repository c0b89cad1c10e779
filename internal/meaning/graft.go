package meaning

import (
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Merge gives a copy our version of an element, and keeps what its holder has added there: the items of a list or the
// members of a group that no version of ours has had. It keeps none that would change what ours says, such as another dosage.
func (s Server) Merge(theirs, ours *fhir.Resource, name string, earlier ...*fhir.Resource) {
	at, before := rootOf(ours).child(name), theirs.Get(name)
	if fhir.Repeats(ours.Type(), name) && at.mayGrow() {
		Graft(theirs, ours, name, s.additions(theirs, ours, name, earlier...)...)
		return
	}
	if Graft(theirs, ours, name); !strings.Contains(at.datatype(), ".") || ours.Get(name).IsList() || ours.Get(name) == nil {
		return
	}
	for _, member := range before.Names() {
		wasOurs := slices.ContainsFunc(append([]*fhir.Resource{ours}, earlier...), func(version *fhir.Resource) bool {
			return version.Get(name).Get(member) != nil
		})
		base := choiceOf(ours.Type(), name+"."+member)
		isRival := base != "" && slices.ContainsFunc(ours.Get(name).Names(), func(own string) bool {
			return choiceOf(ours.Type(), name+"."+own) == base
		})
		harmless := at.child(member).mayBeAdded() && defaults[member] == nil && len(fhir.ContainedIDs(before.Get(member))) == 0
		if harmless && !wasOurs && !isRival {
			theirs.Set(name, theirs.Get(name).With(member, before.Get(member)))
		}
	}
}

// Graft gives a resource an element of another version, followed by some items of its own that it keeps.
// The contained resources go along, under new ids where the two versions have numbered theirs differently.
func Graft(to, from *fhir.Resource, name string, kept ...*fhir.Element) {
	replaced := reachable(to, to.Get(name))
	to.Set(name, fhir.List(kept...))
	if base := choiceOf(to.Type(), name); base != "" && from.Has(name) {
		for _, other := range to.Names() {
			if choiceOf(to.Type(), other) == base {
				replaced = append(replaced, reachable(to, to.Get(other))...)
				to.Set(other, nil).Set("_"+other, nil)
			}
		}
	}
	used := reachable(to, to.With("contained", nil))
	to.Set("contained", fhir.List(slices.DeleteFunc(to.All("contained"), func(held *fhir.Element) bool {
		return slices.Contains(replaced, held.Get("id").String()) && !slices.Contains(used, held.Get("id").String())
	})...))

	ids, needed := map[string]string{}, reachable(from, from.Get(name))
	for _, id := range needed {
		ids[id] = id
		held := from.Contained(id).Value()
		shared := len(fhir.ContainedIDs(held)) == 0 && held.Equal(to.Contained(id).Value())
		for n := 2; !shared && (to.Contained(ids[id]) != nil || (ids[id] != id && from.Contained(ids[id]) != nil)); n++ {
			ids[id] = id[:min(len(id), 60)] + "-" + strconv.Itoa(n)
		}
	}
	for _, id := range needed {
		if to.Contained(ids[id]) == nil {
			to.Add("contained", renamed(from.Contained(id).Element, ids).With("id", fhir.Text(ids[id])))
		}
	}
	value := renamed(from.Get(name), ids)
	if len(kept) > 0 {
		value = fhir.List(slices.Concat(value.Items(), kept)...)
	}
	to.Set(name, value).Set("_"+name, from.Get("_"+name).Clone())
}

// Unnamed returns the contained resources that no element leads to, such as one that refers to its container.
func Unnamed(resource *fhir.Resource) []*fhir.Element {
	used := reachable(resource, resource.With("contained", nil))
	return slices.DeleteFunc(resource.All("contained"), func(held *fhir.Element) bool {
		return slices.Contains(used, held.Get("id").String())
	})
}

// reachable returns the ids of the contained resources that a value names, directly or through others.
func reachable(in *fhir.Resource, value *fhir.Element) (ids []string) {
	for queue := fhir.ContainedIDs(value); len(queue) > 0; queue = queue[1:] {
		if held := in.Contained(queue[0]); held != nil && !slices.Contains(ids, queue[0]) {
			ids, queue = append(ids, queue[0]), append(queue, fhir.ContainedIDs(held.Element)...)
		}
	}
	return ids
}

// renamed returns a copy of a value that names contained resources by their new ids.
func renamed(value *fhir.Element, ids map[string]string) *fhir.Element {
	if len(fhir.ContainedIDs(value)) == 0 {
		return value.Clone()
	}
	if value.IsList() {
		var items []*fhir.Element
		for _, item := range value.Items() {
			items = append(items, renamed(item, ids))
		}
		return fhir.List(items...)
	}
	var members []fhir.Member
	for _, name := range value.Names() {
		member := renamed(value.Get(name), ids)
		if id, inside := strings.CutPrefix(member.String(), "#"); inside && name == "reference" && ids[id] != "" {
			member = fhir.Text("#" + ids[id])
		}
		members = append(members, fhir.Field(name, member))
	}
	return fhir.Object(members...)
}

// choiceOf returns "value" for valueQuantity, and "" for an element that is not one of a choice.
func choiceOf(resourceType, name string) string {
	datatype, _ := fhir.Describe(resourceType, name)
	base, typed := strings.CutSuffix(strings.ToLower(name), strings.ToLower(strings.TrimPrefix(datatype, "Simple")))
	if !typed || datatype == "" || base == "instantiates" || strings.HasSuffix(base, ".") || fhir.Repeats(resourceType, name) {
		return ""
	}
	return base
}
