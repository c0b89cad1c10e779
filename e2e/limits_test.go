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

	. "github.com/orderloop/orderloop/internal/apitest"
)

func limited(t *testing.T, limits string) (*Scene, *site) {
	t.Parallel()
	site := newSite(t)
	return SceneAt(t, site.replica("both", "--config", writeFile(t, "limits: {"+limits+"}"))), site
}

func padded(resource Doc, size int) []byte {
	data := resource.JSON()
	return append(data, bytes.Repeat([]byte(" "), size-len(data))...)
}

func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	Must(w.Write(data))
	Must(0, w.Close())
	return out.Bytes()
}

func TestTheSizeOfABodyIsLimitedAsSentAndUnpacked(t *testing.T) {
	s := newScene(t)
	const limit = 16 << 20
	compressing := s.Clinic.With("Content-Encoding", "gzip")
	s.Clinic.Post("Patient", padded(SyntheticPatient(), limit)).Is(http.StatusCreated)
	compressing.Post("Patient", zipped(padded(SyntheticPatient(), limit))).Is(http.StatusCreated)
	compressing.Post("Patient", zipped(padded(SyntheticPatient(), limit+1))).Refused(http.StatusRequestEntityTooLarge, "16 MiB")
	require.Contains(t, beginRequest(s.Clinic, t, "POST /fhir/Patient", limit+1, "").answer(http.StatusRequestEntityTooLarge), "16 MiB")

	scan := base64.StdEncoding.EncodeToString(bytes.Repeat([]byte("scan"), 10<<20/4))
	_, task := s.Ordered("accept", "start")
	report := s.Report("presentedForm", List{Doc{"contentType": "application/pdf", "data": scan}})
	stored := s.Lab.Post("", Bundle("transaction", Entry("POST", "DiagnosticReport", report, "fullUrl", "urn:uuid:1"),
		Entry("POST", task.Ref()+"/$complete", Params("output", Ref("urn:uuid:1"))))).OK().Resources()[0]
	require.Zero(t, strings.Compare(scan, s.Clinic.Read(stored).Text("presentedForm.data")))
}

func TestNestingValuesEntriesPagesAndIncludesAreLimited(t *testing.T) {
	s := newScene(t)
	s.Clinic.Unchecked = true // The oracle is slow on what is large.
	nested := func(levels int) []byte {
		return []byte(`{"resourceType":"Patient",` + strings.Repeat(`"extension":[{"url":"urn:test",`, levels) + `"valueBoolean":true` + strings.Repeat("}]", levels) + "}")
	}
	s.Clinic.Post("Patient", nested(49)).Is(http.StatusCreated)
	s.Clinic.Post("Patient", nested(50)).Refused(http.StatusUnprocessableEntity, "100 levels")
	values := func(count int) []byte {
		return []byte(`{"resourceType":"Patient","name":[{"given":["a"` + strings.Repeat(`,"a"`, count-6) + `]}]}`)
	}
	s.Clinic.Post("$validate", values(1_000_000)).OK()
	s.Clinic.Post("$validate", values(1_000_001)).Refused(http.StatusRequestEntityTooLarge, "1000000 values")

	observation := Entry("POST", "Observation", Doc{"resourceType": "Observation", "status": "final", "code": Words("Pulse"), "subject": RefTo(s.Patient)})
	entries := func(count int) *Response {
		return s.Clinic.With("Prefer", "return=minimal").Post("", Bundle("transaction", slices.Repeat(List{observation}, count)...))
	}
	entries(1001).Refused(http.StatusRequestEntityTooLarge, "limit is 1000")
	for range 5 {
		entries(1000).OK()
	}
	require.Len(t, s.Clinic.Search("Observation?_count=1000"), 1000)
	require.Len(t, s.Clinic.Search("Observation?_count=1001"), 1000)
	everything := "Patient?_id=" + s.Patient.Text("id") + "&_revinclude=Observation:subject"
	require.Len(t, s.Clinic.Search(everything), 5001)
	entries(1).OK()
	s.Clinic.Get(everything).Refused(http.StatusRequestEntityTooLarge, "5000")
	s.Clinic.Get("Task?" + strings.Repeat("&status=draft", 50)).OK()
	s.Clinic.Get("Task?"+strings.Repeat("&status=draft", 51)).Refused(http.StatusUnprocessableEntity, "50 criteria")
}

func TestOnePartysRateIsLimitedAndAnothersIsNot(t *testing.T) {
	s, _ := limited(t, "rate: 1, burst: 20")
	for range 20 {
		s.Lab.Get("Task").OK()
	}
	var answer *Response
	Until(t, "the laboratory is too fast", func() bool { answer = s.Lab.Get("Task"); return answer.Code != http.StatusOK })
	answer.Refused(http.StatusTooManyRequests, "1 requests a second")
	require.Equal(t, "1", answer.Header.Get("Retry-After"))
	s.Clinic.Get("Task").OK()
	Until(t, "it is let in again", func() bool { return s.Lab.Get("Task").Code == http.StatusOK })
}

