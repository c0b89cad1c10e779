package e2e

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func limited(t *testing.T, limits string) (*scene, *site) {
	t.Parallel()
	site := newSite(t)
	return sceneAt(t, site.replica("both", "--config", writeFile(t, "limits: {"+limits+"}"))), site
}

func padded(resource doc, size int) []byte {
	data := resource.json()
	return append(data, bytes.Repeat([]byte(" "), size-len(data))...)
}

func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write(data))
	must(0, w.Close())
	return out.Bytes()
}

func TestTheSizeOfABodyIsLimitedAsSentAndUnpacked(t *testing.T) {
	s := newScene(t)
	const limit = 16 << 20
	compressing := s.clinic.with("Content-Encoding", "gzip")
	s.clinic.post("Patient", padded(syntheticPatient(), limit)).is(http.StatusCreated)
	compressing.post("Patient", zipped(padded(syntheticPatient(), limit))).is(http.StatusCreated)
	compressing.post("Patient", zipped(padded(syntheticPatient(), limit+1))).refused(http.StatusRequestEntityTooLarge, "16 MiB")
	require.Contains(t, s.clinic.begin(t, "POST /fhir/Patient", limit+1, "").answer(http.StatusRequestEntityTooLarge), "16 MiB")

	scan := base64.StdEncoding.EncodeToString(bytes.Repeat([]byte("scan"), 10<<20/4))
	_, task := s.ordered("accept", "start")
	report := s.report("presentedForm", list{doc{"contentType": "application/pdf", "data": scan}})
	stored := s.lab.post("", bundle("transaction", entry("POST", "DiagnosticReport", report, "fullUrl", "urn:uuid:1"),
		entry("POST", task.ref()+"/$complete", params("output", ref("urn:uuid:1"))))).ok().resources()[0]
	require.Zero(t, strings.Compare(scan, s.clinic.read(stored).text("presentedForm.data")))
}

func TestNestingValuesEntriesPagesAndIncludesAreLimited(t *testing.T) {
	s := newScene(t)
	s.clinic.unchecked = true // The oracle is slow on what is large.
	nested := func(levels int) []byte {
		return []byte(`{"resourceType":"Patient",` + strings.Repeat(`"extension":[{"url":"urn:test",`, levels) + `"valueBoolean":true` + strings.Repeat("}]", levels) + "}")
	}
	s.clinic.post("Patient", nested(49)).is(http.StatusCreated)
	s.clinic.post("Patient", nested(50)).refused(http.StatusUnprocessableEntity, "100 levels")
	values := func(count int) []byte {
		return []byte(`{"resourceType":"Patient","name":[{"given":["a"` + strings.Repeat(`,"a"`, count-6) + `]}]}`)
	}
	s.clinic.post("$validate", values(1_000_000)).ok()
	s.clinic.post("$validate", values(1_000_001)).refused(http.StatusRequestEntityTooLarge, "1000000 values")

	observation := entry("POST", "Observation", doc{"resourceType": "Observation", "status": "final", "code": words("Pulse"), "subject": refTo(s.patient)})
	entries := func(count int) *response {
		return s.clinic.with("Prefer", "return=minimal").post("", bundle("transaction", slices.Repeat(list{observation}, count)...))
	}
	entries(1001).refused(http.StatusRequestEntityTooLarge, "limit is 1000")
	for range 5 {
		entries(1000).ok()
	}
	require.Len(t, s.clinic.search("Observation?_count=1000"), 1000)
	require.Len(t, s.clinic.search("Observation?_count=1001"), 1000)
	everything := "Patient?_id=" + s.patient.text("id") + "&_revinclude=Observation:subject"
	require.Len(t, s.clinic.search(everything), 5001)
	entries(1).ok()
	s.clinic.get(everything).refused(http.StatusRequestEntityTooLarge, "5000")
	s.clinic.get("Task?" + strings.Repeat("&status=draft", 50)).ok()
	s.clinic.get("Task?"+strings.Repeat("&status=draft", 51)).refused(http.StatusUnprocessableEntity, "50 criteria")
}

func TestOnePartysRateIsLimitedAndAnothersIsNot(t *testing.T) {
	s, _ := limited(t, "rate: 1, burst: 20")
	for range 20 {
		s.lab.get("Task").ok()
	}
	var answer *response
	until(t, "the laboratory is too fast", func() bool { answer = s.lab.get("Task"); return answer.code != http.StatusOK })
	answer.refused(http.StatusTooManyRequests, "1 requests a second")
	require.Equal(t, "1", answer.header.Get("Retry-After"))
	s.clinic.get("Task").ok()
	until(t, "it is let in again", func() bool { return s.lab.get("Task").code == http.StatusOK })
}

