package exchange_test

import (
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
