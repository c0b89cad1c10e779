package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Table is one table of a dump. Its rows are in the text form of PostgreSQL's COPY, which every version of it reads.
type Table struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Rows    int64    `json:"rows"`
}

// Contents describes a dump.
type Contents struct {
	Schema int64   `json:"schema"`
	Tables []Table `json:"tables"`
}

// lasting lists the tables of a dump, each after those that it refers to. Sessions and attempts to sign in are left out.
var lasting = strings.Fields(`settings parties party_identifiers tokens orders resources resource_versions resource_values
	grants commands waits worklist refusals channels events remotes marks audit patient_merges missing_parts unmatched
	people passkeys invitations contacts alerts alert_messages`)

func (t Table) copy(direction string) string {
	columns := make([]string, len(t.Columns))
	for i, name := range t.Columns {
		columns[i] = pgx.Identifier{name}.Sanitize()
	}
	return `COPY ` + pgx.Identifier{t.Name}.Sanitize() + ` (` + strings.Join(columns, ", ") + `) ` + direction
}

const portable = `SET LOCAL DateStyle = 'ISO'; SET LOCAL IntervalStyle = 'postgres'; SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`

// Dump writes every table as it is at one moment, while the server goes on.
func (s *Store) Dump(ctx context.Context, open func(Table) (io.Writer, error)) (c Contents, err error) {
	err = pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, portable); err != nil {
			return err
		}
		if err := tx.QueryRow(ctx, `SELECT max(version_id) FROM goose_db_version`).Scan(&c.Schema); err != nil {
			return err
		}
		for _, name := range lasting {
			t := Table{Name: name}
			if err := tx.QueryRow(ctx, `SELECT array_agg(attname::text ORDER BY attnum) FROM pg_attribute
				WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped`, name).Scan(&t.Columns); err != nil {
				return err
			}
			if t.Columns == nil { // It is from before the table.
				continue
			}
			to, err := open(t)
			if err != nil {
				return err
			}
			done, err := tx.Conn().PgConn().CopyTo(ctx, to, t.copy("TO STDOUT"))
			if t.Rows = done.RowsAffected(); err != nil {
				return err
			}
			c.Tables = append(c.Tables, t)
		}
		return nil
	})
	return c, err
}

// Load fills a database that holds no party and no resource, in one transaction. Check can still refuse the
// database's sealed key. The schema is left as the dump has it, for Migrate to bring up to date.
func (s *Store) Load(ctx context.Context, c Contents, open func(Table) (io.Reader, error), check func(key []byte) error) error {
	if err := s.migrateSchema(ctx, c.Schema); err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		var used bool
		if _, err := tx.Exec(ctx, portable+`; SET CONSTRAINTS ALL IMMEDIATE; LOCK parties, resources`); err != nil {
			return err
		}
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM parties) OR EXISTS (SELECT FROM resources)`).Scan(&used); used || err != nil {
			return errors.Join(err, errors.New("the database already holds data, and nothing was changed; restore into a new one"))
		}
		// An operator who has been set up here is not the restored site's.
		if _, err := tx.Exec(ctx, `DELETE FROM settings; DELETE FROM tokens;
			DO $$ BEGIN IF to_regclass('alerts') IS NOT NULL THEN TRUNCATE people, contacts, alerts, channels CASCADE; END IF; END $$`); err != nil {
			return err
		}
		for _, t := range c.Tables {
			if err := load(ctx, tx, t, open); err != nil {
				return fmt.Errorf("the table %s: %w", t.Name, err)
			}
		}
		var key []byte
		if err := tx.QueryRow(ctx, `SELECT value FROM settings WHERE name = 'key'`).Scan(&key); err != nil {
			return err
		}
		// Whatever workflows there are do not match these orders, and the next start must not end the operator's token.
		if _, err := tx.Exec(ctx, `DELETE FROM settings WHERE name = 'engine'; UPDATE tokens SET start_up = false; UPDATE channels SET busy_until = NULL;
			`+continueSequences+`; ANALYZE `+strings.Join(slices.Collect(c.names), ", ")); err != nil {
			return err
		}
		return check(key)
	})
}

// continueSequences has every identity column go on after the rows that have been loaded.
const continueSequences = `DO $$ DECLARE c record; BEGIN
	FOR c IN SELECT table_name AS t, column_name AS n FROM information_schema.columns WHERE table_schema = current_schema() AND is_identity = 'YES' LOOP
		EXECUTE format('SELECT setval(pg_get_serial_sequence(%L, %L), max(%I)) FROM %I', c.t, c.n, c.n, c.t);
	END LOOP; END $$`

func (c Contents) names(yield func(string) bool) {
	for _, t := range c.Tables {
		if !yield(pgx.Identifier{t.Name}.Sanitize()) {
			return
		}
	}
}

func load(ctx context.Context, tx pgx.Tx, t Table, open func(Table) (io.Reader, error)) error {
	from, err := open(t)
	if err != nil {
		return err
	}
	done, err := tx.Conn().PgConn().CopyFrom(ctx, from, t.copy("FROM STDIN"))
	if err == nil && done.RowsAffected() != t.Rows {
		return fmt.Errorf("it has %d rows and should have %d", done.RowsAffected(), t.Rows)
	}
	return err
}
