package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func consentFor(patient Doc, request string) Doc {
	return Doc{"resourceType": "Consent", "status": "active", "patient": RefTo(patient), "policyRule": Words("Opt out"),
		"scope":     Coded("http://terminology.hl7.org/CodeSystem/consentscope", "patient-privacy"),
		"category":  List{Words("Sharing with the national record")},
		"provision": Doc{"type": "deny", "data": List{Doc{"meaning": "dependents", "reference": Ref(request)}}}}
}

func TestThePlacersConsentForARequestIsSharedWithItsFulfiller(t *testing.T) {
	ways := map[string]func(s *Scene){
		"after the order": func(s *Scene) {
			request, _ := s.Ordered()
			s.Clinic.Create(consentFor(s.Patient, request.Ref()))
		},
		"before the order": func(s *Scene) {
			request := s.Clinic.Create(s.Request())
			s.Clinic.Create(consentFor(s.Patient, request.Ref()))
			s.Clinic.Create(TaskFor(request, "fulfill", s.Lab))
		},
		"in one transaction": func(s *Scene) {
			s.Clinic.Post("", Bundle("transaction",
				Entry("POST", "Consent", consentFor(s.Patient, UUID1)),
				Entry("POST", "ServiceRequest", s.Request(), "fullUrl", UUID1),
				Entry("POST", "Task", TaskFor(s.Request(), "fulfill", s.Lab).With("focus", Ref(UUID1))))).OK()
		},
	}
	for name, give := range ways {
		t.Run(name, func(t *testing.T) {
			s := NewScene(t)
			give(s)
			consent, next := s.Lab.Only("Consent"), s.Party("lab")
			next.CannotRead(consent)
			s.Clinic.Op(s.Lab.Only("Task"), "reassign", "performer", Ref(next.Org())).OK()
			next.Read(consent)
		})
	}
}

func TestAConsentIsSharedOnlyByThePlacerAndForTheOrdersPatient(t *testing.T) {
	s := NewScene(t)
	request, _ := s.Ordered()
	s.Clinic.Post("Consent", consentFor(s.Clinic.Create(SyntheticPatient()), request.Ref())).
		Refused(http.StatusUnprocessableEntity, "another patient")
	s.Party("stranger").Create(consentFor(s.Patient, request.Ref()))
	require.Empty(t, s.Lab.Search("Consent"))
}
