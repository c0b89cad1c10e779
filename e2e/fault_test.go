package e2e

import (
	"encoding/pem"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	temporal "go.temporal.io/sdk/client"
)

// queue sends an action with Prefer: respond-async, and returns its status URL's path.
func (p *party) queue(resource doc, action string) string {
	p.t.Helper()
	answer := p.with("Prefer", "respond-async").op(resource, action)
	answer.is(http.StatusAccepted)
	return strings.TrimPrefix(answer.header.Get("Content-Location"), p.url)
}

// outcome waits for a queued command, and returns its own status.
func outcome(t *testing.T, p *party, status string) string {
	t.Helper()
	until(t, "the command has an outcome", func() bool { return p.get(status).code != http.StatusAccepted })
	return p.get(status).ok().text("entry.response.status")
}

func workflowID(t *testing.T, databaseURL string, resource doc) (id string) {
	t.Helper()
	require.NoError(t, connect(t, databaseURL).QueryRow(t.Context(),
		`SELECT 'order/' || order_id FROM resources WHERE type || '/' || id = $1`, resource.ref()).Scan(&id))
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
	replicas := together(3, func(i int) *server { return site.replica([]string{"api", "api", "worker"}[i]) })
	s := sceneAt(t, replicas[0])
	require.Equal(t, replicas[0].operatorToken, replicas[1].operatorToken)
	until(t, "the worker is ready", func() bool { return s.clinic.at(replicas[2]).get("/readyz").code == http.StatusOK })
	s.clinic.at(replicas[2]).get("Task").refused(http.StatusNotFound)

	_, task := s.ordered("accept")
	require.Equal(t, "completed", s.lab.at(replicas[1]).do(task, "start", "complete").status())

	patient, order := syntheticPatient().with("identifier", list{identifier("1")}), s.request("identifier", list{identifier("1")})
	for path, body := range map[string]doc{"Patient": patient, "$fulfill": order} {
		answers := together(16, func(i int) *response {
			return s.clinic.at(replicas[i%2]).with("If-None-Exist", "identifier=urn:test|1").post(path, body)
		})
		require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, tally(answers), path)
	}
}

func TestTemporalOverTLSWithAnAPIKey(t *testing.T) {
	t.Parallel()
	g, site := newGate(t), newSite(t)
	g.apiKey, g.EnableHTTP2 = unique("key"), true
	g.StartTLS()
	ca := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: g.Certificate().Raw})))
	secured := site.command("both", "--temporal-address", g.address(), "--temporal-tls-ca", ca)
	secured.Env = append(secured.Env, "ORDERLOOP_TEMPORAL_API_KEY="+g.apiKey)
	_, task := sceneAt(t, start(t, secured, site.folder)).ordered("accept")
	require.Equal(t, "accepted", task.status())

	output, err := site.command("worker", "--temporal-address", g.address(), "--temporal-tls-ca", ca, "--temporal-api-key", "wrong").CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(output), "refused by the gate")
}

func TestACommandThatTimesOutIsWithdrawnAndNeverApplied(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	api := site.replica("api")
	s := sceneAt(t, api)
	request, task := s.ordered()
	keyed := s.lab.with("Idempotency-Key", "one")
	answer := keyed.at(site.replica("api", "--command-timeout", "3s")).op(task, "reject")
	answer.refused(http.StatusServiceUnavailable, "never will be")
	require.NotEmpty(t, answer.header.Get("Retry-After"))

	site.replica("worker")
	require.Equal(t, "accepted", keyed.op(task, "accept").ok().status(), "the key is free again")
	require.Equal(t, "requested accepted", s.lab.statuses(task))
	require.Contains(t, signals(s.history(request)), "reject", "its signal did arrive, and did nothing")
}

