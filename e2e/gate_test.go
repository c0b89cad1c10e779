package e2e

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// gate stands between a replica and the shared Temporal, and can refuse calls.
type gate struct {
	*httptest.Server
	// closedTo is part of the name of the methods that fail as if Temporal were down.
	closedTo atomic.Pointer[string]
	// refusals receives the methods that were refused, while there is room.
	refusals chan string
	apiKey   string
	// onAnswer may hold up or change each answer.
	onAnswer func(method string, answer *http.Response)
}

func newGate(t *testing.T) *gate {
	t.Helper()
	g := &gate{refusals: make(chan string, 1), onAnswer: func(string, *http.Response) {}}
	cleartext := new(http.Protocols)
	cleartext.SetUnencryptedHTTP2(true)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: shared.TemporalAddress})
	proxy.Transport, proxy.ErrorLog = &http.Transport{Protocols: cleartext}, log.New(io.Discard, "", 0)
	proxy.ModifyResponse = func(r *http.Response) error {
		g.onAnswer(path.Base(r.Request.URL.Path), r)
		if r.Header.Get("Grpc-Status") != "" { // An error comes as headers alone, which a proxy would flush as the start of a body.
			r.Trailer = r.Header.Clone()
			r.Header = http.Header{"Content-Type": {"application/grpc"}}
			r.Trailer.Del("Content-Type")
		}
		return nil
	}
	g.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		refuse := func(code codes.Code) {
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set("Grpc-Status", Itoa(int(code)))
			w.Header().Set("Grpc-Message", "refused by the gate")
		}
		switch closedTo := g.closedTo.Load(); {
		case g.apiKey != "" && r.Header.Get("Authorization") != "Bearer "+g.apiKey:
			refuse(codes.Unauthenticated)
		case closedTo != nil && strings.Contains(r.URL.Path, *closedTo):
			refuse(codes.Unavailable)
			select {
			case g.refusals <- r.URL.Path:
			default:
			}
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	g.Config.Protocols, g.Config.ErrorLog = new(http.Protocols), proxy.ErrorLog
	g.Config.Protocols.SetUnencryptedHTTP2(true)
	g.Config.Protocols.SetHTTP2(true)
	t.Cleanup(func() {
		g.CloseClientConnections()
		g.Close()
	})
	return g
}

func (g *gate) address() string       { return g.Listener.Addr().String() }
func (g *gate) closeTo(method string) { g.closedTo.Store(&method) }
func (g *gate) open()                 { g.closedTo.Store(nil) }

// awaitLockWaiter returns once another session of the same database waits for a lock.
func awaitLockWaiter(t *testing.T, conn *pgx.Conn) {
	t.Helper()
	Until(t, "the server waits for the lock", func() (waiting bool) {
		require.NoError(t, conn.QueryRow(t.Context(),
			`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock')`).Scan(&waiting))
		return waiting
	})
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
	return file
}
