package store

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// CommandState says how far a stored command has come.
type CommandState string

// The states of a command. One that is done may have been refused.
const (
	Pending   CommandState = "pending"
	Done      CommandState = "done"
	Withdrawn CommandState = "withdrawn"
)

// How long the outcome of a command is kept.
const (
	// KeepAsked applies if its sender may ask again: by Idempotency-Key, or at a status URL.
	KeepAsked = 30 * 24 * time.Hour
	keepOther = time.Hour
)

// Command is a stored command. Its payload and outcome are opaque to the store.
type Command struct {
	ID             uuid.UUID
	Seq            int64
	Party          order.PartyID
	IdempotencyKey string
	Fingerprint    string
	State          CommandState
	Order          order.ID
	Action         order.Action
	Task           order.TaskID
	Payload        []byte
	Outcome        []byte
	// Queued is set if the command waits for as long as it takes.
	Queued  bool
	Expired bool
}

const commandColumns = `id, seq, party, coalesce(idempotency_key, ''), fingerprint, state, coalesce(order_id::text, ''), action, task,
	payload, outcome, expires IS NULL, coalesce(expires < clock_timestamp(), false)`

func scanCommand(row pgx.CollectableRow) (*Command, error) {
	c := &Command{}
	return c, row.Scan(&c.ID, &c.Seq, &c.Party, &c.IdempotencyKey, &c.Fingerprint, &c.State, &c.Order, &c.Action, &c.Task,
		&c.Payload, &c.Outcome, &c.Queued, &c.Expired)
}

func (r Reader) command(ctx context.Context, where string, args ...any) (*Command, error) {
	commands, err := list(ctx, r, scanCommand, `SELECT `+commandColumns+` FROM commands WHERE `+where, args...)
	if len(commands) == 0 {
		return nil, err
	}
	c := commands[0]
	if err == nil {
		c.Payload, err = r.key.Open(c.Payload)
	}
	if err == nil {
		c.Outcome, err = r.key.Open(c.Outcome)
	}
	return c, err
}

// Command returns a command, or nil.
func (r Reader) Command(ctx context.Context, id uuid.UUID) (*Command, error) {
	return r.command(ctx, `id = $1`, id)
}

// CommandWithKey returns the command that a party sent with an Idempotency-Key, or nil.
func (r Reader) CommandWithKey(ctx context.Context, party order.PartyID, key string) (*Command, error) {
	return r.command(ctx, `party = $1 AND idempotency_key = $2`, party, key)
}

// LockCommand returns how far a command has come, or nil. It cannot be withdrawn until the transaction ends.
func (tx *Tx) LockCommand(ctx context.Context, id uuid.UUID) (*Command, error) {
	c := &Command{ID: id}
	found, err := tx.one(ctx, `SELECT state, coalesce(expires < clock_timestamp(), false) FROM (SELECT state, expires FROM commands WHERE id = $1 FOR UPDATE) c`,
		[]any{id}, &c.State, &c.Expired)
	if !found {
		return nil, err
	}
	return c, err
}

func (r Reader) adding(c *Command, wait time.Duration) query {
	var expiry *time.Duration
	if !c.Queued {
		expiry = &wait
	}
	return query{
		sql: `INSERT INTO commands (id, party, idempotency_key, fingerprint, state, order_id, action, task, payload, expires, signal_at)
			VALUES ($1, $2, $3, $4, 'pending', $5, $6, $7, $8, clock_timestamp() + $9, clock_timestamp() + $10) RETURNING seq`,
		args: []any{c.ID, c.Party, orNull(c.IdempotencyKey), c.Fingerprint, orNull(c.Order), c.Action, c.Task, r.sealSecrets(c.Payload), expiry, signalGrace},
		each: func(row pgx.Rows) error { return row.Scan(&c.Seq) },
	}
}

// AddCommand stores a pending command, which expires after wait unless it is Queued.
func (tx *Tx) AddCommand(c *Command, wait time.Duration) { tx.adding(c, wait).addTo(tx.queued) }

// AddCommand does the same in a transaction of its own. If it fails, the command may still have been stored.
func (s *Store) AddCommand(ctx context.Context, c *Command, wait time.Duration) error {
	err := s.ask(ctx, s.adding(c, wait))
	if f, ok := errors.AsType[*Failure](err); ok && f.transient && !f.unsent {
		f.inDoubt = true
	}
	return err
}

// Settle gives a pending command its outcome. One that was refused frees its Idempotency-Key.
func (tx *Tx) Settle(c *Command, outcome []byte, refused bool) {
	keep := keepOther
	if c.Queued || c.IdempotencyKey != "" {
		keep = KeepAsked
	}
	tx.queue(`UPDATE commands SET state = 'done', outcome = $2, payload = NULL, forget_at = now() + $3,
		idempotency_key = CASE WHEN NOT $4 THEN idempotency_key END WHERE id = $1`, c.ID, tx.sealSecrets(outcome), keep, refused)
}

const withdraw = `UPDATE commands SET state = 'withdrawn', payload = NULL, idempotency_key = NULL, forget_at = now() + $1
	WHERE state = 'pending' AND `

// Withdraw makes sure that a command is never applied, unless it has been.
func (tx *Tx) Withdraw(id uuid.UUID) { tx.queue(withdraw+`id = $2`, keepOther, id) }

const settledChannel = "orderloop_settled"

// Announce tells the other replicas, on commit, that a command is settled.
func (tx *Tx) Announce(id uuid.UUID) {
	tx.queue(`SELECT pg_notify($1, $2)`, settledChannel, id.String())
}

// Listen calls settled for each command that is announced, until the context
// ends or the connection is lost.
func (s *Store) Listen(ctx context.Context, settled func(uuid.UUID)) error {
	conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig)
	if err != nil {
		return failure(err)
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	if _, err := conn.Exec(ctx, `LISTEN `+settledChannel); err != nil {
		return failure(err)
	}
	for {
		notice, err := conn.WaitForNotification(ctx)
		if err != nil {
			return failure(err)
		}
		if id, err := uuid.Parse(notice.Payload); err == nil {
			settled(id)
		}
	}
}