func TestACommandWhoseSenderDiedWaitingExpires(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s, doomed := sceneAt(t, site.replica("api")), site.replica("api", "--command-timeout", "4s")
	_, task := s.ordered()
	db := connect(t, site.url)
	pending := func(condition string) func() bool {
		return func() (found bool) {
			require.NoError(t, db.QueryRow(t.Context(), `SELECT EXISTS (SELECT FROM commands WHERE state = 'pending' AND `+condition+`)`).Scan(&found))
			return found
		}
	}
	go func() { _, _ = s.lab.at(doomed).try(http.MethodPost, task.ref()+"/$reject", nil) }()
	until(t, "the command is stored", pending("true"))
	doomed.kill()
	until(t, "the command has expired", pending("expires < now()"))

	site.replica("worker")
	s.lab.do(task, "accept")
	require.Equal(t, "requested accepted", s.lab.statuses(task))
}

func TestQueuedCommandsAreAppliedInOrderAndMayStillBeRefused(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("api"))
	_, task := s.ordered()
	first, second := s.clinic.queue(task, "cancel"), s.lab.queue(task, "accept")
	s.lab.get(second).is(http.StatusAccepted)
	s.clinic.get(second).refused(http.StatusNotFound)
	s.lab.with("Prefer", "respond-async").op(task, "complete").refused(http.StatusConflict)

	site.replica("worker")
	require.Equal(t, "200 OK", outcome(t, s.clinic, first))
	require.Equal(t, "409 Conflict", outcome(t, s.lab, second))
}

func TestAKillBetweenAnyTwoStepsLosesNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	// Each case acknowledges the acceptance of a Task, and kills a process at one point on its way.
	for name, acceptAndKill := range map[string]func(t *testing.T, site *site, g *gate, s *scene, task doc){
		"stored, not signalled": func(_ *testing.T, site *site, g *gate, s *scene, task doc) {
			g.closeTo("Signal")
			doomed := site.replica("api", "--temporal-address", g.address())
			s.lab.at(doomed).queue(task, "accept")
			doomed.kill()
		},
		"signalled, not applied": func(_ *testing.T, site *site, _ *gate, s *scene, task doc) {
			doomed := site.replica("api")
			s.lab.at(doomed).queue(task, "accept")
			doomed.kill()
		},
		"being applied": func(t *testing.T, site *site, _ *gate, s *scene, task doc) {
			s.lab.queue(task, "accept")
			blocker, err := connect(t, site.url).Begin(t.Context())
			require.NoError(t, err)
			_, err = blocker.Exec(t.Context(), `LOCK TABLE resource_values`) // By then the Task's row has been written.
			require.NoError(t, err)
			doomed := site.replica("worker")
			awaitLockWaiter(t, connect(t, site.url))
			doomed.kill()
			require.NoError(t, blocker.Rollback(t.Context()))
		},
		"committed, not recorded in Temporal": func(t *testing.T, site *site, g *gate, s *scene, task doc) {
			g.closeTo("RespondWorkflowTaskCompleted")
			status := s.lab.queue(task, "accept")
			doomed := site.replica("worker", "--temporal-address", g.address())
			require.Equal(t, "200 OK", outcome(t, s.lab, status))
			<-g.refusals
			doomed.kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, g := newSite(t), newGate(t)
			g.Start()
			s := sceneAt(t, site.replica("api", "--command-timeout", "2m"))
			_, task := s.ordered()
			acceptAndKill(t, site, g, s, task)

			site.replica("worker")
			until(t, "the Task is accepted", func() bool { return s.lab.read(task).status() == "accepted" })
			s.lab.do(task, "start")
			require.Equal(t, "requested accepted in-progress", s.lab.statuses(task))
			require.Len(t, s.lab.search("Provenance?target="+task.ref()), 3)
		})
	}
}

func TestAnOrderIsPlacedWhileTemporalIsDownAndItsWorkflowStartsLater(t *testing.T) {
	t.Parallel()
	site, g := newSite(t), newGate(t)
	g.Start()
	g.closeTo("/")
	doomed := site.replica("both", "--temporal-address", g.address())
	s := sceneAt(t, doomed)
	require.Equal(t, "down", s.lab.get("/readyz").ok().text("temporal"))
	request, task := s.ordered()
	doomed.kill()

	s.server = site.replica("both", "--temporal-address", g.address())
	g.open()
	until(t, "the workflow has started", func() bool { return s.operator().get("/admin/orders/"+request.ref()+"/history").code == http.StatusOK })
	require.Equal(t, "accepted", s.lab.at(s.server).do(task, "accept").status())
}

