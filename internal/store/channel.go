package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// ChannelKind says what a channel keeps up.
type ChannelKind string

// The kinds of channel.
const (
	// Notify delivers a Subscription's events.
	Notify ChannelKind = "notify"
	// Send takes a Task to its fulfiller's system, and follows it there.
	Send ChannelKind = "send"
	// Report keeps a Task in step with its placer's system.
	Report ChannelKind = "report"
	// TakeUp looks for new work on a placer's server.
	TakeUp ChannelKind = "take-up"
	// Reply sends the answer to an asynchronous message.
	Reply ChannelKind = "reply"
	// Notice sends one notice, reminder, escalation or review to a party that takes messages.
	Notice ChannelKind = "notice"
	// Alerts sends one contact its alerts, by e-mail or to a chat.
	Alerts ChannelKind = "alerts"
)

// Spec says what a channel is for. Each kind uses some of it.
type Spec struct {
	Base  fhir.Base    `json:"base,omitempty"`
	Order order.ID     `json:"order,omitempty"`
	Task  order.TaskID `json:"task,omitempty"`
	// Subscription is the version that its owner last wrote, and Filters its query for each type.
	Subscription RefVersion        `json:"subscription,omitzero"`
	Filters      map[string]string `json:"filters,omitempty"`
	URL          string            `json:"url,omitempty"`
	Message      *fhir.Resource    `json:"message,omitempty"`
	// Notice is the Communication or the Task that a Notice channel sends.
	Notice fhir.Ref `json:"notice,omitzero"`
}

// Channel is something to keep up with another system.
type Channel struct {
	ID    uuid.UUID     `json:"id"`
	Kind  ChannelKind   `json:"kind"`
	Party order.PartyID `json:"party"`
	Spec  Spec          `json:"-"`
	// State is its sync cycles' own memory, as JSON.
	State     []byte `json:"-"`
	Revision  int64  `json:"-"`
	LastEvent int64  `json:"events"`
	Delivered int64  `json:"delivered"`
	// Failures counts the sync cycles that have failed since the last that did not.
	Failures     int        `json:"failures"`
	FailingSince *time.Time `json:"failing_since,omitempty"`
	// Problem may quote the partner, and so may hold patient data.
	Problem string `json:"problem,omitempty"`
	// Stopped is set once it is no longer retried by itself.
	Stopped bool       `json:"stopped"`
	Flagged []order.ID `json:"-"`
}

const channelColumns = `id, kind, party, spec, state, revision, last_event, delivered, failures, failing_since, problem, stopped, flagged`

func scanChannel(row pgx.CollectableRow) (*Channel, error) {
	c := &Channel{}
	return c, row.Scan(&c.ID, &c.Kind, &c.Party, &c.Spec, &c.State, &c.Revision, &c.LastEvent, &c.Delivered, &c.Failures, &c.FailingSince,
		&c.Problem, &c.Stopped, &c.Flagged)
}

func (r Reader) channel(ctx context.Context, sql string, args ...any) (*Channel, error) {
	channels, err := list(ctx, r, scanChannel, sql, args...)
	if len(channels) == 0 {
		return nil, err
	}
	return channels[0], err
}

// Channel returns a channel, or nil.
func (r Reader) Channel(ctx context.Context, id uuid.UUID) (*Channel, error) {
	return r.channel(ctx, `SELECT `+channelColumns+` FROM channels WHERE id = $1`, id)
}

// Channels lists the viewer's Subscriptions and polls, and whatever else of its own is failing. What fails comes first.
func (r Reader) Channels(ctx context.Context, viewer order.PartyID, limit int) ([]*Channel, error) {
	return list(ctx, r, scanChannel, `SELECT `+channelColumns+` FROM channels WHERE (kind IN ('notify', 'take-up') OR failing_since IS NOT NULL)
		AND ($1 OR party = $2) ORDER BY failing_since NULLS LAST, party, id LIMIT $3`, seesAll(viewer), viewer, limit)
}

// TaskChannelID returns the id of a Task's channel to one of its parties.
func (r Reader) TaskChannelID(kind ChannelKind, id order.ID, task order.TaskID) uuid.UUID {
	return r.StableID(string(kind), string(id), string(task))
}

// DirtyChannel names a channel whose workflow is to be signalled.
type DirtyChannel struct {
	ID   uuid.UUID
	Kind ChannelKind
}

// DirtyChannels gives the channels that this process's transactions have given work
// to. What nobody takes from it in time is left to the relay.
func (s *Store) DirtyChannels() <-chan DirtyChannel { return s.dirtyChannels }

// markingDirty updates channels c that have something new to do. One that was pending already needs no second signal.
const markingDirty = `revision = c.revision + 1, owed = true, wake_at = CASE WHEN c.owed THEN c.wake_at ELSE now() + interval '3 seconds' END`

