package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/datadir"
)

// process is one run of the binary.
type process struct {
	cmd    *exec.Cmd
	ready  chan string
	exited chan struct{}

	mu      sync.Mutex
	output  bytes.Buffer
	greeted bool
}

func command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ORDERLOOP_") })
	return cmd
}

func spawn(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, ready: make(chan string, 1), exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p, p
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

var greeting = regexp.MustCompile(`(?s)is ready(?: at (https?://[^/]+)/fhir.*Ctrl-C|\. (\S*)\n)`)

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output.Write(data)
	if !p.greeted {
		if match := greeting.FindSubmatch(p.output.Bytes()); match != nil {
			p.greeted = true
			p.ready <- string(match[1]) + string(match[2])
		}
	}
	return len(data), nil
}

func (p *process) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) complaints() string {
	return strings.Join(slices.DeleteFunc(strings.Split(p.said(), "\n"), func(line string) bool {
		return strings.Contains(line, `"level":"debug"`) || strings.Contains(line, `"msg":"request"`)
	}), "\n")
}

func (p *process) end(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal)
	<-p.exited
}

func (p *process) interrupt() { p.end(syscall.SIGINT) }
func (p *process) kill()      { p.end(syscall.SIGKILL) }

// server is a process that has said that it is ready.
type server struct {
	*process
	*Server
	TemporalAddress string
	data            datadir.Dir
}

func (p *process) await(data string) (*server, error) {
	s := &server{process: p, Server: &Server{}, data: datadir.Dir(data)}
	select {
	case url := <-p.ready:
		running, _ := s.data.Running() // A replica on existing services has no such file.
		s.URL, s.DatabaseURL, s.TemporalAddress = url, running.DatabaseURL, running.TemporalAddress
	case <-p.exited:
		return nil, errors.New("the server ended:\n" + p.said())
	case <-time.After(Timeout):
		return nil, errors.New("the server did not become ready:\n" + p.said())
	}
	var err error
	s.OperatorToken, err = s.data.ReadSecret("operator.token")
	return s, err
}

// start runs a command that serves, until the test ends.
func start(t testing.TB, cmd *exec.Cmd, data string) *server {
	t.Helper()
	p, err := spawn(cmd)
	require.NoError(t, err)
	t.Cleanup(func() {
		if p.interrupt(); t.Failed() {
			t.Logf("%v said:\n%s", cmd.Args, p.complaints())
		}
	})
	s, err := p.await(data)
	require.NoError(t, err)
	return s
}

// private starts a server with its own PostgreSQL and Temporal.
func private(t testing.TB, data string, args ...string) *server {
	t.Helper()
	return start(t, command(append([]string{"serve", "--listen", "127.0.0.1:0", "--no-download", "--data", data}, args...)...), data)
}

// site is a database and a task queue on the shared services, for replicas to run on.
type site struct {
	t                 testing.TB
	name, url, folder string
}

func newSite(t testing.TB) *site {
	t.Helper()
	s := &site{t: t, name: strings.ReplaceAll(Unique("site"), "-", "_"), folder: t.TempDir()}
	_, err := Connect(t, shared.DatabaseURL).Exec(t.Context(), "CREATE DATABASE "+s.name)
	require.NoError(t, err)
	s.url = strings.Replace(shared.DatabaseURL, "/orderloop?", "/"+s.name+"?", 1)
	return s
}

func (s *site) command(role string, args ...string) *exec.Cmd {
	return command(append([]string{
		"serve", "--role", role, "--listen", "127.0.0.1:0", "--data", s.folder, "--database-url", s.url + "&pool_max_conns=8",
		"--temporal-address", shared.TemporalAddress, "--temporal-task-queue", s.name,
	}, args...)...)
}

func (s *site) replica(role string, args ...string) *server {
	s.t.Helper()
	started := start(s.t, s.command(role, args...), s.folder)
	started.DatabaseURL = s.url
	return started
}

// checkLogs looks, after all tests, for the marker that they put in patient data, and for faults of the server.
func checkLogs(p *process, data string) error {
	logs := map[string]string{"the server's log": p.said()}
	for _, name := range []string{"postgres.log", "temporal.log"} {
		content, err := os.ReadFile(datadir.Dir(data).Path(name))
		if err != nil {
			return err
		}
		logs[name] = string(content)
	}
	for name, log := range logs {
		if strings.Contains(log, Secret) {
			return fmt.Errorf("%s holds patient data", name)
		}
	}
	if strings.Contains(p.said(), `"internal error"`) {
		return fmt.Errorf("the server failed:\n%s", p.complaints())
	}
	return nil
}

// serverOf returns the process that a scene talks to.
func serverOf(s *Scene) *server {
	running, _ := s.Server.(*server)
	return running
}
