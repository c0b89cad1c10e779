package store

import (
	"context"
	"errors"
	"hash/fnv"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/google/uuid"
	"github.com/orderloop/orderloop/internal/fhir"
)

// maxRaces bounds how often a transaction starts again after losing a race.
const maxRaces = 20

// Tx is one transaction. Writes wait in a queue and travel with the next read
// or with COMMIT, so most transactions need few round trips, and one that is
// rolled back has often written nothing.
//
// Locks are taken in this order: names, orders, the command, resources.
type Tx struct {
	Reader
	conn   *pgx.Conn
	queued *pgx.Batch
	now    time.Time
	// held has the resources that are locked or written, and nil for one known to be absent.
	held map[fhir.Ref]*Record
	// found has, for each resource that was written, the version that it had before.
	found map[uuid.UUID]int
	// granting is set once a grant is queued, and sighted holds what the grants made readable.
	granting  bool
	newGrants []newGrant
	dirty     []DirtyChannel
}

// Write runs work in a transaction and commits it unless work returns an
// error. Work runs again if the transaction loses a race.
func (s *Store) Write(ctx context.Context, work func(*Tx) error) error {
	for attempt := 1; ; attempt++ {
		if err := s.attempt(ctx, work); !lostRace(err) || attempt == maxRaces {
			return err
		}
	}
}

func (s *Store) attempt(ctx context.Context, work func(*Tx) error) error {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return failure(err)
	}
	defer conn.Release()
	defer rollBack(ctx, conn.Conn())

	tx := &Tx{conn: conn.Conn(), queued: &pgx.Batch{}, held: map[fhir.Ref]*Record{}, found: map[uuid.UUID]int{}}
	tx.Reader = Reader{zone: s.zone, key: s.key, ask: tx.send}
	tx.queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	tx.readClock()
	if err := tx.flush(ctx); err != nil {
		return err
	}
	if err := work(tx); err != nil {
		return err
	}
	if err := tx.emit(ctx); err != nil {
		return err
	}
	tx.queue(`COMMIT`)
	err = tx.flush(ctx)
	if f, ok := errors.AsType[*Failure](err); ok && conn.Conn().IsClosed() {
		f.inDoubt = true
	}
	for i := 0; err == nil && i < len(tx.dirty); i++ {
		select {
		case s.dirtyChannels <- tx.dirty[i]:
		default:
		}
	}
	return err
}

// rollBack ends a transaction that is still open. If that fails, the pool
// closes the connection, which has the same effect.
func rollBack(ctx context.Context, conn *pgx.Conn) {
	if conn.PgConn().TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_, _ = conn.Exec(ctx, `ROLLBACK`)
	}
}

// Now is the database's time when the transaction last got a lock. All
// replicas therefore stamp versions by one clock.
func (tx *Tx) Now() time.Time { return tx.now }

func (tx *Tx) readClock() {
	tx.queued.Queue(`SELECT date_trunc('milliseconds', clock_timestamp())`).QueryRow(func(row pgx.Row) error { return row.Scan(&tx.now) })
}

func (tx *Tx) queue(sql string, args ...any) { tx.queued.Queue(sql, args...) }

func (tx *Tx) flush(ctx context.Context) error {
	batch := tx.queued
	if batch.Len() == 0 {
		return nil
	}
	tx.queued = &pgx.Batch{}
	return failure(tx.conn.SendBatch(ctx, batch).Close())
}

func (tx *Tx) send(ctx context.Context, q query) error {
	q.addTo(tx.queued)
	return tx.flush(ctx)
}

// nameLocks is how many locks all names share. It keeps a large Bundle from
// filling PostgreSQL's lock table.
const nameLocks = 512

// LockNames makes transactions that use one of the same names take turns. It is
// for things that may not exist yet, such as the match of a conditional create.
// The locks are held from the next read on.
func (tx *Tx) LockNames(names ...string) {
	const space = 0x6f6c // Keeps clear of other users of advisory locks.
	locks := make([]int32, len(names))
	for i, name := range names {
		hash := fnv.New32a()
		_, _ = hash.Write([]byte(name))
		locks[i] = int32(hash.Sum32() % nameLocks)
	}
	slices.Sort(locks)
	if len(locks) > 0 {
		tx.queue(`SELECT pg_advisory_xact_lock($1, lock) FROM unnest($2::integer[]) lock`, space, slices.Compact(locks))
	}
}

// listLocked is list for a query that takes locks, after which it reads the clock.
func listLocked[T any](ctx context.Context, tx *Tx, scan func(pgx.CollectableRow) (T, error), sql string, args ...any) (all []T, err error) {
	tx.queued.Queue(sql, args...).Query(func(rows pgx.Rows) (err error) {
		all, err = pgx.CollectRows(rows, scan)
		return err
	})
	tx.readClock()
	err = tx.flush(ctx)
	return all, err
}
