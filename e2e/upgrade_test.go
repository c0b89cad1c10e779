package e2e

import (
	"archive/zip"
	"encoding/json"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/embedded/postgres"
	"github.com/orderloop/orderloop/internal/pgtest"
)

// Each file in testdata/releases is a data folder as a release left it, with orders in mid-flight: dumps of its
// three databases, a backup, and what its clients knew. go test ./e2e -run Release -args -record NAME adds one. None is ever changed.

var databases = []string{"orderloop", "temporal", "temporal_visibility"}

// memory is what the clients of a release knew when it was stopped.
type memory struct {
	Clinic, Lab, Operator [2]string
	// Tasks holds a Task in each state, Histories each one's versions, and Clocks their deadlines.
	Tasks     map[string]Doc
	Histories map[string][]Doc
	Clocks    map[string]map[string]string
	// Queued is the path of a command that no worker has seen. Subscription has events that were never delivered.
	Queued       string
	Subscription Doc
}

const releaseConfig = "policies: [{name: quick, match: {priority: urgent}, deadlines: {accept: [{after: 30s, do: escalate}]}}]"

func TestRecordARelease(t *testing.T) {
	path := filepath.Join("testdata", "releases", *recordAs+".zip")
	if _, err := os.Stat(path); *recordAs == "" || err == nil {
		t.Skip("runs only with -record and a new name")
	}
	data, receiver := t.TempDir(), Listen(t, nil)
	s := SceneAt(t, private(t, data, "--config", writeFile(t, releaseConfig)))
	s.Server.Register(s.Lab, receiver.URL, nil)
	m := memory{
		Clinic: [2]string{s.Clinic.ID, s.Clinic.Token}, Lab: [2]string{s.Lab.ID, s.Lab.Token}, Operator: [2]string{"", s.Server.Self().OperatorToken},
		Tasks: map[string]Doc{}, Histories: map[string][]Doc{}, Clocks: map[string]map[string]string{},
		Subscription: s.Lab.Create(Doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?status=on-hold", "channel": Doc{
			"type": "rest-hook", "endpoint": receiver.URL, "payload": "application/fhir+json",
		}}),
	}
	_, first := s.Ordered("accept", "start", "hold", "resume", "complete")
	receiver.Await("PUT", 1)
	conn := Connect(t, s.Server.Self().DatabaseURL)
	Until(t, "its sync cycle is over", func() bool { return !column[bool](t, conn, `SELECT owed FROM channels`)[0] })
	s.Operator().Call(http.MethodPut, "/admin/parties/"+s.Lab.ID, Doc{"name": "lab"}).OK() // With no endpoints, no later test can call this port.
	for _, steps := range []string{"", "accept", "accept start", "accept start hold", "accept start complete", "accept start +request-cancel"} {
		_, task := s.Ordered(strings.Fields(strings.TrimSuffix(steps, "+request-cancel"))...)
		if m.Tasks[steps] = task; strings.Contains(steps, "+") {
			s.Clinic.Op(task, "request-cancel").Is(http.StatusCreated)
		}
	}
	_, m.Tasks["queued"] = s.Ordered()
	m.Tasks["closed"] = first
	recordResults(s, m)
	s.Clinic.Post(first.Text("focus.reference")+"/$complete", nil).OK()
	Until(t, "the Subscription has stopped", func() bool { return column[bool](t, conn, `SELECT stopped AND NOT owed FROM channels`)[0] })
	channel := "channel/" + column[string](t, conn, `SELECT id::text FROM channels`)[0]
	keepForReplay(t, "channel", s.Operator().Get("/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(channel) + "/history").OK().Docs("history")[0])
	for name, task := range m.Tasks {
		m.Histories[name] = s.Clinic.Get(task.Ref() + "/_history").OK().Resources()
	}
	m.Clocks["accept"] = s.Clinic.Clock(m.Tasks["accept"])
	_, m.Tasks["urgent"] = s.Place(s.Request("priority", "urgent"))
	Until(t, "all workflows have begun", func() bool { return len(column[bool](t, conn, `SELECT owed FROM orders WHERE owed`)) == 0 })
	serverOf(s).interrupt()

	server, down := startPostgres(t, data), newGate(t)
	down.closeTo("/")
	down.Start()
	api := start(t, command("serve", "--role", "api", "--listen", "127.0.0.1:0", "--data", data, "--database-url", server.URL("orderloop"),
		"--temporal-address", down.address()), data)
	m.Queued = strings.TrimPrefix(s.Lab.At(api).With("Prefer", "respond-async").Op(m.Tasks["queued"], "accept").Header.Get("Content-Location"), api.URL)
	api.interrupt()
	succeeds(t, "backup", filepath.Join(data, "backup.zip"), "--data", data, "--database-url", server.URL("orderloop"))
	files := map[string][]byte{
		"memory.json": Must(json.Marshal(m)), "backup.zip": ReadFile(t, filepath.Join(data, "backup.zip")),
		"secret.key": ReadFile(t, filepath.Join(data, "secret.key")), "operator.token": ReadFile(t, filepath.Join(data, "operator.token")),
	}
	for _, name := range databases {
		dump := Must(exec.CommandContext(t.Context(), "pg_dump", "--inserts", "--no-owner", server.URL(name)).Output())
		files[name+".sql"] = regexp.MustCompile(`(?m)^\\(un)?restrict .*$`).ReplaceAll(dump, nil)
	}
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o750))
	file := Must(os.Create(path))
	archive := zip.NewWriter(file)
	for name, content := range files {
		Must(Must(archive.Create(name)).Write(content))
	}
	require.NoError(t, archive.Close())
	require.NoError(t, file.Close())
}

