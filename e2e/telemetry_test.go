package e2e

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	otlp "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	spans "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// collector is an OpenTelemetry collector on loopback.
type collector struct {
	otlp.UnimplementedTraceServiceServer
	url   string
	mu    sync.Mutex
	raw   []byte
	spans []*spans.Span
}

func newCollector(t *testing.T) *collector {
	listener, server := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")), grpc.NewServer()
	c := &collector{url: "http://" + listener.Addr().String()}
	otlp.RegisterTraceServiceServer(server, c)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return c
}

func (c *collector) Export(_ context.Context, request *otlp.ExportTraceServiceRequest) (*otlp.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.raw = append(c.raw, must(proto.Marshal(request))...)
	for _, resource := range request.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			c.spans = append(c.spans, scope.GetSpans()...)
		}
	}
	return &otlp.ExportTraceServiceResponse{}, nil
}

func TestATraceLeadsFromTheRequestThroughTheSignalToTheActivity(t *testing.T) {
	t.Parallel()
	site, c := newSite(t), newCollector(t)
	api, worker := site.replica("api", "--otlp-endpoint", c.url), site.replica("worker", "--otlp-endpoint", c.url, "--log-level", "debug")
	s := sceneAt(t, api)
	_, task := s.ordered()
	const trace, caller = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
	answer := s.lab.with("traceparent", "00-"+trace+"-"+caller+"-01").op(task, "accept")
	api.interrupt()
	worker.interrupt()

	var path []string
	for parent := caller; ; {
		i := slices.IndexFunc(c.spans, func(s *spans.Span) bool { return hex.EncodeToString(s.GetParentSpanId()) == parent })
		if i < 0 {
			break
		}
		path, parent = append(path, c.spans[i].GetName()), hex.EncodeToString(c.spans[i].GetSpanId())
	}
	require.Equal(t, []string{"POST /fhir operation", "signal accept", "activity ApplyCommand"}, path)
	ids := `"request":"` + answer.header.Get("X-Request-Id") + `".*"order":"` + strings.TrimPrefix(workflowID(t, site.url, task), "order/") + `"`
	require.Regexp(t, ids+`,"trace":"`+trace, api.said())
	require.Regexp(t, ids, worker.said())
}

func (p *party) metric(name string) string {
	p.t.Helper()
	answer := p.get("/metrics")
	require.Equal(p.t, http.StatusOK, answer.code, "%s", answer.body)
	return string(append(regexp.MustCompile(`(?m)^orderloop_`+regexp.QuoteMeta(name)+` (.*)$`).FindSubmatch(answer.body), nil, nil)[1])
}

func TestMetricsAndReadinessTellTheTruth(t *testing.T) {
	t.Parallel()
	site, g, receiver := newSite(t), newGate(t), listen(t, nil)
	g.Start()
	flags := []string{"--temporal-address", g.address(), "--config", writeFile(t, "policies: [{name: quick, deadlines: {accept: [{after: 1s, do: escalate}]}}]")}
	s := sceneAt(t, site.replica("api", flags...))
	scraper, _ := s.issue("@operator", "scope", "system/MeasureReport.r")
	scraper.get("Task").refused(http.StatusForbidden)
	reaches := func(name, value string) {
		until(t, name+" is "+value, func() bool { return scraper.metric(name) == value })
	}
	s.server.register(s.lab, receiver.URL, nil)
	s.lab.create(doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?code=fulfill", "channel": doc{"type": "rest-hook", "endpoint": receiver.URL}})
	receiver.answerWith(http.StatusBadGateway)
	_, task := s.ordered()
	s.ordered()
	s.lab.with("Prefer", "respond-async").op(task, "accept").is(http.StatusAccepted)
	for name, value := range map[string]string{
		`orders_waiting{stage="accept"}`: "2", `orders_overdue{stage="accept"}`: "2", `orders_waiting{stage="start"}`: "0", `delivery_backlog`: "2",
		`owed_signals{kind="command"}`: "1", `owed_signals{kind="wake-up"}`: "2", `owed_signals{kind="step"}`: "2", `command_seconds_count{outcome="ok",signal="accept"}`: "1",
	} {
		reaches(name, value)
	}

	worker := site.replica("worker", flags...)
	probe := func(at *server, status int) {
		until(t, "readiness follows", func() bool { return scraper.at(at).get("/readyz").code == status })
	}
	probe(worker, http.StatusOK)
	for name, value := range map[string]string{`owed_signals{kind="command"}`: "0", `owed_signals{kind="step"}`: "0", `orders_waiting{stage="start"}`: "1", `deliveries_failing`: "1"} {
		reaches(name, value)
	}
	g.closeTo("/")
	probe(worker, http.StatusServiceUnavailable)
	require.Equal(t, "down", scraper.get("/readyz").ok().text("temporal"))
	require.Equal(t, "0", scraper.at(worker).metric(`service_up{service="temporal"}`))
	g.open()
}

func TestAReplicaThatIsAskedToStopSaysSoAndFinishesItsRequests(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("both", "--drain", "3s"))
	_, task := s.ordered()
	holder := connect(t, site.url)
	must(holder.Exec(t.Context(), "BEGIN; SELECT FROM orders FOR UPDATE"))
	answered := make(chan *response)
	go func() { answer, _ := s.lab.try(http.MethodPost, task.ref()+"/$accept", nil); answered <- answer }()
	awaitLockWaiter(t, connect(t, site.url))
	go s.server.interrupt()
	until(t, "it says that it is draining", func() bool { return s.lab.get("/readyz").code == http.StatusServiceUnavailable })
	until(t, "it takes no more", func() bool { _, err := s.lab.try(http.MethodGet, "/healthz", nil); return err != nil })
	must(holder.Exec(t.Context(), "COMMIT"))
	require.Equal(t, "accepted", (<-answered).ok().status())
}

