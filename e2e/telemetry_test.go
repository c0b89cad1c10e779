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

	. "github.com/orderloop/orderloop/internal/apitest"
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
	listener, server := Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")), grpc.NewServer()
	c := &collector{url: "http://" + listener.Addr().String()}
	otlp.RegisterTraceServiceServer(server, c)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return c
}

func (c *collector) Export(_ context.Context, request *otlp.ExportTraceServiceRequest) (*otlp.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.raw = append(c.raw, Must(proto.Marshal(request))...)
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
	s := SceneAt(t, api)
	_, task := s.Ordered()
	const trace, caller = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
	answer := s.Lab.With("traceparent", "00-"+trace+"-"+caller+"-01").Op(task, "accept")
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
	ids := `"request":"` + answer.Header.Get("X-Request-Id") + `".*"order":"` + strings.TrimPrefix(workflowID(t, site.url, task), "order/") + `"`
	require.Regexp(t, ids+`,"trace":"`+trace, api.said())
	require.Regexp(t, ids, worker.said())
}

func metricOf(p *Party, name string) string {
	p.T.Helper()
	answer := p.Get("/metrics")
	require.Equal(p.T, http.StatusOK, answer.Code, "%s", answer.Body)
	return string(append(regexp.MustCompile(`(?m)^orderloop_`+regexp.QuoteMeta(name)+` (.*)$`).FindSubmatch(answer.Body), nil, nil)[1])
}

func TestMetricsAndReadinessTellTheTruth(t *testing.T) {
	t.Parallel()
	site, g, receiver := newSite(t), newGate(t), Listen(t, nil)
	g.Start()
	flags := []string{"--temporal-address", g.address(), "--config", writeFile(t, "policies: [{name: quick, deadlines: {accept: [{after: 1s, do: escalate}]}}]")}
	s := SceneAt(t, site.replica("api", flags...))
	scraper, _ := s.Issue("@operator", "scope", "system/MeasureReport.r")
	scraper.Get("Task").Refused(http.StatusForbidden)
	reaches := func(name, value string) {
		Until(t, name+" is "+value, func() bool { return metricOf(scraper, name) == value })
	}
	s.Server.Register(s.Lab, receiver.URL, nil)
	s.Lab.Create(Doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?code=fulfill", "channel": Doc{"type": "rest-hook", "endpoint": receiver.URL}})
	receiver.AnswerWith(http.StatusBadGateway)
	_, task := s.Ordered()
	s.Ordered()
	s.Lab.With("Prefer", "respond-async").Op(task, "accept").Is(http.StatusAccepted)
	for name, value := range map[string]string{
		`orders_waiting{stage="accept"}`: "2", `orders_overdue{stage="accept"}`: "2", `orders_waiting{stage="start"}`: "0", `delivery_backlog`: "2",
		`owed_signals{kind="command"}`: "1", `owed_signals{kind="wake-up"}`: "2", `owed_signals{kind="step"}`: "2", `command_seconds_count{outcome="ok",signal="accept"}`: "1",
	} {
		reaches(name, value)
	}

	worker := site.replica("worker", flags...)
	probe := func(at *server, status int) {
		Until(t, "readiness follows", func() bool { return scraper.At(at).Get("/readyz").Code == status })
	}
	probe(worker, http.StatusOK)
	for name, value := range map[string]string{`owed_signals{kind="command"}`: "0", `owed_signals{kind="step"}`: "0", `orders_waiting{stage="start"}`: "1", `deliveries_failing`: "1"} {
		reaches(name, value)
	}
	g.closeTo("/")
	probe(worker, http.StatusServiceUnavailable)
	require.Equal(t, "down", scraper.Get("/readyz").OK().Text("temporal"))
	require.Equal(t, "0", metricOf(scraper.At(worker), `service_up{service="temporal"}`))
	g.open()
}

func TestAReplicaThatIsAskedToStopSaysSoAndFinishesItsRequests(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("both", "--drain", "3s"))
	_, task := s.Ordered()
	holder := Connect(t, site.url)
	Must(holder.Exec(t.Context(), "BEGIN; SELECT FROM orders FOR UPDATE"))
	answered := make(chan *Response)
	go func() { answer, _ := s.Lab.Try(http.MethodPost, task.Ref()+"/$accept", nil); answered <- answer }()
	awaitLockWaiter(t, Connect(t, site.url))
	go serverOf(s).interrupt()
	Until(t, "it says that it is draining", func() bool { return s.Lab.Get("/readyz").Code == http.StatusServiceUnavailable })
	Until(t, "it takes no more", func() bool { _, err := s.Lab.Try(http.MethodGet, "/healthz", nil); return err != nil })
	Must(holder.Exec(t.Context(), "COMMIT"))
	require.Equal(t, "accepted", (<-answered).OK().Status())
}

