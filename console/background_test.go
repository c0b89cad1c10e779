package console_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheProviderSeesWhatItNeedsByKindAndByName(t *testing.T) {
	s := NewScene(t)
	address := Doc{"line": List{"1 Synthetic Street"}, "city": "Exampleton"}
	s.Clinic.Put(s.Patient.With("gender", "female", "address", List{address}, "telecom", List{
		Doc{"system": "phone", "value": "555-0100", "use": "mobile"}, Doc{"system": "phone", "value": "555-0199", "use": "old"},
	})).
		OK()
	doctor := s.Clinic.Create(Doc{
		"resourceType": "Practitioner", "name": List{Doc{"prefix": List{"Dr"}, "given": List{"Ada"}, "family": "Example"}},
		"telecom": List{Doc{"system": "phone", "value": "555-0142"}},
	})
	role := s.Clinic.Create(Doc{"resourceType": "PractitionerRole", "practitioner": RefTo(doctor), "code": List{Coded("urn:test", "R8000")}})
	service := s.Operator().Create(Doc{"resourceType": "HealthcareService", "name": "CT scanning", "providedBy": Ref(s.Lab.Org())})
	allergy := func(to string, pairs ...any) Doc {
		return RefTo(s.Clinic.Create(Doc{"resourceType": "AllergyIntolerance", "patient": RefTo(s.Patient), "code": Words(to),
			"clinicalStatus": Coded("http://terminology.hl7.org/CodeSystem/allergyintolerance-clinical", "active")}.With(pairs...)))
	}
	_, tasks := s.Offer(s.Request("requester", RefTo(role), "performer", List{RefTo(service)}, "reasonCode", List{Words("Chest pain")},
		"supportingInfo", List{
			RefTo(s.Clinic.Create(s.Potassium(5.9, "H"))), Ref("Condition/absent"),
			allergy("Latex", "verificationStatus", Coded("http://terminology.hl7.org/CodeSystem/allergyintolerance-verification", "refuted")),
			allergy("Iodinated contrast", "criticality", "high", "reaction", List{Doc{"manifestation": List{Words("Anaphylaxis")}}}),
		}), "")
	_, lab := desks(s, tasks[0])
	page := lab.reads()
	for _, text := range []string{
		"Reason Chest pain", "Requested by Dr Ada Example Their phone 555-0142", "Service CT scanning",
		"Allergy : Iodinated contrast Active Reaction Anaphylaxis Risk High", "Allergy : Latex Refuted", "Potassium 5.9 mmol/L High",
		"Condition : Not available here", "Phone 555-0100 (mobile) Address 1 Synthetic Street, Exampleton Sex Female",
	} {
		require.Contains(t, page, text)
	}
	require.NotRegexp(t, "R8000|555-0199|"+service.Text("id"), page)
	require.Equal(t, []string{"Iodinated contrast"}, lab.matches(`<li class="flag grave">Allergy: <bdi>([^<]+)`))
}

func TestRightToLeftTextIsIsolated(t *testing.T) {
	s := NewScene(t)
	const name, said = "مختبر النور", "שלום 123"
	s.Lab = s.Party("rtl", "name", name)
	_, task := s.Place(s.Request("code", Words(said), "note", List{Words(said)}))
	clinic, lab := desks(s, task)
	lab.open("Send message").fill("text", said).done()
	lab.open("Decline").fill("reason", said).done()
	before := clinic.matches(`(?s)(.{12})(?:` + name + `|` + said + `)`)
	require.Greater(t, len(before), 8)
	for _, text := range before {
		require.Regexp(t, `(<bdi>|dir="auto">|\x{2068})$`, text)
	}
}
