package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	patientURL = "urn:uuid:00000000-0000-4000-8000-000000000001"
	requestURL = "urn:uuid:00000000-0000-4000-8000-000000000002"
)

// messageOf makes a message that was written at a minute past noon, for a receiver, with a patient and then the given resources.
func messageOf(event string, minute int, to *party, resources ...doc) doc {
	header := doc{
		"resourceType": "MessageHeader", "id": unique("m"), "eventCoding": doc{"system": "http://hl7.org/fhir/uv/cow/CodeSystem/message-header-event", "code": event},
		"source": doc{"endpoint": "https://ehr.invalid/fhir"}, "destination": list{doc{"endpoint": "urn:test", "receiver": ref(to.org())}},
	}
	entries := list{doc{"fullUrl": "urn:uuid:00000000-0000-4000-8000-000000000000", "resource": header},
		doc{"fullUrl": patientURL, "resource": syntheticPatient().with("identifier", list{identifier("mrn")})}}
	for i, resource := range resources {
		entries = append(entries, doc{"fullUrl": entryURL(i + 2), "resource": resource})
	}
	return bundle("message", entries...).with("timestamp", "2026-01-01T12:0"+itoa(minute)+":00Z")
}

func entryURL(position int) string {
	return fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", position)
}

func (s *scene) numbered() doc {
	return s.request("subject", ref(patientURL), "identifier", list{identifier(unique("order"))})
}

func TestAMessagePlacesOneOrderHoweverOftenItArrives(t *testing.T) {
	s := newScene(t)
	request := s.numbered()
	first := messageOf("new-order", 1, s.lab, request)
	answers := together(8, func(i int) doc {
		if i%2 == 0 {
			return s.clinic.post("$process-message", first).ok()
		}
		return s.clinic.post("$process-message", messageOf("new-order", 1, s.lab, request)).ok()
	})
	task := s.lab.only("Task")
	require.Equal(t, parse(t, first.json()).resources()[0].text("id")+" ok", answers[0].text("entry.resource.response.identifier")+" "+answers[0].text("entry.resource.response.code"))
	for _, answer := range answers {
		require.Equal(t, task.ref(), answer.resources()[1].ref())
	}
	require.Equal(t, "1", s.lab.only("ServiceRequest").version())
	s.lab.only("Patient")

	s.clinic.post("$process-message", messageOf("patient-link", 1, s.lab, request)).refused(http.StatusUnprocessableEntity, "exchange.events")
	s.clinic.post("$process-message", messageOf("new-order", 1, s.lab)).refused(http.StatusUnprocessableEntity, "neither a Request nor a Task")
	s.clinic.post("$process-message", bundle("collection", doc{"resource": request})).refused(http.StatusUnprocessableEntity, "MessageHeader")
	s.clinic.post("$process-message", messageOf("new-order", 1, s.lab, s.numbered(), s.numbered().with("doNotPerform", true))).refused(http.StatusConflict, "doNotPerform")
	s.clinic.only("ServiceRequest")
}

func TestALateMessageUndoesNothing(t *testing.T) {
	s := newScene(t)
	send := func(event string, minute int, request doc) doc {
		s.clinic.post("$process-message", messageOf(event, minute, s.lab, request)).ok()
		return s.clinic.only("ServiceRequest?identifier=" + request.text("identifier.value"))
	}
	request := s.numbered()
	send("order-update", 3, request.with("priority", "stat"))
	require.Empty(t, s.lab.search("Task"))
	send("new-order", 1, request)
	require.Equal(t, "stat", send("order-update", 2, request.with("priority", "urgent")).text("priority"))
	task := s.lab.do(s.lab.only("Task"), "accept", "start")
	send("order-update", 4, request.with("status", "revoked", "code", nil))
	s.lab.do(s.lab.only("Task?code=abort"), "accept")
	require.Equal(t, "revoked", send("new-order", 5, request).status())
	s.expect(task, "cancelled")

	overtaken := s.numbered()
	send("order-update", 2, overtaken.with("status", "revoked"))
	require.Equal(t, "revoked", send("new-order", 1, overtaken).status())
	s.lab.only("Task?code=fulfill")
}

func TestAFulfillersMessageIsMatchedByBusinessIdentifier(t *testing.T) {
	s := newScene(t)
	request := s.numbered()
	s.clinic.post("$process-message", messageOf("new-order", 1, s.lab, request)).ok()
	ours := s.clinic.only("Task")
	theirs := doc{"resourceType": "Task", "intent": "order", "focus": ref(requestURL), "for": ref(patientURL)}
	report := s.report("subject", ref(patientURL), "basedOn", list{ref(requestURL)}, "identifier", list{identifier("report")})

	s.lab.post("$process-message", messageOf("order-update", 3, s.clinic, request, theirs.with("status", "in-progress"))).ok()
	s.lab.post("$process-message", messageOf("order-update", 2, s.clinic, request, theirs.with("status", "accepted"))).ok()
	s.expect(ours, "in-progress")

	wrong := messageOf("order-update", 4, s.clinic, request, report)
	wrong["entry"].(list)[1] = doc{"fullUrl": patientURL, "resource": syntheticPatient().with("identifier", list{identifier("another")})}
	s.lab.post("$process-message", wrong).refused(http.StatusUnprocessableEntity, "another patient")
	s.party("stranger").post("$process-message", messageOf("order-update", 4, s.clinic, request, report)).refused(http.StatusUnprocessableEntity, "matches no order")

	done := theirs.with("status", "completed", "output", list{doc{"type": words("Report"), "valueReference": ref("urn:uuid:00000000-0000-4000-8000-000000000004")}})
	for range 2 {
		s.lab.post("$process-message", messageOf("order-update", 4, s.clinic, request, done, report)).ok()
	}
	s.state(ours, "status", "completed", "output.valueReference.reference", s.clinic.only("DiagnosticReport?subject="+ours.text("for.reference")).ref())
	require.Empty(t, s.clinic.notices(ours))
}

