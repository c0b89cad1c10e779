package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Order is an order with what the server keeps about it beyond the rules.
type Order struct {
	*order.Order
	// Subject is whom the order is for, if that is a resource on this server.
	Subject fhir.Ref `json:"subject,omitzero"`
	// Survivors holds the records that have replaced the Subject in a merge.
	Survivors []fhir.Ref `json:"survivors,omitempty"`
	Results   Results    `json:"results,omitzero"`
	// Placed is the $fulfill that made the order, and Last its latest change.
	// They are how a repeat is recognised.
	Placed Receipt `json:"placed,omitzero"`
	Last   Receipt `json:"last,omitzero"`
	// Enclosed holds what the placer attached without naming it in the Request: the entries of its messages, and its Consents.
	Enclosed []fhir.Ref `json:"enclosed,omitempty"`
	// Anchor went into the ids of those entries that have no identifier, in the message that placed it.
	Anchor string `json:"anchor,omitempty"`
	// Trails holds the ids of the Provenance of each Task's latest changes of status.
	Trails map[order.TaskID][]string `json:"trails,omitempty"`
	// FulfillerInputs holds the fingerprints of the inputs that fulfillers added,
	// which must not travel on to a rival.
	FulfillerInputs []string      `json:"fulfillerInputs,omitempty"`
	Timing          policy.Timing `json:"timing,omitzero"`
	// Undelivered holds the channels that are failing to carry news of it.
	Undelivered map[uuid.UUID]Undelivered `json:"undelivered,omitempty"`
	// Assignees holds the person to whom each party has handed its part. No other party learns of that.
	Assignees map[order.PartyID]worklist.Person `json:"assignees,omitempty"`
	// Base is the URL under which it was placed, for what the server writes unasked.
	Base fhir.Base `json:"base,omitempty"`

	RequestKey      string    `json:"-"`
	RequisitionCode string    `json:"-"`
	Revision        int       `json:"-"`
	Created         time.Time `json:"-"`
	// WakePending is set while the order's workflow has not seen this revision.
	WakePending bool `json:"-"`
	// Replan is set until its running clocks have taken the present policy.
	Replan bool `json:"-"`

	wakeAt *time.Time
}

// Failing lists the parties that the order cannot be delivered to.
func (o *Order) Failing() (parties []order.PartyID) {
	for _, u := range o.Undelivered {
		parties = append(parties, u.Party)
	}
	return parties
}

// Bookings lists the Appointments that are booked. An order from an older release knows only each Task's last visit.
func (o *Order) Bookings() (bookings []worklist.Booking) {
	if o.Results.Bookings != nil {
		return o.Results.Bookings
	}
	for _, t := range o.Tasks {
		b := worklist.Booking{Task: t.ID, By: t.Fulfiller, Start: t.Visits.Last}
		if t.PlacerBooks {
			b.By = o.Placer
		}
		if !b.Start.IsZero() {
			bookings = append(bookings, b)
		}
	}
	return bookings
}

// Undelivered is the failure of one channel, as an order shows it.
type Undelivered struct {
	Party     order.PartyID `json:"party"`
	Escalated bool          `json:"escalated,omitempty"`
}

// Receipt identifies a request and its answer.
type Receipt struct {
	Fingerprint string       `json:"fingerprint"`
	Answer      []RefVersion `json:"answer"`
}

// RefVersion names one version of a resource.
type RefVersion struct {
	fhir.Ref
	Version int `json:"version"`
}

// NewOrder starts an order that has no Tasks yet.
func (tx *Tx) NewOrder(placer order.PartyID, base fhir.Base) *Order {
	id := order.ID(uuid.Must(uuid.NewV7()).String())
	return &Order{Base: base, Created: tx.now, Results: Results{Read: true}, Order: &order.Order{ID: id, Placer: placer}}
}

const orderColumns = `state, coalesce(request_key, ''), coalesce(requisition_code, ''), revision, created, owed, replan, wake_at`

func scanOrder(row pgx.CollectableRow) (*Order, error) {
	o := &Order{}
	return o, row.Scan(o, &o.RequestKey, &o.RequisitionCode, &o.Revision, &o.Created, &o.WakePending, &o.Replan, &o.wakeAt)
}

// Order returns an order, or nil.
func (r Reader) Order(ctx context.Context, id order.ID) (*Order, error) {
	orders, err := list(ctx, r, scanOrder, `SELECT `+orderColumns+` FROM orders WHERE id = $1`, id)
	if len(orders) == 0 {
		return nil, err
	}
	return orders[0], err
}

// OrderOf returns the order of a resource that the viewer reads outright, or nil.
func (r Reader) OrderOf(ctx context.Context, viewer order.PartyID, ref fhir.Ref) (*Order, error) {
	orders, err := list(ctx, r, scanOrder, `SELECT `+orderColumns+` FROM orders WHERE id = (
		SELECT order_id FROM resources WHERE type = $1 AND id = $2 AND $3 = ANY (readers))`, ref.Type, ref.ID, string(viewer))
	if len(orders) == 0 || err != nil {
		return nil, err
	}
	return orders[0], nil
}

