package patient_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/patient"
)

var reader = patient.Reader{Base: "https://orderloop.example/fhir", Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}

func parse(text string) *fhir.Resource {
	r, err := fhir.ParseStored([]byte(text))
	if err != nil {
		panic(err)
	}
	return r
}

// reference is a subject that is only a Reference, given as the inside of its JSON.
func reference(members string) patient.Subject {
	element := parse(`{"resourceType":"Task","for":{` + members + `}}`).Get("for")
	local, _ := reader.Base.Local(element)
	return reader.Reference(element, local)
}

// stored is a keeper's Patient. All but the clinic's are the sender's own.
func stored(keeper, id, members string) patient.Subject {
	s := reference(`"reference":"Patient/` + id + `"`)
	s.Keeper, s.Own = keeper, keeper == "lab"
	reader.Add(&s, parse(`{"resourceType":"Patient"`+members+`}`), false)
	return s
}

func id(system, value string, more ...string) string {
	text := `{"system":"` + system + `","value":"` + value + `"`
	for _, member := range more {
		text += "," + member
	}
	return text + "}"
}

func TestCompare(t *testing.T) {
	mrn1, mrn2, nhs1, nhs2 := id("urn:mrn", "1"), id("urn:mrn", "2"), id("urn:nhs", "943 476 5919"), id("urn:nhs", "2")
	has := func(list string) string { return `,"identifier":[` + list + `]` }
	only := func(identifier string) patient.Subject { return reference(`"identifier":` + identifier) }
	ours := stored("clinic", "a", has(mrn1+","+nhs1))
	merged := stored("clinic", "b", has(mrn2))
	merged.Records = append(merged.Records, ours.Records...)
	reader.Add(&merged, parse(`{"resourceType":"Patient"`+has(mrn1)+`}`), true)
	seeAlso := stored("clinic", "b", "")
	seeAlso.Linked = ours.Records

	for name, c := range map[string]struct {
		want, got patient.Subject
		match     patient.Match
	}{
		"one record":                          {ours, reference(`"reference":"Patient/a/_history/3"`), patient.Same},
		"one record, with another's number":   {ours, reference(`"reference":"Patient/a","identifier":` + mrn2), patient.Different},
		"two of the placer's records":         {ours, stored("clinic", "b", has(mrn1)), patient.Different},
		"two that are merged":                 {merged, ours, patient.Same},
		"two that only point to each other":   {ours, seeAlso, patient.Unknown},
		"the number of a merged record":       {merged, only(mrn1), patient.Same},
		"one value":                           {only(mrn1), only(mrn1), patient.Same},
		"two values":                          {only(mrn1), only(mrn2), patient.Different},
		"two systems":                         {only(mrn1), only(nhs2), patient.Unknown},
		"no system":                           {only(`{"value":"1"}`), only(`{"value":"2"}`), patient.Unknown},
		"one value with no system":            {only(`{"value":"1"}`), only(`{"value":"1"}`), patient.Unknown},
		"two UUIDs":                           {only(id(fhir.SystemURI, "urn:uuid:1")), only(id(fhir.SystemURI, "urn:uuid:2")), patient.Unknown},
		"a conflict outweighs a match":        {ours, stored("lab", "x", has(mrn1+","+nhs2)), patient.Different},
		"one of two values in a system":       {ours, stored("lab", "x", has(mrn2+","+mrn1)), patient.Same},
		"a number without its spaces":         {ours, only(id("urn:nhs/", "9434765919")), patient.Same},
		"an old number":                       {ours, only(id("urn:mrn", "2", `"use":"old"`)), patient.Unknown},
		"a number that has lapsed":            {ours, only(id("urn:mrn", "2", `"period":{"end":"2029"}`)), patient.Unknown},
		"a number that has not lapsed":        {ours, only(id("urn:mrn", "2", `"period":{"end":"2030"}`)), patient.Different},
		"the sender's record, by its numbers": {ours, stored("lab", "x", has(id("urn:lab", "7"))), patient.Unknown},
		"two records with nothing to go by":   {stored("clinic", "a", ""), stored("lab", "x", ""), patient.Different},
		"a copy of our record":                {ours, stored("lab", "x", `,"meta":{"source":"https://orderloop.example/fhir/Patient/a"}`), patient.Same},
		"another clinic's record":             {ours, stored("other", "y", has(id("urn:other", "1"))), patient.Different},
		"a record that is not there":          {ours, reference(`"reference":"Patient/none"`), patient.Different},
		"a record elsewhere":                  {ours, reference(`"reference":"https://lab.example/Patient/a"`), patient.Unknown},
		"two records on one other server": {
			reference(`"reference":"https://ehr.example/Patient/1"`), reference(`"reference":"https://ehr.example/Patient/2"`), patient.Different,
		},
		"only a name":  {ours, reference(`"display":"Somebody"`), patient.Unknown},
		"not a person": {ours, reference(`"reference":"Device/d","identifier":` + mrn2), patient.Unknown},
	} {
		require.Equal(t, c.match, patient.Compare(c.want, c.got), name)
	}
}

func TestCompareIdentifiers(t *testing.T) {
	type ids = []fhir.Identifier
	one, two := fhir.Identifier{System: "order", Value: "1"}, fhir.Identifier{System: "order", Value: "2"}
	require.Equal(t, patient.Unknown, patient.CompareIdentifiers(ids{one}, nil))
	require.Equal(t, patient.Same, patient.CompareIdentifiers(ids{one}, ids{two, one}))
	require.Equal(t, patient.Different, patient.CompareIdentifiers(ids{one}, ids{two}))
	require.Equal(t, patient.Same, patient.CompareIdentifiers(ids{{Value: "1"}}, ids{{Value: "1"}}), "a sender's own order number needs no system")
}
