package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func times(n int, item func(i int) any) List {
	items := make(List, n)
	for i := range items {
		items[i] = item(i)
	}
	return items
}

// shape is one way in which input can be large. Prepare returns the call, for a size.
type shape struct {
	name    string
	size    int
	prepare func(s *Scene, n int) func() *Response
}

func posting(p *Party, path string, body Doc) func() *Response {
	data := body.JSON()
	return func() *Response { return p.Post(path, data) }
}

func observationsOf(s *Scene, n int) List {
	return times(n, func(i int) any {
		return Entry("POST", "Observation", Doc{"resourceType": "Observation", "status": "final", "code": Words("Value " + Itoa(i)), "subject": RefTo(s.Patient)}, "fullUrl", "urn:uuid:"+Itoa(i))
	})
}

func manyIdentifiers(n int) Doc {
	return SyntheticPatient().With("identifier", times(n, func(i int) any { return Identifier(Itoa(i)) }))
}

var shapes = []shape{
	{"attachment", 1 << 20, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept", "start")
		return posting(s.Lab, task.Ref()+"/$complete", Params("output", s.Report("presentedForm", List{Doc{"contentType": "application/pdf", "data": strings.Repeat("A", n)}})))
	}},
	{"repeats", 2000, func(s *Scene, n int) func() *Response { return posting(s.Clinic, "Patient", manyIdentifiers(n)) }},
	{"names", 500, func(s *Scene, n int) func() *Response {
		patient := s.Clinic.Create(SyntheticPatient().With("name", times(n, func(i int) any { return Words("Name " + Itoa(i)) })))
		return func() *Response { return s.Clinic.Put(patient.With("active", true)) }
	}},
	{"xml", 2000, func(s *Scene, n int) func() *Response {
		data := s.Clinic.With("Accept", FHIRXML).Post("Patient", manyIdentifiers(n)).Body
		return func() *Response {
			return s.Clinic.With("Content-Type", FHIRXML, "Accept", FHIRXML).Post("Patient", data)
		}
	}},
	{"contained", 500, func(s *Scene, n int) func() *Response {
		return posting(s.Clinic, "DiagnosticReport", s.Report("result", times(n, func(i int) any { return Ref("#" + Itoa(i)) }), "contained", times(n, func(i int) any {
			return Doc{"resourceType": "Observation", "id": Itoa(i), "status": "final", "code": Words("Value")}
		})))
	}},
	{"entries", 100, func(s *Scene, n int) func() *Response {
		return posting(s.Clinic, "", Bundle("transaction", observationsOf(s, n)...))
	}},
	{"batch", 100, func(s *Scene, n int) func() *Response {
		return posting(s.Clinic, "", Bundle("batch", observationsOf(s, n)...))
	}},
	{"orders", 50, func(s *Scene, n int) func() *Response {
		return posting(s.Clinic, "", Bundle("transaction", times(2*n, func(i int) any {
			if i%2 == 0 {
				return Entry("POST", "ServiceRequest", s.Request(), "fullUrl", "urn:uuid:"+Itoa(i))
			}
			return Entry("POST", "Task", TaskFor(s.Patient, "fulfill", s.Lab).With("focus", Ref("urn:uuid:"+Itoa(i-1))))
		})...))
	}},
	{"panel", 99, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept", "start")
		report := s.Report("result", times(n, func(i int) any { return Ref("urn:uuid:" + Itoa(i)) }))
		return posting(s.Lab, "", Bundle("transaction", append(observationsOf(s, n), Entry("POST", task.Ref()+"/$complete", Params("output", report)))...))
	}},
	{"correction", 100, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept", "start")
		values := s.Lab.Post("", Bundle("transaction", observationsOf(s, n)...)).OK().Resources()
		s.Lab.Op(task, "complete", "output", s.Report("result", times(n, func(i int) any { return RefTo(values[i]) }))).OK()
		return func() *Response { return s.Lab.Put(values[0].With("status", "corrected")) }
	}},
	{"contained-result", 100, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept", "start")
		values := times(n, func(i int) any { return s.Potassium(float64(i), "H", "id", Itoa(i)) })
		report := s.Report("result", times(n, func(i int) any { return Ref("#" + Itoa(i)) }), "contained", values)
		return posting(s.Lab, task.Ref()+"/$complete", Params("output", report))
	}},
	{"based-on", 99, func(s *Scene, n int) func() *Response {
		request, _ := s.Ordered("accept", "start")
		return posting(s.Lab, "", Bundle("transaction", times(n, func(i int) any {
			return Entry("POST", "Observation", s.Potassium(float64(i), "", "basedOn", List{RefTo(request)}))
		})...))
	}},
	{"outputs", 100, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept", "start")
		results := s.Lab.Post("", Bundle("transaction", observationsOf(s, n)...)).OK().Resources()
		return func() *Response {
			return s.Lab.Put(task.With("status", "completed", "output", times(n, func(i int) any { return Attached(results[i]) })))
		}
	}},
	{"message", 99, func(s *Scene, n int) func() *Response {
		resources := []Doc{s.Request("id", "1", "identifier", List{Identifier(Unique("order"))}, "supportingInfo", times(n, func(i int) any { return Ref(EntryURL(i + 3)) }))}
		for i := range n {
			resources = append(resources, Doc{"resourceType": "Observation", "id": Itoa(i), "status": "final", "code": Words("Value"), "identifier": List{Identifier(Unique("value"))}})
		}
		return posting(s.Clinic, "$process-message", MessageOf("new-order", 1, s.Lab, resources...))
	}},
	{"notes", 300, func(s *Scene, n int) func() *Response {
		_, task := s.Ordered("accept")
		task = s.Lab.Put(task.With("note", times(n, func(i int) any { return Words("Note " + Itoa(i)) }))).OK()
		return func() *Response { return s.Lab.Put(task.With("status", "in-progress")) }
	}},
	{"page", 100, func(s *Scene, n int) func() *Response {
		s.Clinic.Post("", Bundle("transaction", observationsOf(s, n)...)).OK()
		return func() *Response { return s.Clinic.Get("Observation?_include=*&_count=" + Itoa(n)) }
	}},
}

