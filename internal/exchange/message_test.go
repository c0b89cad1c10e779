package exchange_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func numberedRequest(s *Scene) Doc {
	return s.Request("subject", Ref(PatientURL), "identifier", List{Identifier(Unique("order"))})
}

func TestAMessagePlacesOneOrderHoweverOftenItArrives(t *testing.T) {
	s := NewScene(t)
	request := numberedRequest(s)
	first := MessageOf("new-order", 1, s.Lab, request)
	answers := Together(8, func(i int) Doc {
		if i%2 == 0 {
			return s.Clinic.Post("$process-message", first).OK()
		}
		return s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, request)).OK()
	})
	task := s.Lab.Only("Task")
	require.Equal(t, Parse(t, first.JSON()).Resources()[0].Text("id")+" ok", answers[0].Text("entry.resource.response.identifier")+" "+answers[0].Text("entry.resource.response.code"))
	for _, answer := range answers {
		require.Equal(t, task.Ref(), answer.Resources()[1].Ref())
	}
	require.Equal(t, "1", s.Lab.Only("ServiceRequest").Version())
	s.Lab.Only("Patient")

	s.Clinic.Post("$process-message", MessageOf("patient-link", 1, s.Lab, request)).Refused(http.StatusUnprocessableEntity, "exchange.events")
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab)).Refused(http.StatusUnprocessableEntity, "neither a Request nor a Task")
	s.Clinic.Post("$process-message", Bundle("collection", Doc{"resource": request})).Refused(http.StatusUnprocessableEntity, "MessageHeader")
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, numberedRequest(s), numberedRequest(s).With("doNotPerform", true))).Refused(http.StatusConflict, "doNotPerform")
	s.Clinic.Only("ServiceRequest")
}

func TestALateMessageUndoesNothing(t *testing.T) {
	s := NewScene(t)
	send := func(event string, minute int, request Doc) Doc {
		s.Clinic.Post("$process-message", MessageOf(event, minute, s.Lab, request)).OK()
		return s.Clinic.Only("ServiceRequest?identifier=" + request.Text("identifier.value"))
	}
	request := numberedRequest(s)
	send("order-update", 3, request.With("priority", "stat"))
	require.Empty(t, s.Lab.Search("Task"))
	send("new-order", 1, request)
	require.Equal(t, "stat", send("order-update", 2, request.With("priority", "urgent")).Text("priority"))
	task := s.Lab.Do(s.Lab.Only("Task"), "accept", "start")
	send("order-update", 4, request.With("status", "revoked", "code", nil))
	s.Lab.Do(s.Lab.Only("Task?code=abort"), "accept")
	require.Equal(t, "revoked", send("new-order", 5, request).Status())
	s.Expect(task, "cancelled")

	overtaken := numberedRequest(s)
	send("order-update", 2, overtaken.With("status", "revoked"))
	require.Equal(t, "revoked", send("new-order", 1, overtaken).Status())
	s.Lab.Only("Task?code=fulfill")
}

func TestAFulfillersMessageIsMatchedByBusinessIdentifier(t *testing.T) {
	s := NewScene(t)
	request := numberedRequest(s)
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, request)).OK()
	ours := s.Clinic.Only("Task")
	theirs := Doc{"resourceType": "Task", "intent": "order", "focus": Ref(RequestURL), "for": Ref(PatientURL)}
	report := s.Report("subject", Ref(PatientURL), "basedOn", List{Ref(RequestURL)}, "identifier", List{Identifier("report")})

	s.Lab.Post("$process-message", MessageOf("order-update", 3, s.Clinic, request, theirs.With("status", "in-progress"))).OK()
	s.Lab.Post("$process-message", MessageOf("order-update", 2, s.Clinic, request, theirs.With("status", "accepted"))).OK()
	s.Expect(ours, "in-progress")

	wrong := MessageOf("order-update", 4, s.Clinic, request, report)
	wrong["entry"].(List)[1] = Doc{"fullUrl": PatientURL, "resource": SyntheticPatient().With("identifier", List{Identifier("another")})}
	s.Lab.Post("$process-message", wrong).Refused(http.StatusUnprocessableEntity, "another patient")
	s.Party("stranger").Post("$process-message", MessageOf("order-update", 4, s.Clinic, request, report)).Refused(http.StatusUnprocessableEntity, "matches no order")

	done := theirs.With("status", "completed", "output", List{Doc{"type": Words("Report"), "valueReference": Ref("urn:uuid:00000000-0000-4000-8000-000000000004")}})
	for range 2 {
		s.Lab.Post("$process-message", MessageOf("order-update", 4, s.Clinic, request, done, report)).OK()
	}
	s.State(ours, "status", "completed", "output.valueReference.reference", s.Clinic.Only("DiagnosticReport?subject="+ours.Text("for.reference")).Ref())
	require.Empty(t, s.Clinic.Notices(ours))
}

