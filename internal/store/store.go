// Package store keeps resources, orders and commands in PostgreSQL. All SQL is
// here, and every query for a resource takes the party that is asking.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/vault"
)

// defaultConnections applies unless the URL sets pool_max_conns.
const defaultConnections = 16

// Store is a pool of connections to one database.
type Store struct {
	Reader
	pool          *pgxpool.Pool
	dirtyChannels chan DirtyChannel
}

// Reader reads from the pool or, as part of a Tx, from a transaction.
type Reader struct {
	// ask runs a query and calls each for every row.
	ask  func(ctx context.Context, q query) error
	zone *time.Location
	// key is empty until the store is unlocked.
	key vault.Key
}

type query struct {
	sql  string
	args []any
	each func(pgx.Rows) error
	// replan has the query planned for its own values, not from a cached plan.
	replan bool
	// searcher is the party whose search it is, if it is one.
	searcher order.PartyID
}

// Open connects. Dates that name no zone are indexed as being in zone.
func Open(ctx context.Context, url string, zone *time.Location) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("read the database URL: %w", err)
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultConnections
	}
	for name, value := range map[string]string{
		"application_name": "orderloop",
		// Compiling a query takes longer than any of ours runs.
		"jit": "off",
		// Every query has an index. The planner takes each term to match one row in
		// a hundred, and would read a whole table for a few dozen that match none.
		"enable_seqscan": "off",
		// Planning a look-up takes several times as long as running it. Searches ask for plans of their own.
		"plan_cache_mode": "force_generic_plan",
		// A replica that freezes must not hold an order's lock for ever.
		"idle_in_transaction_session_timeout": "60s",
	} {
		if _, set := config.ConnConfig.RuntimeParams[name]; !set {
			config.ConnConfig.RuntimeParams[name] = value
		}
	}
	config.AfterConnect = sendUUIDsAsBytes
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	s := &Store{pool: pool, dirtyChannels: make(chan DirtyChannel, 4096)}
	slots := newSearchSlots(config.MaxConns)
	s.Reader = Reader{zone: zone, ask: func(ctx context.Context, q query) error {
		return slots.run(ctx, q.searcher, func() error { return run(ctx, pool, q) })
	}}

	var encoding string
	if err = pool.QueryRow(ctx, `SHOW server_encoding`).Scan(&encoding); err == nil && encoding != "UTF8" {
		err = errors.New("its encoding is " + encoding + "; create it with ENCODING 'UTF8'")
	}
	if err != nil {
		pool.Close()
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	return s, nil
}

// Close waits for connections in use, and closes all.
func (s *Store) Close() { s.pool.Close() }

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error { return failure(s.pool.Ping(ctx)) }

// Zone returns the zone of dates that name none.
func (r Reader) Zone() *time.Location { return r.zone }

func run(ctx context.Context, pool *pgxpool.Pool, q query) error {
	batch := &pgx.Batch{}
	q.addTo(batch)
	return failure(pool.SendBatch(ctx, batch).Close())
}

func (q query) addTo(batch *pgx.Batch) {
	const planning = `SELECT set_config('plan_cache_mode', $1, true)`
	if q.replan {
		batch.Queue(planning, "force_custom_plan")
		defer batch.Queue(planning, "force_generic_plan")
	}
	batch.Queue(q.sql, q.args...).Query(q.read)
}

func (q query) read(rows pgx.Rows) error {
	defer rows.Close()
	for rows.Next() && q.each != nil {
		if err := q.each(rows); err != nil {
			return err
		}
	}
	rows.Close()
	return rows.Err()
}

// one scans a query's only row, and reports whether there was one.
func (r Reader) one(ctx context.Context, sql string, args []any, into ...any) (found bool, err error) {
	err = r.ask(ctx, query{sql: sql, args: args, each: func(row pgx.Rows) error {
		found = true
		return row.Scan(into...)
	}})
	return found, err
}

// list collects a query's rows.
func list[T any](ctx context.Context, r Reader, scan func(pgx.CollectableRow) (T, error), sql string, args ...any) ([]T, error) {
	var all []T
	err := r.ask(ctx, query{sql: sql, args: args, each: func(row pgx.Rows) error {
		item, err := scan(row)
		all = append(all, item)
		return err
	}})
	return all, err
}

func (s *Store) exec(ctx context.Context, sql string, args ...any) error {
	return s.ask(ctx, query{sql: sql, args: args})
}

// orNull stores an empty string as NULL.
func orNull[T ~string](s T) *string {
	if s == "" {
		return nil
	}
	return new(string(s))
}
