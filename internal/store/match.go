package store

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// matchBudget is how long all the Subscriptions of one party may hold up one transaction.
const matchBudget = 500 * time.Millisecond

// matcher tries Subscriptions' criteria inside somebody else's transaction, which they must never fail.
// Criteria that cannot be tried, or not in time, count as met: their owner reads the
// resource anyway, and an event too many does less harm than one that is lost.
type matcher struct {
	tx    *Tx
	spent map[order.PartyID]time.Duration
}

// matching returns those of the candidates that meet their Subscription's criteria, in the same order.
func (tx *Tx) matching(ctx context.Context, candidates []candidate) ([]candidate, error) {
	type filter struct {
		channel      uuid.UUID
		resourceType string
	}
	groups := map[filter][]candidate{}
	for _, c := range candidates {
		groups[filter{c.channel, c.Type}] = append(groups[filter{c.channel, c.Type}], c)
	}
	m, failing := matcher{tx, map[order.PartyID]time.Duration{}}, map[filter]map[string]bool{}
	for key, group := range groups {
		began := time.Now()
		ids, err := m.failing(ctx, group)
		if err != nil {
			return nil, err
		}
		failing[key] = ids
		m.spent[group[0].party] += time.Since(began)
	}
	return slices.DeleteFunc(candidates, func(c candidate) bool { return failing[filter{c.channel, c.Type}][c.ID] }), nil
}

// failing returns the ids of those candidates, of one Subscription and one type, that are known not to meet its criteria.
func (m matcher) failing(ctx context.Context, group []candidate) (map[string]bool, error) {
	first, failing := group[0], map[string]bool{}
	left := matchBudget - m.spent[first.party]
	q, usable := m.criteria(first, left)
	if !usable {
		return failing, nil
	}
	var undecided []string
	for _, c := range group {
		if matches, known := q.Decides(c.ID, c.status, c.terms); known {
			failing[c.ID] = !matches
		} else {
			undecided = append(undecided, c.ID)
		}
	}
	if len(undecided) == 0 {
		return failing, nil
	}
	q.Criteria = append(q.Criteria, search.Values{Column: search.ColumnID, Any: undecided})
	found, answered, err := m.ask(ctx, first.party, q, left)
	for _, id := range undecided {
		failing[id] = answered && !slices.Contains(found, id)
	}
	return failing, err
}

func (m matcher) criteria(c candidate, left time.Duration) (search.Query, bool) {
	values, err := search.Split(c.spec.Filters[c.Type])
	if err != nil || left < time.Millisecond {
		return search.Query{}, false
	}
	// Lenient, so that a parameter which a later version drops leaves the others in force.
	q, err := search.Parser{Base: c.spec.Base, Zone: m.tx.zone, Now: m.tx.now, Lenient: true}.Parse(c.Type, values)
	return q, err == nil
}

// ask runs a query under a savepoint and a time limit. An error is one of the transaction itself.
func (m matcher) ask(ctx context.Context, viewer order.PartyID, q search.Query, limit time.Duration) (ids []string, answered bool, err error) {
	m.tx.queue(`SAVEPOINT matching`)
	m.tx.queue(`SELECT set_config('statement_timeout', $1, true)`, strconv.FormatInt(limit.Milliseconds(), 10))
	if err := m.tx.flush(ctx); err != nil {
		return nil, false, err
	}
	b := &builder{}
	var parts []string
	for _, rows := range b.matching(viewer, q) {
		parts = append(parts, "(SELECT r.id FROM "+rows+")")
	}
	asked := b.planned(strings.Join(parts, " UNION ALL "))
	asked.each = func(row pgx.Rows) error {
		ids = append(ids, "")
		return row.Scan(&ids[len(ids)-1])
	}
	answered = m.tx.ask(ctx, asked) == nil
	// This also lifts the time limit. It is sent as plain text, since a transaction that has failed prepares nothing.
	_, err = m.tx.conn.Exec(ctx, `ROLLBACK TO matching; RELEASE matching`)
	return ids, answered, failure(err)
}
