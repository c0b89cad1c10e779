package pgtest

import (
	"context"
	"io"
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// Recorder stands between clients and a database, and writes down each statement that they run.
type Recorder struct {
	// URL reaches the database through the recorder.
	URL string

	mu         sync.Mutex
	statements []string
}

// Record starts a recorder on loopback, until the test ends. The database's URL must have sslmode=disable.
func Record(t testing.TB, databaseURL string) *Recorder {
	t.Helper()
	u, err := url.Parse(databaseURL)
	require.NoError(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	server := u.Host
	u.Host = listener.Addr().String()
	r := &Recorder{URL: u.String()}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go r.pass(client, server)
		}
	}()
	return r
}

// Take returns the statements since it was last called.
func (r *Recorder) Take() (statements []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	statements, r.statements = r.statements, nil
	return statements
}

func (r *Recorder) pass(client net.Conn, address string) {
	defer func() { _ = client.Close() }()
	server, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	go func() { _, _ = io.Copy(client, server) }()
	messages := pgproto3.NewBackend(io.TeeReader(client, server), io.Discard)
	if _, err := messages.ReceiveStartupMessage(); err != nil {
		return
	}
	_ = messages.SetAuthType(pgproto3.AuthTypeSASLContinue) // It then takes any message of the sign-in as it comes.
	prepared := map[string]string{}
	for {
		message, err := messages.Receive()
		if err != nil {
			return
		}
		r.mu.Lock()
		switch m := message.(type) {
		case *pgproto3.Parse:
			prepared[m.Name] = m.Query
		case *pgproto3.Bind:
			r.statements = append(r.statements, prepared[m.PreparedStatement])
		case *pgproto3.Query:
			r.statements = append(r.statements, m.String)
		}
		r.mu.Unlock()
	}
}
