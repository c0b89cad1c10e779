package fhirclient

import (
	"slices"
	"strconv"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Changed names the elements in which two versions of a resource differ, apart from those that a server keeps as it likes.
func Changed(before, after *fhir.Resource) (names []string) {
	for _, name := range slices.Concat(Elements(before), Elements(after)) {
		if !slices.Contains(names, name) && !before.Value().Get(name).Equal(after.Value().Get(name)) {
			names = append(names, name)
		}
	}
	return names
}

// Elements names a resource's elements, apart from those that a server keeps as it likes.
func Elements(resource *fhir.Resource) []string {
	return slices.DeleteFunc(resource.Value().Names(), func(name string) bool {
		return slices.Contains([]string{"resourceType", "id", "meta", "text", "lastModified", "statusReason", "contained"}, name)
	})
}

// notShown returns those of the named elements that a partner's version does not have as they were sent.
// An element that was taken out, or a list that was cut short, must no longer be as it was before.
func notShown(before, sent, got *fhir.Resource, names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		was, want, have := before.Value().Get(name), sent.Get(name), got.Get(name)
		ignored := was != nil && have.Equal(was) && want == nil
		ignored = ignored || (have.Equal(was) && len(want.Items()) < len(was.Items()))
		return Shows(have, want) && !ignored
	})
}

// Shows reports whether a value says all that another does. A server may add to what it stores, reorder
// a list, and write a reference, a time or a number in its own way.
func Shows(have, want *fhir.Element) bool { return covers(have, want, false) }

// Means is Shows for a server that may also keep only some of a concept's codings, and leave out the words beside a code or a reference.
func Means(have, want *fhir.Element) bool { return covers(have, want, true) }

func covers(have, want *fhir.Element, byMeaning bool) bool {
	anyCovers := func(items []*fhir.Element, item *fhir.Element) bool {
		return slices.ContainsFunc(items, func(other *fhir.Element) bool { return covers(other, item, byMeaning) })
	}
	switch {
	case want == nil || have.Equal(want):
		return true
	case want.IsList():
		return !slices.ContainsFunc(want.Items(), func(item *fhir.Element) bool { return !anyCovers(have.Items(), item) })
	case byMeaning && want.Get("coding") != nil:
		return slices.ContainsFunc(want.All("coding"), func(coding *fhir.Element) bool { return anyCovers(have.All("coding"), coding) })
	case len(want.Names()) > 0:
		if byMeaning && (want.Get("code") != nil || want.Get("reference") != nil) {
			want = want.With("display", nil).With("unit", nil)
		}
		return !slices.ContainsFunc(want.Names(), func(name string) bool { return !covers(have.Get(name), want.Get(name), byMeaning) })
	default:
		return canonical(have.String()) == canonical(want.String())
	}
}

func canonical(text string) string {
	if _, ref, ok := fhir.SplitLiteral(text); ok {
		return ref.String()
	}
	if at, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return at.UTC().Format(time.RFC3339)
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return strconv.FormatFloat(number, 'g', -1, 64)
	}
	return text
}
