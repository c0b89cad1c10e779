package fhir

import (
	"cmp"
	"slices"
	"time"
)

// Code systems that the server reads or writes.
const (
	SystemTaskCode   = "http://hl7.org/fhir/CodeSystem/task-code"
	SystemCommonTags = "http://terminology.hl7.org/CodeSystem/common-tags"
	SystemURI        = "urn:ietf:rfc:3986"
	// SystemCOW holds the business statuses of the Clinical Order Workflows guide.
	SystemCOW = "http://hl7.org/fhir/uv/cow/CodeSystem/temp"
)

// Coding is a code from a code system.
type Coding struct {
	System string `json:"system,omitempty"`
	Code   string `json:"code"`
}

// Element renders the coding.
func (c Coding) Element() *Element {
	return Object(Member{"system", Text(c.System)}, Member{"code", Text(c.Code)})
}

// Concept renders the coding as a CodeableConcept with the given text.
func (c Coding) Concept(text string) *Element {
	return Object(Member{"coding", List(c.Element())}, Member{"text", Text(text)})
}

// TextConcept makes a CodeableConcept that has only text.
func TextConcept(text string) *Element { return Object(Member{"text", Text(text)}) }

// Words returns a CodeableConcept as people would read it.
func Words(concept *Element) string {
	return cmp.Or(concept.Get("text").String(), concept.First("coding.display").String(), concept.First("coding.code").String())
}

// Codings returns the codes in Codings or CodeableConcepts.
func Codings(values ...*Element) []Coding {
	var codings []Coding
	for _, value := range values {
		for _, c := range append(value.All("coding"), value) {
			if code := c.Get("code").String(); code != "" {
				codings = append(codings, Coding{c.Get("system").String(), code})
			}
		}
	}
	return codings
}

// HasCode reports whether a CodeableConcept holds the code. A coding that
// names no system counts, as senders often leave it out.
func HasCode(concept *Element, want Coding) bool {
	return slices.ContainsFunc(Codings(concept), func(c Coding) bool {
		return c.Code == want.Code && (c.System == want.System || c.System == "")
	})
}

// Tags returns meta.tag.
func (r *Resource) Tags() []Coding { return Codings(r.All("meta.tag")...) }

// Identifier is a business identifier.
type Identifier struct {
	System string `json:"system"`
	Value  string `json:"value"`
}

// Element renders the identifier.
func (i Identifier) Element() *Element {
	return Object(Member{"system", Text(i.System)}, Member{"value", Text(i.Value)})
}

// Identifiers reads those of the values that are identifiers with a value.
func Identifiers(values ...*Element) []Identifier {
	var identifiers []Identifier
	for _, value := range values {
		if text := value.Get("value").String(); text != "" {
			identifiers = append(identifiers, Identifier{value.Get("system").String(), text})
		}
	}
	return identifiers
}

// Identifiers returns the resource's business identifiers.
func (r *Resource) Identifiers() []Identifier { return Identifiers(r.Get("identifier").Items()...) }

// Instant renders a time in UTC, to the millisecond.
func Instant(t time.Time) *Element { return Text(t.UTC().Format("2006-01-02T15:04:05.000Z")) }

// Annotation makes a note.
func Annotation(text string, author *Element, at time.Time) *Element {
	return Object(Member{"authorReference", author}, Member{"time", Instant(at)}, Member{"text", Text(text)})
}
