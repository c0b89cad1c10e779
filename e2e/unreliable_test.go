package e2e

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestATaskIsCreatedOnceHoweverThePartnerMisbehaves(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(http.ResponseWriter, *http.Request, http.HandlerFunc){
		"down": func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { w.WriteHeader(http.StatusBadGateway) },
		"loses its reply": func(_ http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
			proceed(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		},
		"slow": func(_ http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
			proceed(httptest.NewRecorder(), r)
			<-r.Context().Done()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			lab := newPlainServer(t)
			shared.register(s.lab, lab.URL, doc{"send": "task"})
			lab.misbehave(fault)
			request, ours := s.ordered()
			lab.await("", 2)
			lab.misbehave(nil)
			lab.store(lab.one("Task", "status", "requested").with("status", "accepted"))
			becomes(t, s.clinic, ours, "status", "accepted")
			require.Len(t, lab.all("Task"), 1)
			require.NotContains(t, readable(s.history(request)), secret)
		})
	}
}

func TestAPartnerThatHangsHoldsUpNobodyElse(t *testing.T) {
	s := newScene(t)
	stuck, other, well := newPlainServer(t), s.party("other"), newPlainServer(t)
	stuck.misbehave(func(_ http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { <-r.Context().Done() })
	shared.register(s.lab, stuck.URL, doc{"send": "task"})
	shared.register(other, well.URL, doc{"send": "task"})
	defer shared.register(s.lab, stuck.URL, nil)
	s.clinic.post("", bundle("transaction", slices.Repeat(list{entry("POST", "$fulfill", s.request("performer", list{ref(s.lab.org())}))}, 40)...)).ok()
	stuck.await("POST", 8)

	_, tasks := s.offer(s.request(), "", other)
	well.store(well.one("Task", "status", "requested").with("status", "accepted"))
	becomes(t, s.clinic, tasks[0], "status", "accepted")
	require.Empty(t, stuck.all("Task"))
}

func TestAnOrderThatNeverArrivedIsCancelledWithoutAsking(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	lab.answerWith(http.StatusServiceUnavailable)
	shared.register(s.lab, lab.URL, doc{"send": "task"})
	_, task := s.ordered()
	lab.await("POST", 1)
	s.clinic.op(task, "request-cancel").is(http.StatusCreated)
	becomes(t, s.clinic, task, "status", "cancelled")
	require.Empty(t, lab.all("Task"))
}

func TestAPermanentFailureEscalatesAndIsRetriedFromTheConsole(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	lab.misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.WriteHeader(http.StatusUnprocessableEntity)
		_, _ = w.Write(doc{"resourceType": "OperationOutcome", "issue": list{doc{"diagnostics": "No such patient as " + secret}}}.json())
	})
	shared.register(s.lab, lab.URL, doc{"send": "task"})
	_, task := s.ordered()
	escalation := await(t, s.clinic, escalationOf(task))
	require.Contains(t, escalation.text("description"), "422")
	require.Equal(t, []string{orderPage(t, task)}, s.clinic.worklist("flag=delivery-failing"))

	b := signedIn(t, s.lab)
	b.open("/console/deliveries")
	b.await("tbody", "Stopped")
	require.Contains(t, b.text("tbody"), "No such patient")
	require.Len(t, lab.received("POST"), 1)
	lab.misbehave(nil)
	b.follow("[data-action=retry]")
	lab.one("Task", "status", "requested")
	becomes(t, s.clinic, escalation, "status", "completed")
	require.Empty(t, s.clinic.worklist("flag=delivery-failing"))
}

func TestCallsStayWithinTheRegisteredEndpoints(t *testing.T) {
	s := newScene(t)
	outside, lab := listen(t, nil), newPlainServer(t)
	register := func(exchange doc) *response {
		return s.operator().call(http.MethodPut, "/admin/parties/"+s.lab.id, doc{"name": "lab", "endpoints": list{lab.URL}, "exchange": exchange})
	}
	register(doc{"base": outside.URL, "send": "task"}).refused(http.StatusUnprocessableEntity, "exchange.base")
	register(doc{"base": lab.URL, "send": "pigeon"}).refused(http.StatusUnprocessableEntity, "exchange.send")
	register(doc{"base": lab.URL, "auth": doc{"token_url": outside.URL, "client_id": "a"}}).refused(http.StatusUnprocessableEntity, "token_url")

	shared.register(s.lab, lab.URL, doc{"send": "task"})
	_, task := s.ordered()
	elsewhere := doc{"type": words("Report"), "valueReference": ref(outside.URL + "/DiagnosticReport/1")}
	lab.store(lab.one("Task", "status", "requested").with("status", "completed", "output", list{elsewhere}))
	require.Equal(t, outside.URL+"/DiagnosticReport/1", becomes(t, s.clinic, task, "status", "completed").text("output.valueReference.reference"))

	lab.answerWith(http.StatusTemporaryRedirect, "Location", outside.URL)
	_, task = s.ordered()
	require.Contains(t, await(t, s.clinic, escalationOf(task)).text("description"), "redirect")

	lab.misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write(doc{"resourceType": "Bundle", "type": "searchset", "link": list{doc{"relation": "next", "url": outside.URL}}}.json())
	})
	shared.register(s.lab, lab.URL, doc{"send": "none"})
	_, task = s.ordered()
	require.Contains(t, await(t, s.clinic, escalationOf(task)).text("description"), "registered endpoints")
	require.Empty(t, outside.received(""))
}

