package e2e

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/workflowservice/v1"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// These tests of the console and the terminal need no browser.

func TestTheTimelineOutlastsTemporalsRetentionAndPages(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered("accept", "start")
	for i := range 100 {
		s.Lab.Op(task, "progress", "businessStatus", "Step "+Itoa(i)).OK()
	}
	s.Lab.Do(task, "complete")
	s.Clinic.Do(request, "complete")
	finishedHistory(t, s, request)
	_, err := dialTemporal(t).WorkflowService().DeleteWorkflowExecution(t.Context(), &workflowservice.DeleteWorkflowExecutionRequest{
		Namespace: "default", WorkflowExecution: &common.WorkflowExecution{WorkflowId: workflowID(t, shared.DatabaseURL, task)},
	})
	require.NoError(t, err)
	path := s.OrderPage(task)
	Until(t, "the history is gone", func() bool {
		return strings.Contains(s.Operator().Page(path, http.StatusOK), "its retention has passed")
	})

	require.Regexp(t, "clinic closed the order.*lab completed the order.*Step 99", s.Operator().Page(path, http.StatusOK))
	older := regexp.MustCompile(`href="([^"]+)">Older`).FindSubmatch(s.Operator().Get(path).Body)
	require.Regexp(t, "Step 1 .*Step 0 .*lab started on the order.*clinic placed the order", s.Operator().Page(string(older[1]), http.StatusOK))
}

func TestTemporalsUIIsForTheOperatorAndReadOnly(t *testing.T) {
	s := newScene(t)
	_, task := s.Ordered("accept")
	workflow := "/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(workflowID(t, shared.DatabaseURL, task))
	s.Clinic.Page(workflow, http.StatusForbidden)
	require.Equal(t, http.StatusSeeOther, (&Party{T: t, URL: shared.URL}).Get(workflow).Code)
	require.Equal(t, http.StatusMethodNotAllowed, s.Operator().Post(workflow+"/terminate", Doc{}).Code)
	require.Equal(t, "WORKFLOW_EXECUTION_STATUS_RUNNING", s.Operator().Get(workflow).OK().Text("workflowExecutionInfo.status"))
}

func TestOrdersAreListedShownAndTracedFromATerminal(t *testing.T) {
	s := newScene(t)
	number := Unique("order")
	_, task := s.Place(s.Request("identifier", List{Identifier(number)}, "code", Words("Sodium\nand \u009b31mpotassium")))
	s.Lab.Op(task, "reject", "reason", "Haemolysed").OK()
	run := func(args ...string) string {
		output, err := command(append([]string{"order", "--data", string(shared.data)}, args...)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
		return string(output)
	}

	require.Regexp(t, `Sodium and  31mpotassium +Synthetic Zzyzx +clinic +lab +Needs a provider +clinic, under a minute +unrouted\n`, run("list", "--party", s.Lab.ID))
	require.Contains(t, run("list", "--as", s.Lab.ID), "No order matches")
	require.Equal(t, task.Ref(), Parse(t, []byte(run("list", "--as", s.Clinic.ID, "--json"))).Text("orders.task"))
	require.Regexp(t, `Reason +Haemolysed`, run("show", number))
	require.Equal(t, "rejected", Parse(t, []byte(run("show", task.Ref(), "--json"))).Text("tasks.status"))
	require.Regexp(t, `(?s)clinic placed the order.*lab declined the order +Haemolysed`, run("history", number))
	require.Equal(t, "Haemolysed", Parse(t, []byte(run("history", number, "--json"))).Text("events.why"))
	require.Regexp(t, `Signal +reject, from `+s.Lab.ID, run("history", number, "--workflow"))
	require.Contains(t, fails(t, "order", "show", "nothing", "--data", string(shared.data)), "0 orders go by")
}
