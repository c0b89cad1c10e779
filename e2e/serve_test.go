package e2e

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// postmaster returns the process id of a data folder's PostgreSQL, which leads its process group.
func postmaster(t *testing.T, data string) int {
	t.Helper()
	pid, err := strconv.Atoi(strings.Fields(string(ReadFile(t, filepath.Join(data, "postgres", "data", "postmaster.pid"))))[0])
	require.NoError(t, err)
	return pid
}

// runs reports whether a process exists and has not ended. Signal 0 only asks.
func runs(pid int) bool {
	stat, _ := os.ReadFile("/proc/" + Itoa(pid) + "/stat")
	return syscall.Kill(pid, 0) == nil && !strings.Contains(string(stat), ") Z ")
}

func fails(t *testing.T, args ...string) string {
	t.Helper()
	output, err := command(args...).CombinedOutput()
	require.Error(t, err, "%s", output)
	return string(output)
}

func TestThePrivateServicesKeepDataAndSurviveAnyEnd(t *testing.T) {
	t.Parallel()
	// A folder that only its owner may enter, with a name that shells and URLs dislike.
	closed := filepath.Join(t.TempDir(), "closed")
	require.NoError(t, os.Mkdir(closed, 0o700))
	data := filepath.Join(closed, "my data's ü #1?%")
	first := private(t, data)
	s := SceneAt(t, first)
	_, task := s.Ordered("accept")

	for _, name := range []string{"operator.token", "postgres.password", "running.json"} {
		info, err := os.Stat(filepath.Join(data, name))
		require.NoError(t, err)
		require.Equal(t, os.FileMode(0o600), info.Mode().Perm(), name)
	}
	guess, err := url.Parse(first.DatabaseURL)
	require.NoError(t, err)
	guess.User = url.UserPassword(guess.User.Username(), "postgres")
	_, err = pgx.Connect(t.Context(), guess.String())
	require.ErrorContains(t, err, "password authentication failed")
	require.Contains(t, fails(t, "serve", "--data", data, "--listen", first.URL[len("http://"):]), "is in use by another Orderloop")

	database := postmaster(t, data)
	first.interrupt()
	require.True(t, first.cmd.ProcessState.Success())
	require.False(t, runs(database), "Ctrl-C leaves no process behind")

	offline, err := command("party", "add", "offline", "--data", data, "--no-download").Output()
	require.NoError(t, err)
	second := private(t, data)
	require.Equal(t, first.OperatorToken, second.OperatorToken)
	(&Party{T: t, URL: second.URL, Token: strings.TrimSpace(string(offline))}).Get("Organization/offline").OK()
	s.Lab.At(second).Do(task, "start")

	// Killed while clients write, and started again at once.
	var acknowledged atomic.Int32
	Together(2, func(i int) error {
		for i == 0 {
			if answer, err := s.Lab.At(second).Try(http.MethodPost, task.Ref()+"/$progress", Params("note", Unique("note"))); err != nil || answer.Code != http.StatusOK {
				return err
			}
			acknowledged.Add(1)
		}
		Until(t, "some notes are in", func() bool { return acknowledged.Load() >= 5 })
		second.kill()
		return nil
	})
	third := private(t, data, "--command-timeout", "2m")
	require.GreaterOrEqual(t, len(s.Lab.At(third).Do(task, "hold").All("note")), int(acknowledged.Load()))

	// As in a power cut: the database is killed too, and leaves its lock file.
	require.NoError(t, syscall.Kill(postmaster(t, data), syscall.SIGKILL))
	<-third.exited
	require.Contains(t, third.said(), "the private PostgreSQL has stopped")
	require.Equal(t, "in-progress", s.Lab.At(private(t, data, "--command-timeout", "2m")).Do(task, "resume").Status())
}

func TestAKilledServerTakesItsDatabaseWithIt(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux ties a child's life to its parent's")
	}
	t.Parallel()
	data := t.TempDir()
	s := private(t, data, "--temporal-address", shared.TemporalAddress, "--temporal-task-queue", Unique("queue"))
	database := postmaster(t, data)
	s.kill()
	Until(t, "PostgreSQL has stopped", func() bool { return !runs(database) })
}

