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
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/embedded/postgres"
)

// Each file in testdata/releases is a data folder as a release left it, with orders in mid-flight: dumps of its
// three databases, a backup, and what its clients knew. go test ./e2e -run Release -args -record NAME adds one. None is ever changed.

var databases = []string{"orderloop", "temporal", "temporal_visibility"}

// memory is what the clients of a release knew when it was stopped.
type memory struct {
	Clinic, Lab, Operator [2]string
	// Tasks holds a Task in each state, Histories each one's versions, and Clocks their deadlines.
	Tasks     map[string]doc
	Histories map[string][]doc
	Clocks    map[string]map[string]string
	// Queued is the path of a command that no worker has seen. Subscription has events that were never delivered.
	Queued       string
	Subscription doc
}

const releaseConfig = "policies: [{name: quick, match: {priority: urgent}, deadlines: {accept: [{after: 30s, do: escalate}]}}]"

func TestRecordARelease(t *testing.T) {
	path := filepath.Join("testdata", "releases", *recordAs+".zip")
	if _, err := os.Stat(path); *recordAs == "" || err == nil {
		t.Skip("runs only with -record and a new name")
	}
	data, receiver := t.TempDir(), listen(t, nil)
	s := sceneAt(t, private(t, data, "--config", writeFile(t, releaseConfig)))
	s.server.register(s.lab, receiver.URL, nil)
	m := memory{
		Clinic: [2]string{s.clinic.id, s.clinic.token}, Lab: [2]string{s.lab.id, s.lab.token}, Operator: [2]string{"", s.server.operatorToken},
		Tasks: map[string]doc{}, Histories: map[string][]doc{}, Clocks: map[string]map[string]string{},
		Subscription: s.lab.create(doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?status=on-hold", "channel": doc{
			"type": "rest-hook", "endpoint": receiver.URL, "payload": "application/fhir+json",
		}}),
	}
	_, first := s.ordered("accept", "start", "hold", "resume", "complete")
	receiver.await("PUT", 1)
	conn := connect(t, s.server.DatabaseURL)
	until(t, "its turn is over", func() bool { return !column[bool](t, conn, `SELECT owed FROM channels`)[0] })
	s.operator().call(http.MethodPut, "/admin/parties/"+s.lab.id, doc{"name": "lab"}).ok() // With no endpoints, no later test can call this port.
	for _, steps := range []string{"", "accept", "accept start", "accept start hold", "accept start complete", "accept start +request-cancel"} {
		_, task := s.ordered(strings.Fields(strings.TrimSuffix(steps, "+request-cancel"))...)
		if m.Tasks[steps] = task; strings.Contains(steps, "+") {
			s.clinic.op(task, "request-cancel").is(http.StatusCreated)
		}
	}
	_, m.Tasks["queued"] = s.ordered()
	m.Tasks["closed"] = first
	recordResults(s, m)
	s.clinic.post(first.text("focus.reference")+"/$complete", nil).ok()
	until(t, "the Subscription has stopped", func() bool { return column[bool](t, conn, `SELECT stopped AND NOT owed FROM channels`)[0] })
	channel := "channel/" + column[string](t, conn, `SELECT id::text FROM channels`)[0]
	keepForReplay(t, "channel", s.operator().get("/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(channel) + "/history").ok().docs("history")[0])
	for name, task := range m.Tasks {
		m.Histories[name] = s.clinic.get(task.ref() + "/_history").ok().resources()
	}
	m.Clocks["accept"] = s.clinic.clock(m.Tasks["accept"])
	_, m.Tasks["urgent"] = s.place(s.request("priority", "urgent"))
	until(t, "all workflows have begun", func() bool { return len(column[bool](t, conn, `SELECT owed FROM orders WHERE owed`)) == 0 })
	s.server.interrupt()

	server, down := startPostgres(t, data), newGate(t)
	down.closeTo("/")
	down.Start()
	api := start(t, command("serve", "--role", "api", "--listen", "127.0.0.1:0", "--data", data, "--database-url", server.URL("orderloop"),
		"--temporal-address", down.address()), data)
	m.Queued = strings.TrimPrefix(s.lab.at(api).with("Prefer", "respond-async").op(m.Tasks["queued"], "accept").header.Get("Content-Location"), api.URL)
	api.interrupt()
	succeeds(t, "backup", filepath.Join(data, "backup.zip"), "--data", data, "--database-url", server.URL("orderloop"))
	files := map[string][]byte{
		"memory.json": must(json.Marshal(m)), "backup.zip": readFile(t, filepath.Join(data, "backup.zip")),
		"secret.key": readFile(t, filepath.Join(data, "secret.key")), "operator.token": readFile(t, filepath.Join(data, "operator.token")),
	}
	for _, name := range databases {
		dump := must(exec.CommandContext(t.Context(), "pg_dump", "--inserts", "--no-owner", server.URL(name)).Output())
		files[name+".sql"] = regexp.MustCompile(`(?m)^\\(un)?restrict .*$`).ReplaceAll(dump, nil)
	}
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o750))
	file := must(os.Create(path))
	archive := zip.NewWriter(file)
	for name, content := range files {
		must(must(archive.Create(name)).Write(content))
	}
	require.NoError(t, archive.Close())
	require.NoError(t, file.Close())
}

