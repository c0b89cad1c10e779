package e2e

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAPartnerThatHangsHoldsUpNobodyElse(t *testing.T) {
	s := newScene(t)
	stuck, other, well := NewPlainServer(t), s.Party("other"), NewPlainServer(t)
	stuck.Misbehave(func(_ http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { <-r.Context().Done() })
	shared.Register(s.Lab, stuck.URL, Doc{"send": "task"})
	shared.Register(other, well.URL, Doc{"send": "task"})
	defer shared.Register(s.Lab, stuck.URL, nil)
	s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{Entry("POST", "$fulfill", s.Request("performer", List{Ref(s.Lab.Org())}))}, 40)...)).OK()
	stuck.Await("POST", 8)

	_, tasks := s.Offer(s.Request(), "", other)
	well.Store(well.One("Task", "status", "requested").With("status", "accepted"))
	Becomes(t, s.Clinic, tasks[0], "status", "accepted")
	require.Empty(t, stuck.All("Task"))
}

func TestAPermanentFailureEscalatesAndIsRetriedFromTheConsole(t *testing.T) {
	s := newScene(t)
	lab := NewPlainServer(t)
	lab.Misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.WriteHeader(http.StatusUnprocessableEntity)
		_, _ = w.Write(Doc{"resourceType": "OperationOutcome", "issue": List{Doc{"diagnostics": "No such patient as " + Secret}}}.JSON())
	})
	shared.Register(s.Lab, lab.URL, Doc{"send": "task"})
	_, task := s.Ordered()
	escalation := Await(t, s.Clinic, EscalationOf(task))
	require.Contains(t, escalation.Text("description"), "422")
	require.Equal(t, []string{s.OrderPage(task)}, s.Clinic.Worklist("flag=delivery-failing"))

	b := signedIn(t, s.Lab)
	b.open("/console/deliveries")
	b.await("tbody", "Stopped")
	require.Contains(t, b.text("tbody"), "No such patient")
	require.Len(t, lab.Received("POST"), 1)
	lab.Misbehave(nil)
	b.follow("[data-action=retry]")
	lab.One("Task", "status", "requested")
	Becomes(t, s.Clinic, escalation, "status", "completed")
	require.Empty(t, s.Clinic.Worklist("flag=delivery-failing"))
}

func TestOAuthTokensAreRenewedAndRetryAfterIsRespected(t *testing.T) {
	s := newScene(t)
	lab := NewPlainServer(t)
	var issued, refusedAt atomic.Int64
	lab.Misbehave(func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		id, password, _ := r.BasicAuth()
		switch {
		case r.URL.Path == "/token" && id+" "+password == "orderloop "+Secret:
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(Doc{"access_token": "t" + Itoa(int(issued.Add(1))), "expires_in": 3600}.JSON())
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
	shared.Register(s.Lab, lab.URL, Doc{"send": "task", "auth": Doc{"token_url": lab.URL + "/token", "client_id": "orderloop", "client_secret": Secret}})
	s.Ordered()
	lab.One("Task", "status", "requested")
	require.EqualValues(t, 2, issued.Load())

	require.NotContains(t, string(s.Operator().Get("/admin/parties").Body), Secret)
	var row string
	require.NoError(t, Connect(t, shared.DatabaseURL).QueryRow(t.Context(), `SELECT p::text FROM parties p WHERE id = $1`, s.Lab.ID).Scan(&row))
	require.NotContains(t, row, Secret)
}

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
			lab := NewPlainServer(t)
			shared.Register(s.Lab, lab.URL, Doc{"send": "task"})
			lab.Misbehave(fault)
			request, ours := s.Ordered()
			lab.Await("", 2)
			lab.Misbehave(nil)
			lab.Store(lab.One("Task", "status", "requested").With("status", "accepted"))
			Becomes(t, s.Clinic, ours, "status", "accepted")
			require.Len(t, lab.All("Task"), 1)
			require.NotContains(t, readable(historyOf(s, request)), Secret)
		})
	}
}
