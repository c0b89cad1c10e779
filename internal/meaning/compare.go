package meaning

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// comparer walks two versions of a resource side by side.
//
// Its methods take "loose", which lets a reference to our server pass for one that the partner has rewritten to its own.
type comparer struct {
	server     Server
	have, want *fhir.Resource
	// literal has references match only if they are spelt alike, and words has the text of a concept count.
	literal, words bool
	// known bounds the work on nested lists, and ends a circle of contained resources.
	known map[pair]bool
}

type pair struct {
	have, want *fhir.Element
	loose      bool
}

func (s Server) comparer(have, want *fhir.Resource) *comparer {
	return &comparer{server: s, have: have, want: want, known: map[pair]bool{}}
}

// member compares one member of two objects.
func (c *comparer) member(haveParent, wantParent *fhir.Element, parent place, name string, loose bool) bool {
	at := parent.child(name)
	have, want := at.orDefault(haveParent.Get(name)), at.orDefault(wantParent.Get(name))
	switch {
	case c.literal && !haveParent.Get("_"+name).Equal(wantParent.Get("_"+name)):
		return false
	case name == "extension" && slices.ContainsFunc(have.Items(), forbids) && !slices.ContainsFunc(want.Items(), forbids):
		return false
	case want == nil:
		return have == nil || at.mayBeAdded()
	case have == nil:
		return at.mayBeLeftOut(want)
	}
	matched := 0
	for _, owner := range c.match(have.Items(), want.Items(), at, loose) {
		if owner >= 0 {
			matched++
		}
	}
	return matched == len(want.Items()) && (matched == len(have.Items()) || at.mayGrow())
}

// match pairs items in any order, the surest pairs first. For each item of have it returns the index of its item of want, or -1.
func (c *comparer) match(have, want []*fhir.Element, at place, loose bool) []int {
	owners, placed := slices.Repeat([]int{-1}, len(have)), make([]bool, len(want))
	for w, item := range want {
		for h := range have {
			if owners[h] < 0 && have[h].Equal(item) && len(fhir.ContainedIDs(item)) == 0 {
				owners[h], placed[w] = w, true
				break
			}
		}
	}
	for _, loosely := range slices.Compact([]bool{false, loose}) {
		for w := range want {
			if !placed[w] {
				placed[w] = c.assign(have, want, at, loosely, owners, w, make([]bool, len(have)))
			}
		}
	}
	return owners
}

// assign finds an item of have for want[w]. If none is free, it moves an earlier pair out of the way.
func (c *comparer) assign(have, want []*fhir.Element, at place, loose bool, owners []int, w int, tried []bool) bool {
	for h := range have {
		if owners[h] < 0 && c.value(have[h], want[w], at, loose) {
			owners[h] = w
			return true
		}
	}
	for h := range have {
		if tried[h] || owners[h] < 0 || !c.value(have[h], want[w], at, false) {
			continue
		}
		if tried[h] = true; c.assign(have, want, at, loose, owners, owners[h], tried) {
			owners[h] = w
			return true
		}
	}
	return false
}

// value compares two single values by the rule for their datatype.
func (c *comparer) value(have, want *fhir.Element, at place, loose bool) bool {
	switch datatype := at.datatype(); {
	case len(want.Names()) == 0:
		return samePrimitive(have.String(), want.String(), datatype)
	case c.words && !have.Get("extension").Equal(want.Get("extension")) && want.Get("extension") != nil:
		return false
	case datatype == "CodeableConcept" || datatype == "Coding":
		return c.concept(have, want, at)
	case datatype == "Reference":
		return c.reference(have, want, loose)
	case slices.Contains(quantityTypes, datatype):
		return sameQuantity(have, want)
	case datatype == "Annotation" && !c.literal: // A server may stamp a note with its own time and author.
		return sameText(have.Get("text"), want.Get("text"))
	case datatype == "Attachment" && !c.literal:
		return c.attachment(have, want, loose)
	case want.Get("resourceType") != nil:
		return c.resource(fhir.AsResource(have), fhir.AsResource(want), loose)
	default:
		return c.object(have, want, at, slices.Concat(want.Names(), have.Names()), loose)
	}
}

func (c *comparer) resource(have, want *fhir.Resource, loose bool) bool {
	if have == nil || want == nil {
		return have == want
	}
	ownWords := c.literal && HasOwnNarrative(want) && !sameText(have.First("text.div"), want.First("text.div"))
	return have.Type() == want.Type() && !ownWords && c.object(have.Element, want.Element, rootOf(want), Elements(have, want), loose)
}

func (c *comparer) object(have, want *fhir.Element, at place, names []string, loose bool) bool {
	key := pair{have, want, loose}
	if shown, known := c.known[key]; known {
		return shown
	}
	c.known[key] = true
	slices.Sort(names)
	c.known[key] = !slices.ContainsFunc(slices.Compact(names), func(name string) bool {
		return name != "" && name != "id" && name[0] != '_' && !c.member(have, want, at, name, loose)
	})
	return c.known[key]
}

// HasOwnNarrative reports whether a resource's narrative may say something that its elements do not.
func HasOwnNarrative(resource *fhir.Resource) bool {
	return resource.First("text.status").String() == "additional"
}