func TestAQueryThatTakesTooLongIsEnded(t *testing.T) {
	s, site := limited(t, "query_time: 2s")
	s.Clinic.Only("Patient?name=" + Secret)
	holder, watcher := Connect(t, site.url), Connect(t, site.url)
	Must(holder.Exec(t.Context(), "BEGIN; LOCK resource_values"))
	s.Clinic.Get("Patient?name="+Secret).Refused(http.StatusUnprocessableEntity, "more than 2s")
	Until(t, "the database has given it up too", func() (gone bool) {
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

func beginRequest(p *Party, t *testing.T, line string, size int, headers string) unfinished {
	conn := Must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.URL, "http://")))
	t.Cleanup(func() { _ = conn.Close() })
	Must(fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: orderloop\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n%s\r\n", line, p.Token, size, headers))
	return unfinished{t, conn, bufio.NewReader(conn)}
}

// holdRequest returns once the server has admitted a request and is waiting for its body.
func holdRequest(p *Party, t *testing.T, size int) unfinished {
	u := beginRequest(p, t, "POST /fhir/Patient", size, "Expect: 100-continue\r\n")
	u.answer(http.StatusContinue)
	return u
}

func (u unfinished) answer(status int) string {
	u.t.Helper()
	answer, err := http.ReadResponse(u.from, nil)
	require.NoError(u.t, err)
	defer func() { _ = answer.Body.Close() }()
	body := string(Must(io.ReadAll(answer.Body)))
	require.Equal(u.t, status, answer.StatusCode, body)
	return body
}

func TestASlowClientIsCutOff(t *testing.T) {
	s, _ := limited(t, "stall: 2s")
	mute := Must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.Server.Self().URL, "http://")))
	Must(io.WriteString(mute, "GET /fhir/Task HTTP/1.1\r\nHost:"))
	slow, steady, body := holdRequest(s.Clinic, t, 200), holdRequest(s.Clinic, t, 200), padded(SyntheticPatient(), 200)
	Must(slow.Write(body[:100]))
	Must(steady.Write(body))
	steady.answer(http.StatusCreated)
	require.Contains(t, slow.answer(http.StatusRequestTimeout), "slower than 256 KiB in 2s")
	require.NotContains(t, string(Must(io.ReadAll(mute))), "200 OK")

	large := s.Clinic.Create(Doc{"resourceType": "Binary", "contentType": "text/plain", "data": strings.Repeat("AAAA", 3<<20)})
	answered := func() int {
		return strings.Count(string(s.Operator().Get("/metrics").Body), `method="GET",route="/fhir read",status="200"`)
	}
	deaf := beginRequest(s.Clinic, t, "GET /fhir/"+large.Ref(), 0, "")
	Until(t, "the server gives up on a client that takes nothing", func() bool { return answered() > 0 })
	taken, _ := io.Copy(io.Discard, deaf)
	require.Less(t, taken, int64(12<<20))
}

func TestOverloadIsRefusedAndOnePartyGetsHalf(t *testing.T) {
	s, _ := limited(t, "concurrent: 4, stall: 10m")
	other, body := s.Party("other"), padded(SyntheticPatient(), 200)
	held := []unfinished{holdRequest(s.Lab, t, 200)}
	s.Lab.Get("Task").OK()
	held = append(held, holdRequest(s.Lab, t, 200))
	s.Lab.Get("Task").Refused(http.StatusTooManyRequests, "2 requests under way")
	held = append(held, holdRequest(s.Clinic, t, 200))
	other.Get("Task").OK()
	held = append(held, holdRequest(s.Clinic, t, 200))
	answer := other.Get("Task")
	answer.Refused(http.StatusServiceUnavailable, "4 requests under way")
	require.Equal(t, "1", answer.Header.Get("Retry-After"))
	other.Get("/readyz").OK()
	for _, u := range held {
		Must(u.Write(body))
		u.answer(http.StatusCreated)
	}
	other.Get("Task").OK()
}

func TestLargeBodiesShareABoundedMemory(t *testing.T) {
	s, _ := limited(t, "memory_mib: 16, stall: 10m")
	body := padded(SyntheticPatient(), 1<<20)
	first := holdRequest(s.Lab, t, len(body))
	Must(first.Write(body[:len(body)-1]))
	var answer *Response
	Until(t, "the first has taken the party's share", func() bool {
		answer = s.Lab.Post("Patient", padded(SyntheticPatient(), 129<<10))
		return answer.Code != http.StatusCreated
	})
	answer.Refused(http.StatusServiceUnavailable, "16 MiB")
	require.NotEmpty(t, answer.Header.Get("Retry-After"))
	s.Lab.Create(SyntheticPatient())
	s.Clinic.Post("Patient", body).Is(http.StatusCreated)
	Must(first.Write(body[len(body)-1:]))
	first.answer(http.StatusCreated)
	s.Lab.Post("Patient", body).Is(http.StatusCreated)
}
