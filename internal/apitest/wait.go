package apitest

import (
	"context"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// Await waits for a search to find something, and returns the one thing that it finds.
func Await(t *testing.T, p *Party, query string) Doc {
	t.Helper()
	Until(t, query, func() bool { return len(p.Search(query)) > 0 })
	return p.Only(query)
}

func EscalationOf(task Doc) string { return "Task?code=escalate&status=requested&focus=" + task.Ref() }

// Clock returns the parts of the one clock that is running on a Task.
func (p *Party) Clock(task Doc) map[string]string {
	p.T.Helper()
	for _, clock := range p.Get(task.Ref() + "/$deadlines").OK().Docs("parameter") {
		parts := map[string]string{}
		for _, part := range clock.Docs("part") {
			parts[part.Text("name")] = part.Text("valueInstant") + part.Text("valueCode") + part.Text("valueString") + part.Text("valueBoolean")
		}
		if parts["paused"] == "false" {
			return parts
		}
	}
	return nil
}

func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Timeout only ends a test that would otherwise hang.
var Timeout = func() time.Duration {
	if given, err := time.ParseDuration(os.Getenv("ORDERLOOP_TEST_TIMEOUT")); err == nil {
		return given
	}
	return 3 * time.Minute
}()

func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// Until waits for a state of another process that sends no event.
func Until(t testing.TB, what string, reached func() bool) {
	t.Helper()
	tick, deadline := time.NewTicker(25*time.Millisecond), time.After(Timeout)
	defer tick.Stop()
	for !reached() {
		select {
		case <-tick.C:
		case <-deadline:
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

// Together runs n calls at the same moment, and returns their results.
func Together[T any](n int, call func(i int) T) []T {
	results, gate := make([]T, n), make(chan struct{})
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() {
			<-gate
			results[i] = call(i)
		})
	}
	close(gate)
	group.Wait()
	return results
}
