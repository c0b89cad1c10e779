package exchange_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnOrderThatNeverArrivedIsCancelledWithoutAsking(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	lab.AnswerWith(http.StatusTooManyRequests)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	_, task := s.Ordered()
	lab.Await("POST", 1)
	s.Clinic.Op(task, "request-cancel").Is(http.StatusCreated)
	Becomes(t, s.Clinic, task, "status", "cancelled")
	require.Empty(t, lab.All("Task"))
}

func TestCallsStayWithinTheRegisteredEndpoints(t *testing.T) {
	s := NewScene(t)
	outside, lab := Listen(t, nil), NewPlainServer(t)
	register := func(exchange Doc) *Response {
		return s.Operator().Call(http.MethodPut, "/admin/parties/"+s.Lab.ID, Doc{"name": "lab", "endpoints": List{lab.URL}, "exchange": exchange})
	}
	register(Doc{"base": outside.URL, "send": "task"}).Refused(http.StatusUnprocessableEntity, "exchange.base")
	register(Doc{"base": lab.URL, "send": "pigeon"}).Refused(http.StatusUnprocessableEntity, "exchange.send")
	register(Doc{"base": lab.URL, "auth": Doc{"token_url": outside.URL, "client_id": "a"}}).Refused(http.StatusUnprocessableEntity, "token_url")

	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	_, task := s.Ordered()
	elsewhere := Doc{"type": Words("Report"), "valueReference": Ref(outside.URL + "/DiagnosticReport/1")}
	lab.Store(lab.One("Task", "status", "requested").With("status", "completed", "output", List{elsewhere}))
	require.Equal(t, outside.URL+"/DiagnosticReport/1", Becomes(t, s.Clinic, task, "status", "completed").Text("output.valueReference.reference"))

	lab.AnswerWith(http.StatusTemporaryRedirect, "Location", outside.URL)
	_, task = s.Ordered()
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "redirect")

	lab.Misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write(Doc{"resourceType": "Bundle", "type": "searchset", "link": List{Doc{"relation": "next", "url": outside.URL}}}.JSON())
	})
	Shared().Register(s.Lab, lab.URL, Doc{"send": "none"})
	_, task = s.Ordered()
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "registered endpoints")
	require.Empty(t, outside.Received(""))
}

func TestAPartnersResultForAnotherPatientIsNotTakenIn(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	s.Patient = s.Clinic.Create(SyntheticPatient().With("identifier", List{Identifier("one")}))
	_, task := s.Ordered()
	wrong := lab.Store(s.Report("subject", RefTo(lab.Store(SyntheticPatient().With("identifier", List{Identifier("two")})))))
	lab.Store(lab.One("Task", "status", "requested").With("status", "completed", "output", List{Attached(wrong)}))
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "another patient")
	require.Empty(t, s.Clinic.Search("DiagnosticReport"))
}

func TestAnOutputThatComesLateAndItsCorrectionAreFetched(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	_, task := s.Ordered()
	report := s.Report("id", "late", "subject", nil, "conclusion", "Benign")
	lab.Store(lab.One("Task", "status", "requested").With("status", "completed", "output", List{Attached(report)}))
	lab.Await("GET /DiagnosticReport/late", 2)
	lab.Store(report)
	Becomes(t, s.Clinic, task, "status", "completed")
	lab.Store(report.With("status", "corrected", "conclusion", "Malignant"))
	Becomes(t, s.Clinic, s.Clinic.Only("DiagnosticReport"), "conclusion", "Malignant")
	Shared().Register(s.Lab, lab.URL, nil)
}

func TestALostReplyEscalatesWhereThePartnerCannotBeSearched(t *testing.T) {
	s := NewScene(t)
	lab := Listen(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(Either(r.Method == http.MethodPost, http.StatusGatewayTimeout, http.StatusMethodNotAllowed))
	})
	Shared().Register(s.Lab, lab.URL, Doc{"send": "request"})
	_, task := s.Ordered()
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "ask them before you retry")
	require.Len(t, lab.Received("POST"), 1)
}

func TestASearchForWorkIsCheckedAndNeverCutShortInSilence(t *testing.T) {
	s := NewScene(t)
	var ehr *Listener
	tagged, untagged := s.Request("id", "tagged", "meta", Actionable, "subject", Doc{"display": "Synthetic"}), s.Request("id", "untagged", "subject", Doc{"display": "Synthetic"})
	ehr = Listen(t, func(w http.ResponseWriter, r *http.Request) {
		answer := map[string]Doc{"/ServiceRequest/tagged": tagged, "/ServiceRequest/untagged": untagged}[r.URL.Path]
		if answer == nil { // It passes over _tag, and its pages never end.
			answer = Bundle("searchset", Doc{"resource": untagged}, Doc{"resource": tagged}).With("link", List{Doc{"relation": "next", "url": ehr.URL + "/ServiceRequest"}})
		}
		_, _ = w.Write(answer.JSON())
	})
	Shared().Register(s.Clinic, ehr.URL, Doc{"take_up": "ServiceRequest?_tag=actionable", "for": s.Lab.ID, "poll": "never"})
	Until(t, "the failure shows", func() bool {
		return strings.Contains(s.Clinic.Page("/console/deliveries", http.StatusOK), "over 100 pages")
	})
	require.Equal(t, ehr.URL+"/ServiceRequest/tagged", s.Lab.Only("ServiceRequest").Text("meta.source"))
	Shared().Register(s.Clinic, ehr.URL, nil)
}
