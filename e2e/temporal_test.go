package e2e

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/workflowservice/v1"
	temporal "go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
	"google.golang.org/protobuf/types/known/durationpb"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/workflows"
)

// These tests look at orders as staff do in Temporal's UI.

const lateAndReminded = `
policies:
  - {name: late, match: {category: late}, deadlines: {accept: [{after: 0s, do: escalate}]}}
  - {name: reminded, match: {category: reminded}, deadlines: {accept: [{after: 0s, do: remind}, {after: 2d, do: escalate}]}}
`

// visibility reads a namespace through the routes that Temporal's UI calls.
type visibility struct {
	t         *testing.T
	operator  *Party
	namespace string
}

func (v visibility) path() string { return "/temporal/api/v1/namespaces/" + v.namespace + "/workflows" }

// lists waits until a query finds exactly these workflows.
func (v visibility) lists(query string, ids ...string) {
	v.t.Helper()
	Until(v.t, query+" finds "+strings.Join(ids, ", "), func() bool {
		answer := v.operator.Get(v.path() + "?query=" + url.QueryEscape(query))
		found := Parse(v.t, answer.Body).Texts("executions.execution.workflowId")
		return answer.Code == http.StatusOK && slices.Equal(slices.Sorted(slices.Values(found)), slices.Sorted(slices.Values(ids)))
	})
}

// shows returns all that the UI can show of a workflow: its description, its history and the answers to its queries.
func (v visibility) shows(id string) string {
	v.t.Helper()
	path := v.path() + "/" + url.PathEscape(id)
	all := List{v.operator.Get(path).OK(), v.operator.Get(path + "/history").OK()}
	for _, query := range []string{"__temporal_workflow_metadata", "status"} {
		all = append(all, v.operator.Post(path+"/query/"+query, Doc{}).OK())
	}
	return readable(all)
}

// pageOf returns the path of the console's page for an order's workflow.
func pageOf(workflow string) string {
	return "/console/orders/" + strings.TrimPrefix(workflow, "order/")
}

func replays(t *testing.T, history Doc) {
	t.Helper()
	replayer := worker.NewWorkflowReplayer()
	replayer.RegisterWorkflowWithOptions(workflows.OrderWorkflow, workflow.RegisterOptions{Name: "Order"})
	parsed, err := temporal.HistoryFromJSON(bytes.NewReader(history.JSON()), temporal.HistoryJSONOptions{})
	require.NoError(t, err)
	require.NoError(t, replayer.ReplayWorkflowHistory(silent{}, parsed))
}

func TestSearchAttributesFollowAnOrderFromItsFirstDeadlineStep(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("both", "--config", writeFile(t, lateAndReminded), "--public-url", "https://orders.invalid"))
	v, lab := visibility{t, s.Operator(), "default"}, "OrderWaitingFor='"+s.Lab.ID+"'"
	quietRequest, quietTask := s.Place(s.Request("priority", "urgent"))
	request := s.Clinic.Put(s.Request("id", Unique(Secret), "category", Categories("late"), "code", Words(Secret))).Is(http.StatusCreated)
	task := s.Clinic.Put(TaskFor(request, "fulfill", s.Lab).With("id", Unique(Secret))).Is(http.StatusCreated)
	quiet, late, placer := workflowID(t, site.url, quietTask), workflowID(t, site.url, task), "OrderPlacer='"+s.Clinic.ID+"'"

	v.lists(placer, quiet, late)
	v.lists(placer+" AND OrderPriority='urgent'", quiet)
	v.lists(lab+" AND OrderOverdue=true AND OrderStage='accept'", late)
	Await(t, s.Clinic, EscalationOf(task))
	Until(t, "the escalation is in the history", func() bool {
		return strings.Contains(v.shows(late), "Escalate: still waiting for the task to be accepted or declined")
	})
	shown := v.shows(late)
	require.Regexp(t, `Order \d+-\d{4} from `+s.Clinic.ID, shown)
	require.Contains(t, shown, "Waiting for `"+s.Lab.ID+"`: the task to be accepted or declined. **Overdue** since 20")
	require.Contains(t, shown, "(<https://orders.invalid"+pageOf(late)+">)")

	s.Lab.Op(task, "accept", "note", Secret).OK()
	v.lists(lab+" AND OrderOverdue=false AND OrderStage='start' AND OrderDeadline>'"+time.Now().UTC().Format(time.RFC3339)+"'", late)
	var status workflows.OrderStatus
	require.NoError(t, Must(dialTemporal(t).QueryWorkflow(t.Context(), late, "", workflows.QueryStatus)).Get(&status))
	require.Len(t, status.Waits, 1)
	require.Equal(t, s.Lab.Clock(task)["due"], status.Waits[0].Due.Format("2006-01-02T15:04:05.000Z"))

	s.Lab.Op(task, "request-information", "reason", Secret, "note", Secret).OK()
	v.lists("OrderWaitingFor='"+s.Clinic.ID+"' AND OrderStage='information'", late)
	v.lists(lab)
	s.Clinic.Op(task, "amend", "priority", "stat").OK()
	v.lists(placer+" AND OrderPriority='stat'", late)
	s.Clinic.Op(request, "revoke", "reason", Secret).OK()
	v.lists(placer+" AND OrderOverdue=false AND OrderWaitingFor IS NULL AND OrderStage IS NULL AND OrderDeadline IS NULL", late)
	history := finishedHistory(t, s, request)
	require.Contains(t, readable(history), `{"outcome":"withdrawn","request":"revoked","fulfiller":"`+s.Lab.ID)
	require.Contains(t, readable(history), "Revoke the request, for "+s.Clinic.ID)
	require.NotContains(t, shown+v.shows(late), Secret)
	replays(t, history)

	s.Lab.Do(quietTask, "accept", "start", "complete")
	s.Clinic.Do(quietRequest, "complete")
	history = finishedHistory(t, s, quietRequest)
	require.Contains(t, readable(history), `{"outcome":"closed","request":"completed"`)
	require.NotContains(t, history.Text("events.eventType"), "UPSERT", "an order that is in good time costs no visibility write")
	require.NotContains(t, history.Text("events.eventType"), "FAILED")
}