// markDirty queues a statement on channels c that sets wake_at as markingDirty does.
func (tx *Tx) markDirty(sql string, args ...any) {
	tx.queued.Queue(sql+` RETURNING c.id, c.kind, c.wake_at = now() + interval '3 seconds'`, args...).Query(func(rows pgx.Rows) error {
		var dirty DirtyChannel
		var signal *bool
		_, err := pgx.ForEachRow(rows, []any{&dirty.ID, &dirty.Kind, &signal}, func() error {
			if signal != nil && *signal {
				tx.dirty = append(tx.dirty, dirty)
			}
			return nil
		})
		return err
	})
}

// retryingNow has a channel tried at once, whatever back-off it is in, with its whole time to retry.
const retryingNow = `revision = c.revision + 1, owed = true, wake_at = now() + interval '3 seconds', stopped = false,
	failing_since = CASE WHEN c.failing_since IS NOT NULL THEN now() END`

// OpenChannel adds a channel, or gives one that exists a new spec. It listens to the types that the spec filters, until it ends.
func (tx *Tx) OpenChannel(id uuid.UUID, kind ChannelKind, party order.PartyID, spec Spec, ends *time.Time) {
	var types []string
	for name := range spec.Filters {
		types = append(types, name)
	}
	tx.markDirty(`INSERT INTO channels AS c (id, kind, party, spec, types, ends, wake_at) VALUES ($1, $2, $3, $4, $5, $6, now() + interval '3 seconds')
		ON CONFLICT (id) DO UPDATE SET party = $3, spec = $4, types = $5, ends = $6, `+retryingNow, id, kind, party, spec, types, ends)
}

// CloseChannel forgets a channel and its events.
func (tx *Tx) CloseChannel(id uuid.UUID) { tx.queue(`DELETE FROM channels WHERE id = $1`, id) }

// MarkDirty tells those of the channels that exist that there may be something new to do.
func (tx *Tx) MarkDirty(ids ...uuid.UUID) {
	tx.markDirty(`UPDATE channels c SET `+markingDirty+` WHERE id = ANY ($1)`, ids)
}

// MarkDirtyByURL marks dirty a party's channels that follow one of the URLs, and those that look for new work.
// If it names none that is followed, all that are waiting for news are marked dirty.
func (tx *Tx) MarkDirtyByURL(party order.PartyID, urls []string) {
	tx.markDirty(`WITH named AS (SELECT channel FROM remotes WHERE party = $1 AND url = ANY ($2))
		UPDATE channels c SET `+markingDirty+` WHERE id IN (SELECT channel FROM named UNION
			SELECT id FROM channels WHERE party = $1 AND wake_at IS NOT NULL AND NOT owed
				AND (kind = 'take-up' OR (kind IN ('send', 'report') AND NOT EXISTS (SELECT FROM named))))`, party, urls)
}

// Retry has a channel tried at once. With from above 0, its events are sent again from that number on.
func (tx *Tx) Retry(id uuid.UUID, from int64) {
	tx.markDirty(`UPDATE channels c SET `+retryingNow+`, delivered = CASE WHEN $2::bigint > 0 THEN least(delivered, $2 - 1) ELSE delivered END WHERE id = $1`, id, from)
}

// RetryAll is Retry for all of a party's channels that are failing.
func (tx *Tx) RetryAll(party order.PartyID) {
	tx.markDirty(`UPDATE channels c SET `+retryingNow+` WHERE party = $1 AND failing_since IS NOT NULL`, party)
}

// Following returns the order whose Task has a copy at a URL on a party's server, or "".
func (r Reader) Following(ctx context.Context, party order.PartyID, url string) (id order.ID, err error) {
	_, err = r.one(ctx, `SELECT spec ->> 'order' FROM remotes r JOIN channels c ON c.id = r.channel WHERE r.party = $1 AND url = $2 AND kind = 'send'`,
		[]any{party, url}, &id)
	return id, err
}

// LastMessageTime returns the time of a party's latest message about a resource, or the zero time.
func (r Reader) LastMessageTime(ctx context.Context, party order.PartyID, ref fhir.Ref) (at time.Time, err error) {
	_, err = r.one(ctx, `SELECT at FROM marks WHERE party = $1 AND resource = $2`, []any{party, ref.String()}, &at)
	return at, err
}

// RecordMessageTime records the time of a party's message about a resource, and reports whether a later one has been taken.
func (tx *Tx) RecordMessageTime(ctx context.Context, party order.PartyID, ref fhir.Ref, at time.Time) (late bool, err error) {
	_, err = tx.one(ctx, `INSERT INTO marks AS m VALUES ($1, $2, $3) ON CONFLICT (party, resource) DO UPDATE SET at = greatest(m.at, $3) RETURNING at > $3`,
		[]any{party, ref.String(), at}, &late)
	return late, err
}

// HasTaskFor reports whether one of the keys is that of a Task which a party is to fulfil.
func (r Reader) HasTaskFor(ctx context.Context, fulfiller order.PartyID, keys []uuid.UUID) (bool, error) {
	if len(keys) == 0 {
		return false, nil
	}
	return r.one(ctx, `SELECT FROM (SELECT * FROM resources WHERE key = ANY ($1) OFFSET 0) r WHERE type = 'Task' AND fulfiller = $2`,
		[]any{keys, fulfiller})
}
