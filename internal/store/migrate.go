package store

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/lock"

	"github.com/orderloop/orderloop/internal/search"
)

//go:embed migrations/*.sql
var migrations embed.FS

// Migrate brings the schema up to date. Replicas that start together take turns.
func (s *Store) Migrate(ctx context.Context) error {
	if err := s.migrateSchema(ctx, 0); err != nil {
		return fmt.Errorf("migrate the database: %w", err)
	}
	return nil
}

// migrateSchema goes up to a version, or with 0 to the latest.
func (s *Store) migrateSchema(ctx context.Context, to int64) (err error) {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	const pollSeconds, polls = 1, 3600
	locker, err := lock.NewPostgresSessionLocker(lock.WithLockTimeout(pollSeconds, polls))
	if err != nil {
		return err
	}
	db := stdlib.OpenDBFromPool(s.pool)
	defer func() { err = errors.Join(err, db.Close()) }()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithSessionLocker(locker))
	if err != nil {
		return err
	}
	// Up looks at the version table before it takes the lock, so two first
	// starts would both create that table. Status takes the lock first.
	if _, err := provider.Status(ctx); err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	switch to = cmp.Or(to, known); {
	case max(current, to) > known:
		return fmt.Errorf("its schema is version %d and this program knows only %d; run a newer Orderloop", max(current, to), known)
	case current > to:
		return fmt.Errorf("the database has been set up with schema %d, and the backup needs %d; use one that is new", current, to)
	}
	_, err = provider.UpTo(ctx, to)
	return err
}

// CheckSchema refuses a database that is not Orderloop's, or has another schema than this program's. It may be allowed an older one.
func (r Reader) CheckSchema(ctx context.Context, orOlder bool) error {
	files, err := migrations.ReadDir("migrations")
	if err != nil {
		return err
	}
	known, err := goose.NumericComponent(files[len(files)-1].Name())
	if err != nil {
		return err
	}
	var current int64
	if exists, err := r.one(ctx, `SELECT WHERE to_regclass('audit') IS NOT NULL`, nil); !exists {
		return cmp.Or(err, errors.New("the database is not one of Orderloop's, or no server has started on it yet"))
	}
	_, err = r.one(ctx, `SELECT max(version_id) FROM goose_db_version`, nil, &current)
	if err == nil && (current > known || (current < known && !orOlder)) {
		return fmt.Errorf("the database's schema is version %d and this program's is %d; use the program that serves it", current, known)
	}
	return err
}

// KeepZone has the store use the time zone that the database was last indexed in.
func (s *Store) KeepZone(ctx context.Context) error {
	name := s.zone.String()
	_, err := s.one(ctx, `SELECT value FROM settings WHERE name = 'zone'`, nil, &name)
	if err == nil {
		s.zone, err = time.LoadLocation(name)
	}
	return err
}

// Reindex brings up to date what is derived from the orders and resources that are stored.
func (s *Store) Reindex(ctx context.Context) error {
	for _, step := range []func(context.Context) error{s.reindexResources, s.rebuildWorklist} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// reindexResources indexes every resource again if the search parameters or the time
// zone are not those that it was indexed with.
func (s *Store) reindexResources(ctx context.Context) error {
	const batch = 500
	want, have := search.Fingerprint(s.zone), ""
	if _, err := s.one(ctx, `SELECT value FROM settings WHERE name = 'index'`, nil, &have); err != nil || have == want {
		return err
	}
	// Until the end the index is of neither kind, whichever the next start wants.
	if err := s.exec(ctx, `DELETE FROM settings WHERE name = 'index'`); err != nil {
		return err
	}
	for after, more := uuid.Nil, true; more; {
		var records []*Record
		err := s.Write(ctx, func(tx *Tx) (err error) {
			records, err = list(ctx, tx.Reader, tx.scanRecord, `SELECT `+recordColumns+` FROM `+currentVersions+`
				WHERE r.key > $1 ORDER BY r.key LIMIT $2`, after, batch)
			for _, record := range records {
				tx.index(record)
			}
			return err
		})
		if err != nil {
			return err
		}
		if more = len(records) == batch; more {
			after = records[batch-1].Key
		}
	}
	return s.exec(ctx, `INSERT INTO settings VALUES ('index', $1), ('zone', $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, want, s.zone.String())
}
