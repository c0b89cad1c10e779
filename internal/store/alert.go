package store

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/order"
)

// KeepUnsent is how long an alert is kept for a contact that does not take it.
const KeepUnsent = 30 * 24 * time.Hour

const alertColumns = `contact, kind, urgency, repeated, digest, order_id, task, created, wake_at`

// RaiseAlerts gives each alert to the contacts of its party that want it. Two contacts with one address get it once.
// It only inserts, so any number of orders can alert one contact at once without waiting for each other.
func (tx *Tx) RaiseAlerts(alerts ...alert.Alert) {
	type row struct {
		alert.Alert
		Usual alert.Timing
	}
	var rows []row
	for _, a := range slices.Concat(alerts, alert.Fallbacks(alerts)) {
		rows = append(rows, row{a, a.Kind.Usual()})
	}
	if len(rows) == 0 {
		return
	}
	tx.queue(`INSERT INTO alerts (`+alertColumns+`)
		SELECT DISTINCT ON (a.n, c.address) c.id, a.kind, a.urgency, a.repeated, timing = 'digest',
			coalesce(nullif(a.order_id, '')::uuid, (SELECT order_id FROM resources WHERE type = 'Task' AND id = a.task)), nullif(a.task, ''),
			$2, $2::timestamptz + CASE WHEN timing = 'digest' THEN '0' ELSE $3::interval END
		FROM ROWS FROM (jsonb_to_recordset($1) AS (
				"To" text, "Kind" text, "Urgency" text, "Repeat" boolean, "Order" text, "Task" text, "IfUnreachable" text, "Usual" text
			)) WITH ORDINALITY AS a (party, kind, urgency, repeated, order_id, task, unreached, usual, n),
			LATERAL (SELECT * FROM contacts WHERE party = a.party AND active OFFSET 0) c,
			LATERAL coalesce(c.choices ->> a.kind, a.usual) timing
		WHERE timing <> 'never' AND (a.unreached = '' OR EXISTS (SELECT FROM parties p WHERE id = a.unreached AND `+unreachable+`))
		ORDER BY a.n, c.address, timing = 'digest', c.personal`, rows, tx.now, alert.Gather)
}

// alertOfStop tells a channel's party and the operator that it has stopped. If it was the party's last
// working address, the operator also hears of the urgent alerts that are stuck in it.
func (tx *Tx) alertOfStop(ctx context.Context, c *Channel) error {
	kind := alert.StoppedExchange
	var stuck, alerts []alert.Alert
	if c.Kind == Alerts {
		pending, _, err := tx.PendingAlerts(ctx, c.ID)
		if kind = alert.RefusedAddress; err != nil {
			return err
		}
		for _, p := range pending {
			p.To = c.Party
			stuck = append(stuck, p.Alert)
		}
	}
	for _, to := range slices.Compact([]order.PartyID{c.Party, order.Operator}) {
		alerts = append(alerts, alert.Alert{To: to, Kind: kind, Urgency: alert.Routine, Order: c.Spec.Order, Task: c.Spec.Task})
	}
	tx.RaiseAlerts(append(alerts, alert.Fallbacks(stuck)...)...)
	return nil
}

// RaiseTest gives one contact a test alert.
func (tx *Tx) RaiseTest(contact uuid.UUID) {
	tx.queue(`INSERT INTO alerts (`+alertColumns+`) VALUES ($1, $2, $3, false, false, NULL, NULL, $4, $4)`,
		contact, alert.Test, alert.Routine, tx.now)
}

// ReleaseAlerts hands the alerts whose time has come to their contacts' channels. It reads only those, which are normally none.
func (s *Store) ReleaseAlerts(ctx context.Context, digestAt alert.TimeOfDay) error {
	var now time.Time
	var prompt, digest *time.Time
	if _, err := s.one(ctx, `SELECT clock_timestamp(), (SELECT min(wake_at) FROM alerts WHERE NOT digest AND wake_at IS NOT NULL),
		(SELECT min(wake_at) FROM alerts WHERE digest AND wake_at IS NOT NULL)`, nil, &now, &prompt, &digest); err != nil {
		return err
	}
	lastDigest := digestAt.Last(now, s.zone)
	if (prompt == nil || prompt.After(now)) && (digest == nil || !digest.Before(lastDigest)) {
		return nil
	}
	return s.Write(ctx, func(tx *Tx) error {
		tx.markDirty(`WITH released AS (UPDATE alerts SET wake_at = NULL WHERE id IN (SELECT id FROM alerts
				WHERE (NOT digest AND wake_at <= $1) OR (digest AND wake_at < $2) FOR NO KEY UPDATE SKIP LOCKED) RETURNING contact)
			INSERT INTO channels AS c (id, kind, party, spec, wake_at)
			SELECT id, $3, party, '{}', now() + interval '3 seconds' FROM contacts WHERE id IN (SELECT contact FROM released) ORDER BY id
			ON CONFLICT (id) DO UPDATE SET `+markingDirty, now, lastDigest, Alerts)
		return nil
	})
}

