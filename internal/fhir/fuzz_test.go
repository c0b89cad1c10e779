package fhir_test

import (
	"os"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/seeded"
)

func TestMain(m *testing.M) {
	seeded.Rapid("20000")
	os.Exit(m.Run())
}

var (
	xmlSeeds = []string{
		`<Patient xmlns="http://hl7.org/fhir"><id value="a"/><text><status value="generated"/><div xmlns="http://www.w3.org/1999/xhtml"><p class="x">a &amp; b</p></div></text>` +
			`<name id="n"><given><extension url="urn:x"><valueDecimal value="1.50"/></extension></given><given value="B&#10;"/></name><active value="true"/></Patient>`,
		`<?xml version="1.0"?><!-- c --><f:Bundle xmlns:f="http://hl7.org/fhir"><f:type value="collection"/><f:entry><f:resource><f:Task>` +
			`<f:contained><f:Device><f:id value="d"/></f:Device></f:contained><f:status value="draft"/><f:intent value="order"/>` +
			`<f:owner><f:reference value="#d"/></f:owner></f:Task></f:resource></f:entry></f:Bundle>`,
	}
	jsonSeeds = []string{
		`{"resourceType":"Patient","name":[{"given":[null,"B\n"],"_given":[{"id":"x","extension":[{"url":"urn:x","valueDecimal":1.50}]},null]}],"active":true}`,
		`{"resourceType":"Bundle","type":"collection","entry":[{"resource":{"resourceType":"Task","status":"draft","intent":"order",` +
			`"text":{"status":"generated","div":"<div xmlns=\"http://www.w3.org/1999/xhtml\">a<br/></div>"}}}]}`,
	}
)

// survivesBothFormats holds for whatever a parser returns: it is refused with a
// cause, or it can be validated, and if it is valid it is the same after a trip
// through JSON and through XML.
func survivesBothFormats(t require.TestingT, r *fhir.Resource, err error) (valid bool) {
	if err == nil {
		_, err = fhir.Check(r)
	}
	if err != nil {
		require.NotNil(t, fhir.Refusal(err), "%v", err)
		require.Empty(t, fhir.Validate(fhir.Outcome(fhir.Refusal(err).Issues...)), "a refusal must itself be valid")
		return false
	}
	viaJSON, err := fhir.ParseJSON(r.JSON())
	require.NoError(t, err)
	require.Equal(t, string(r.JSON()), string(viaJSON.JSON()))
	viaXML, warnings, err := fhir.ParseXML(r.XML(false))
	require.NoError(t, err, "%s", r.XML(false))
	require.Empty(t, warnings)
	require.Equal(t, string(r.XML(true)), string(viaXML.XML(true)))
	return true
}

func checkXML(t require.TestingT, text string) bool {
	data, err := fhir.ToUTF8([]byte(text), "")
	if err != nil {
		return survivesBothFormats(t, nil, err)
	}
	require.True(t, utf8.Valid(data))
	r, _, err := fhir.ParseXML(data)
	return survivesBothFormats(t, r, err)
}

func checkJSON(t require.TestingT, text string) bool {
	r, err := fhir.ParseJSON([]byte(text))
	return survivesBothFormats(t, r, err)
}

func FuzzXML(f *testing.F) {
	for _, seed := range xmlSeeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) { checkXML(t, text) })
}

func FuzzJSON(f *testing.F) {
	for _, seed := range jsonSeeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) { checkJSON(t, text) })
}

// Go's fuzzer takes no seed, so this is the run that repeats itself.
func TestTheFuzzTargetsOnSeededMutations(t *testing.T) {
	tried, valid := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		tried++
		text := seeded.Mutation(t, append(xmlSeeds, jsonSeeds...))
		check := checkJSON
		if strings.HasPrefix(text, "<") {
			check = checkXML
		}
		if check(t, text) {
			valid++
		}
	})
	require.Greater(t, valid, tried/200, "hardly any mutation gets past the parser")
}
