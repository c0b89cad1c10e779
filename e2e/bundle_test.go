package e2e

import (
	"encoding/base64"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	uuid1 = "urn:uuid:00000000-0000-4000-8000-000000000001"
	uuid2 = "urn:uuid:00000000-0000-4000-8000-000000000002"
	uuid3 = "urn:uuid:00000000-0000-4000-8000-000000000003"
)

func TestATransactionPlacesSeveralOrdersWhateverTheOrderOfItsEntries(t *testing.T) {
	s := newScene(t)
	for _, reverse := range []bool{false, true} {
		number := unique("mrn")
		task := taskFor(doc{}, "fulfill", s.lab)
		entries := list{
			entry("POST", "Patient", syntheticPatient().with("identifier", list{identifier(number)}), "fullUrl", uuid1),
			entry("POST", "ServiceRequest", s.request("subject", ref(uuid1)), "fullUrl", uuid2),
			entry("POST", "ServiceRequest", s.request("id", "their-own", "subject", ref("Patient?identifier=urn:test|"+number))),
			entry("POST", "Task", task.with("focus", ref(uuid2)), "fullUrl", uuid3),
			entry("POST", "Task", task.with("focus", ref("ServiceRequest/their-own"))),
			entry("POST", "Task", task.with("focus", nil, "partOf", list{ref(uuid3)})),
			entry("GET", "ServiceRequest?subject.identifier="+number, nil),
		}
		if reverse {
			slices.Reverse(entries)
		}
		answer := s.clinic.post("", bundle("transaction", entries...)).ok()
		require.Equal(t, "transaction-response", answer.text("type"))
		got := answer.resources()
		if reverse {
			slices.Reverse(got)
		}
		require.Equal(t, []string{got[0].ref(), got[0].ref(), got[1].ref(), got[2].ref(), got[3].ref(), "2"}, []string{
			got[1].text("subject.reference"), got[2].text("subject.reference"), got[3].text("focus.reference"),
			got[4].text("focus.reference"), got[5].text("partOf.reference"), got[6].text("total"),
		})
		s.lab.read(got[0])
		s.lab.do(got[3], "accept")
		s.lab.do(got[5], "accept", "start", "complete")
		s.clinic.do(got[1], "complete") // Possible only if the third Task was taken for a sub-Task.
		s.expect(got[3], "completed", got[4], "requested")
	}
}

func TestAResultAndTheUpdateThatCompletesItsTaskGoTogether(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	output := list{doc{"type": words("report"), "valueReference": ref(uuid1)}}
	result := bundle("transaction",
		entry("PUT", task.ref(), task.with("status", "completed", "output", output)),
		entry("POST", "DiagnosticReport", s.report("basedOn", list{refTo(request)}, "result", list{ref(uuid2)}), "fullUrl", uuid1),
		entry("POST", "Observation", doc{"resourceType": "Observation", "status": "final", "code": words("Sodium")}, "fullUrl", uuid2),
		entry("PUT", s.patient.ref(), s.patient),
	)
	s.lab.post("", result).refused(http.StatusConflict, "Bundle.entry[0].resource.status", "is accepted")
	require.Empty(t, s.lab.search("Observation"))

	s.lab.do(task, "start")
	answer := s.lab.post("", result).ok()
	require.Equal(t, "200 OK,201 Created,201 Created,200 OK", answer.text("entry.response.status"))
	s.expect(task, "completed", answer.resources()[2], "final")
	require.Equal(t, []string{"accept", "start", "complete"}, signals(s.history(request)))
	require.Empty(t, s.clinic.notices(task))
}

func TestThePlacerCancelsTheTaskAndRevokesTheRequestInOneTransaction(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	patch := doc{"resourceType": "Binary", "contentType": "application/json-patch+json",
		"data": base64.StdEncoding.EncodeToString([]byte(`[{"op":"replace","path":"/status","value":"cancelled"}]`))}
	s.clinic.post("", bundle("transaction", entry("PUT", request.ref(), request.with("status", "revoked")), entry("PATCH", task.ref(), patch))).ok()
	s.expect(request, "revoked")
	require.Equal(t, "requested cancelled", s.clinic.statuses(task))
}

