package search

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Entry is everything by which one resource can be found and sorted.
type Entry struct {
	Terms   []Term
	Dates   []DateValue
	Strings []StringValue
	// SortKeys holds, for each parameter with a value, text that sorts bytewise.
	SortKeys map[string]string
	Columns  map[Column]string
}

// DateValue is one value of a date parameter.
type DateValue struct {
	Param string
	fhir.Span
}

// StringValue is one value of a string parameter, folded for comparison.
type StringValue struct{ Param, Text string }

// Index extracts a resource's Entry. A date with no zone is taken to be in zone.
func Index(r *fhir.Resource, base fhir.Base, zone *time.Location) Entry {
	entry := Entry{Terms: []Term{}, SortKeys: map[string]string{}, Columns: map[Column]string{}}
	for _, p := range Params(r.Type()) {
		f := field{r.Type(), p.Name}
		for _, value := range p.values(r) {
			key := entry.add(p, f, value, base, zone)
			entry.Terms = append(entry.Terms, f.present())
			if old, has := entry.SortKeys[p.Name]; key != "" && (!has || key < old) {
				entry.SortKeys[p.Name] = clip(key, 100)
			}
			if p.Column != "" && key != "" {
				entry.Columns[p.Column] = clip(key, maxText)
			}
		}
	}
	entry.addWords(r)
	slices.Sort(entry.Terms)
	entry.Terms = slices.Compact(entry.Terms)
	return entry
}

func (p Param) values(r *fhir.Resource) []fhir.Typed {
	var values []fhir.Typed
	for _, path := range p.Paths {
		values = append(values, r.Typed(path)...)
	}
	return slices.DeleteFunc(values, func(value fhir.Typed) bool {
		if p.Name == eventBasedOn {
			return !slices.Contains(r.Extensions(fhir.ExtensionBasedOn), value.Element)
		}
		if p.Only != "" && p.Kind == Reference {
			return r.TargetType(value.Element) != p.Only
		}
		return p.Only != "" && value.Get("system").String() != p.Only
	})
}

// References returns the values of a reference parameter.
func (p Param) References(r *fhir.Resource) []*fhir.Element {
	var references []*fhir.Element
	for _, value := range p.values(r) {
		references = append(references, value.Element)
	}
	return references
}

// priorities sorts by urgency, which is what a worklist wants, not by alphabet.
var priorities = []string{"routine", "urgent", "asap", "stat"}

// add indexes one value and returns its sort key.
func (e *Entry) add(p Param, f field, value fhir.Typed, base fhir.Base, zone *time.Location) string {
	switch {
	case p.Kind == Date:
		span, ok := value.Span(zone)
		if !ok {
			return ""
		}
		e.Dates = append(e.Dates, DateValue{p.Name, span})
		if span.Low.Equal(fhir.Dawn) {
			return timeKey(span.High)
		}
		return timeKey(span.Low)
	case p.Kind == String:
		e.Strings = append(e.Strings, StringValue{p.Name, fold(value.String())})
		e.Terms = append(e.Terms, f.code(norm.NFC.String(value.String())))
		return fold(value.String())
	case p.Kind == URI || value.Datatype() == "canonical":
		unversioned, _, _ := strings.Cut(value.String(), "|")
		e.Terms = append(e.Terms, f.reference(value.String()), f.reference(unversioned))
		return value.String()
	case p.Kind == Reference:
		for _, id := range fhir.Identifiers(value.Get("identifier")) {
			e.addToken(f, fhir.Coding{System: id.System, Code: id.Value})
		}
		literal := base.Normal(value.Get("reference").String())
		if literal != "" {
			e.Terms = append(e.Terms, f.reference(literal))
		}
		return literal
	}
	codings := tokens(value)
	for _, coding := range codings {
		e.addToken(f, coding)
	}
	if len(codings) == 0 {
		return ""
	}
	if rank := slices.Index(priorities, codings[0].Code); p.Name == "priority" && rank >= 0 {
		return strconv.Itoa(rank)
	}
	return codings[0].Code
}

func (e *Entry) addToken(f field, c fhir.Coding) {
	e.Terms = append(e.Terms, f.code(c.Code), f.pair(c.System, c.Code))
	if c.System != "" {
		e.Terms = append(e.Terms, f.system(c.System))
	}
}

func tokens(value fhir.Typed) []fhir.Coding {
	switch value.Datatype() {
	case "Coding", "CodeableConcept":
		return fhir.Codings(value.Element)
	case "Identifier", "ContactPoint":
		if ids := fhir.Identifiers(value.Element); len(ids) > 0 {
			return []fhir.Coding{{System: ids[0].System, Code: ids[0].Value}}
		}
		return nil
	default:
		return []fhir.Coding{{System: value.CodeSystem(), Code: value.String()}}
	}
}

func timeKey(t time.Time) string { return t.UTC().Format("20060102150405.000000") }
