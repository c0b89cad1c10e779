package inbound

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

func TestIsCopyOf(t *testing.T) {
	request := func(source, number string) *fhir.Resource {
		const body = `{"resourceType":"ServiceRequest","meta":{"source":%q},"identifier":[{"system":"number","value":%q}]}`
		return parse(t, fmt.Sprintf(body, source, number))
	}
	local := &store.Record{Ref: fhir.Ref{Type: "ServiceRequest", ID: "1"}, Resource: request("https://ehr.example/ServiceRequest/9", "1")}
	for _, tc := range []struct {
		name, source, number string
		want                 bool
	}{
		{"copied from ours", "https://orderloop.example/fhir/ServiceRequest/1", "2", true},
		{"copied from the same source", "https://ehr.example/ServiceRequest/9", "2", true},
		{"a relative source proves nothing", "ServiceRequest/1", "2", false},
		{"another source, and our identifier", "https://lab.example/fhir/ServiceRequest/5", "1", true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			require.Equal(t, tc.want, isCopyOf(ourBase, local, request(tc.source, tc.number)))
		})
	}
}
