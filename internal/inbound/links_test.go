package inbound

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
)

const (
	ourBase = "https://orderloop.example/fhir"
	labBase = "https://lab.example/fhir"
)

func labTranslator() *Translator {
	return NewTranslator(query.View{Actor: order.Actor{Party: "lab"}, Base: ourBase})
}

func parse(t *testing.T, body string) *fhir.Resource {
	t.Helper()
	resource, err := fhir.ParseJSON([]byte(body))
	require.NoError(t, err)
	return resource
}

func TestAbsoluteLink(t *testing.T) {
	for _, tc := range []struct{ name, link, server, want string }{
		{"relative", "Patient/1", labBase, "https://lab.example/fhir/Patient/1"},
		{"versioned", "Patient/1/_history/2", labBase, "https://lab.example/fhir/Patient/1"},
		{"on another server", "https://other.example/Patient/1", labBase, "https://other.example/Patient/1"},
		{"from no server", "Patient/1", "", "Patient/1"},
		{"a URN", "urn:uuid:1234", labBase, "urn:uuid:1234"},
		{"contained", "#patient", labBase, "#patient"},
		{"a search", "Patient?identifier=1", labBase, "Patient?identifier=1"},
	} {
		t.Run(tc.name, func(t *testing.T) { require.Equal(t, tc.want, AbsoluteLink(tc.link, tc.server)) })
	}
}

func TestLocalise(t *testing.T) {
	tr := labTranslator()
	tr.localRefs["https://lab.example/fhir/Patient/1"] = fhir.Ref{Type: "Patient", ID: "ours"}
	tr.localRefs["urn:uuid:1234"] = fhir.Ref{Type: "Patient", ID: "bundled"}
	tr.localRefs["https://lab.example/fhir/Binary/1"] = fhir.Ref{Type: "Binary", ID: "pdf"}

	const subject, attachment = `"subject":{"reference":%q}`, `"presentedForm":[{"url":%q}]`
	for _, tc := range []struct{ name, element, link, want string }{
		{"a known resource", subject, "Patient/1", "Patient/ours"},
		{"a known URN", subject, "urn:uuid:1234", "Patient/bundled"},
		{"an unknown resource stays on its server", subject, "Patient/2", "https://lab.example/fhir/Patient/2"},
		{"our own URL", subject, "https://orderloop.example/fhir/Patient/3", "Patient/3"},
		{"an unknown URN", subject, "urn:uuid:5678", "urn:uuid:5678"},
		{"an attachment's Binary", attachment, "Binary/1", "Binary/pdf"},
		{"any other URL", attachment, "Patient/1", "Patient/1"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			report := func(link string) string {
				return fmt.Sprintf(`{"resourceType":"DiagnosticReport",`+tc.element+`}`, link)
			}
			remote := parse(t, report(tc.link))
			require.JSONEq(t, report(tc.want), string(tr.Localise(remote, labBase).JSON()))
			require.JSONEq(t, report(tc.link), string(remote.JSON()), "the original is left alone")
		})
	}
}
