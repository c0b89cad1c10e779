// Package e2e tests the built binary, with real PostgreSQL and real Temporal.
//
// One server is started for all tests. Each test registers parties of its own
// and so sees nothing of the others. Tests of faults start further processes,
// on databases and task queues of their own.
package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/seeded"
)

var (
	binary string
	shared *server
	// far is a second Orderloop with a database of its own, which plays the other organisation's system.
	far *server
)

func TestMain(m *testing.M) {
	seeded.Rapid("25")
	if err := withSharedServer(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func withSharedServer(m *testing.M) error {
	dir, err := os.MkdirTemp("", "orderloop-e2e-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.Chmod(dir, 0o755); err != nil { // One test runs the binary as another user.
		return err
	}
	binary = filepath.Join(dir, "orderloop")
	if output, err := exec.CommandContext(context.Background(), "go", "build", "-ldflags=-s -w", "-o", binary, "../cmd/orderloop").CombinedOutput(); err != nil {
		return fmt.Errorf("build: %w\n%s", err, output)
	}
	if flag.Parse(); flag.Lookup("test.bench").Value.String() != "" { // Benchmarks have the machine to themselves.
		if m.Run() != 0 {
			return errors.New("a benchmark failed")
		}
		return nil
	}
	config := filepath.Join(dir, "config.yaml")
	if err := os.WriteFile(config, []byte(SharedConfig), 0o600); err != nil {
		return err
	}
	data := filepath.Join(dir, "data")
	p, err := spawn(command("serve", "--listen", "127.0.0.1:0", "--data", data, "--config", config, "--demo", "--no-download", "--log-level", "debug"))
	if err != nil {
		return err
	}
	defer p.interrupt()
	if shared, err = p.await(data); err != nil {
		return err
	}
	other, err := startFar(filepath.Join(dir, "far"))
	if err != nil {
		return err
	}
	defer other.interrupt()

	if m.Run() != 0 {
		return fmt.Errorf("the shared servers' warnings and errors:\n%s\n%s", p.complaints(), other.complaints())
	}
	return errors.Join(checkLogs(p, data), checkLogs(other, data))
}

func startFar(data string) (*process, error) {
	conn, err := pgx.Connect(context.Background(), shared.DatabaseURL)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(context.Background(), "CREATE DATABASE far"); errors.Join(err, conn.Close(context.Background())) != nil {
		return nil, fmt.Errorf("create the second database: %w", err)
	}
	url := strings.Replace(shared.DatabaseURL, "/orderloop?", "/far?", 1)
	p, err := spawn(command("serve", "--listen", "127.0.0.1:0", "--data", data, "--database-url", url+"&pool_max_conns=6",
		"--temporal-address", shared.TemporalAddress, "--temporal-task-queue", "far", "--log-level", "debug"))
	if err != nil {
		return nil, err
	}
	if far, err = p.await(data); err != nil {
		p.interrupt()
		return nil, err
	}
	far.DatabaseURL = url
	return p, nil
}

func newScene(t *testing.T) *Scene {
	t.Helper()
	t.Parallel()
	return SceneAt(t, shared)
}
