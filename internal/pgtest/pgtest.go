// Package pgtest gives a test a real PostgreSQL database of its own. One server is
// started for each test binary, when it is first needed, and its TestMain calls Stop.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/embedded/postgres"
	"github.com/orderloop/orderloop/internal/store"
)

// Binaries finds PostgreSQL as serve does, in its download cache too. It downloads nothing: make postgres does that.
func Binaries() postgres.Binaries {
	return postgres.Binaries{Search: postgres.Installed(), Cache: postgres.DefaultCache(), NoDownload: true}
}

// Database is a migrated database. Its store is unlocked.
type Database struct {
	*store.Store
	URL string
}

// Open returns a new database, which is closed when the test ends.
func Open(t testing.TB, zone *time.Location) *Database {
	t.Helper()
	db, err := New(t.Context(), zone)
	require.NoError(t, err)
	t.Cleanup(db.Close)
	return db
}

// New is Open for a database that several tests share.
func New(ctx context.Context, zone *time.Location) (*Database, error) {
	server, err := start()
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint("test_", databases.Add(1))
	if err := exec(ctx, server.URL("postgres"), "CREATE DATABASE "+name+" TEMPLATE "+template); err != nil {
		return nil, err
	}
	db := &Database{URL: server.URL(name)}
	return db, db.connect(ctx, db.URL, zone)
}

func (db *Database) connect(ctx context.Context, url string, zone *time.Location) (err error) {
	if db.Store, err = store.Open(ctx, url+"&pool_max_conns=8&search_path=public,pg_catalog", zone); err != nil {
		return err
	}
	return db.Unlock(ctx, "")
}

// Recorded has the store reach its database through a recorder from now on. It must not be in use yet.
func (db *Database) Recorded(t testing.TB) *Recorder {
	t.Helper()
	db.Close()
	r := Record(t, db.URL)
	require.NoError(t, db.connect(t.Context(), r.URL, db.Zone()))
	return r
}

// SetClock stops the clock by which the store stamps versions and takes steps, at the given time.
func (db *Database) SetClock(ctx context.Context, to time.Time) error {
	return exec(ctx, db.URL, `UPDATE stopped_clock SET time = $1`, to)
}

// Stop ends the server, if one was started, and removes its data.
func Stop() {
	if running != nil {
		running.Stop()
	}
	if dir != "" {
		_ = os.RemoveAll(dir)
	}
}

const template = "migrated"

// stoppableClock hides PostgreSQL's own function from connections that have public first on their search path.
const stoppableClock = `CREATE TABLE stopped_clock AS SELECT NULL::timestamptz AS time;
	CREATE FUNCTION clock_timestamp() RETURNS timestamptz LANGUAGE plpgsql
	AS 'BEGIN RETURN coalesce((SELECT time FROM stopped_clock), pg_catalog.clock_timestamp()); END'`

var (
	dir       string
	running   *postgres.Server
	databases atomic.Int64
)

var start = sync.OnceValues(func() (_ *postgres.Server, err error) {
	ctx := context.Background()
	if dir, err = os.MkdirTemp("", "orderloop-test-"); err != nil {
		return nil, err
	}
	log, err := os.Create(filepath.Clean(filepath.Join(dir, "log")))
	if err != nil {
		return nil, err
	}
	config := postgres.Config{Dir: filepath.Join(dir, "postgres"), Password: store.NewToken(), Log: log, Binaries: Binaries()}
	if running, err = postgres.Start(ctx, config); err != nil {
		return nil, fmt.Errorf("%w\nFor the tests, make postgres downloads it", err)
	}
	// Nothing here has to outlast a crash.
	for _, sql := range []string{"ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()", "CREATE DATABASE " + template} {
		if err := exec(ctx, running.URL("postgres"), sql); err != nil {
			return nil, err
		}
	}
	db, err := store.Open(ctx, running.URL(template), time.UTC)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	if err := db.Migrate(ctx); err != nil {
		return nil, err
	}
	return running, exec(ctx, running.URL(template), stoppableClock)
})

func exec(ctx context.Context, url, sql string, args ...any) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql, args...)
	return errors.Join(err, conn.Close(ctx))
}
