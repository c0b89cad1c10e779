package e2e

import (
	"encoding/pem"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	temporal "go.temporal.io/sdk/client"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// queueAs sends an action with Prefer: respond-async, and returns its status URL's path.
func queueAs(p *Party, resource Doc, action string) string {
	p.T.Helper()
	answer := p.With("Prefer", "respond-async").Op(resource, action)
	answer.Is(http.StatusAccepted)
	return strings.TrimPrefix(answer.Header.Get("Content-Location"), p.URL)
}

// outcome waits for a queued command, and returns its own status.
func outcome(t *testing.T, p *Party, status string) string {
	t.Helper()
	Until(t, "the command has an outcome", func() bool { return p.Get(status).Code != http.StatusAccepted })
	return p.Get(status).OK().Text("entry.response.status")
}

func workflowID(t *testing.T, databaseURL string, resource Doc) (id string) {
	t.Helper()
	require.NoError(t, Connect(t, databaseURL).QueryRow(t.Context(),
		`SELECT 'order/' || order_id FROM resources WHERE type || '/' || id = $1`, resource.Ref()).Scan(&id))
	return id
}

func dialTemporal(t *testing.T) temporal.Client {
	t.Helper()
	c, err := temporal.NewLazyClient(temporal.Options{HostPort: shared.TemporalAddress, Logger: silent{}})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

type silent struct{}

func (silent) Debug(string, ...any) {}
func (silent) Info(string, ...any)  {}
func (silent) Warn(string, ...any)  {}
func (silent) Error(string, ...any) {}

func TestSeparateRolesOnExistingServices(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	replicas := Together(3, func(i int) *server { return site.replica([]string{"api", "api", "worker"}[i]) })
	s := SceneAt(t, replicas[0])
	require.Equal(t, replicas[0].OperatorToken, replicas[1].OperatorToken)
	Until(t, "the worker is ready", func() bool { return s.Clinic.At(replicas[2]).Get("/readyz").Code == http.StatusOK })
	s.Clinic.At(replicas[2]).Get("Task").Refused(http.StatusNotFound)

	_, task := s.Ordered("accept")
	require.Equal(t, "completed", s.Lab.At(replicas[1]).Do(task, "start", "complete").Status())

	patient, order := SyntheticPatient().With("identifier", List{Identifier("1")}), s.Request("identifier", List{Identifier("1")})
	for path, body := range map[string]Doc{"Patient": patient, "$fulfill": order} {
		answers := Together(16, func(i int) *Response {
			return s.Clinic.At(replicas[i%2]).With("If-None-Exist", "identifier=urn:test|1").Post(path, body)
		})
		require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, Tally(answers), path)
	}
}

func TestTemporalOverTLSWithAnAPIKey(t *testing.T) {
	t.Parallel()
	g, site := newGate(t), newSite(t)
	g.apiKey, g.EnableHTTP2 = Unique("key"), true
	g.StartTLS()
	ca := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: g.Certificate().Raw})))
	secured := site.command("both", "--temporal-address", g.address(), "--temporal-tls-ca", ca)
	secured.Env = append(secured.Env, "ORDERLOOP_TEMPORAL_API_KEY="+g.apiKey)
	_, task := SceneAt(t, start(t, secured, site.folder)).Ordered("accept")
	require.Equal(t, "accepted", task.Status())

	output, err := site.command("worker", "--temporal-address", g.address(), "--temporal-tls-ca", ca, "--temporal-api-key", "wrong").CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(output), "refused by the gate")
}

func TestACommandThatTimesOutIsWithdrawnAndNeverApplied(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	api := site.replica("api")
	s := SceneAt(t, api)
	request, task := s.Ordered()
	keyed := s.Lab.With("Idempotency-Key", "one")
	answer := keyed.At(site.replica("api", "--command-timeout", "3s")).Op(task, "reject")
	answer.Refused(http.StatusServiceUnavailable, "never will be")
	require.NotEmpty(t, answer.Header.Get("Retry-After"))

	site.replica("worker")
	require.Equal(t, "accepted", keyed.Op(task, "accept").OK().Status(), "the key is free again")
	require.Equal(t, "requested accepted", s.Lab.Statuses(task))
	require.Contains(t, signals(historyOf(s, request)), "reject", "its signal did arrive, and did nothing")
}