func TestNoPatientDataOrSecretLeavesTheDatabase(t *testing.T) {
	t.Parallel()
	site, c, receiver := newSite(t), newCollector(t), listen(t, nil)
	at := site.replica("both", "--otlp-endpoint", c.url, "--log-level", "debug", "--secret-key", "a-site-key-of-enough-length",
		"--config", writeFile(t, "policies: [{name: quick, deadlines: {start: [{after: 1s, do: escalate}]}}]"))
	s := sceneAt(t, at)
	const credential = "Credential" + secret
	receiver.misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		http.Error(w, secret, http.StatusBadGateway)
	})
	remote := s.party("remote")
	at.register(remote, receiver.URL, doc{"base": receiver.URL + "/" + secret, "send": "task", "auth": doc{"token": credential}})
	at.register(s.lab, receiver.URL, nil)
	s.lab.create(doc{"resourceType": "Subscription", "status": "requested", "reason": secret, "criteria": "Task?patient.name=" + secret, "channel": doc{
		"type": "rest-hook", "endpoint": receiver.URL + "/" + secret + "?key=" + secret, "payload": "application/fhir+json", "header": list{"Authorization: " + credential},
	}})
	for _, p := range []*party{s.clinic, s.lab} {
		p.headers = []string{"User-Agent", secret, "X-Request-Id", secret, "tracestate", "a=" + secret, "baggage", "a=" + secret, "traceparent", secret}
	}
	request := s.clinic.put(s.request("id", secret, "identifier", list{identifier(secret)}, "note", list{words(secret)})).is(http.StatusCreated)
	task := s.clinic.put(taskFor(request, "fulfill", s.lab).with("id", secret, "description", secret, "for", refTo(s.patient))).is(http.StatusCreated)
	said := list{"reason", secret, "note", secret}
	s.lab.with("Idempotency-Key", secret).op(task, "accept", append(said, "businessStatus", secret)...).ok()
	s.clinic.op(await(t, s.clinic, escalationOf(task)), "acknowledge", "reason", secret).ok()
	s.lab.op(task, "request-information", said...).ok()
	s.clinic.op(task, "provide-information", append(said, "input", secret)...).ok()
	s.operator().with("Orderloop-On-Behalf-Of", s.lab.id, "Orderloop-Reason", secret).op(task, "start", said...).ok()
	s.lab.op(s.clinic.op(task, "request-cancel", said...).is(http.StatusCreated), "reject", said...).ok()
	s.lab.op(task, "complete", "output", s.report("conclusion", secret)).ok()
	s.clinic.op(request, "complete", said...).ok()
	s.clinic.post("$process-message", messageOf("new-order", 1, remote, s.request("identifier", list{identifier(secret + "2")}, "performer", list{ref(remote.org())}))).ok()
	for _, path := range []string{
		"Patient?name=", "Task?_sort=", "Task?", "Task/", "Task/1/$", "", "$order-status?identifier=", "/", "/console?patient=", "/console/orders/", "/reports/orders?by=", "/admin/",
	} {
		s.clinic.get(path + secret)
		s.clinic.call(strings.ToUpper(secret), path+secret, []byte(secret))
	}
	s.clinic.post("Patient", doc{"resourceType": "Patient", "birthDate": secret, secret: secret}).refused(http.StatusUnprocessableEntity)
	s.clinic.form("/console/sign-in", url.Values{"token": {secret}})
	until(t, "both partners have failed", func() bool { return s.operator().metric("deliveries_failing") == "2" })

	kept := map[string][]byte{"metrics": s.operator().get("/metrics").body}
	conn := connect(t, site.url)
	column := func(sql string) []string {
		return must(pgx.CollectRows(must(conn.Query(t.Context(), sql)), pgx.RowTo[string]))
	}
	for _, id := range column(`SELECT 'order/' || id FROM orders UNION SELECT 'channel/' || id FROM channels`) {
		for _, part := range []string{"", "/history"} { // The first has the failures of activities that are being retried.
			body := s.operator().get("/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(id) + part).body
			require.Contains(t, string(body), "workflowExecution", id)
			for _, encoded := range regexp.MustCompile(`"data": ?"([^"]+)"`).FindAllSubmatch(body, -1) {
				body = append(body, must(base64.StdEncoding.DecodeString(string(encoded[1])))...)
			}
			kept[id+part] = body
		}
	}
	at.interrupt()
	kept["log"], kept["traces"] = []byte(at.said()), c.raw
	for name, data := range kept {
		require.NotEmpty(t, data, name)
		for _, marker := range []string{secret, s.lab.token, at.operatorToken} {
			require.False(t, bytes.Contains(bytes.ToLower(data), bytes.ToLower([]byte(marker))), "%s holds %s", name, marker)
		}
	}
	for _, table := range column(`SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'`) {
		rows := strings.Join(column(`SELECT t::text FROM `+table+` t`), "\n")
		require.NotContains(t, rows, credential, table)
		require.NotContains(t, rows, s.lab.token, table)
	}
}