func newNamespace(t *testing.T) string {
	name, engine := Unique("namespace"), dialTemporal(t)
	Must(engine.WorkflowService().RegisterNamespace(t.Context(), &workflowservice.RegisterNamespaceRequest{
		Namespace: name, WorkflowExecutionRetentionPeriod: durationpb.New(24 * time.Hour),
	}))
	Until(t, "the namespace is served", func() bool {
		_, err := engine.CountWorkflow(t.Context(), &workflowservice.CountWorkflowExecutionsRequest{Namespace: name})
		return err == nil
	})
	return name
}

func TestOrdersRunWithoutSearchAttributesUntilTheyAreRegistered(t *testing.T) {
	t.Parallel()
	site, namespace := newSite(t), newNamespace(t)
	at := site.replica("both", "--config", writeFile(t, lateAndReminded), "--temporal-namespace", namespace)
	s := SceneAt(t, at)
	request, task := s.Place(s.Request("category", Categories("late")))
	Await(t, s.Clinic, EscalationOf(task))
	require.Contains(t, at.said(), "see orderloop temporal register")

	register := []string{"temporal", "register", "--temporal-address", shared.TemporalAddress, "--temporal-namespace", namespace}
	require.Contains(t, succeeds(t, register...),
		"Added: OrderDeadline, OrderOverdue, OrderPlacer, OrderPriority, OrderStage, OrderWaitingFor.")
	require.Contains(t, succeeds(t, register...), "Added: none.")
	visibility{t, s.Operator(), namespace}.lists("OrderOverdue=true AND OrderPlacer='"+s.Clinic.ID+"'", workflowID(t, site.url, task))
	history := historyOf(s, request)
	require.NotContains(t, history.Text("events.eventType"), "FAILED")
	replays(t, history)

	require.Contains(t, fails(t, "temporal", "register"), "give --temporal-address")
	require.Contains(t, fails(t, append(register, "--temporal-namespace", "absent")...), "in the namespace absent")
}

func TestASearchAttributeOfAnotherTypeHoldsUpNoOrder(t *testing.T) {
	t.Parallel()
	namespace, keyword := newNamespace(t), enums.INDEXED_VALUE_TYPE_KEYWORD
	engine := dialTemporal(t)
	Must(engine.OperatorService().AddSearchAttributes(t.Context(), &operatorservice.AddSearchAttributesRequest{
		Namespace: namespace, SearchAttributes: map[string]enums.IndexedValueType{
			"OrderPlacer": keyword, "OrderPriority": keyword, "OrderStage": keyword, "OrderWaitingFor": keyword,
			"OrderOverdue": enums.INDEXED_VALUE_TYPE_BOOL, "OrderDeadline": enums.INDEXED_VALUE_TYPE_DATETIME,
		},
	}))
	Until(t, "Temporal knows the attributes", func() bool {
		request := &workflowservice.CountWorkflowExecutionsRequest{Namespace: namespace, Query: "OrderStage='accept'"}
		_, err := engine.WorkflowService().CountWorkflowExecutions(t.Context(), request)
		return err == nil
	})
	require.Contains(t, fails(t, "temporal", "register", "--temporal-address", shared.TemporalAddress, "--temporal-namespace", namespace),
		"OrderStage has the type Keyword, and must be KeywordList")
	s := SceneAt(t, newSite(t).replica("both", "--config", writeFile(t, lateAndReminded), "--temporal-namespace", namespace))
	request, task := s.Place(s.Request("category", Categories("late")))
	Await(t, s.Clinic, EscalationOf(task))
	s.Clinic.Do(request, "revoke")
	require.NotRegexp(t, "FAILED|UPSERT", finishedHistory(t, s, request).Text("events.eventType"))
}