func TestACommandWhoseSenderDiedWaitingExpires(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s, doomed := SceneAt(t, site.replica("api")), site.replica("api", "--command-timeout", "4s")
	_, task := s.Ordered()
	db := Connect(t, site.url)
	pending := func(condition string) func() bool {
		return func() (found bool) {
			require.NoError(t, db.QueryRow(t.Context(), `SELECT EXISTS (SELECT FROM commands WHERE state = 'pending' AND `+condition+`)`).Scan(&found))
			return found
		}
	}
	go func() { _, _ = s.Lab.At(doomed).Try(http.MethodPost, task.Ref()+"/$reject", nil) }()
	Until(t, "the command is stored", pending("true"))
	doomed.kill()
	Until(t, "the command has expired", pending("expires < now()"))

	site.replica("worker")
	s.Lab.Do(task, "accept")
	require.Equal(t, "requested accepted", s.Lab.Statuses(task))
}

func TestQueuedCommandsAreAppliedInOrderAndMayStillBeRefused(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("api"))
	_, task := s.Ordered()
	first, second := queueAs(s.Clinic, task, "cancel"), queueAs(s.Lab, task, "accept")
	s.Lab.Get(second).Is(http.StatusAccepted)
	s.Clinic.Get(second).Refused(http.StatusNotFound)
	s.Lab.With("Prefer", "respond-async").Op(task, "complete").Refused(http.StatusConflict)

	site.replica("worker")
	require.Equal(t, "200 OK", outcome(t, s.Clinic, first))
	require.Equal(t, "409 Conflict", outcome(t, s.Lab, second))
}

func TestAKillBetweenAnyTwoStepsLosesNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	// Each case acknowledges the acceptance of a Task, and kills a process at one point on its way.
	for name, acceptAndKill := range map[string]func(t *testing.T, site *site, g *gate, s *Scene, task Doc){
		"stored, not signalled": func(_ *testing.T, site *site, g *gate, s *Scene, task Doc) {
			g.closeTo("Signal")
			doomed := site.replica("api", "--temporal-address", g.address())
			queueAs(s.Lab.At(doomed), task, "accept")
			doomed.kill()
		},
		"signalled, not applied": func(_ *testing.T, site *site, _ *gate, s *Scene, task Doc) {
			doomed := site.replica("api")
			queueAs(s.Lab.At(doomed), task, "accept")
			doomed.kill()
		},
		"being applied": func(t *testing.T, site *site, _ *gate, s *Scene, task Doc) {
			queueAs(s.Lab, task, "accept")
			blocker, err := Connect(t, site.url).Begin(t.Context())
			require.NoError(t, err)
			_, err = blocker.Exec(t.Context(), `LOCK TABLE resource_values`) // By then the Task's row has been written.
			require.NoError(t, err)
			doomed := site.replica("worker")
			awaitLockWaiter(t, Connect(t, site.url))
			doomed.kill()
			require.NoError(t, blocker.Rollback(t.Context()))
		},
		"committed, not recorded in Temporal": func(t *testing.T, site *site, g *gate, s *Scene, task Doc) {
			g.closeTo("RespondWorkflowTaskCompleted")
			status := queueAs(s.Lab, task, "accept")
			doomed := site.replica("worker", "--temporal-address", g.address())
			require.Equal(t, "200 OK", outcome(t, s.Lab, status))
			<-g.refusals
			doomed.kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, g := newSite(t), newGate(t)
			g.Start()
			s := SceneAt(t, site.replica("api", "--command-timeout", "2m"))
			_, task := s.Ordered()
			acceptAndKill(t, site, g, s, task)

			site.replica("worker")
			Until(t, "the Task is accepted", func() bool { return s.Lab.Read(task).Status() == "accepted" })
			s.Lab.Do(task, "start")
			require.Equal(t, "requested accepted in-progress", s.Lab.Statuses(task))
			require.Len(t, s.Lab.Search("Provenance?target="+task.Ref()), 3)
		})
	}
}

func TestAnOrderIsPlacedWhileTemporalIsDownAndItsWorkflowStartsLater(t *testing.T) {
	t.Parallel()
	site, g := newSite(t), newGate(t)
	g.Start()
	g.closeTo("/")
	doomed := site.replica("both", "--temporal-address", g.address())
	s := SceneAt(t, doomed)
	require.Equal(t, "down", s.Lab.Get("/readyz").OK().Text("temporal"))
	request, task := s.Ordered()
	doomed.kill()

	s.Server = site.replica("both", "--temporal-address", g.address())
	g.open()
	Until(t, "the workflow has started", func() bool { return s.Operator().Get("/admin/orders/"+request.Ref()+"/history").Code == http.StatusOK })
	require.Equal(t, "accepted", s.Lab.At(s.Server).Do(task, "accept").Status())
}

