package e2e

import (
	"flag"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/order"
)

var (
	benchTasks = flag.Int("bench.tasks", 1_000_000, "how many Tasks the larger database has; the smaller has a tenth")
	benchAsks  = flag.Int("bench.asks", 300, "how often each worklist is asked for")
)

// copyOrder stores the order $1 again for each number from $2 to $3, as older orders: its row, the latest versions of
// its Request and Task with their index entries, its grants and its worklist items. Terms that only it has are made anew.
const copyOrder = `WITH n AS (SELECT n, (lpad(to_hex(n), 12, '0') || repeat('0', 20))::uuid AS id FROM generate_series($2::integer, $3::integer) n),
	model AS (SELECT r.*, row_number() OVER () AS part, ARRAY(SELECT t FROM unnest(terms) t
		WHERE (SELECT count(*) FROM (SELECT FROM resources o WHERE o.type = r.type AND t = ANY (o.terms) AND o.key > '01000000000000000000000000000000' LIMIT 2) s) = 1) AS own
		FROM resources r WHERE order_id = $1),
	parts AS (SELECT n.n, n.id AS copy, (lpad(to_hex(n.n), 12, '0') || lpad(m.part::text, 20, '0'))::uuid AS new, m.*,
		created - (2000000 - n.n) * interval '1 minute' AS at FROM n, model m),
	o AS (INSERT INTO orders (id, revision, open, state, created, updated, owed, placer, fulfiller, outcome)
		SELECT n.id, revision, open, state, created, updated, false, placer, fulfiller, outcome FROM n, orders WHERE orders.id = $1),
	r AS (INSERT INTO resources SELECT new, type, new::text, version, deleted, at, at, creator, readers, routes, copy, placer, fulfiller, bases, identity # n,
		ARRAY(SELECT CASE WHEN t = ANY (own) THEN t # hashint8extended(n, 0) ELSE t END FROM unnest(terms) t), sort_keys, status, owner FROM parts),
	v AS (INSERT INTO resource_versions SELECT new, v.version, v.type, at, replace(body, p.id, new::text) FROM parts p JOIN resource_versions v USING (key, version)),
	x AS (INSERT INTO resource_values SELECT new, param, low - (created - at), high - (created - at), text FROM parts JOIN resource_values USING (key)),
	g AS (INSERT INTO grants SELECT party, g.type, coalesce(new, g.key), n.id FROM n CROSS JOIN grants g LEFT JOIN parts p ON p.n = n.n AND p.key = g.key WHERE g.order_id = $1)
	INSERT INTO worklist SELECT n.id, viewer, rank, place + 2000000 - n.n, item FROM n, worklist WHERE order_id = $1`

// BenchmarkWorklist asks two servers in turn, over HTTP with authentication and audit. Both have the
// same 2,000 open orders, and one laboratory has every Task: work in hand does not grow with the years.
func BenchmarkWorklist(b *testing.B) {
	const open, batch = 2000, 10_000
	shared = private(b, b.TempDir())
	small, large := newSite(b), newSite(b)
	s := SceneAt(b, small.replica("both"))
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	s.Clinic.Unchecked, s.Lab.Unchecked = true, true
	wholeOrder(s)
	Together(16, func(int) bool {
		for range open / 16 {
			placeSample(s)
		}
		return true
	})
	rare := s.Clinic.Create(SyntheticPatient().With("name", List{Words("Synthetic Quillfeather")}, "birthDate", "1931-02-02",
		"identifier", nil))
	_, declined := s.Place(s.Request("subject", RefTo(rare)))
	s.Lab.Do(declined, "reject")
	clerk := s.Lab.Join(s.Lab.Invite("Synthetic Clerk", "staff"))
	for _, task := range s.Lab.Search("Task?status=requested&_count=60")[:50] {
		s.Lab.Op(task, "hand-over", "to", Doc{"identifier": Doc{"system": audit.OwnIssuer, "value": clerk.PersonID}}).OK()
	}
	serverOf(s).interrupt()
	grow := func(url string, from, to int) {
		Together(2, func(half int) bool {
			conn := Connect(b, url)
			model := column[string](b, conn, `SELECT id::text FROM orders WHERE NOT open ORDER BY id DESC LIMIT 1`)[0]
			for first := from + half*batch; first < to; first += 2 * batch {
				Must(conn.Exec(b.Context(), copyOrder, model, first, min(first+batch, to)-1))
			}
			return conn.Close(b.Context()) == nil
		})
		conn := Connect(b, url)
		Must(conn.Exec(b.Context(), `VACUUM ANALYZE`))
		require.Equal(b, to, column[int](b, conn, `SELECT count(*) FROM resources WHERE type = 'Task'`)[0])
		require.NoError(b, conn.Close(b.Context()))
	}
	grow(small.url, open+2, *benchTasks/10)
	admin := Connect(b, shared.DatabaseURL)
	Must(admin.Exec(b.Context(), `DROP DATABASE `+large.name))
	Must(admin.Exec(b.Context(), `CREATE DATABASE `+large.name+` TEMPLATE `+small.name))
	grow(large.url, *benchTasks/10, *benchTasks)
	Must(admin.Exec(b.Context(), `CHECKPOINT`))
	large.folder = small.folder
	servers := []*server{small.replica("api"), large.replica("api")}

	number := order.Number(open / 2).String()
	for _, c := range []struct {
		name, path string
		viewer     *Party
		// rows is how many the first page has at least.
		rows int
	}{
		{"worklist", "Task?owner=" + s.Lab.Org() + "&status=requested", s.Lab, 50},
		{"open-with-includes", "Task?status=requested,accepted,in-progress&_include=Task:focus&_include=Task:patient", s.Lab, 50},
		{"by-number", "Task?order-number=" + number, s.Lab, 1},
		{"console", "/console", s.Lab, 50},
		{"console-operator", "/console", s.Operator(), 50},
		{"console-ours", "/console?view=ours", s.Lab, 50},
		{"console-ours-few", "/console?view=ours", s.Clinic, 1},
		{"console-mine", "/console?view=mine", clerk.Party, 50},
		{"search-number", "/console?q=" + number, s.Lab, 1},
		{"search-rare-name", "/console?q=quillfeather", s.Lab, 1},
		{"search-birth-date", "/console?q=2+Feb+1931", s.Lab, 1},
		{"search-common-and-rare", "/console?q=synthetic+quillfeather", s.Lab, 1},
		{"search-common-name", "/console?q=" + Secret, s.Lab, 50},
		{"search-party", "/console?q=clinic", s.Lab, 50},
		{"search-nothing", "/console?q=nosuchname", s.Lab, 0},
		{"patient", "/console/patients/" + rare.Text("id"), s.Lab, 1},
	} {
		b.Run(c.name, func(b *testing.B) {
			var took [2][]time.Duration
			for range *benchAsks {
				for i, at := range servers {
					began := time.Now()
					answer := Must(c.viewer.At(at).Try(http.MethodGet, c.path, nil))
					took[i] = append(took[i], time.Since(began))
					rows := strings.Count(string(answer.Body), `id="order-`) + strings.Count(string(answer.Body), `"mode":"match"`)
					require.True(b, answer.Code == http.StatusOK && rows >= c.rows, "%s", answer.Body)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ms(quantile(took[1], 0.95)), "ms-p95")
			b.ReportMetric(ms(quantile(took[1], 0.95))/ms(quantile(took[0], 0.95)), "large/small")
		})
	}
}