func TestAQueryThatTakesTooLongIsEnded(t *testing.T) {
	s, site := limited(t, "query_time: 2s")
	s.clinic.only("Patient?name=" + secret)
	holder, watcher := connect(t, site.url), connect(t, site.url)
	must(holder.Exec(t.Context(), "BEGIN; LOCK resource_values"))
	s.clinic.get("Patient?name="+secret).refused(http.StatusUnprocessableEntity, "more than 2s")
	until(t, "the database has given it up too", func() (gone bool) {
		require.NoError(t, watcher.QueryRow(t.Context(), `SELECT count(*) = 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`).Scan(&gone))
		return gone
	})
}

// unfinished is a request whose body has been promised and not all sent.
type unfinished struct {
	t *testing.T
	net.Conn
	from *bufio.Reader
}

func (p *party) begin(t *testing.T, line string, size int, headers string) unfinished {
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.url, "http://")))
	t.Cleanup(func() { _ = conn.Close() })
	must(fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: orderloop\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n%s\r\n", line, p.token, size, headers))
	return unfinished{t, conn, bufio.NewReader(conn)}
}

// hold returns once the server has admitted a request and is waiting for its body.
func (p *party) hold(t *testing.T, size int) unfinished {
	u := p.begin(t, "POST /fhir/Patient", size, "Expect: 100-continue\r\n")
	u.answer(http.StatusContinue)
	return u
}

func (u unfinished) answer(status int) string {
	u.t.Helper()
	answer, err := http.ReadResponse(u.from, nil)
	require.NoError(u.t, err)
	defer func() { _ = answer.Body.Close() }()
	body := string(must(io.ReadAll(answer.Body)))
	require.Equal(u.t, status, answer.StatusCode, body)
	return body
}

func TestASlowClientIsCutOff(t *testing.T) {
	s, _ := limited(t, "stall: 2s")
	mute := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.server.URL, "http://")))
	must(io.WriteString(mute, "GET /fhir/Task HTTP/1.1\r\nHost:"))
	slow, steady, body := s.clinic.hold(t, 200), s.clinic.hold(t, 200), padded(syntheticPatient(), 200)
	must(slow.Write(body[:100]))
	must(steady.Write(body))
	steady.answer(http.StatusCreated)
	require.Contains(t, slow.answer(http.StatusRequestTimeout), "slower than 256 KiB in 2s")
	require.NotContains(t, string(must(io.ReadAll(mute))), "200 OK")

	large := s.clinic.create(doc{"resourceType": "Binary", "contentType": "text/plain", "data": strings.Repeat("AAAA", 3<<20)})
	answered := func() int {
		return strings.Count(string(s.operator().get("/metrics").body), `method="GET",route="/fhir read",status="200"`)
	}
	deaf := s.clinic.begin(t, "GET /fhir/"+large.ref(), 0, "")
	until(t, "the server gives up on a client that takes nothing", func() bool { return answered() > 0 })
	taken, _ := io.Copy(io.Discard, deaf)
	require.Less(t, taken, int64(12<<20))
}

func TestOverloadIsRefusedAndOnePartyGetsHalf(t *testing.T) {
	s, _ := limited(t, "concurrent: 4, stall: 10m")
	other, body := s.party("other"), padded(syntheticPatient(), 200)
	held := []unfinished{s.lab.hold(t, 200)}
	s.lab.get("Task").ok()
	held = append(held, s.lab.hold(t, 200))
	s.lab.get("Task").refused(http.StatusTooManyRequests, "2 requests under way")
	held = append(held, s.clinic.hold(t, 200))
	other.get("Task").ok()
	held = append(held, s.clinic.hold(t, 200))
	answer := other.get("Task")
	answer.refused(http.StatusServiceUnavailable, "4 requests under way")
	require.Equal(t, "1", answer.header.Get("Retry-After"))
	other.get("/readyz").ok()
	for _, u := range held {
		must(u.Write(body))
		u.answer(http.StatusCreated)
	}
	other.get("Task").ok()
}

func TestLargeBodiesShareABoundedMemory(t *testing.T) {
	s, _ := limited(t, "memory_mib: 16, stall: 10m")
	body := padded(syntheticPatient(), 1<<20)
	first := s.lab.hold(t, len(body))
	must(first.Write(body[:len(body)-1]))
	var answer *response
	until(t, "the first has taken the party's share", func() bool {
		answer = s.lab.post("Patient", padded(syntheticPatient(), 129<<10))
		return answer.code != http.StatusCreated
	})
	answer.refused(http.StatusServiceUnavailable, "16 MiB")
	require.NotEmpty(t, answer.header.Get("Retry-After"))
	s.lab.create(syntheticPatient())
	s.clinic.post("Patient", body).is(http.StatusCreated)
	must(first.Write(body[len(body)-1:]))
	first.answer(http.StatusCreated)
	s.lab.post("Patient", body).is(http.StatusCreated)
}
