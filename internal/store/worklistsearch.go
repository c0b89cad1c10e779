package store

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/worklist"
)

// searchWorklist is Worklist for a query with words.
//
// A rare word leads by its index to a few orders, and a common one soon fills the page as the list is read in order. Nothing
// says beforehand which kind a word is, so both ways are tried within a budget of rows, which grows until one has the whole answer.
func (r Reader) searchWorklist(ctx context.Context, viewer order.PartyID, q worklist.Query) ([]worklist.Item, error) {
	if q.Orders != nil {
		return r.itemsWithWords(ctx, viewer, q, len(q.Orders))
	}
	for budget := 2 * max(q.Count, 100); ; budget *= 4 {
		for _, word := range q.Words {
			orders, err := r.ordersWithWord(ctx, viewer, q, word, budget)
			if err != nil {
				return nil, err
			}
			if len(orders) < budget {
				q.Orders = append(append([]order.ID{}, orders...), q.Named...)
				return r.itemsWithWords(ctx, viewer, q, len(q.Orders))
			}
		}
		items, err := r.itemsWithWords(ctx, viewer, q, budget)
		if err != nil || len(items) == q.Count {
			return items, err
		}
		first := q
		first.Count = budget
		if length, err := r.WorklistCount(ctx, viewer, first); err != nil || length < budget {
			return items, err
		}
	}
}

// ordersWithWord returns up to limit orders, perhaps with repeats, that may have a word. They are not yet only the viewer's.
func (r Reader) ordersWithWord(ctx context.Context, viewer order.PartyID, q worklist.Query, word worklist.Word,
	limit int) ([]order.ID, error) {
	b := &builder{}
	sources := []string{
		`SELECT order_id FROM worklist WHERE viewer = ANY (` + b.bind(word.Parties) + `::text[])`,
		`SELECT order_id FROM worklist WHERE viewer = ` + b.bind(viewer) + ` AND item ? 'assignee' AND item ->> 'assignee' = ANY (` +
			b.bind(word.People) + `::text[])`,
	}
	for _, start := range word.Starts {
		sources = append(sources, `SELECT o.order_id FROM (SELECT key FROM resource_values x
			WHERE `+b.wordStarts(q, start)+` OFFSET 0) x, LATERAL (
			SELECT order_id FROM resources WHERE key = x.key AND type = 'Task' AND order_id IS NOT NULL
			UNION ALL SELECT order_id FROM grants WHERE key = x.key AND party = `+b.bind(attachment)+` OFFSET 0) o`)
	}
	var orders []order.ID
	finding := b.planned(`SELECT order_id::text FROM (` + strings.Join(sources, " UNION ALL ") + `) found LIMIT ` + b.bind(limit))
	finding.searcher, finding.each = viewer, func(row pgx.Rows) error {
		orders = append(orders, "")
		return row.Scan(&orders[len(orders)-1])
	}
	err := r.ask(ctx, finding)
	return orders, err
}

// wordStarts is the condition that a row of resource_values, as x, is a word that begins with start.
func (b *builder) wordStarts(q worklist.Query, start string) string {
	names := []string{search.PatientWords, search.OrderWords}
	if q.OfPatient {
		names = names[:1]
	}
	return "x.param = ANY (" + b.bind(search.WordParams(names...)) + "::text[]) AND x.text >= " + b.bind(start) + " AND x.text < " +
		b.bind(start+"\U0010FFFF")
}

// itemsWithWords returns the items that have all the words, among the first that match the rest of the query.
// A word counts only if it is in a version that the viewer reads, so a search cannot ask questions about any other.
func (r Reader) itemsWithWords(ctx context.Context, viewer order.PartyID, q worklist.Query, first int) ([]worklist.Item, error) {
	b := &builder{}
	var all []string
	for _, word := range q.Words {
		var starts []string
		for _, start := range word.Starts {
			starts = append(starts, b.wordStarts(q, start))
		}
		parties := b.bind(word.Parties) + "::text[]"
		all = append(all, anyOf([]string{
			"item ->> 'placer' = ANY (" + parties + ")", "item ->> 'fulfiller' = ANY (" + parties + ")",
			"item ->> 'assignee' = ANY (" + b.bind(word.People) + "::text[])",
			`EXISTS (SELECT FROM (
					SELECT key FROM grants WHERE order_id = w.order_id AND party = ` + b.bind(attachment) + `
					UNION ALL SELECT key FROM resources WHERE type = 'Task' AND id = w.item ->> 'task') k,
				LATERAL (SELECT FROM (SELECT * FROM resource_values WHERE key = k.key OFFSET 0) x WHERE ` + anyOf(starts) + ` LIMIT 1) x,
				LATERAL (SELECT * FROM resources WHERE key = k.key OFFSET 0) r
				WHERE (SELECT ` + b.access(viewer, "r", "r.version").either() + `) OFFSET 0)`,
		}))
	}
	return r.items(ctx, viewer, b, `SELECT * FROM (SELECT * FROM `+b.worklist(viewer, q)+inListOrder+` LIMIT `+b.bind(first)+`) w
		WHERE order_id = ANY (`+b.bind(q.Named)+`::text[]::uuid[]) OR `+allOf(all)+inListOrder+` LIMIT `+b.bind(q.Count))
}
