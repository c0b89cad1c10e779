package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAPartyIsCheckedFromTheTerminal(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "task"}, nil)
	check := []string{"party", "check", s.Lab.ID, "--data", string(shared.data)}
	require.Contains(t, succeeds(t, check...), "Task can be searched by identifier")

	closed := Listen(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
	shared.Register(s.Lab, closed.URL, Doc{"send": "request"})
	require.Contains(t, fails(t, check...), "DiagnosticReport cannot be searched by based-on")
	require.Contains(t, succeeds(t, "party", "rotate-keys", "--data", string(shared.data)), "ES384")
}