func TestAnAsynchronousMessageIsAnsweredAtTheSendersEndpoint(t *testing.T) {
	s := newScene(t)
	ehr := listen(t, nil)
	shared.register(s.clinic, ehr.URL, doc{"orders_as_plan": true})
	plan := messageOf("new-order", 1, s.lab, s.numbered().with("intent", "plan"))
	s.clinic.post("$process-message?async=true", plan).refused(http.StatusUnprocessableEntity, "ehr.invalid")
	require.Empty(t, s.lab.search("Task"))

	ehr.answerWith(http.StatusServiceUnavailable)
	require.Nil(t, s.clinic.post("$process-message?async=true&response-url="+ehr.URL+"/replies", plan).ok())
	ehr.await("POST /replies?async=true", 1)
	ehr.misbehave(nil)
	response := parse(t, ehr.await("POST /replies", 2)[1].body)
	require.Equal(t, "ok "+s.lab.only("Task").ref(), response.text("entry.resource.response.code")+" "+response.resources()[1].ref())
	require.Equal(t, "plan", s.lab.only("ServiceRequest").text("intent"))
}

func TestAMessageThatIsRefusedLaterEscalates(t *testing.T) {
	s := newScene(t)
	lab := listen(t, nil)
	shared.register(s.lab, lab.URL, doc{"send": "message"})
	_, task := s.ordered()
	sent := lab.await("POST /$process-message", 1)[0].body
	_, err := oracle().Unmarshal(sent)
	require.NoError(t, err)
	header := parse(t, sent).resources()[0]
	require.Equal(t, "new-order", header.text("eventCoding.code"))
	refusal := bundle("message", doc{"resource": header.with("id", "no", "response", doc{"identifier": header.text("id"), "code": "fatal-error"})})
	until(t, "the refusal is taken", func() bool { return s.lab.post("$process-message?async=true", refusal).code == http.StatusOK })
	require.Contains(t, await(t, s.clinic, escalationOf(task)).text("description"), "fatal-error")
}

func TestNationalMessagesPrescribeCancelAndDispense(t *testing.T) {
	s := newScene(t)
	ods := func(code string) doc {
		return doc{"system": "https://fhir.nhs.uk/Id/ods-organization-code", "value": code}
	}
	pharmacy := s.party("pharmacy", "identifiers", list{ods("VNE51"), ods("FCG71"), ods("FER21")})
	send := func(from *party, name string) {
		t.Helper()
		from.unchecked = true
		from.post("$process-message", readFile(t, corpusFile(t, "nhs-eps/"+name+".json"))).ok()
	}
	send(s.clinic, "cancellations_1-Process-Request-Send-200_OK")
	task := pharmacy.only("Task")
	send(s.clinic, "cancellations_1-Process-Request-Cancel-200_OK")
	send(s.clinic, "cancellations_1-Process-Request-Send-200_OK")
	require.Equal(t, "cancelled", pharmacy.only("Task").status())
	require.Equal(t, "stopped", s.clinic.get(task.text("focus.reference")).ok().status())

	send(s.clinic, "prescription-order_eRD-primary-example-req")
	require.Len(t, pharmacy.search("Task?status=requested"), 4)
	send(pharmacy, "dispense-notification_eRD-primary-example-req")
	require.Len(t, s.clinic.search("MedicationDispense"), 4)
	require.ElementsMatch(t, []string{"completed", "completed", "on-hold", "failed"}, pharmacy.get("Task?status:not=cancelled").ok().texts("entry.resource.status"))
}

func TestAHoldOrACancellationMayOvertakeItsOrder(t *testing.T) {
	s := newScene(t)
	send := func(event string, minute int, resources ...doc) {
		s.clinic.post("$process-message", messageOf(event, minute, s.lab, resources...)).ok()
	}
	request := s.numbered()
	send("order-update", 5, request.with("status", "on-hold"))
	send("new-order", 1, request)
	require.Equal(t, "on-hold", s.lab.only("ServiceRequest").status())
	send("order-update", 9, request)
	s.lab.do(s.lab.only("Task?status=requested"), "accept", "start")

	request = s.numbered()
	task := doc{"resourceType": "Task", "identifier": list{identifier("task")}, "intent": "order", "focus": ref(requestURL), "for": ref(patientURL)}
	send("order-update", 5, request, task.with("status", "cancelled"))
	send("new-order", 1, request, task.with("status", "requested"))
	require.Equal(t, "cancelled", s.lab.only("Task?identifier=task").status())
}

func TestWhatHasNoIdentifierIsNeitherMergedNorDoubled(t *testing.T) {
	s := newScene(t)
	anonymous := messageOf("new-order", 1, s.lab, s.request("subject", ref(patientURL)))
	s.clinic.post("$process-message", anonymous).ok()
	s.clinic.post("$process-message", anonymous.with("timestamp", "2026-01-01T13:00:00Z")).ok()
	s.lab.only("Task")

	request := s.numbered()
	s.clinic.post("$process-message", messageOf("new-order", 1, s.lab, request)).ok()
	report := func(day, status string) {
		result := s.report("subject", ref(patientURL), "basedOn", list{ref(requestURL)}, "effectiveDateTime", day, "status", status)
		s.lab.post("$process-message", messageOf("order-update", 1, s.clinic, request, result).with("timestamp", nil)).ok()
	}
	report("2026-01-01", "final")
	report("2026-01-02", "final")
	report("2026-01-02", "preliminary")
	require.Equal(t, "final,final", s.clinic.get("DiagnosticReport").ok().text("entry.resource.status"))
}
