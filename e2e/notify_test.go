package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAReceiverIsGivenUpOnlyAfterTheConfiguredTime(t *testing.T) {
	t.Parallel()
	site := newSite(t).replica("both", "--config", writeFile(t, "exchange: {give_up_after: 2s}"))
	s, hook := SceneAt(t, site), Listen(t, nil)
	site.Register(s.Lab, hook.URL, nil)
	hook.AnswerWith(http.StatusInternalServerError)
	s.Lab.Create(SubscriptionTo(hook.URL, "Task"))
	_, task := s.Ordered()
	escalation := Await(t, s.Clinic, EscalationOf(task))
	require.GreaterOrEqual(t, len(hook.Received("PUT")), 2)

	hook.Misbehave(nil)
	s.Lab.Do(task, "accept")
	Becomes(t, s.Clinic, escalation, "status", "completed")
	calls := hook.Received("PUT")
	require.Equal(t, "requested accepted", Parse(t, calls[len(calls)-2].Body).Status()+" "+Parse(t, calls[len(calls)-1].Body).Status())
}