func TestAnOrderOutlastsADatabaseThatFailsForAWhile(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("api"))
	request, task := s.Ordered()
	status, db := queueAs(s.Lab, task, "accept"), Connect(t, site.url)
	_, err := db.Exec(t.Context(), `
		CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full USING MESSAGE = NEW.body; END';
		CREATE TRIGGER fail BEFORE INSERT ON resource_versions FOR EACH ROW EXECUTE FUNCTION fail()`)
	require.NoError(t, err)
	site.replica("worker")
	Until(t, "the local activity has given up", func() bool {
		return strings.Contains(historyOf(s, request).Text("events.eventType"), "ACTIVITY_TASK_SCHEDULED")
	})
	s.Clinic.Post("Patient", Doc{"resourceType": "Patient"}).Refused(http.StatusServiceUnavailable, "Nothing was changed")

	_, err = db.Exec(t.Context(), `DROP TRIGGER fail ON resource_versions`)
	require.NoError(t, err)
	require.Equal(t, "200 OK", outcome(t, s.Lab, status))
	s.Clinic.Do(request, "revoke")
	history := finishedHistory(t, s, request)
	require.Contains(t, readable(history), "SQLSTATE 53100")
	require.NotContains(t, readable(history), s.Patient.Text("id"), "the database's own message quoted the Task")
	keepForReplay(t, "outage", history)
}

func TestOneBadCommandNeverBlocksAnOrder(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("api"))
	_, task := s.Ordered()
	status := queueAs(s.Lab, task, "reject")
	_, err := Connect(t, site.url).Exec(t.Context(), `UPDATE commands SET payload = replace(payload, '"reject"', '"no-such-operation"')`)
	require.NoError(t, err)
	site.replica("worker")
	require.Equal(t, "500 Internal Server Error", outcome(t, s.Lab, status))
	require.Equal(t, "accepted", s.Lab.Do(task, "accept").Status())
}

func TestAccessToTemporalIsNotClinicalAuthority(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered("accept")
	engine, id := dialTemporal(t), workflowID(t, shared.DatabaseURL, task)
	for _, payload := range []any{nil, "nonsense", Doc{"command": "00000000-0000-4000-8000-000000000001", "task": task["id"], "party": s.Lab.ID}} {
		require.NoError(t, engine.SignalWorkflow(t.Context(), id, "", "fail", payload))
	}
	s.Lab.Do(task, "start")
	keepForReplay(t, "stray-signals", historyOf(s, request))

	require.NoError(t, engine.TerminateWorkflow(t.Context(), id, "", "by mistake"))
	s.Lab.Do(task, "complete")
	require.Equal(t, "requested accepted in-progress completed", s.Lab.Statuses(task))
}

func TestALongRunContinuesAsNewAndLosesNoSignal(t *testing.T) {
	s := newScene(t)
	_, task := s.Ordered("accept")
	engine, id := dialTemporal(t), workflowID(t, shared.DatabaseURL, task)
	described, err := engine.DescribeWorkflowExecution(t.Context(), id, "")
	require.NoError(t, err)
	// The server suggests a new run once a history has 4 MiB, so large wake-ups get there quickly.
	ballast, notes := Doc{"task": strings.Repeat("x", 200<<10)}, 30
	Together(2, func(sender int) error {
		for i := range notes {
			if sender == 0 {
				require.NoError(t, engine.SignalWorkflow(t.Context(), id, "", "wake", ballast))
			} else {
				s.Lab.Op(task, "progress", "note", "Note "+Itoa(i)).OK()
			}
		}
		return nil
	})
	Until(t, "the first run has continued as new", func() bool {
		first, err := engine.DescribeWorkflowExecution(t.Context(), id, described.GetWorkflowExecutionInfo().GetExecution().GetRunId())
		require.NoError(t, err)
		return first.GetWorkflowExecutionInfo().GetStatus().String() == "ContinuedAsNew"
	})
	require.Len(t, s.Lab.Do(task, "start").All("note"), notes)
}
