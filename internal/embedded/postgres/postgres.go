// Package postgres runs a private PostgreSQL as a child process, on loopback,
// with a generated password.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// User is the name of the server's only role.
const User = "orderloop"

// Config says where and with what to run.
type Config struct {
	// Dir holds the data. The caller makes sure that no one else starts a server on it.
	Dir      string
	Password string
	// Port is 0 for any that is free.
	Port int
	// Log receives the server's log, which is set never to quote a statement or a value.
	Log      *os.File
	Binaries Binaries
}

// Server is a running PostgreSQL.
type Server struct {
	Address  string
	password string
	process  *os.Process
	done     chan struct{}
	release  func()
}

// Start creates the cluster if there is none, starts the server, and waits until it answers.
func Start(ctx context.Context, config Config) (server *Server, err error) {
	c, err := openCluster(ctx, config)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			c.close()
		}
	}()
	if err := c.initialise(ctx); err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ { // Another program may take the port between our look and the server's bind.
		if server, err = c.start(ctx); !errors.Is(err, errExited) || attempt == 3 {
			return server, err
		}
	}
}

var errExited = errors.New("PostgreSQL stopped as it was starting")

func (c *cluster) start(ctx context.Context) (*Server, error) {
	port, err := freePort(ctx, c.Port)
	if err != nil {
		return nil, err
	}
	args := []string{"-D", c.inside("data"), "-p", port}
	for _, setting := range []string{
		"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=200",
		// Errors would otherwise quote the rows and statements that caused them.
		"log_error_verbosity=terse", "log_min_error_statement=panic",
		// Needs no room in /dev/shm, which is small in containers.
		"max_parallel_workers_per_gather=0",
		"random_page_cost=1.1",
	} {
		args = append(args, "-c", setting)
	}
	server := &Server{Address: net.JoinHostPort("127.0.0.1", port), password: c.Password, done: make(chan struct{}), release: sync.OnceFunc(c.close)}
	started := make(chan error)
	go func() {
		// The signal for a parent's death is tied to the thread that forked, so that thread must outlive the server.
		runtime.LockOSThread()
		defer close(server.done)
		cmd := c.command(context.WithoutCancel(ctx), "postgres", args...)
		err := cmd.Start()
		server.process = cmd.Process
		if started <- err; err == nil {
			_ = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start PostgreSQL: %w", err)
	}
	if err := server.await(ctx); err != nil {
		server.halt()
		return nil, fmt.Errorf("%w; the end of %s:\n%s", err, c.Log.Name(), tail(c.Log.Name()))
	}
	return server, nil
}

func freePort(ctx context.Context, wanted int) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(wanted))
	if err != nil {
		return "", err
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return port, listener.Close()
}

// await waits for as long as recovery takes.
func (s *Server) await(ctx context.Context) error {
	for {
		conn, err := pgx.Connect(ctx, s.URL("postgres"))
		if err == nil {
			return conn.Close(ctx)
		}
		if strings.Contains(err.Error(), "28P01") {
			return errors.New("PostgreSQL does not accept the password in the data folder")
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.done:
			return errExited
		case <-time.After(25 * time.Millisecond):
		}
	}
}

// URL returns the URL of one of the server's databases.
func (s *Server) URL(database string) string {
	return (&url.URL{Scheme: "postgres", User: url.UserPassword(User, s.password), Host: s.Address, Path: database, RawQuery: "sslmode=disable"}).String()
}

// EnsureDatabase creates a database if it does not exist.
func (s *Server) EnsureDatabase(ctx context.Context, name string) error {
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	var exists bool
	if err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)`, name).Scan(&exists); exists || err != nil {
		return err
	}
	_, err = conn.Exec(ctx, `CREATE DATABASE `+pgx.Identifier{name}.Sanitize())
	return err
}

// Done is closed when the server has ended, whether or not it was asked to.
func (s *Server) Done() <-chan struct{} { return s.done }

// Stop ends the server and waits for it.
func (s *Server) Stop() {
	s.halt()
	s.release()
}

func (s *Server) halt() {
	_ = s.process.Signal(syscall.SIGINT) // A fast shutdown: clients are cut off, and a checkpoint is written.
	select {
	case <-s.done:
	case <-time.After(time.Minute):
		_ = s.process.Signal(syscall.SIGQUIT) // The next start recovers from the log.
		<-s.done
	}
}

func tail(path string) string {
	const most = 1500
	file, err := os.Open(filepath.Clean(path))
	if err != nil {
		return err.Error()
	}
	defer func() { _ = file.Close() }()
	_, _ = file.Seek(-most, io.SeekEnd) // A shorter file is read from its start.
	data, _ := io.ReadAll(file)
	return strings.TrimSpace(string(data))
}

func firstNumber(text string) int {
	digits := strings.FieldsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
	if len(digits) == 0 {
		return 0
	}
	n, _ := strconv.Atoi(digits[0])
	return n
}