// recordResults adds orders with results: one closed on a critical value, one corrected after it was closed, and one whose result is not final.
func recordResults(s *scene, m memory) {
	for name, status := range map[string]string{"closed critical": "final", "closed corrected": "final", "preliminary": "preliminary"} {
		request, task := s.ordered("accept", "start")
		potassium := s.lab.create(doc{
			"resourceType": "Observation", "status": status, "code": words("Potassium"), "subject": refTo(s.patient), "valueQuantity": doc{"value": 4.1},
		})
		if name == "closed critical" {
			s.lab.put(potassium.with("valueQuantity", doc{"value": 7.4}, "interpretation", list{coded(systemInterpretation, "HH")})).ok()
		}
		report := s.lab.create(s.report("status", status, "result", list{refTo(potassium)}))
		m.Tasks[name] = s.lab.op(task, "complete", "output", refTo(report)).ok()
		if status == "final" {
			s.clinic.do(request, "complete")
		}
		if name == "closed corrected" {
			s.lab.put(report.with("status", "corrected", "conclusion", "Haemolysed")).ok()
		}
	}
}

const systemInterpretation = "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation"

// startPostgres runs a data folder's PostgreSQL alone.
func startPostgres(t *testing.T, data string) *postgres.Server {
	dir := datadir.Dir(data)
	if must(dir.ReadSecret("postgres.password")) == "" {
		require.NoError(t, dir.WriteSecret("postgres.password", unique("password")))
	}
	server := must(postgres.Start(t.Context(), postgres.Config{
		Dir: dir.Path("postgres"), Password: must(dir.ReadSecret("postgres.password")), Log: must(dir.OpenLog("postgres.log")),
		Binaries: postgres.Binaries{Search: postgres.Installed(), NoDownload: true},
	}))
	t.Cleanup(server.Stop)
	return server
}

func TestWhatEachReleaseStoredOpensAndFinishes(t *testing.T) {
	paths := must(filepath.Glob("testdata/releases/*.zip"))
	require.NotEmpty(t, paths)
	for _, path := range paths {
		release := must(zip.OpenReader(path))
		t.Cleanup(func() { _ = release.Close() })
		file := func(name string) string { return string(must(fs.ReadFile(release, name))) }
		t.Run(filepath.Base(path)+"/data folder", func(t *testing.T) {
			t.Parallel()
			data := t.TempDir()
			server := startPostgres(t, data)
			for _, name := range databases {
				require.NoError(t, server.EnsureDatabase(t.Context(), name))
				conn := connect(t, server.URL(name))
				must(conn.Exec(t.Context(), file(name+".sql")+"; COMMENT ON DATABASE "+name+" IS 'ready'"))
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

func carryOn(t *testing.T, at *server, remembered string, sameRuns bool) {
	var m memory
	decoder := json.NewDecoder(strings.NewReader(remembered))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&m))
	as := func(who [2]string) *party { return &party{t: t, id: who[0], token: who[1], url: at.URL} }
	clinic, lab, operator, receiver := as(m.Clinic), as(m.Lab), as(m.Operator), listen(t, nil)
	for name, versions := range m.Histories {
		now := clinic.get(m.Tasks[name].ref() + "/_history").ok().resources()
		require.Equal(t, versions, now[len(now)-len(versions):], name)
		require.NotEmpty(t, operator.search("AuditEvent?entity="+m.Tasks[name].ref()))
	}
	require.Equal(t, m.Clocks["accept"]["due"], clinic.clock(m.Tasks["accept"])["due"])
	await(t, clinic, escalationOf(m.Tasks["urgent"]))
	until(t, "the queued command is applied", func() bool { return lab.get(m.Queued).code == http.StatusOK })

	at.register(lab, receiver.URL, nil)
	lab.put(m.Subscription.with("channel", m.Subscription.docs("channel")[0].with("endpoint", receiver.URL))).ok()
	require.Equal(t, m.Tasks["accept start hold"].ref(), parse(t, receiver.await("PUT", 1)[0].body).ref())

	lab.do(lab.only("Task?code=abort"), "reject")
	for name, rest := range map[string]string{
		"": "accept start complete", "urgent": "accept start complete", "accept": "start complete", "queued": "start complete", "accept start": "complete",
		"accept start hold": "resume complete", "accept start complete": "", "accept start +request-cancel": "complete",
	} {
		task := lab.do(m.Tasks[name], strings.Fields(rest)...)
		clinic.post(task.text("focus.reference")+"/$complete", nil).ok()
	}
	if task := m.Tasks["preliminary"]; task != nil {
		report := lab.get(task.text("output.valueReference.reference")).ok()
		lab.put(lab.get(report.text("result.reference")).ok().with("status", "final")).ok()
		lab.put(report.with("status", "final")).ok()
		clinic.post(task.text("focus.reference")+"/$complete", nil).ok()
	}
	require.Empty(t, clinic.worklist(""))
	if sameRuns {
		history := operator.get("/admin/orders/" + m.Tasks["accept start"].ref() + "/history").ok()
		require.Equal(t, "accept,start,complete,complete", strings.ReplaceAll(history.text("events.workflowExecutionSignaledEventAttributes.signalName"), "wake,", ""),
			"the run that the release began is the one that ended")
	}
	require.NotContains(t, at.said(), "nondeterministic")
	require.Contains(t, succeeds(t, "verify", "--data", string(at.data)), "All is well")
}