func TestAnAsynchronousMessageIsAnsweredAtTheSendersEndpoint(t *testing.T) {
	s := NewScene(t)
	ehr := Listen(t, nil)
	Shared().Register(s.Clinic, ehr.URL, Doc{"orders_as_plan": true})
	plan := MessageOf("new-order", 1, s.Lab, numberedRequest(s).With("intent", "plan"))
	s.Clinic.Post("$process-message?async=true", plan).Refused(http.StatusUnprocessableEntity, "ehr.invalid")
	require.Empty(t, s.Lab.Search("Task"))

	ehr.AnswerWith(http.StatusServiceUnavailable)
	require.Nil(t, s.Clinic.Post("$process-message?async=true&response-url="+ehr.URL+"/replies", plan).OK())
	ehr.Await("POST /replies?async=true", 1)
	ehr.Misbehave(nil)
	response := Parse(t, ehr.Await("POST /replies", 2)[1].Body)
	require.Equal(t, "ok "+s.Lab.Only("Task").Ref(), response.Text("entry.resource.response.code")+" "+response.Resources()[1].Ref())
	require.Equal(t, "plan", s.Lab.Only("ServiceRequest").Text("intent"))
}

func TestAMessageThatIsRefusedLaterEscalates(t *testing.T) {
	s := NewScene(t)
	lab := Listen(t, nil)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "message"})
	_, task := s.Ordered()
	sent := lab.Await("POST /$process-message", 1)[0].Body
	_, err := Oracle().Unmarshal(sent)
	require.NoError(t, err)
	header := Parse(t, sent).Resources()[0]
	require.Equal(t, "new-order", header.Text("eventCoding.code"))
	refusal := Bundle("message", Doc{"resource": header.With("id", "no", "response", Doc{"identifier": header.Text("id"), "code": "fatal-error"})})
	Until(t, "the refusal is taken", func() bool { return s.Lab.Post("$process-message?async=true", refusal).Code == http.StatusOK })
	require.Contains(t, Await(t, s.Clinic, EscalationOf(task)).Text("description"), "fatal-error")
}

func TestNationalMessagesPrescribeCancelAndDispense(t *testing.T) {
	s := NewScene(t)
	ods := func(code string) Doc {
		return Doc{"system": "https://fhir.nhs.uk/Id/ods-organization-code", "value": code}
	}
	pharmacy := s.Party("pharmacy", "identifiers", List{ods("VNE51"), ods("FCG71"), ods("FER21")})
	send := func(from *Party, name string) {
		t.Helper()
		from.Unchecked = true
		from.Post("$process-message", ReadFile(t, CorpusFile(t, "nhs-eps/"+name+".json"))).OK()
	}
	send(s.Clinic, "cancellations_1-Process-Request-Send-200_OK")
	task := pharmacy.Only("Task")
	send(s.Clinic, "cancellations_1-Process-Request-Cancel-200_OK")
	send(s.Clinic, "cancellations_1-Process-Request-Send-200_OK")
	require.Equal(t, "cancelled", pharmacy.Only("Task").Status())
	require.Equal(t, "stopped", s.Clinic.Get(task.Text("focus.reference")).OK().Status())

	send(s.Clinic, "prescription-order_eRD-primary-example-req")
	require.Len(t, pharmacy.Search("Task?status=requested"), 4)
	send(pharmacy, "dispense-notification_eRD-primary-example-req")
	require.Len(t, s.Clinic.Search("MedicationDispense"), 4)
	require.ElementsMatch(t, []string{"completed", "completed", "on-hold", "failed"}, pharmacy.Get("Task?status:not=cancelled").OK().Texts("entry.resource.status"))
}

func TestAHoldOrACancellationMayOvertakeItsOrder(t *testing.T) {
	s := NewScene(t)
	send := func(event string, minute int, resources ...Doc) {
		s.Clinic.Post("$process-message", MessageOf(event, minute, s.Lab, resources...)).OK()
	}
	request := numberedRequest(s)
	send("order-update", 5, request.With("status", "on-hold"))
	send("new-order", 1, request)
	require.Equal(t, "on-hold", s.Lab.Only("ServiceRequest").Status())
	send("order-update", 9, request)
	s.Lab.Do(s.Lab.Only("Task?status=requested"), "accept", "start")

	request = numberedRequest(s)
	task := Doc{"resourceType": "Task", "identifier": List{Identifier("task")}, "intent": "order", "focus": Ref(RequestURL), "for": Ref(PatientURL)}
	send("order-update", 5, request, task.With("status", "cancelled"))
	send("new-order", 1, request, task.With("status", "requested"))
	require.Equal(t, "cancelled", s.Lab.Only("Task?identifier=task").Status())
}

func TestWhatHasNoIdentifierIsNeitherMergedNorDoubled(t *testing.T) {
	s := NewScene(t)
	anonymous := MessageOf("new-order", 1, s.Lab, s.Request("subject", Ref(PatientURL)))
	s.Clinic.Post("$process-message", anonymous).OK()
	s.Clinic.Post("$process-message", anonymous.With("timestamp", "2026-01-01T13:00:00Z")).OK()
	s.Lab.Only("Task")

	request := numberedRequest(s)
	s.Clinic.Post("$process-message", MessageOf("new-order", 1, s.Lab, request)).OK()
	report := func(day, status string) {
		result := s.Report("subject", Ref(PatientURL), "basedOn", List{Ref(RequestURL)}, "effectiveDateTime", day, "status", status)
		s.Lab.Post("$process-message", MessageOf("order-update", 1, s.Clinic, request, result).With("timestamp", nil)).OK()
	}
	report("2026-01-01", "final")
	report("2026-01-02", "final")
	report("2026-01-02", "preliminary")
	require.Equal(t, "final,final", s.Clinic.Get("DiagnosticReport").OK().Text("entry.resource.status"))
}