// cost returns the time that a call takes, and the memory that a server without the private services allocates for it.
func (sh shape) cost(s *Scene, n int) (took time.Duration, bytes float64) {
	allocated := func() float64 {
		return Must(strconv.ParseFloat(string(regexp.MustCompile(`(?m)^go_memstats_alloc_bytes_total (.*)$`).FindSubmatch(s.Operator().Get("/metrics").Body)[1]), 64))
	}
	s.Clinic.Unchecked, s.Lab.Unchecked = true, true
	call := sh.prepare(s, n)
	before, began := allocated(), time.Now()
	answer := call()
	took = time.Since(began)
	require.Less(s.T, answer.Code, http.StatusMultipleChoices, "%s: %.500s", sh.name, answer.Body)
	return took, allocated() - before
}

func TestTenTimesTheInputTakesAboutTenTimesTheMemory(t *testing.T) {
	t.Parallel()
	for _, sh := range shapes {
		t.Run(sh.name, func(t *testing.T) {
			s := SceneAt(t, newSite(t).replica("both", "--command-timeout", "2m"))
			sh.cost(s, 4) // What is done once a process is not the input's doing.
			_, small := sh.cost(s, sh.size)
			_, large := sh.cost(s, 10*sh.size)
			require.Less(t, large/small, 15.0)
		})
	}
}

// BenchmarkGrowth reports, for each shape, what ten times the input costs against once.
func BenchmarkGrowth(b *testing.B) {
	shared = private(b, b.TempDir())
	for _, sh := range shapes {
		b.Run(sh.name, func(b *testing.B) {
			s := SceneAt(b, newSite(b).replica("both"))
			sh.cost(s, 4)
			var slower, more, took []float64
			for range 3 {
				small, less := sh.cost(s, sh.size)
				large, bytes := sh.cost(s, 10*sh.size)
				slower, more, took = append(slower, ms(large)/ms(small)), append(more, bytes/less), append(took, ms(large))
			}
			for unit, values := range map[string][]float64{"ns/op": {0}, "ms-large": took, "time/small": slower, "memory/small": more} {
				b.ReportMetric(quantile(values, 0.5), unit)
			}
		})
	}
}

func TestNoStepOfAnOrderReadsAWholeTable(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s, conn := SceneAt(t, site.replica("both")), Connect(t, site.url)
	const orders, others = 10, 3000
	for range others / 1000 {
		s.Clinic.With("Prefer", "return=minimal").Post("", Bundle("transaction", observationsOf(s, 1000)...)).OK()
	}
	for range orders {
		wholeOrder(s)
	}
	s.Lab.Worklist("")
	serverOf(s).interrupt() // Each connection hands in its figures as it ends.
	Until(t, "the figures are in", func() bool {
		return column[int](t, conn, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'orderloop'`)[0] == 0
	})
	require.Empty(t, column[string](t, conn, `SELECT relname || ' ' || seq_tup_read || ' ' || idx_tup_fetch FROM pg_stat_user_tables
		WHERE seq_tup_read + idx_tup_fetch > $1`, 3*others), "each of the others is read once or twice, as it is written")
}
