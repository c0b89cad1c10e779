package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func times(n int, item func(i int) any) list {
	items := make(list, n)
	for i := range items {
		items[i] = item(i)
	}
	return items
}

// shape is one way in which input can be large. Prepare returns the call, for a size.
type shape struct {
	name    string
	size    int
	prepare func(s *scene, n int) func() *response
}

func posting(p *party, path string, body doc) func() *response {
	data := body.json()
	return func() *response { return p.post(path, data) }
}

func (s *scene) observations(n int) list {
	return times(n, func(i int) any {
		return entry("POST", "Observation", doc{"resourceType": "Observation", "status": "final", "code": words("Value " + itoa(i)), "subject": refTo(s.patient)}, "fullUrl", "urn:uuid:"+itoa(i))
	})
}

func manyIdentifiers(n int) doc {
	return syntheticPatient().with("identifier", times(n, func(i int) any { return identifier(itoa(i)) }))
}

var shapes = []shape{
	{"attachment", 1 << 20, func(s *scene, n int) func() *response {
		_, task := s.ordered("accept", "start")
		return posting(s.lab, task.ref()+"/$complete", params("output", s.report("presentedForm", list{doc{"contentType": "application/pdf", "data": strings.Repeat("A", n)}})))
	}},
	{"repeats", 2000, func(s *scene, n int) func() *response { return posting(s.clinic, "Patient", manyIdentifiers(n)) }},
	{"names", 500, func(s *scene, n int) func() *response {
		patient := s.clinic.create(syntheticPatient().with("name", times(n, func(i int) any { return words("Name " + itoa(i)) })))
		return func() *response { return s.clinic.put(patient.with("active", true)) }
	}},
	{"xml", 2000, func(s *scene, n int) func() *response {
		data := s.clinic.with("Accept", fhirXML).post("Patient", manyIdentifiers(n)).body
		return func() *response {
			return s.clinic.with("Content-Type", fhirXML, "Accept", fhirXML).post("Patient", data)
		}
	}},
	{"contained", 500, func(s *scene, n int) func() *response {
		return posting(s.clinic, "DiagnosticReport", s.report("result", times(n, func(i int) any { return ref("#" + itoa(i)) }), "contained", times(n, func(i int) any {
			return doc{"resourceType": "Observation", "id": itoa(i), "status": "final", "code": words("Value")}
		})))
	}},
	{"entries", 100, func(s *scene, n int) func() *response {
		return posting(s.clinic, "", bundle("transaction", s.observations(n)...))
	}},
	{"batch", 100, func(s *scene, n int) func() *response {
		return posting(s.clinic, "", bundle("batch", s.observations(n)...))
	}},
	{"orders", 50, func(s *scene, n int) func() *response {
		return posting(s.clinic, "", bundle("transaction", times(2*n, func(i int) any {
			if i%2 == 0 {
				return entry("POST", "ServiceRequest", s.request(), "fullUrl", "urn:uuid:"+itoa(i))
			}
			return entry("POST", "Task", taskFor(s.patient, "fulfill", s.lab).with("focus", ref("urn:uuid:"+itoa(i-1))))
		})...))
	}},
	{"panel", 99, func(s *scene, n int) func() *response {
		_, task := s.ordered("accept", "start")
		report := s.report("result", times(n, func(i int) any { return ref("urn:uuid:" + itoa(i)) }))
		return posting(s.lab, "", bundle("transaction", append(s.observations(n), entry("POST", task.ref()+"/$complete", params("output", report)))...))
	}},
	{"outputs", 100, func(s *scene, n int) func() *response {
		_, task := s.ordered("accept", "start")
		results := s.lab.post("", bundle("transaction", s.observations(n)...)).ok().resources()
		return func() *response {
			return s.lab.put(task.with("status", "completed", "output", times(n, func(i int) any { return attached(results[i]) })))
		}
	}},
	{"message", 99, func(s *scene, n int) func() *response {
		resources := []doc{s.request("id", "1", "identifier", list{identifier(unique("order"))}, "supportingInfo", times(n, func(i int) any { return ref(entryURL(i + 3)) }))}
		for i := range n {
			resources = append(resources, doc{"resourceType": "Observation", "id": itoa(i), "status": "final", "code": words("Value"), "identifier": list{identifier(unique("value"))}})
		}
		return posting(s.clinic, "$process-message", messageOf("new-order", 1, s.lab, resources...))
	}},
	{"notes", 300, func(s *scene, n int) func() *response {
		_, task := s.ordered("accept")
		task = s.lab.put(task.with("note", times(n, func(i int) any { return words("Note " + itoa(i)) }))).ok()
		return func() *response { return s.lab.put(task.with("status", "in-progress")) }
	}},
	{"page", 100, func(s *scene, n int) func() *response {
		s.clinic.post("", bundle("transaction", s.observations(n)...)).ok()
		return func() *response { return s.clinic.get("Observation?_include=*&_count=" + itoa(n)) }
	}},
}

// cost returns the time that a call takes, and the memory that a server without the private services allocates for it.
func (sh shape) cost(s *scene, n int) (took time.Duration, bytes float64) {
	allocated := func() float64 {
		return must(strconv.ParseFloat(string(regexp.MustCompile(`(?m)^go_memstats_alloc_bytes_total (.*)$`).FindSubmatch(s.operator().get("/metrics").body)[1]), 64))
	}
	s.clinic.unchecked, s.lab.unchecked = true, true
	call := sh.prepare(s, n)
	before, began := allocated(), time.Now()
	answer := call()
	took = time.Since(began)
	require.Less(s.t, answer.code, http.StatusMultipleChoices, "%s: %.500s", sh.name, answer.body)
	return took, allocated() - before
}

func TestTenTimesTheInputTakesAboutTenTimesTheMemory(t *testing.T) {
	t.Parallel()
	for _, sh := range shapes {
		t.Run(sh.name, func(t *testing.T) {
			s := sceneAt(t, newSite(t).replica("both", "--command-timeout", "2m"))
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
			s := sceneAt(b, newSite(b).replica("both"))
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
	s, conn := sceneAt(t, site.replica("both")), connect(t, site.url)
	const orders, others = 10, 3000
	for range others / 1000 {
		s.clinic.with("Prefer", "return=minimal").post("", bundle("transaction", s.observations(1000)...)).ok()
	}
	for range orders {
		s.wholeOrder()
	}
	s.lab.worklist("")
	s.server.interrupt() // Each connection hands in its figures as it ends.
	until(t, "the figures are in", func() bool {
		return column[int](t, conn, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'orderloop'`)[0] == 0
	})
	require.Empty(t, column[string](t, conn, `SELECT relname || ' ' || seq_tup_read || ' ' || idx_tup_fetch FROM pg_stat_user_tables
		WHERE seq_tup_read + idx_tup_fetch > $1`, 3*others), "each of the others is read once or twice, as it is written")
}