// LockOrders returns those of the orders that exist, locking them in id order.
func (tx *Tx) LockOrders(ctx context.Context, ids ...order.ID) ([]*Order, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	// A row that was waited for is returned as its last holder left it.
	return listLocked(ctx, tx, scanOrder, `SELECT `+orderColumns+` FROM orders WHERE id = ANY ($1::text[]::uuid[]) ORDER BY id FOR NO KEY UPDATE`, ids)
}

// OpenOrdersWith returns the open orders that have a Request or a Task with one of the terms.
func (r Reader) OpenOrdersWith(ctx context.Context, terms search.Terms) ([]order.ID, error) {
	b := &builder{}
	return list(ctx, r, pgx.RowTo[order.ID], `SELECT DISTINCT o.id::text FROM (SELECT order_id FROM resources r WHERE `+
		b.criterion(order.Server, "r", "", terms)+` OFFSET 0) r, LATERAL (SELECT id FROM orders WHERE id = r.order_id AND open OFFSET 0) o`, b.values()...)
}

// OrdersWith returns the orders that have a Request or a Task with one of the terms, which the viewer reads or has read.
func (r Reader) OrdersWith(ctx context.Context, viewer order.PartyID, terms search.Terms) ([]order.ID, error) {
	b := &builder{}
	return list(ctx, r, pgx.RowTo[order.ID], `SELECT DISTINCT order_id::text FROM (SELECT * FROM resources r WHERE `+
		b.criterion(viewer, "r", "", terms)+` OFFSET 0) r WHERE order_id IS NOT NULL AND `+b.access(viewer, "r", "1").either(), b.values()...)
}

// OrderWithKey returns the id of the order that has a request key, or "".
func (r Reader) OrderWithKey(ctx context.Context, key string) (id order.ID, err error) {
	_, err = r.one(ctx, `SELECT id::text FROM orders WHERE request_key = $1`, []any{key}, &id)
	return id, err
}

// OrderWithCode returns the id of the order that has a requisition code, or "".
func (r Reader) OrderWithCode(ctx context.Context, code string) (id order.ID, err error) {
	_, err = r.one(ctx, `SELECT id::text FROM orders WHERE requisition_code = $1`, []any{code}, &id)
	return id, err
}

const (
	// signalGrace is how long the relay leaves a signal to whoever caused it to be pending.
	signalGrace = 3 * time.Second
	// timerGrace is how long it leaves a step to the workflow's own timer.
	timerGrace = 10 * time.Second
)

// nextWake returns when the relay should wake the order's workflow unless it hears from it first.
func (tx *Tx) nextWake(o *Order) *time.Time {
	switch c := o.Timing.Soonest(); {
	case o.WakePending:
		return new(tx.now.Add(signalGrace))
	case c == nil:
		return nil
	case c.Next.After(tx.now):
		return new(c.Next.Add(timerGrace))
	default:
		return new(tx.now.Add(timerGrace))
	}
}

// SaveOrder writes the next revision of a new or locked order.
func (tx *Tx) SaveOrder(o *Order) {
	o.Revision++
	o.wakeAt = tx.nextWake(o)
	outcome, fulfiller := o.Outcome()
	var stepAt *time.Time
	if c := o.Timing.Soonest(); c != nil {
		stepAt = &c.Next
	}
	var firstVisit *time.Time
	noShows := 0
	for _, t := range o.Tasks {
		if noShows += t.Visits.NoShows(); !t.Visits.Earliest.IsZero() && (firstVisit == nil || t.Visits.Earliest.Before(*firstVisit)) {
			firstVisit = &t.Visits.Earliest
		}
	}
	args := []any{
		o.ID, orNull(o.RequestKey), orNull(o.RequisitionCode), o.Revision, o.Open(), o, tx.now, o.wakeAt, o.WakePending, o.Replan, outcome, orNull(fulfiller), stepAt,
		firstVisit, noShows,
	}
	const changing = `request_key, requisition_code, revision, open, state, updated, wake_at, owed, replan, outcome, fulfiller, step_at, first_visit, no_shows`
	const values = `$2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15`
	if o.Revision == 1 {
		tx.queue(`INSERT INTO orders (id, `+changing+`, created, placer) VALUES ($1, `+values+`, $16, $17)`, append(args, o.Created, o.Placer)...)
	} else {
		tx.queue(`UPDATE orders SET (`+changing+`) = (`+values+`) WHERE id = $1`, args...)
	}
	tx.saveWorklist(o)
}

// ClearWake records that a locked order's workflow has seen it as it is now.
func (tx *Tx) ClearWake(o *Order) {
	pending := o.WakePending
	o.WakePending = false
	if at := tx.nextWake(o); pending || (at == nil) != (o.wakeAt == nil) || (at != nil && at.Sub(*o.wakeAt).Abs() > time.Millisecond) {
		tx.queue(`UPDATE orders SET owed = false, wake_at = $2 WHERE id = $1`, o.ID, at)
	}
}
