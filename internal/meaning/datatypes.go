package meaning

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

func samePrimitive(have, want, datatype string) bool {
	switch datatype {
	case "decimal", "integer", "positiveInt", "unsignedInt":
		a, errA := strconv.ParseFloat(have, 64)
		b, errB := strconv.ParseFloat(want, 64)
		return have == want || (errA == nil && errB == nil && a == b)
	case "dateTime", "instant":
		return SameTime(have, want)
	case "time":
		return strings.TrimSuffix(have, ".000") == strings.TrimSuffix(want, ".000")
	case "base64Binary":
		return strings.Join(strings.Fields(have), "") == strings.Join(strings.Fields(want), "")
	default:
		return SameWords(have, want)
	}
}

// SameWords reports whether two texts differ at most in their white space.
func SameWords(a, b string) bool { return a == b || slices.Equal(strings.Fields(a), strings.Fields(b)) }

func sameText(a, b *fhir.Element) bool { return SameWords(a.String(), b.String()) }

// SameTime reports whether two times are one, in any zone. Either may have lost its fraction of a second, or be the other's midnight.
func SameTime(a, b string) bool {
	first, errA := time.Parse(time.RFC3339Nano, a)
	second, errB := time.Parse(time.RFC3339Nano, b)
	if errA != nil || errB != nil {
		return a == b || strings.HasPrefix(a, b+"T00:00:00") || strings.HasPrefix(b, a+"T00:00:00")
	}
	precision := time.Millisecond
	if first.Nanosecond() == 0 || second.Nanosecond() == 0 {
		precision = time.Second
	}
	return first.Sub(second).Abs() < precision
}

// sameQuantity lets the words for a unit differ where its code is the same.
func sameQuantity(have, want *fhir.Element) bool {
	if !samePrimitive(have.Get("value").String(), want.Get("value").String(), "decimal") ||
		!have.Get("comparator").Equal(want.Get("comparator")) {
		return false
	}
	if have.Get("code") != nil && want.Get("code") != nil {
		return sameCode(unitOf(have), unitOf(want))
	}
	units := fhir.List(want.Get("unit"), want.Get("code")).Items()
	return len(units) == 0 || slices.ContainsFunc(units, func(unit *fhir.Element) bool {
		return sameText(have.Get("unit"), unit) || sameText(have.Get("code"), unit)
	})
}

func sameCode(a, b fhir.Coding) bool {
	return a.Code == b.Code && (a.System == b.System || a.System == "" || b.System == "")
}

// concept lets translations come and go, as long as one code is shared and no code system has another code in place of ours.
func (c *comparer) concept(have, want *fhir.Element, at place) bool {
	got, sent := fhir.Codings(have), fhir.Codings(want)
	if len(sent) == 0 {
		return fhir.Words(want) == "" || saysWords(have, fhir.Words(want))
	}
	shown := func(code fhir.Coding) bool {
		return slices.ContainsFunc(got, func(other fhir.Coding) bool { return sameCode(code, other) })
	}
	replaced := func(other fhir.Coding) bool {
		inSystem := func(code fhir.Coding) bool { return code.System == other.System }
		lost := func(code fhir.Coding) bool { return inSystem(code) && !shown(code) }
		return slices.ContainsFunc(sent, lost) && !slices.Contains(sent, other)
	}
	if !slices.ContainsFunc(sent, shown) || slices.ContainsFunc(got, replaced) {
		return false
	}
	if !c.words {
		return true
	}
	if at.name == "interpretation" && slices.ContainsFunc(sent, func(code fhir.Coding) bool { return !shown(code) }) {
		return false // Any one of its codes may be the critical flag.
	}
	text := want.Get("text").String()
	counts := text != "" && (have.Get("text") != nil || at.name == "valueCodeableConcept")
	return !counts || saysWords(have, text) || saysWords(want.With("text", nil), text)
}

// saysWords reports whether some words are a concept's text or one of its displays.
func saysWords(concept *fhir.Element, words string) bool {
	return slices.ContainsFunc(slices.Concat(concept.All("text"), concept.All("display"), concept.All("coding.display")),
		func(text *fhir.Element) bool { return SameWords(text.String(), words) })
}

// reference compares what two References name. A contained resource is compared by its content, whatever its id.
func (c *comparer) reference(have, want *fhir.Element, loose bool) bool {
	got, sent := have.Get("reference").String(), want.Get("reference").String()
	gotID, gotInside := strings.CutPrefix(got, "#")
	sentID, sentInside := strings.CutPrefix(sent, "#")
	if sentInside {
		return gotInside && c.resource(c.have.Contained(gotID), c.want.Contained(sentID), loose)
	}
	a, b := have.Get("identifier"), want.Get("identifier")
	sameSystem := a.Get("value") != nil && b.Get("value") != nil && a.Get("system").Equal(b.Get("system"))
	identified := sameSystem && sameText(a.Get("value"), b.Get("value"))
	switch {
	case c.literal && (got != sent || (b != nil && !identified)):
		return false
	case sameSystem && !identified && got != sent:
		return false
	case got != "" && sent != "":
		return c.link(got, sent, loose || identified)
	case sent != "" || b != nil:
		return identified || (loose && (got != "" || (a != nil && b == nil)))
	default:
		return want.Get("display") == nil || sameText(have.Get("display"), want.Get("display"))
	}
}

// link compares two literal references. One that has moved to another server under another id may be to its copy there.
func (c *comparer) link(have, want string, mayBeCopy bool) bool {
	haveBase, haveRef, haveRESTful := fhir.SplitLiteral(have)
	wantBase, wantRef, wantRESTful := fhir.SplitLiteral(want)
	switch {
	case have == want:
		return true
	case !haveRESTful || !wantRESTful:
		return mayBeCopy && haveRESTful != wantRESTful
	default:
		moved := cmp.Or(haveBase, string(c.server)) != cmp.Or(wantBase, string(c.server))
		return haveRef == wantRef || (mayBeCopy && moved && haveRef.Type == wantRef.Type)
	}
}

// attachment compares the content of two documents, which a server may move to a Binary of its own.
func (c *comparer) attachment(have, want *fhir.Element, loose bool) bool {
	both := func(name string) bool { return have.Get(name) != nil && want.Get(name) != nil }
	switch {
	case both("data"):
		return samePrimitive(have.Get("data").String(), want.Get("data").String(), "base64Binary")
	case both("hash") && !have.Get("hash").Equal(want.Get("hash")):
		return false
	case both("url"):
		return c.link(have.Get("url").String(), want.Get("url").String(), loose)
	case want.Get("data") == nil && want.Get("url") == nil:
		return sameText(have.Get("title"), want.Get("title"))
	default:
		return loose && (have.Get("data") != nil || have.Get("url") != nil)
	}
}

func unitOf(quantity *fhir.Element) fhir.Coding {
	return fhir.Coding{System: quantity.Get("system").String(), Code: quantity.Get("code").String()}
}