func TestNoPatientDataOrSecretLeavesTheDatabase(t *testing.T) {
	t.Parallel()
	site, c, receiver := newSite(t), newCollector(t), Listen(t, nil)
	at := site.replica("both", "--otlp-endpoint", c.url, "--log-level", "debug", "--secret-key", "a-site-key-of-enough-length",
		"--config", writeFile(t, "policies: [{name: quick, deadlines: {start: [{after: 1s, do: escalate}]}}]"))
	s := SceneAt(t, at)
	const credential = "Credential" + Secret
	receiver.Misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		http.Error(w, Secret, http.StatusBadGateway)
	})
	remote := s.Party("remote")
	at.Register(remote, receiver.URL, Doc{"base": receiver.URL + "/" + Secret, "send": "task", "auth": Doc{"token": credential}})
	at.Register(s.Lab, receiver.URL, nil)
	s.Lab.Create(Doc{"resourceType": "Subscription", "status": "requested", "reason": Secret, "criteria": "Task?patient.name=" + Secret, "channel": Doc{
		"type": "rest-hook", "endpoint": receiver.URL + "/" + Secret + "?key=" + Secret, "payload": "application/fhir+json", "header": List{"Authorization: " + credential},
	}})
	for _, p := range []*Party{s.Clinic, s.Lab} {
		p.Headers = []string{"User-Agent", Secret, "X-Request-Id", Secret, "tracestate", "a=" + Secret, "baggage", "a=" + Secret, "traceparent", Secret}
	}
	request := s.Clinic.Put(s.Request("id", Secret, "identifier", List{Identifier(Secret)}, "note", List{Words(Secret)})).Is(http.StatusCreated)
	task := s.Clinic.Put(TaskFor(request, "fulfill", s.Lab).With("id", Secret, "description", Secret, "for", RefTo(s.Patient))).Is(http.StatusCreated)
	said := List{"reason", Secret, "note", Secret}
	s.Lab.With("Idempotency-Key", Secret).Op(task, "accept", append(said, "businessStatus", Secret)...).OK()
	s.Clinic.Op(Await(t, s.Clinic, EscalationOf(task)), "acknowledge", "reason", Secret).OK()
	s.Lab.Op(task, "request-information", said...).OK()
	s.Clinic.Op(task, "provide-information", append(said, "input", Secret)...).OK()
	s.Operator().With("Orderloop-On-Behalf-Of", s.Lab.ID, "Orderloop-Reason", Secret).Op(task, "start", said...).OK()
	s.Lab.Op(s.Clinic.Op(task, "request-cancel", said...).Is(http.StatusCreated), "reject", said...).OK()
	s.Lab.Op(task, "complete", "output", s.Report("conclusion", Secret)).OK()
	s.Clinic.Op(request, "complete", said...).OK()
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, remote, s.Request("identifier", List{Identifier(Secret + "2")}, "performer", List{Ref(remote.Org())}))).OK()
	for _, path := range []string{
		"Patient?name=", "Task?_sort=", "Task?", "Task/", "Task/1/$", "", "$order-status?identifier=", "/", "/console?patient=", "/console/orders/", "/reports/orders?by=", "/admin/",
	} {
		s.Clinic.Get(path + Secret)
		s.Clinic.Call(strings.ToUpper(Secret), path+Secret, []byte(Secret))
	}
	s.Clinic.Post("Patient", Doc{"resourceType": "Patient", "birthDate": Secret, Secret: Secret}).Refused(http.StatusUnprocessableEntity)
	s.Clinic.Form("/console/sign-in", url.Values{"token": {Secret}})
	Until(t, "both partners have failed", func() bool { return metricOf(s.Operator(), "deliveries_failing") == "2" })

	kept := map[string][]byte{"metrics": s.Operator().Get("/metrics").Body}
	conn := Connect(t, site.url)
	column := func(sql string) []string {
		return Must(pgx.CollectRows(Must(conn.Query(t.Context(), sql)), pgx.RowTo[string]))
	}
	for _, id := range column(`SELECT 'order/' || id FROM orders UNION SELECT 'channel/' || id FROM channels`) {
		for _, part := range []string{"", "/history"} { // The first has the failures of activities that are being retried.
			body := s.Operator().Get("/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(id) + part).Body
			require.Contains(t, string(body), "workflowExecution", id)
			for _, encoded := range regexp.MustCompile(`"data": ?"([^"]+)"`).FindAllSubmatch(body, -1) {
				body = append(body, Must(base64.StdEncoding.DecodeString(string(encoded[1])))...)
			}
			kept[id+part] = body
		}
	}
	at.interrupt()
	kept["log"], kept["traces"] = []byte(at.said()), c.raw
	for name, data := range kept {
		require.NotEmpty(t, data, name)
		for _, marker := range []string{Secret, s.Lab.Token, at.OperatorToken} {
			require.False(t, bytes.Contains(bytes.ToLower(data), bytes.ToLower([]byte(marker))), "%s holds %s", name, marker)
		}
	}
	for _, table := range column(`SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'`) {
		rows := strings.Join(column(`SELECT t::text FROM `+table+` t`), "\n")
		require.NotContains(t, rows, credential, table)
		require.NotContains(t, rows, s.Lab.Token, table)
	}
}