// recordResults adds orders with results: one closed on a critical value, one corrected after it was closed, and one whose result is not final.
func recordResults(s *Scene, m memory) {
	for name, status := range map[string]string{"closed critical": "final", "closed corrected": "final", "preliminary": "preliminary"} {
		request, task := s.Ordered("accept", "start")
		potassium := s.Lab.Create(Doc{
			"resourceType": "Observation", "status": status, "code": Words("Potassium"), "subject": RefTo(s.Patient), "valueQuantity": Doc{"value": 4.1},
		})
		if name == "closed critical" {
			s.Lab.Put(potassium.With("valueQuantity", Doc{"value": 7.4}, "interpretation", List{Coded(SystemInterpretation, "HH")})).OK()
		}
		report := s.Lab.Create(s.Report("status", status, "result", List{RefTo(potassium)}))
		m.Tasks[name] = s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
		if status == "final" {
			s.Clinic.Do(request, "complete")
		}
		if name == "closed corrected" {
			s.Lab.Put(report.With("status", "corrected", "conclusion", "Haemolysed")).OK()
		}
	}
}

// startPostgres runs a data folder's PostgreSQL alone.
func startPostgres(t *testing.T, data string) *postgres.Server {
	dir := datadir.Dir(data)
	if Must(dir.ReadSecret("postgres.password")) == "" {
		require.NoError(t, dir.WriteSecret("postgres.password", Unique("password")))
	}
	server := Must(postgres.Start(t.Context(), postgres.Config{
		Dir: dir.Path("postgres"), Password: Must(dir.ReadSecret("postgres.password")), Log: Must(dir.OpenLog("postgres.log")),
		Binaries: pgtest.Binaries(),
	}))
	t.Cleanup(server.Stop)
	return server
}

func TestWhatEachReleaseStoredOpensAndFinishes(t *testing.T) {
	paths := Must(filepath.Glob("testdata/releases/*.zip"))
	require.NotEmpty(t, paths)
	for _, path := range paths {
		release := Must(zip.OpenReader(path))
		t.Cleanup(func() { _ = release.Close() })
		file := func(name string) string { return string(Must(fs.ReadFile(release, name))) }
		t.Run(filepath.Base(path)+"/data folder", func(t *testing.T) {
			t.Parallel()
			data := t.TempDir()
			server := startPostgres(t, data)
			for _, name := range databases {
				require.NoError(t, server.EnsureDatabase(t.Context(), name))
				conn := Connect(t, server.URL(name))
				Must(conn.Exec(t.Context(), file(name+".sql")+"; COMMENT ON DATABASE "+name+" IS 'ready'"))
			}
			server.Stop()
			for _, name := range []string{"secret.key", "operator.token"} {
				require.NoError(t, os.WriteFile(filepath.Join(data, name), []byte(file(name)), 0o600))
			}
			carryOn(t, private(t, data), file("memory.json"), true)
		})
		t.Run(filepath.Base(path)+"/backup", func(t *testing.T) {
			t.Parallel()
			data := t.TempDir()
			succeeds(t, "restore", writeFile(t, file("backup.zip")), "--data", data, "--no-download")
			carryOn(t, private(t, data), file("memory.json"), false)
		})
	}
}

