package e2e

import (
	"bytes"
	"context"
	wire "encoding/binary"
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/protobuf/proto"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// These tests are about orders that must not be left standing because Temporal or a worker is busy.

func TestAnOrderWhoseStartIsAnsweredLateKeepsItsFirstTask(t *testing.T) {
	t.Parallel()
	site, g := newSite(t), newGate(t)
	placed, markPlaced := context.WithCancel(t.Context())
	defer markPlaced()
	g.onAnswer = func(method string, _ *http.Response) {
		if method == "StartWorkflowExecution" {
			<-placed.Done()
		}
	}
	g.Start()
	s := SceneAt(t, site.replica("both", "--temporal-address", g.address(), "--command-timeout", "2m"))
	db := Connect(t, site.url)
	Until(t, "the worker has started", func() bool { return len(column[string](t, db, `SELECT value FROM settings WHERE name = 'engine'`)) > 0 })
	request, task := s.Ordered()
	markPlaced()
	s.Lab.Do(task, "accept")
	require.NotContains(t, historyOf(s, request).Text("events.eventType"), "TIMED_OUT")
}

func TestABacklogOfOrdersThatAWorkerHoldsDoesNotShutOutNewOnes(t *testing.T) {
	t.Parallel()
	site, g := newSite(t), newGate(t)
	backlog := Must(proto.Marshal(&workflowservice.PollWorkflowTaskQueueResponse{BacklogCountHint: 10}))
	g.onAnswer = func(method string, answer *http.Response) {
		const prefix = 5 // A gRPC message follows a flag and its length. Fields that are appended to it win.
		if method != "PollWorkflowTaskQueue" {
			return
		}
		frame, _ := io.ReadAll(answer.Body)
		if len(frame) > prefix {
			frame = append(frame, backlog...)
			wire.BigEndian.PutUint32(frame[1:], uint32(len(frame)-prefix)) //nolint:gosec // It is small.
		}
		answer.Body = io.NopCloser(bytes.NewReader(frame))
	}
	g.Start()
	site.replica("worker", "--temporal-address", g.address())
	s := SceneAt(t, site.replica("api"))
	for range 8 {
		_, task := s.Ordered("accept", "start")
		require.Equal(t, "in-progress", task.Status())
	}
}
