package inbound

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

func TestCompareIdentifiers(t *testing.T) {
	type ids = []fhir.Identifier
	id := func(system, value string) fhir.Identifier { return fhir.Identifier{System: system, Value: value} }
	for _, tc := range []struct {
		name          string
		local, remote ids
		want          identity
	}{
		{"none", ids{id("mrn", "1")}, nil, identityUnknown},
		{"the same value", ids{id("mrn", "1")}, ids{id("mrn", "1")}, identitySame},
		{"another value", ids{id("mrn", "1")}, ids{id("mrn", "2")}, identityDifferent},
		{"another system", ids{id("mrn", "1")}, ids{id("nhs", "1")}, identityUnknown},
		{"one of two values in a system", ids{id("mrn", "1")}, ids{id("mrn", "2"), id("mrn", "1")}, identitySame},
		{"one system of two disagrees", ids{id("mrn", "1"), id("nhs", "1")}, ids{id("mrn", "1"), id("nhs", "2")}, identityDifferent},
		{"other values with no system", ids{id("", "1")}, ids{id("", "2")}, identityUnknown},
		{"other URIs", ids{id(fhir.SystemURI, "urn:uuid:1")}, ids{id(fhir.SystemURI, "urn:uuid:2")}, identityUnknown},
	} {
		t.Run(tc.name, func(t *testing.T) { require.Equal(t, tc.want, compareIdentifiers(tc.local, tc.remote)) })
	}
}

func TestCompareResources(t *testing.T) {
	patient := func(source, mrn string) *fhir.Resource {
		const body = `{"resourceType":"Patient","meta":{"source":%q},"identifier":[{"system":"mrn","value":%q}]}`
		return parse(t, fmt.Sprintf(body, source, mrn))
	}
	local := &store.Record{Ref: fhir.Ref{Type: "Patient", ID: "1"}, Resource: patient("https://ehr.example/Patient/9", "1")}
	for _, tc := range []struct {
		name, source, mrn string
		want              identity
	}{
		{"copied from ours", "https://orderloop.example/fhir/Patient/1", "2", identitySame},
		{"copied from the same source", "https://ehr.example/Patient/9", "2", identitySame},
		{"a relative source proves nothing", "Patient/1", "2", identityDifferent},
		{"another source, and our identifier", "https://lab.example/fhir/Patient/5", "1", identitySame},
	} {
		t.Run(tc.name, func(t *testing.T) {
			require.Equal(t, tc.want, compareResources(ourBase, local, patient(tc.source, tc.mrn)))
		})
	}
}