func TestChannelsSayWhatTheyAreForAndKeepAddressesToThemselves(t *testing.T) {
	t.Parallel()
	site, mail, partner := newSite(t), NewMailServer(t, nil), Listen(t, nil)
	at := site.replica("both", "--config", writeFile(t, mail.Config()))
	s, address := SceneAt(t, at), strings.ToLower(Secret)+"@example.org"
	mail.Refuse(address, 550, [3]int{5, 1, 1})
	partner.AnswerWith(http.StatusBadGateway)
	at.Register(s.Lab, partner.URL, Doc{"base": partner.URL + "/" + Secret, "send": "task"})
	s.Operator().Call(http.MethodPut, "/admin/parties/"+s.Lab.ID+"/contacts", Doc{"contacts": List{Doc{"email": address}}}).OK()
	_, task := s.Place(s.Request("priority", "stat"))

	v, conn := visibility{t, s.Operator(), "default"}, Connect(t, site.url)
	for kind, words := range map[string][]string{
		"alerts": {"Send alerts to a contact of " + s.Lab.ID, "**Stopped** after failing", at.URL + "/console/deliveries"},
		"send":   {"Send a Task to " + s.Lab.ID, "A sync cycle is under way", at.URL + pageOf(workflowID(t, site.url, task))},
	} {
		var shown string
		Until(t, "the channel "+kind+" says how it stands", func() bool {
			ids := column[string](t, conn, `SELECT 'channel/' || id FROM channels WHERE kind = $1 AND failures > 0`, kind)
			if len(ids) > 0 {
				shown = v.shows(ids[0])
			}
			return strings.Contains(shown, words[1])
		})
		for _, word := range words {
			require.Contains(t, shown, word)
		}
		for _, private := range []string{Secret, "example.org", partner.URL} {
			require.NotContains(t, strings.ToLower(shown), strings.ToLower(private))
		}
	}
}

func TestTheHistoryOfAnOrderCoversEveryRun(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered("accept")
	s.Clinic.Do(request, "revoke")
	first := finishedHistory(t, s, request).Text("id")
	s.Lab.Op(task, "progress", "output", s.Report()).OK()

	var history Doc
	Until(t, "the first run is listed", func() bool { history = historyOf(s, request); return history.Text("runs.id") == first })
	require.Equal(t, []string{"progress"}, signals(history))
	require.Equal(t, []string{"accept", "revoke"}, signals(history.Docs("runs")[0]))
	replays(t, history.Docs("runs")[0])

	path := "/admin/orders/" + request.Ref() + "/history?run="
	require.Equal(t, []string{"accept", "revoke"}, signals(s.Operator().Get(path+first).OK()))
	s.Operator().Get(path+"first").Refused(http.StatusNotFound, "not the id of a run")
	s.Operator().Get(path+"00000000-0000-4000-8000-000000000001").Refused(http.StatusNotFound, "no history")

	page := s.Operator().Page(pageOf(workflowID(t, shared.DatabaseURL, task)), http.StatusOK)
	require.Regexp(t, `All its runs.*Signal progress.*Run of .*The order was withdrawn.*Signal revoke.*Signal accept`, page)
	both := `(?s)run ` + first + `.*Signal +accept.*Signal +revoke.*was withdrawn.*run ` + history.Text("id") + `.*Signal +progress`
	require.Regexp(t, both, succeeds(t, "order", "history", task.Ref(), "--workflow", "--data", string(shared.data)))
}

func TestTheSDKsMetricsShowAWorkflowThatCannotProgress(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("both"))
	s.Ordered("accept")
	scrape := func() []byte { return s.Operator().Get("/metrics").Body }
	const failed = "temporal_workflow_task_execution_failed_total"
	require.Contains(t, string(ReadFile(t, "../deploy/alerts.yaml")), failed)
	require.NotContains(t, string(scrape()), failed)

	engine := dialTemporal(t)
	stuck := Must(engine.ExecuteWorkflow(t.Context(), temporal.StartWorkflowOptions{TaskQueue: site.name}, "OfALaterRelease"))
	for _, series := range []string{
		failed + `\{.*failure_reason="WorkflowError".*workflow_type="OfALaterRelease"\} ([2-9]|\d\d)`, // Each attempt counts.
		`temporal_workflow_task_execution_latency_seconds_count\{.*workflow_type="Order"\} [1-9]`,
		`temporal_workflow_task_schedule_to_start_latency_seconds_count\{.*\} [1-9]`,
		`temporal_worker_task_slots_available\{.*worker_type="ActivityWorker".*\} [1-9]`,
	} {
		Until(t, "the metrics have "+series, func() bool { return len(matches(`(?m)^`+series, scrape())) > 0 })
	}
	require.NoError(t, engine.TerminateWorkflow(t.Context(), stuck.GetID(), "", "the test is over"))
}