// PendingAlerts returns what a contact has not been sent, but for a digest whose time has not come, and the database's time.
func (r Reader) PendingAlerts(ctx context.Context, contact uuid.UUID) (pending []alert.Pending, now time.Time, err error) {
	pending, err = list(ctx, r, func(row pgx.CollectableRow) (p alert.Pending, err error) {
		return p, row.Scan(&p.ID, &p.Kind, &p.Urgency, &p.Repeat, &p.Digest, &p.Order, &p.Task, &p.Created, &p.Answered, &p.Closed, &now)
	}, `SELECT id, kind, urgency, repeated, digest, coalesce(order_id::text, ''), coalesce(task, ''), created,
			coalesce((SELECT status NOT IN ('requested', 'received') FROM resources WHERE type = 'Task' AND id = a.task), false),
			coalesce((SELECT NOT open FROM orders WHERE id = a.order_id), false), (SELECT clock_timestamp())
		FROM alerts a WHERE contact = $1 AND (NOT digest OR wake_at IS NULL) ORDER BY id`, contact)
	return pending, now, err
}

func alertIDs(alerts []alert.Pending) []int64 {
	ids := make([]int64, len(alerts))
	for i, a := range alerts {
		ids[i] = a.ID
	}
	return ids
}

// DropAlerts forgets alerts that are not to be sent.
func (tx *Tx) DropAlerts(alerts []alert.Pending) {
	tx.queue(`DELETE FROM alerts WHERE id = ANY ($1)`, alertIDs(alerts))
}

// HoldAlerts has alerts handed to their channel again at a later time. A digest that is held goes with the next message.
func (tx *Tx) HoldAlerts(alerts []alert.Pending, until time.Time) {
	tx.queue(`UPDATE alerts SET wake_at = $2 WHERE id = ANY ($1) AND NOT digest AND (wake_at IS NULL OR wake_at < $2)`, alertIDs(alerts), until)
}

// Told is one thing about an order that a message told of.
type Told struct {
	Kind alert.Kind   `json:"kind"`
	Task order.TaskID `json:"task"`
}

// AlertMessage is a message that was sent, with what it told of one order.
type AlertMessage struct {
	ID        uuid.UUID
	Party     order.PartyID
	Recipient string
	ByChat    bool
	Sent      time.Time
	Told      []Told
}

// RecordMessage records that alerts were sent to a contact as one message, with what its channel must remember of that.
func (tx *Tx) RecordMessage(to Contact, alerts []alert.Pending, state []byte) {
	about := map[order.ID][]Told{}
	for _, a := range alerts {
		if told := (Told{a.Kind, a.Task}); a.Order != "" && !slices.Contains(about[a.Order], told) {
			about[a.Order] = append(about[a.Order], told)
		}
	}
	tx.DropAlerts(alerts)
	tx.queue(`UPDATE channels SET state = $2 WHERE id = $1`, to.ID, string(state))
	tx.queue(`INSERT INTO alert_messages VALUES ($1, $2, $3, $4, $5, $6)`,
		uuid.Must(uuid.NewV7()), to.Party, to.Recipient(), to.Webhook != "", tx.now, about)
}

// AlertMessages returns the latest messages about an order whose ids are below a bound, newest first.
func (r Reader) AlertMessages(ctx context.Context, id order.ID, before uuid.UUID, limit int) ([]AlertMessage, error) {
	return list(ctx, r, pgx.RowToStructByPos[AlertMessage], `SELECT id, party, recipient, by_chat, sent, about -> $1::text
		FROM (SELECT * FROM alert_messages WHERE about ? $1::text OFFSET 0) m WHERE id < $2 ORDER BY id DESC LIMIT $3`, string(id), before, limit)
}

// PruneAlerts forgets the alerts that no contact has taken in all the time that they are kept.
func (s *Store) PruneAlerts(ctx context.Context) error {
	return s.exec(ctx, `DELETE FROM alerts WHERE created < now() - $1::interval`, KeepUnsent)
}