func TestAnOrderOutlastsADatabaseThatFailsForAWhile(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("api"))
	request, task := s.ordered()
	status, db := s.lab.queue(task, "accept"), connect(t, site.url)
	_, err := db.Exec(t.Context(), `
		CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full USING MESSAGE = NEW.body; END';
		CREATE TRIGGER fail BEFORE INSERT ON resource_versions FOR EACH ROW EXECUTE FUNCTION fail()`)
	require.NoError(t, err)
	site.replica("worker")
	until(t, "the local activity has given up", func() bool {
		return strings.Contains(s.history(request).text("events.eventType"), "ACTIVITY_TASK_SCHEDULED")
	})
	s.clinic.post("Patient", doc{"resourceType": "Patient"}).refused(http.StatusServiceUnavailable, "Nothing was changed")

	_, err = db.Exec(t.Context(), `DROP TRIGGER fail ON resource_versions`)
	require.NoError(t, err)
	require.Equal(t, "200 OK", outcome(t, s.lab, status))
	s.clinic.do(request, "revoke")
	history := finishedHistory(t, s, request)
	require.Contains(t, readable(history), "SQLSTATE 53100")
	require.NotContains(t, readable(history), s.patient.text("id"), "the database's own message quoted the Task")
	keepForReplay(t, "outage", history)
}

func TestOneBadCommandNeverBlocksAnOrder(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("api"))
	_, task := s.ordered()
	status := s.lab.queue(task, "reject")
	_, err := connect(t, site.url).Exec(t.Context(), `UPDATE commands SET payload = replace(payload, '"reject"', '"no-such-operation"')`)
	require.NoError(t, err)
	site.replica("worker")
	require.Equal(t, "500 Internal Server Error", outcome(t, s.lab, status))
	require.Equal(t, "accepted", s.lab.do(task, "accept").status())
}

func TestAccessToTemporalIsNotClinicalAuthority(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	engine, id := dialTemporal(t), workflowID(t, shared.DatabaseURL, task)
	for _, payload := range []any{nil, "nonsense", doc{"command": "00000000-0000-4000-8000-000000000001", "task": task["id"], "party": s.lab.id}} {
		require.NoError(t, engine.SignalWorkflow(t.Context(), id, "", "fail", payload))
	}
	s.lab.do(task, "start")
	keepForReplay(t, "stray-signals", s.history(request))

	require.NoError(t, engine.TerminateWorkflow(t.Context(), id, "", "by mistake"))
	s.lab.do(task, "complete")
	require.Equal(t, "requested accepted in-progress completed", s.lab.statuses(task))
}

func TestALongRunContinuesAsNewAndLosesNoSignal(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept")
	engine, id := dialTemporal(t), workflowID(t, shared.DatabaseURL, task)
	described, err := engine.DescribeWorkflowExecution(t.Context(), id, "")
	require.NoError(t, err)
	// The server suggests a new run once a history has 4 MiB, so large wake-ups get there quickly.
	ballast, notes := doc{"task": strings.Repeat("x", 200<<10)}, 30
	together(2, func(sender int) error {
		for i := range notes {
			if sender == 0 {
				require.NoError(t, engine.SignalWorkflow(t.Context(), id, "", "wake", ballast))
			} else {
				s.lab.op(task, "progress", "note", "Note "+itoa(i)).ok()
			}
		}
		return nil
	})
	until(t, "the first run has continued as new", func() bool {
		first, err := engine.DescribeWorkflowExecution(t.Context(), id, described.GetWorkflowExecutionInfo().GetExecution().GetRunId())
		require.NoError(t, err)
		return first.GetWorkflowExecutionInfo().GetStatus().String() == "ContinuedAsNew"
	})
	require.Len(t, s.lab.do(task, "start").all("note"), notes)
}
