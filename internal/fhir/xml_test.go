package fhir_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
)

func TestXMLAndJSONAreTheSameResource(t *testing.T) {
	const (
		asXML = `<Patient xmlns="http://hl7.org/fhir"><id value="a"/><extension url="urn:x"><valueDecimal value="1.50"/></extension>` +
			`<active value="true"/><name id="n"><given><extension url="urn:y"><valueInteger value="2"/></extension></given><given value="B"/></name></Patient>`
		asJSON = `{"resourceType":"Patient","id":"a","extension":[{"url":"urn:x","valueDecimal":1.50}],"active":true,` +
			`"name":[{"id":"n","given":[null,"B"],"_given":[{"extension":[{"url":"urn:y","valueInteger":2}]},null]}]}`
	)
	r, warnings, err := fhir.ParseXML([]byte(asXML))
	require.NoError(t, err)
	require.Empty(t, warnings)
	require.JSONEq(t, asJSON, string(r.JSON()))
	require.Contains(t, string(r.JSON()), "1.50")
	require.Contains(t, string(parse(t, asJSON).XML(false)), asXML)
}

func TestXMLOutOfOrderIsAWarningAndAnythingLostIsRefused(t *testing.T) {
	const open = `<Patient xmlns="http://hl7.org/fhir">`
	_, warnings, err := fhir.ParseXML([]byte(open + `<gender value="male"/><active value="true"/></Patient>`))
	require.NoError(t, err)
	require.Len(t, warnings, 1)
	require.Equal(t, "Patient.active", warnings[0].Path)

	for _, text := range []string{
		`<Patient><active value="true"/></Patient>`,
		open + `<gender>male</gender></Patient>`,
		open + `<gender value="male"/><gender value="female"/></Patient>`,
		open + `<gender value="male" colour="red"/></Patient>`,
		open + `<colour value="red"/></Patient>`,
		open + `<active value="yes"/></Patient>`,
		open + `<multipleBirthInteger value="two"/></Patient>`,
		open + `</Patient>` + open + `</Patient>`,
		open + `<name>`,
	} {
		r, _, err := fhir.ParseXML([]byte(text))
		if err == nil {
			_, err = fhir.Check(r)
		}
		require.NotNil(t, fhir.Refusal(err), text)
	}
}
