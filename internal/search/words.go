package search

import (
	"slices"
	"strings"
	"unicode"

	"github.com/orderloop/orderloop/internal/fhir"
)

// The words by which staff find an order are indexed as strings, under two names that no query string can ask for.
const (
	// PatientWords are those of a patient's names and numbers, and the date of birth.
	PatientWords = "patient-words"
	// OrderWords are those of what is ordered, and of an owner who is no party.
	OrderWords = "order-words"
)

// maxWords bounds the words that one resource adds under each name.
const maxWords = 40

// namedTypes are the types, beside Requests and Tasks, whose names a worklist shows in place of a reference to them.
var namedTypes = map[string]string{
	"Patient": PatientWords, "Group": PatientWords, "Location": PatientWords,
	"Medication": OrderWords, "Device": OrderWords, "Substance": OrderWords,
}

// WordParams lists the keys under which the store keeps words of the given names.
func WordParams(names ...string) (params []string) {
	for _, name := range names {
		for _, resourceType := range append(fhir.RequestTypeNames(), "Task") {
			params = append(params, resourceType+"."+name)
		}
		for resourceType, its := range namedTypes {
			if its == name {
				params = append(params, resourceType+"."+name)
			}
		}
	}
	return params
}

// Words splits text into folded words. An apostrophe does not end one, so O'Neill is also found as ONeill.
func Words(text string) []string {
	text = strings.NewReplacer("'", "", "’", "").Replace(fold(text))
	return strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsNumber(r) && !unicode.IsMark(r) })
}

func (e *Entry) addWords(r *fhir.Resource) {
	request, isRequest := fhir.AsRequest(r)
	switch name := namedTypes[r.Type()]; {
	case name != "":
		e.addWordsAs(name, namesOf(r))
	case r.Type() == "Task":
		e.addWordsAs(PatientWords, wordsOf(r, r.Get("for")))
		if !slices.ContainsFunc(fhir.Codings(r.Get("code")), func(c fhir.Coding) bool { return strings.HasPrefix(c.System, "urn:orderloop:") }) {
			e.addWordsAs(OrderWords, wordsOf(r, r.Get("focus"), r.Get("owner"), r.Get("description"), r.First("code.text"),
				r.First("code.coding.display")))
		}
	case isRequest:
		service := request.Service().Items()
		if len(service) == 0 {
			service = slices.Concat(r.All("category"), r.All("action.title"))
		}
		e.addWordsAs(PatientWords, wordsOf(r, request.Subject()))
		e.addWordsAs(OrderWords, wordsOf(r, service...))
	}
}

func (e *Entry) addWordsAs(name string, words []string) {
	seen := map[string]bool{}
	for _, word := range words {
		if !seen[word] && len(seen) < maxWords {
			seen[word] = true
			e.Strings = append(e.Strings, StringValue{name, word})
		}
	}
}

// wordsOf returns the words that some values of a resource show. The id in a reference is not one.
func wordsOf(in *fhir.Resource, values ...*fhir.Element) (words []string) {
	for _, value := range values {
		if id, contained := strings.CutPrefix(value.Get("reference").String(), "#"); contained && in.Contained(id) != nil {
			words = append(words, namesOf(in.Contained(id))...)
		}
		if value.Get("reference") != nil || value.Get("identifier") != nil {
			words = append(words, Words(value.Get("display").String()+" "+value.First("identifier.value").String())...)
		} else {
			words = append(words, Words(fhir.Plain(value))...)
		}
	}
	return words
}

// namesOf returns the words of a patient, a place or a product. A date of birth stays in one piece.
func namesOf(r *fhir.Resource) (words []string) {
	if born := r.Get("birthDate").String(); born != "" {
		words = append(words, born)
	}
	for _, path := range []string{"name", "name.given", "name.family", "code", "type", "identifier.value"} {
		for _, value := range r.All(path) {
			words = append(words, Words(fhir.Plain(value))...)
		}
	}
	return words
}