// checkUpgradedLists looks at the orders of a release before anything has changed them.
func checkUpgradedLists(t *testing.T, m memory, clinic, lab *Party) {
	page := func(name string) string { return clinic.Worklist("identifier=" + m.Tasks[name].Ref())[0] }
	require.Subset(t, lab.Worklist("view=ours"), []string{page(""), page("accept"), page("accept start")})
	require.Contains(t, clinic.Worklist("view=ours"), page("accept start complete"))
	require.NotContains(t, clinic.Worklist("view=ours"), page("accept"))
	all := clinic.Worklist("show=all")
	require.Equal(t, all, clinic.Worklist("q="+Secret), "every order is found by its patient's name")

	placed := clinic.Post("$fulfill", RequestOf("ServiceRequest", clinic.Search("Patient")[0]).
		With("performer", List{Ref(lab.Org())})).Is(http.StatusCreated)
	clinic.Do(placed.Resources()[0], "revoke")
	numbers := regexp.MustCompile(`\b100-\d{4}\b`).FindAllString(clinic.Page("/console?show=all", http.StatusOK), -1)
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(numbers))), len(all)+1, "each has a number of its own, and so has a new one")
	require.Equal(t, []string{page("closed")}, lab.Worklist("q=100-0015"), "the first order has the first number")
}

func carryOn(t *testing.T, at *server, remembered string, sameRuns bool) {
	var m memory
	decoder := json.NewDecoder(strings.NewReader(remembered))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&m))
	as := func(who [2]string) *Party { return &Party{T: t, ID: who[0], Token: who[1], URL: at.URL} }
	clinic, lab, operator, receiver := as(m.Clinic), as(m.Lab), as(m.Operator), Listen(t, nil)
	for name, versions := range m.Histories {
		now := clinic.Get(m.Tasks[name].Ref() + "/_history").OK().Resources()
		require.Equal(t, versions, now[len(now)-len(versions):], name)
		require.NotEmpty(t, operator.Search("AuditEvent?entity="+m.Tasks[name].Ref()))
	}
	require.Equal(t, m.Clocks["accept"]["due"], clinic.Clock(m.Tasks["accept"])["due"])
	checkUpgradedLists(t, m, clinic, lab)
	Await(t, clinic, EscalationOf(m.Tasks["urgent"]))
	Until(t, "the queued command is applied", func() bool { return lab.Get(m.Queued).Code == http.StatusOK })

	at.Register(lab, receiver.URL, nil)
	lab.Put(m.Subscription.With("channel", m.Subscription.Docs("channel")[0].With("endpoint", receiver.URL))).OK()
	require.Equal(t, m.Tasks["accept start hold"].Ref(), Parse(t, receiver.Await("PUT", 1)[0].Body).Ref())

	lab.Do(lab.Only("Task?code=abort"), "reject")
	for name, rest := range map[string]string{
		"": "accept start complete", "urgent": "accept start complete", "accept": "start complete", "queued": "start complete", "accept start": "complete",
		"accept start hold": "resume complete", "accept start complete": "", "accept start +request-cancel": "complete",
	} {
		task := lab.Do(m.Tasks[name], strings.Fields(rest)...)
		clinic.Post(task.Text("focus.reference")+"/$complete", nil).OK()
	}
	if task := m.Tasks["preliminary"]; task != nil {
		report := lab.Get(task.Text("output.valueReference.reference")).OK()
		lab.Put(lab.Get(report.Text("result.reference")).OK().With("status", "final")).OK()
		lab.Put(report.With("status", "final")).OK()
		clinic.Post(task.Text("focus.reference")+"/$complete", nil).OK()
	}
	require.Empty(t, clinic.Worklist(""))
	require.Empty(t, operator.Unmatched())
	for _, notice := range operator.Get("Communication?_count=1000").OK().Texts("entry.resource.category.coding.code") {
		require.Contains(t, []string{"reminder", "late-output", "cancellation-refused"}, notice, "an upgrade tells nobody anything")
	}
	require.Empty(t, clinic.Search("Task?code=review"), "an upgrade raises no review on an order that was closed")
	if task := m.Tasks["closed critical"]; task != nil {
		potassium := lab.Get(lab.Get(task.Text("output.valueReference.reference")).OK().Text("result.reference")).OK()
		potassium = lab.Put(potassium.With("note", List{Words("Telephoned")})).OK()
		require.Empty(t, clinic.Search("Task?code=review"), "nor does a version that changes nothing")
		lab.Put(potassium.With("valueQuantity", Doc{"value": 7.9})).OK()
		clinic.Do(clinic.Only(ReviewOf(task)), "acknowledge")
	}
	if sameRuns {
		history := operator.Get("/admin/orders/" + m.Tasks["accept start"].Ref() + "/history").OK()
		require.Equal(t, "accept,start,complete,complete", strings.ReplaceAll(history.Text("events.workflowExecutionSignaledEventAttributes.signalName"), "wake,", ""),
			"the run that the release began is the one that ended")
	}
	require.NotContains(t, at.said(), "nondeterministic")
	require.Contains(t, succeeds(t, "verify", "--data", string(at.data)), "All is well")
}