func TestOAuthTokensAreRenewedAndRetryAfterIsRespected(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	var issued, refusedAt atomic.Int64
	lab.misbehave(func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		id, password, _ := r.BasicAuth()
		switch {
		case r.URL.Path == "/token" && id+" "+password == "orderloop "+secret:
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(doc{"access_token": "t" + itoa(int(issued.Add(1))), "expires_in": 3600}.json())
		case r.Header.Get("Authorization") != "Bearer t2":
			w.WriteHeader(http.StatusUnauthorized)
		case refusedAt.CompareAndSwap(0, time.Now().UnixMilli()):
			w.Header().Set("Retry-After", "4")
			w.WriteHeader(http.StatusTooManyRequests)
		case time.Now().UnixMilli() < refusedAt.Load()+4000:
			t.Error("called before Retry-After")
		default:
			proceed(w, r)
		}
	})
	shared.register(s.lab, lab.URL, doc{"send": "task", "auth": doc{"token_url": lab.URL + "/token", "client_id": "orderloop", "client_secret": secret}})
	s.ordered()
	lab.one("Task", "status", "requested")
	require.EqualValues(t, 2, issued.Load())

	require.NotContains(t, string(s.operator().get("/admin/parties").body), secret)
	var row string
	require.NoError(t, connect(t, shared.DatabaseURL).QueryRow(t.Context(), `SELECT p::text FROM parties p WHERE id = $1`, s.lab.id).Scan(&row))
	require.NotContains(t, row, secret)
}

func TestAPartnersResultForAnotherPatientIsNotTakenIn(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	shared.register(s.lab, lab.URL, doc{"send": "task"})
	s.patient = s.clinic.create(syntheticPatient().with("identifier", list{identifier("one")}))
	_, task := s.ordered()
	wrong := lab.store(s.report("subject", refTo(lab.store(syntheticPatient().with("identifier", list{identifier("two")})))))
	lab.store(lab.one("Task", "status", "requested").with("status", "completed", "output", list{attached(wrong)}))
	require.Contains(t, await(t, s.clinic, escalationOf(task)).text("description"), "another patient")
	require.Empty(t, s.clinic.search("DiagnosticReport"))
}

func TestAnOutputThatComesLateAndItsCorrectionAreFetched(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	shared.register(s.lab, lab.URL, doc{"send": "task"})
	_, task := s.ordered()
	report := s.report("id", "late", "subject", nil, "conclusion", "Benign")
	lab.store(lab.one("Task", "status", "requested").with("status", "completed", "output", list{attached(report)}))
	lab.await("GET /DiagnosticReport/late", 2)
	lab.store(report)
	becomes(t, s.clinic, task, "status", "completed")
	lab.store(report.with("status", "corrected", "conclusion", "Malignant"))
	becomes(t, s.clinic, s.clinic.only("DiagnosticReport"), "conclusion", "Malignant")
	shared.register(s.lab, lab.URL, nil)
}

func TestALostReplyEscalatesWhereThePartnerCannotBeSearched(t *testing.T) {
	s := newScene(t)
	lab := listen(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(map[bool]int{true: http.StatusGatewayTimeout, false: http.StatusMethodNotAllowed}[r.Method == http.MethodPost])
	})
	shared.register(s.lab, lab.URL, doc{"send": "request"})
	_, task := s.ordered()
	require.Contains(t, await(t, s.clinic, escalationOf(task)).text("description"), "ask them before you retry")
	require.Len(t, lab.received("POST"), 1)
}

func TestASearchForWorkIsCheckedAndNeverCutShortInSilence(t *testing.T) {
	s := newScene(t)
	var ehr *listener
	tagged, untagged := s.request("id", "tagged", "meta", actionable, "subject", doc{"display": "Synthetic"}), s.request("id", "untagged", "subject", doc{"display": "Synthetic"})
	ehr = listen(t, func(w http.ResponseWriter, r *http.Request) {
		answer := map[string]doc{"/ServiceRequest/tagged": tagged, "/ServiceRequest/untagged": untagged}[r.URL.Path]
		if answer == nil { // It passes over _tag, and its pages never end.
			answer = bundle("searchset", doc{"resource": untagged}, doc{"resource": tagged}).with("link", list{doc{"relation": "next", "url": ehr.URL + "/ServiceRequest"}})
		}
		_, _ = w.Write(answer.json())
	})
	shared.register(s.clinic, ehr.URL, doc{"take_up": "ServiceRequest?_tag=actionable", "for": s.lab.id, "poll": "never"})
	until(t, "the failure shows", func() bool {
		return strings.Contains(s.clinic.page("/console/deliveries", http.StatusOK), "over 100 pages")
	})
	require.Equal(t, ehr.URL+"/ServiceRequest/tagged", s.lab.only("ServiceRequest").text("meta.source"))
	shared.register(s.clinic, ehr.URL, nil)
}
