package fhir_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
)

func parse(t *testing.T, text string) *fhir.Resource {
	t.Helper()
	r, err := fhir.ParseJSON([]byte(text))
	require.NoError(t, err)
	return r
}

func task(more string) string {
	return `{"resourceType":"Task","status":"draft","intent":"order",` + more + `}`
}

func TestEachBreachIsReportedOnceWithItsPath(t *testing.T) {
	const narrative = `"text":{"status":"generated","div":"<div xmlns=\"http://www.w3.org/1999/xhtml\">`
	for _, c := range []struct{ resource, severity, path, says string }{
		{`{"resourceType":"Task","status":"draft"}`, "error", "Task.intent", "required"},
		{task(`"colour":"red"`), "error", "Task.colour", "not an element"},
		{task(`"Description":"x"`), "error", "Task.Description", "spelled description"},
		{task(`"priority":"soon"`), "error", "Task.priority", "routine"},
		{task(`"description":7`), "error", "Task.description", "must be a string"},
		{task(`"description":""`), "error", "Task.description", "empty"},
		{task(`"description":null`), "error", "Task.description", "null"},
		{task(`"description":["a"]`), "error", "Task.description", "at most one"},
		{task(`"note":{"text":"a"}`), "error", "Task.note", "array"},
		{task(`"note":[]`), "error", "Task.note", "empty"},
		{task(`"code":{}`), "error", "Task.code", "empty"},
		{task(`"id":"a b"`), "error", "Task.id", "64 letters"},
		{task(`"authoredOn":"2023-02-29"`), "error", "Task.authoredOn", "dateTime"},
		{task(`"authoredOn":"2023-02-01T10:00:00"`), "error", "Task.authoredOn", "zone"},
		{task(`"restriction":{"repetitions":0}`), "error", "Task.restriction.repetitions", "from 1"},
		{task(`"restriction":{"repetitions":2147483648}`), "error", "Task.restriction.repetitions", "32 bits"},
		{task(`"note":[{"text":"a"},{"text":"b","time":"noon"}]`), "error", "Task.note[1].time", "dateTime"},
		{task(`"input":[{"type":{"text":"a"}}]`), "error", "Task.input[0].value[x]", "required"},
		{task(`"input":[{"type":{"text":"a"},"valueString":"a","valueBoolean":true}]`), "error", "Task.input[0].valueBoolean", "one type"},
		{task(`"owner":{"reference":"Location/1"}`), "error", "Task.owner", "may only point to"},
		{task(`"focus":{"reference":"#absent"}`), "error", "Task.focus.reference", "ref-1"},
		{task(`"extension":[{"url":"urn:x"}]`), "error", "Task.extension[0]", "ext-1"},
		{task(`"_status":{"value":"x"}`), "error", "Task.status.value", "not an element"},
		{task(narrative + `<script>alert(1)</script></div>"}`), "error", "Task.text.div", "script"},
		{task(narrative + `<p onclick=\"x()\">a</p></div>"}`), "error", "Task.text.div", "onclick"},
		{task(narrative + `<p>open</div>"}`), "error", "Task.text.div", ""},
		{task(`"contained":[{"resourceType":"Patient","id":"p"}]`), "warning", "Task.contained[0]", "dom-3"},
		{task(`"executionPeriod":{"start":"2024","end":"2023"}`), "warning", "Task.executionPeriod", "per-1"},
		{task(`"requester":{"agent":{"display":"x"}}`), "error", "Task.requester.agent", "R4 equivalent is requester"},
		{task(`"context":{"display":"x"}`), "error", "Task.context", "R4 equivalent is encounter"},
		{task(`"focus":{"reference":"ProcedureRequest/1"}`), "error", "Task.focus.reference", "ServiceRequest"},
		{`{"resourceType":"ReferralRequest"}`, "error", "ReferralRequest", "R4 equivalent is ServiceRequest"},
		{`{"resourceType":"CommunicationRequest","status":"suspended"}`, "error", "CommunicationRequest.status", "R4 equivalent is on-hold"},
		{`{"resourceType":"Bundle","type":"collection","entry":[{"fullUrl":"Patient/1","resource":{"resourceType":"Patient"}}]}`,
			"warning", "Bundle.entry[0].fullUrl", "absolute"},
		{`{"resourceType":"Bundle","type":"collection","entry":[{"resource":{"resourceType":"Patient","gender":"x"}}]}`,
			"error", "Bundle.entry[0].resource.gender", "female"},
	} {
		issues := fhir.Validate(parse(t, c.resource))
		require.Len(t, issues, 1, c.resource)
		require.Equal(t, c.severity+" "+c.path, string(issues[0].Severity)+" "+issues[0].Path)
		require.Contains(t, issues[0].Message, c.says)
	}
}

func TestUnusualButValidResourcesPass(t *testing.T) {
	for _, resource := range []string{
		`{"resourceType":"Patient","name":[{"given":[null,"B"],"_given":[{"extension":[{"url":"urn:x","valueCode":"masked"}]},null]}]}`,
		`{"resourceType":"Patient","birthDate":"2024-02-29","deceasedDateTime":"2024-12-31T23:59:60.123456789+14:00"}`,
		`{"resourceType":"Observation","_status":{"extension":[{"url":"urn:x","valueBoolean":true}]},"code":{"text":"x"},"valueQuantity":{"value":-1.50e-3}}`,
		task(`"for":{"reference":"Patient?name=a b"},"focus":{"identifier":{"value":"1"}},"owner":{"display":"Someone"}`),
	} {
		require.Empty(t, fhir.Validate(parse(t, resource)), resource)
	}
}

func TestTheFactsOfEachTypeOfRequestNameRealElements(t *testing.T) {
	for _, facts := range fhir.RequestTypes {
		paths := append(append(append([]string{facts.Subject, facts.Requester, facts.Group, facts.Replaces}, facts.Performers...), facts.Service...), facts.Classes...)
		for _, path := range paths {
			datatype, _ := fhir.Describe(facts.Name, path)
			require.Equal(t, path == "", datatype == "", "%s.%s", facts.Name, path)
		}
		for _, status := range []fhir.RequestStatus{fhir.RequestDraft, fhir.RequestActive, fhir.RequestOnHold, fhir.RequestRevoked, fhir.RequestCompleted, fhir.RequestEnteredInError} {
			code, has := facts.Code(status)
			for _, issue := range fhir.Validate(fhir.New(facts.Name).Set("status", fhir.Text(code))) {
				require.False(t, has && issue.Path == facts.Name+".status", issue.Message)
			}
			require.Equal(t, has, facts.StatusOf(code) == status)
		}
	}
}
