package e2e

import (
	"archive/zip"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func succeeds(t testing.TB, args ...string) string {
	t.Helper()
	output, err := command(args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

func column[T any](t testing.TB, conn *pgx.Conn, sql string, args ...any) []T {
	t.Helper()
	values, err := pgx.CollectRows(Must(conn.Query(t.Context(), sql, args...)), pgx.RowTo[T])
	require.NoError(t, err)
	return values
}

func (s *site) flags() []string {
	return []string{"--data", s.folder, "--database-url", s.url, "--temporal-address", shared.TemporalAddress, "--temporal-task-queue", s.name}
}

func movesTo(s *Scene, at *server) {
	s.Server, s.Clinic, s.Lab = at, s.Clinic.At(at), s.Lab.At(at)
}

func TestReplicasThatStartTogetherMigrateOnce(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	for _, output := range Together(4, func(int) string { return succeeds(t, "migrate", "--database-url", site.url) }) {
		require.Contains(t, output, "up to date")
	}
	conn := Connect(t, site.url)
	require.Empty(t, column[int](t, conn, `SELECT version_id FROM goose_db_version GROUP BY 1 HAVING count(*) > 1`))
	Must(conn.Exec(t.Context(), `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, true)`))
	require.Contains(t, fails(t, "migrate", "--database-url", site.url), "run a newer Orderloop")
}

func TestVerifyFindsWhatIsWrongAndRepairMendsIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	worker, s := site.replica("worker"), SceneAt(t, site.replica("api"))
	_, lost := s.Ordered("accept")
	_, waiting := s.Ordered("accept")
	verify := append([]string{"verify"}, site.flags()...)
	require.Contains(t, succeeds(t, verify...), "Checked 2 open orders. All is well.")
	require.Contains(t, fails(t, append(verify, "--temporal-task-queue", "another")...), site.name)

	require.NoError(t, dialTemporal(t).TerminateWorkflow(t.Context(), workflowID(t, site.url, lost), "", "a slip"))
	require.Contains(t, fails(t, verify...), strings.TrimPrefix(workflowID(t, site.url, lost), "order/")+" has no running workflow")
	require.Contains(t, succeeds(t, append(verify, "--repair")...), "sent 1 signals")
	succeeds(t, verify...)

	worker.interrupt()
	s.Lab.With("Prefer", "respond-async").Op(waiting, "start").Is(http.StatusAccepted)
	require.Contains(t, fails(t, append(verify, "--patience", "0s")...), "still queued")

	Must(Connect(t, site.url).Exec(t.Context(), `DELETE FROM resource_versions WHERE version = 1 AND key = (SELECT key FROM resources WHERE id = $1)`, lost.Text("id")))
	require.Regexp(t, `(?s)`+lost.Ref()+` is at version 2 but has 1 stored.*need a backup`, fails(t, append(verify, "--repair")...))
}

func TestSettledCommandsAndDeliveredEventsArePruned(t *testing.T) {
	t.Parallel()
	site, receiver := newSite(t), Listen(t, nil)
	s := SceneAt(t, site.replica("both"))
	s.Server.Register(s.Lab, receiver.URL, nil)
	s.Lab.Create(Doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task", "channel": Doc{"type": "rest-hook", "endpoint": receiver.URL}})
	_, task := s.Ordered("accept")
	conn := Connect(t, site.url)
	Until(t, "two events are delivered", func() bool { return column[int](t, conn, `SELECT delivered FROM channels`)[0] == 2 })
	receiver.AnswerWith(http.StatusBadGateway)
	s.Lab.With("Idempotency-Key", "kept").Do(task, "start")
	serverOf(s).interrupt()

	Must(conn.Exec(t.Context(), `UPDATE events SET at = at - interval '31 days' WHERE number <> 2; UPDATE commands SET forget_at = forget_at - interval '1 day'`))
	site.replica("worker")
	Until(t, "the old event is gone", func() bool { return len(column[int](t, conn, `SELECT number FROM events`)) < 3 })
	require.Equal(t, []int{2, 3}, column[int](t, conn, `SELECT number FROM events ORDER BY 1`), "the recent one, and the one that is not delivered")
	require.Equal(t, []string{"start"}, column[string](t, conn, `SELECT action FROM commands`))
}

func TestABackupIsRestoredWhollyOrNotAtAll(t *testing.T) {
	t.Parallel()
	site, folder := newSite(t), t.TempDir()
	const key = "the-first-site-key-of-this-test"
	s := SceneAt(t, site.replica("both", "--secret-key", key))
	sam := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "staff"))
	request, task := s.Place(s.Request("note", List{Words("Tabs\tand\nlines, \\N and \\. stay")}))
	s.Lab.With("Idempotency-Key", "once").Do(task, "accept")
	before, file := s.Lab.Get(task.Ref()+"/_history").OK().Resources(), filepath.Join(folder, "backup.zip")
	require.Regexp(t, `(?s)resource_versions.*holds 1 orders`, succeeds(t, "backup", file, "--database-url", site.url, "--secret-key", key))
	require.Contains(t, fails(t, "backup", file, "--database-url", site.url, "--secret-key", key), "exists")
	require.Equal(t, os.FileMode(0o600), Must(os.Stat(file)).Mode())

	archive := Must(zip.OpenReader(file))
	require.ElementsMatch(t, append(column[string](t, Connect(t, site.url), `SELECT tablename || '.tsv' FROM pg_tables
		WHERE schemaname = 'public' AND tablename NOT IN ('sessions', 'attempts', 'goose_db_version')`), "manifest.json"), func() (names []string) {
		for _, entry := range archive.File {
			names = append(names, entry.Name)
		}
		return names
	}(), "a new table must be in the backup")
	damaged := ReadFile(t, file)
	damaged[Must(archive.File[6].DataOffset())+40]++
	require.NoError(t, archive.Close())

	data := filepath.Join(folder, "data")
	restore := func(path string, more ...string) []string {
		return append([]string{"restore", path, "--data", data, "--no-download"}, more...)
	}
	require.Contains(t, fails(t, restore(writeFile(t, string(damaged[:len(damaged)/2])))...), "cut short")
	require.Contains(t, fails(t, restore(writeFile(t, string(damaged)), "--secret-key", key)...), "nothing was restored")
	require.Contains(t, fails(t, restore(file)...), "ORDERLOOP_SECRET_KEY")
	require.Contains(t, succeeds(t, restore(file, "--secret-key", key)...), "Restored 1 orders")
	require.Contains(t, fails(t, restore(file, "--secret-key", key)...), "already holds data")

	operator := s.Operator()
	movesTo(s, private(t, data, "--secret-key", key))
	require.Contains(t, fails(t, restore(file)...), "a server is running")
	require.Equal(t, before, s.Lab.Get(task.Ref()+"/_history").OK().Resources())
	require.Equal(t, request, s.Lab.Read(request))
	require.NotEmpty(t, operator.At(s.Server).Search("AuditEvent?entity="+task.Ref()+"&subtype=accept"))
	require.Equal(t, "2", s.Lab.With("Idempotency-Key", "once").Do(task, "accept").Version())
	Until(t, "the workflow runs again", func() bool {
		return command("verify", "--data", data, "--secret-key", key, "--patience", "0s").Run() == nil
	})
	s.Lab.Do(task, "start", "complete")
	s.Lab.Entered(s.Lab.Anonymous().Form("/console/sign-in", url.Values{"email": {sam.Email}, "password": {Password}, "code": {Code(sam.TOTP, 1)}}))
	for sequence, table := range map[string]string{"alerts_id_seq": "alerts", "orders_number_seq": "orders"} {
		require.Equal(t, []bool{true}, column[bool](t, Connect(t, s.Server.Self().DatabaseURL),
			`SELECT is_called AND last_value >= (SELECT count(*) FROM `+table+`) FROM `+sequence), "%s goes on after its rows", sequence)
	}
}

func TestOpenOrdersResumeWithTheirDeadlinesWhenTemporalIsWiped(t *testing.T) {
	t.Parallel()
	data, folder := t.TempDir(), t.TempDir()
	config := writeFile(t, "policies: [{name: quick, match: {priority: urgent}, deadlines: {accept: [{after: 12s, do: escalate}]}}]")
	s := SceneAt(t, private(t, data, "--config", config))
	_, urgent := s.Place(s.Request("priority", "urgent"))
	_, routine := s.Ordered("accept")
	clock := s.Clinic.Clock(routine)
	Must(Connect(t, s.Server.Self().DatabaseURL).Exec(t.Context(), `DROP DATABASE temporal WITH (FORCE)`))
	Must(Connect(t, s.Server.Self().DatabaseURL).Exec(t.Context(), `DROP DATABASE temporal_visibility WITH (FORCE)`))
	serverOf(s).kill()

	movesTo(s, private(t, data, "--config", config))
	Until(t, "every order has a workflow", func() bool { return command("verify", "--data", data, "--patience", "0s").Run() == nil })
	require.Equal(t, clock, s.Clinic.Clock(routine))
	require.Contains(t, s.Operator().Get("/admin/orders/"+routine.Ref()+"/history").OK().Texts("events.eventType"), "EVENT_TYPE_TIMER_STARTED")
	Await(t, s.Clinic, EscalationOf(urgent))
	s.Lab.Do(routine, "start", "complete")

	// A data folder's backup needs nothing else to be restored.
	succeeds(t, "backup", filepath.Join(folder, "backup.zip"), "--data", data)
	site := newSite(t)
	require.Contains(t, fails(t, "restore", filepath.Join(folder, "backup.zip"), "--data", string(shared.data), "--database-url", site.url), "another database's")
	require.Contains(t, fails(t, "restore", filepath.Join(folder, "backup.zip"), "--secret-key", "short", "--database-url", site.url), "20 characters")
	succeeds(t, "restore", filepath.Join(folder, "backup.zip"), "--data", site.folder, "--database-url", site.url)
	require.Contains(t, succeeds(t, "party", "list", "--data", site.folder, "--database-url", site.url), s.Lab.ID)
}

func TestCommandsLeaveAloneWhatTheyWereNotAskedToChange(t *testing.T) {
	t.Parallel()
	site, typo := newSite(t), filepath.Join(t.TempDir(), "typo")
	require.Contains(t, fails(t, "backup", typo+".zip", "--data", typo), "there is no database")
	require.NoDirExists(t, typo)
	require.Contains(t, fails(t, append([]string{"verify"}, site.flags()...)...), "no server has started")

	s := SceneAt(t, site.replica("both", "--config", writeFile(t, "timezone: Pacific/Auckland")))
	s.Clinic.Create(SyntheticPatient().With("birthDate", "1980-05-05"))
	succeeds(t, append([]string{"verify", "--secret-key", "a-key-that-must-not-seal-it"}, site.flags()...)...)
	succeeds(t, "migrate", "--database-url", site.url)
	s.Clinic.Only("Patient?birthdate=1980-05-05")
}
