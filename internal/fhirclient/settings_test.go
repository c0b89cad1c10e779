package fhirclient_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhirclient"
)

func TestEndpointsHoldOnlyWhatIsUnderThem(t *testing.T) {
	endpoints := fhirclient.Endpoints{"https://lab.invalid/fhir/", "http://hooks.invalid:81"}
	for link, held := range map[string]bool{
		"https://lab.invalid/fhir": true, "https://LAB.invalid:443/fhir/Task?x=%2e%2e": true, "http://hooks.invalid:81/any": true,
		"https://lab.invalid/fhir2": false, "https://lab.invalid/": false, "http://lab.invalid/fhir": false, "http://hooks.invalid:811": false,
		"https://lab.invalid.other.invalid/fhir": false, "https://lab.invalid@other.invalid/fhir": false, "https://a:b@lab.invalid/fhir": false,
		"https://lab.invalid/fhir/../admin": false, "https://lab.invalid/fhir/%2e%2e/admin": false, "https://lab.invalid/fhir/%252e%252e/admin": false,
		"https://lab.invalid/fhir/..;/admin": false, `https://lab.invalid/fhir/..\admin`: false, "/fhir": false, "": false,
	} {
		require.Equal(t, held, endpoints.Hold(link), link)
	}
}
