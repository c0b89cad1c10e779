package exchange_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAPartnersCriticalResultIsReviewedAndSoIsItsMoveToAnotherPatient(t *testing.T) {
	s := NewScene(t).Auto()
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	s.Patient = s.Clinic.Create(SyntheticPatient().With("identifier", List{Identifier("one")}))
	request, task := s.Ordered()
	person := func(number string) Doc {
		return RefTo(lab.Store(SyntheticPatient().With("identifier", List{Identifier(number)})))
	}
	result := lab.Store(s.Potassium(7.4, "HH", "subject", person("one")))
	lab.Store(lab.One("Task", "status", "requested").With("status", "completed", "output", List{Attached(result)}))
	s.Clinic.Do(Await(t, s.Clinic, ReviewOf(task)), "acknowledge")
	s.Expect(request, "active")

	lab.Store(result.With("subject", person("two")))
	require.Equal(t, "result-wrong-patient", Await(t, s.Clinic, ReviewOf(task)).Text("reasonCode.coding.code"))
	require.Equal(t, s.Patient.Ref(), s.Clinic.Only("Observation").Text("subject.reference"))
}

func TestAnOutputOnTheFulfillersServerIsReadBeforeTheLoopCloses(t *testing.T) {
	s := NewScene(t).Auto()
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{})
	for _, flag := range []string{"HH", "N"} {
		request, task := s.Ordered("accept", "start")
		s.Lab.Op(task, "complete", "output", Ref(lab.URL+"/"+lab.Store(s.Potassium(7.4, flag, "subject", nil)).Ref())).OK()
		if flag == "HH" {
			Await(t, s.Clinic, ReviewOf(task))
			s.Expect(request, "active")
		} else {
			Becomes(t, s.Clinic, request, "status", "completed")
			s.NoReview(task)
		}
	}
}

func TestAPartnersOutputThatAnswersAnotherOfItsOrdersIsNotTakenIn(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "task"})
	_, task := s.Ordered()
	stranger := RefTo(lab.Store(SyntheticPatient().With("identifier", List{Identifier("of the laboratory's own")})))
	report := lab.Store(s.Report("subject", stranger, "basedOn", List{RefTo(lab.Store(s.Request("subject", stranger)))}))
	lab.Store(lab.One("Task", "status", "requested").With("status", "completed", "output", List{Attached(report)}))
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "another order")
	require.Empty(t, s.Clinic.Search("DiagnosticReport"))
}

func TestAWithdrawalThatNoSearchFindsStillArrives(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "request"})
	_, task := s.Ordered()
	report := lab.Store(s.Report("subject", nil, "basedOn", List{RefTo(lab.One("ServiceRequest", "status", "active"))}))
	Becomes(t, s.Clinic, task, "status", "completed")
	lab.Store(report.With("status", "entered-in-error", "basedOn", nil))
	require.Equal(t, "result-withdrawn", Await(t, s.Clinic, ReviewOf(task)).Text("reasonCode.coding.code"))
}

func TestACheckFailsAMessagePartnerThatRefusesOurCredential(t *testing.T) {
	s := NewScene(t)
	lab := Listen(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	Shared().Register(s.Lab, lab.URL, Doc{"send": "message"})
	require.Equal(t, "false", s.Operator().Post("/admin/parties/"+s.Lab.ID+"/check", nil).OK().Text("ready"))
}
