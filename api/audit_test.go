package api_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestWhatIsSentToAPartnerIsOnRecord(t *testing.T) {
	s := NewScene(t)
	receiver := Listen(t, nil)
	Shared().Register(s.Lab, receiver.URL, nil)
	s.Lab.Create(Doc{
		"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task",
		"channel": Doc{"type": "rest-hook", "endpoint": receiver.URL, "payload": "application/fhir+json"},
	})
	_, task := s.Ordered()
	receiver.Await("PUT", 1)
	require.Equal(t, []string{"R notify 0"}, s.Trail("type=110106&entity="+task.Ref()+"&patient="+s.Patient.Ref()+"&agent="+s.Lab.Org()))
}

func TestThePatientIsOnRecordWhereTheResourceDoesNotNameThem(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept", "start")
	scan := s.Lab.Create(Doc{"resourceType": "Binary", "contentType": "text/plain", "data": "AAAA"})
	s.Lab.Op(task, "complete", "output", s.Report("presentedForm", List{Doc{"url": scan.Ref()}})).OK()
	stranger := s.Party("stranger")
	for name, answer := range map[string]*Response{
		"a document": s.Clinic.Get(scan.Ref()), "Provenance": s.Clinic.Get("Provenance?target=" + task.Ref()), "an operation": s.Clinic.Op(task, "deadlines"),
		"a stored Bundle": s.Clinic.Post("Bundle", Bundle("collection", Doc{"resource": s.Request()})), "a refused order": stranger.Post("$fulfill", s.Request()),
	} {
		require.Len(t, s.Trail("patient="+s.Patient.Ref()+"&entity:identifier="+answer.Header.Get("X-Request-Id")), 1, name)
	}
}