func TestARefusedTransactionLeavesNothing(t *testing.T) {
	s := newScene(t)
	good := entry("POST", "$fulfill", s.request("performer", list{ref(s.lab.org())}))
	own := syntheticPatient().with("id", unique("twice"))
	for _, c := range []struct {
		bad   list
		code  int
		cause string
	}{
		{list{entry("POST", "Task", doc{"resourceType": "Task", "intent": "order"})}, http.StatusUnprocessableEntity, "Bundle.entry[1].resource.status"},
		{list{entry("POST", "ServiceRequest", s.request("subject", ref("Patient?identifier=nobody")))}, http.StatusUnprocessableEntity, "nobody"},
		{list{entry("PUT", own.ref(), own), entry("PUT", own.ref(), own)}, http.StatusBadRequest, "once"},
		{list{entry("GET", "Patient/absent", nil)}, http.StatusNotFound, "Bundle.entry[1]"},
		{list{entry("POST", "Nonsense", syntheticPatient())}, http.StatusBadRequest, "Bundle.entry[1].request.url"},
		{list{entry("POST", "Patient", nil)}, http.StatusBadRequest, "no resource"},
		{list{entry("POST", "Binary", doc{"resourceType": "Binary", "contentType": "text/plain"}, "fullUrl", uuid1),
			entry("POST", "ServiceRequest", s.request("subject", ref(uuid1)))}, http.StatusUnprocessableEntity, "Bundle.entry[2].resource.subject"},
		{slices.Repeat(list{entry("GET", "Patient", nil)}, 1000), http.StatusRequestEntityTooLarge, "1000"},
	} {
		s.clinic.post("", bundle("transaction", append(list{good}, c.bad...)...)).refused(c.code, c.cause)
	}
	require.Empty(t, s.clinic.search("ServiceRequest"))
	require.Empty(t, s.lab.search("Task"))
}

func TestTheEntriesOfABatchStandAlone(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered()
	batch := bundle("batch",
		entry("POST", task.ref()+"/$accept", nil), entry("POST", task.ref()+"/$complete", nil),
		entry("POST", "Patient", syntheticPatient().with("gender", "robot")), entry("POST", "Patient", syntheticPatient()),
		entry("GET", task.ref(), nil), entry("GET", "Patient/absent", nil),
	)
	lab := s.lab.with("Idempotency-Key", "batch")
	answer := lab.post("", batch).ok()
	require.Equal(t, "200 OK,409 Conflict,422 Unprocessable Entity,201 Created,200 OK,404 Not Found", answer.text("entry.response.status"))
	require.Contains(t, answer.texts("entry.response.outcome.issue.expression"), "Bundle.entry[2].resource.gender")
	lab.post("", batch).ok()
	require.Len(t, s.lab.search("Patient"), 2, "its own once, and the clinic's")
}

func TestAResentOrganizationOfAPartyResolvesToOurs(t *testing.T) {
	s := newScene(t)
	code := identifier(unique("ods"))
	s.lab = s.party("lab", "identifiers", list{code})
	ours := s.clinic.get(s.lab.org()).ok()
	theirs := doc{"resourceType": "Organization", "name": "Their name for it"}
	for _, copied := range []doc{
		entry("PUT", s.lab.org(), theirs.with("id", s.lab.id), "fullUrl", uuid1),
		entry("POST", "Organization", theirs.with("identifier", list{code}), "fullUrl", uuid1),
		entry("PUT", "Organization?identifier=urn:test|"+code.text("value"), theirs.with("identifier", list{code}), "fullUrl", uuid1),
	} {
		for _, sender := range []*party{s.clinic, s.operator()} {
			answer := sender.post("", bundle("transaction", copied, entry("POST", "$fulfill", s.request("performer", list{ref(uuid1)})))).ok()
			s.lab.do(answer.resources()[1].resources()[1], "accept")
			require.Equal(t, ours, s.clinic.read(ours))
		}
	}
	s.clinic.put(theirs.with("id", s.lab.id)).refused(http.StatusForbidden)
}

func TestHarmlessBreachesInABundleAreWarnings(t *testing.T) {
	s := newScene(t)
	conditional := doc{"fullUrl": "urn:uuid:patient-1", "resource": syntheticPatient().with("identifier", list{identifier("1")}),
		"request": doc{"method": "POST", "url": "Patient", "ifNoneExist": "identifier=urn:test|1"}}
	answer := s.clinic.post("", bundle("transaction", conditional, conditional.with("fullUrl", "Patient/again"),
		entry("POST", "ServiceRequest", s.request("subject", ref("urn:uuid:patient-1"), "requester", ref("Patient/again"))))).ok()
	require.Equal(t, "201 Created,200 OK,201 Created", answer.text("entry.response.status"))
	require.Equal(t, "Bundle.entry[0].fullUrl,Bundle.entry[1].fullUrl", answer.text("entry.response.outcome.issue.expression"))
	patient, request := answer.resources()[0], answer.resources()[2]
	require.Equal(t, []string{patient.ref(), patient.ref()}, []string{request.text("subject.reference"), request.text("requester.reference")})
}
