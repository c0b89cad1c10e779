package store_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/pgtest"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

var large = flag.Int("tasks", 1_000_000, "how many Tasks the larger database has")

const small = 10_000

// BenchmarkSearch reports, for each search, the median time over the larger
// database divided by that over the smaller, in turns within one run.
func BenchmarkSearch(b *testing.B) {
	stores := []*store.Store{fill(b, small), fill(b, *large)}

	for _, c := range []struct {
		name   string
		viewer order.PartyID
		query  string
	}{
		{"worklist", "lab-0", "owner=Organization/lab-0&status=requested"},
		{"open-by-due-date", "lab-0", "fulfiller=lab-0&status=requested,accepted,in-progress&_sort=due-date"},
		{"small-party", "lab-99", ""},
		{"by-focus", "lab-0", "focus=ServiceRequest/5000"},
		{"by-patient", order.Operator, "patient=Patient/1000"},
		{"poll", "lab-0", "_lastUpdated=ge2024&_sort=_lastUpdated"},
		{"overdue", order.Operator, "status=requested,accepted,in-progress&due-date=lt2024-02"},
		{"all-by-due-date", "lab-0", "_sort=due-date"},
	} {
		b.Run(c.name, func(b *testing.B) {
			values, err := search.Split(c.query)
			require.NoError(b, err)
			q, err := search.Parser{Zone: time.UTC}.Parse("Task", values)
			require.NoError(b, err)
			var took [2][]float64
			for range 50 {
				for i, db := range stores {
					began := time.Now()
					page, err := db.Search(b.Context(), c.viewer, q)
					took[i] = append(took[i], time.Since(began).Seconds()*1000)
					require.NoError(b, err)
					require.NotEmpty(b, page.Records)
				}
			}
			median := func(times []float64) float64 { return slices.Sorted(slices.Values(times))[len(times)/2] }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(took[1]), "ms-large")
			b.ReportMetric(median(took[1])/median(took[0]), "large/small")
		})
	}
}

// fill makes a database of Tasks. One laboratory has half of them and 99 share
// the rest. The newest 5,000 are open, as work in hand does not grow with the years.
func fill(b *testing.B, tasks int) *store.Store {
	b.Helper()
	const batch = 500
	db := pgtest.Open(b, time.UTC)
	var writers errgroup.Group
	writers.SetLimit(2)
	for first := 0; first < tasks; first += batch {
		writers.Go(func() error {
			return db.Write(b.Context(), func(tx *store.Tx) error {
				for n := first; n < first+batch; n++ {
					putTask(tx, n, n >= tasks-5000)
				}
				return nil
			})
		})
	}
	require.NoError(b, writers.Wait())
	conn, err := pgx.Connect(b.Context(), db.URL)
	require.NoError(b, err)
	_, err = conn.Exec(b.Context(), `VACUUM ANALYZE`)
	require.NoError(b, err)
	require.NoError(b, conn.Close(b.Context()))
	return db.Store
}

func putTask(tx *store.Tx, n int, open bool) {
	random := rand.New(rand.NewPCG(1, uint64(n))) //nolint:gosec // Seeded on purpose.
	placer, lab, status := fmt.Sprint("clinic-", random.IntN(200)), "lab-0", "completed"
	if n%2 == 1 {
		lab = fmt.Sprint("lab-", 1+random.IntN(99))
	}
	if open {
		status = []string{"requested", "accepted", "in-progress"}[random.IntN(3)]
	}
	day := func() *fhir.Element {
		return fhir.Instant(time.Date(2024, 1, 1+random.IntN(700), 0, 0, 0, 0, time.UTC))
	}
	task := fhir.New("Task").Set("status", fhir.Text(status)).Set("intent", fhir.Text("order")).
		Add("identifier", fhir.Identifier{System: fhir.SystemURI, Value: fmt.Sprint("urn:bench:", n)}.Element()).
		Set("code", fhir.Coding{System: fhir.SystemTaskCode, Code: "fulfill"}.Concept("")).
		Set("focus", fhir.Reference(fmt.Sprint("ServiceRequest/", n))).Set("for", fhir.Reference(fmt.Sprint("Patient/", n/5))).
		Set("requester", fhir.Reference("Organization/"+placer)).Set("owner", fhir.Reference("Organization/"+lab)).
		Set("authoredOn", day()).Set("restriction", fhir.Object(fhir.Field("period", fhir.Object(fhir.Field("end", day())))))
	record := store.NewRecord(fhir.Ref{Type: "Task", ID: fmt.Sprint(n)}, order.PartyID(placer))
	record.Placer, record.Fulfiller = order.PartyID(placer), order.PartyID(lab)
	record.Readers = append(record.Readers, record.Fulfiller)
	tx.Put(record, task, "")
}