func TestAnOrdinaryUserCanServe(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("every other test already runs as an ordinary user")
	}
	t.Parallel()
	const nobody = 65534
	home := filepath.Join(filepath.Dir(binary), "home")
	require.NoError(t, os.Mkdir(home, 0o700))
	require.NoError(t, os.Chown(home, nobody, nobody))
	cmd := command("serve", "--listen", "127.0.0.1:0", "--no-download")
	cmd.Dir, cmd.SysProcAttr = home, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	_, task := SceneAt(t, start(t, cmd, filepath.Join(home, ".orderloop"))).Ordered("accept")
	require.Equal(t, "accepted", task.Status())
}

func TestWithoutPostgreSQLItDownloadsOrSaysWhatToInstall(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		_, _ = w.Write([]byte("not the archive whose checksum is pinned"))
	}))
	defer mirror.Close()
	args := []string{"serve", "--listen", "127.0.0.1:0", "--data", t.TempDir(), "--postgres-bin", t.TempDir(),
		"--postgres-cache", t.TempDir(), "--postgres-mirror", mirror.URL}

	forbidden := fails(t, append(args, "--no-download")...)
	require.Contains(t, forbidden, "apt-get install postgresql")
	require.Zero(t, asked.Load())

	tampered := fails(t, args...)
	require.Contains(t, tampered, "Downloading")
	require.Regexp(t, "(?i)download failed: .*(checksum|sha)", tampered)
	require.Contains(t, tampered, "apt-get install postgresql")
	require.Positive(t, asked.Load())
}

func TestBadSettingsAreRefusedBeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	data := filepath.Join(t.TempDir(), "data")
	for cause, args := range map[string][]string{
		"api, worker or both":   {"--role", "boss"},
		"needs --database-url":  {"--role", "api"},
		"line 2: unknown key z": {"--config", writeFile(t, "timezone: UTC\nzone: UTC")},
		"line 1: \"Mars\"":      {"--config", writeFile(t, "timezone: Mars")},
		"at least 20":           {"--operator-token", "short"},
		"--public-url":          {"--public-url", "orders.example.org"},
	} {
		require.Contains(t, fails(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--data", data}, args...)...), cause)
		require.NoDirExists(t, data)
	}
	require.Contains(t, fails(t, "serve", "--data", data, "--listen", shared.URL[len("http://"):]), "choose another address with --listen")
	require.NoDirExists(t, filepath.Join(data, "postgres"))
}

func TestPartyAddWorksBesideARunningServer(t *testing.T) {
	s := newScene(t)
	id, code := Unique("lab"), Unique("ods")
	cmd := command("party", "add", id, "--name", "Süd Lab", "--skip-steps", "--identifier", "urn:test|"+code)
	cmd.Env = append(cmd.Env, "ORDERLOOP_DATA="+string(shared.data))
	token, err := cmd.Output()
	require.NoError(t, err)
	lab := &Party{T: t, ID: id, URL: shared.URL, Token: strings.TrimSpace(string(token))}
	s.Clinic.Post("$fulfill", s.Request("performer", List{Doc{"identifier": Identifier(code)}})).Is(http.StatusCreated)
	require.Equal(t, "completed", lab.Do(lab.Only("Task"), "complete").Status())
	require.Contains(t, fails(t, "party", "add", id, "--database-url", shared.DatabaseURL, "--data", string(shared.data)), "There is already a party")
	require.Contains(t, fails(t, "party", "add", id, "--database-url", shared.DatabaseURL), "set ORDERLOOP_SECRET_KEY")
}

func TestLinksUseThePublicURL(t *testing.T) {
	t.Parallel()
	s := SceneAt(t, newSite(t).replica("api", "--public-url", "https://orders.invalid/loop/"))
	request := s.Clinic.Post("ServiceRequest", s.Request("subject", Ref("https://orders.invalid/loop/fhir/"+s.Patient.Ref())))
	require.True(t, strings.HasPrefix(request.Header.Get("Location"), "https://orders.invalid/loop/fhir/ServiceRequest/"))
	require.Len(t, s.Clinic.Search("ServiceRequest?subject="+s.Patient.Ref()), 1)
}
