package store

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// Failure is an error of the database. Its text never quotes a value, so it
// can go into logs and workflow histories.
type Failure struct {
	text      string
	code      string
	transient bool
	// inDoubt is set if the connection was lost during COMMIT.
	inDoubt bool
	// unsent is set if the database cannot have had the statement.
	unsent bool
}

func (f *Failure) Error() string { return "database: " + f.text }

// Transient reports whether trying again later may succeed.
func Transient(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && f.transient
}

// InDoubt reports whether a transaction that returned err may have committed.
func InDoubt(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && f.inDoubt
}

// The SQLSTATEs of a transaction that lost a race, and would now see the winner's work.
var raceCodes = []string{"23505", "40001", "40P01"}

func lostRace(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && slices.Contains(raceCodes, f.code)
}

func failure(err error) error {
	if _, already := errors.AsType[*Failure](err); err == nil || already {
		return err
	}
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	if pg, ok := errors.AsType[*pgconn.PgError](err); ok && !connecting {
		// Connection, rollback, resources, operator and system; a lock not had; a standby after failover.
		transient := slices.Contains([]string{"08", "40", "53", "57", "58"}, pg.Code[:2]) ||
			slices.Contains([]string{"55P03", "25006", "25P03"}, pg.Code)
		return &Failure{text: strings.TrimSpace("SQLSTATE " + pg.Code + " " + pg.ConstraintName), code: pg.Code, transient: transient}
	}
	_, network := errors.AsType[net.Error](err)
	if connecting || network || pgconn.SafeToRetry(err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, context.Canceled) || errors.Is(err, pgconn.ErrConnClosed) {
		return &Failure{text: err.Error(), transient: true, unsent: connecting || pgconn.SafeToRetry(err)}
	}
	step, _, _ := strings.Cut(err.Error(), ": ") // What follows may quote the value that could not be encoded.
	return &Failure{text: step, transient: step == "closed pool"}
}
