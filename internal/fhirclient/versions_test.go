package fhirclient

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
)

// version is a resource with a versionId, unless that is "", and with a lastUpdated, unless the second is 0.
func version(id string, second int64) Remote {
	meta := fhir.Object(fhir.Field("versionId", fhir.Text(id)))
	if second > 0 {
		meta = meta.With("lastUpdated", fhir.Instant(time.Unix(second, 0)))
	}
	return Remote{Resource: fhir.New("Observation").Set("meta", meta), URL: "Observation/1"}
}

func TestAVersionIsAdmittedUnlessItIsKnownToBeOlder(t *testing.T) {
	for name, tc := range map[string]struct {
		seen     []Remote
		next     Remote
		admitted bool
	}{
		"the same":                         {[]Remote{version("a", 2)}, version("a", 1), true},
		"an earlier time":                  {[]Remote{version("a", 2)}, version("b", 1), false},
		"an earlier time and no id":        {[]Remote{version("", 2)}, version("", 1), false},
		"replaced in the same second":      {[]Remote{version("a", 1), version("b", 1)}, version("a", 1), false},
		"replaced, with no times":          {[]Remote{version("a", 0), version("b", 0), version("b", 0)}, version("a", 0), false},
		"an id used again after a restore": {[]Remote{version("a", 1), version("b", 2)}, version("a", 3), true},
		"ids have no order":                {[]Remote{version("9", 0)}, version("3", 0), true},
		"neither":                          {[]Remote{version("a", 1)}, version("", 0), true},
	} {
		all := Versions{}
		for _, seen := range tc.seen {
			require.True(t, all.Admit(seen), name)
		}
		require.Equal(t, tc.admitted, all.Admit(tc.next), name)
	}
}

func TestFewVersionsAreRemembered(t *testing.T) {
	all := Versions{}
	for i := range 100 {
		all.Admit(version(strconv.Itoa(i), 0))
	}
	require.Len(t, all["Observation/1"].Replaced, maxReplaced)
	require.False(t, all.Admit(version("98", 0)))
}
