package write_test

import (
	"encoding/base64"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestATransactionPlacesSeveralOrdersWhateverTheOrderOfItsEntries(t *testing.T) {
	s := NewScene(t)
	for _, reverse := range []bool{false, true} {
		number := Unique("mrn")
		task := TaskFor(Doc{}, "fulfill", s.Lab)
		entries := List{
			Entry("POST", "Patient", SyntheticPatient().With("identifier", List{Identifier(number)}), "fullUrl", UUID1),
			Entry("POST", "ServiceRequest", s.Request("subject", Ref(UUID1)), "fullUrl", UUID2),
			Entry("POST", "ServiceRequest", s.Request("id", "their-own", "subject", Ref("Patient?identifier=urn:test|"+number))),
			Entry("POST", "Task", task.With("focus", Ref(UUID2)), "fullUrl", UUID3),
			Entry("POST", "Task", task.With("focus", Ref("ServiceRequest/their-own"))),
			Entry("POST", "Task", task.With("focus", nil, "partOf", List{Ref(UUID3)})),
			Entry("GET", "ServiceRequest?subject.identifier="+number, nil),
		}
		if reverse {
			slices.Reverse(entries)
		}
		answer := s.Clinic.Post("", Bundle("transaction", entries...)).OK()
		require.Equal(t, "transaction-response", answer.Text("type"))
		got := answer.Resources()
		if reverse {
			slices.Reverse(got)
		}
		require.Equal(t, []string{got[0].Ref(), got[0].Ref(), got[1].Ref(), got[2].Ref(), got[3].Ref(), "2"}, []string{
			got[1].Text("subject.reference"), got[2].Text("subject.reference"), got[3].Text("focus.reference"),
			got[4].Text("focus.reference"), got[5].Text("partOf.reference"), got[6].Text("total"),
		})
		s.Lab.Read(got[0])
		s.Lab.Do(got[3], "accept")
		s.Lab.Do(got[5], "accept", "start", "complete")
		s.Clinic.Do(got[1], "complete") // Possible only if the third Task was taken for a sub-Task.
		s.Expect(got[3], "completed", got[4], "requested")
	}
}

func TestThePlacerCancelsTheTaskAndRevokesTheRequestInOneTransaction(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	patch := Doc{"resourceType": "Binary", "contentType": "application/json-patch+json",
		"data": base64.StdEncoding.EncodeToString([]byte(`[{"op":"replace","path":"/status","value":"cancelled"}]`))}
	s.Clinic.Post("", Bundle("transaction", Entry("PUT", request.Ref(), request.With("status", "revoked")), Entry("PATCH", task.Ref(), patch))).OK()
	s.Expect(request, "revoked")
	require.Equal(t, "requested cancelled", s.Clinic.Statuses(task))
}

func TestARefusedTransactionLeavesNothing(t *testing.T) {
	s := NewScene(t)
	good := Entry("POST", "$fulfill", s.Request("performer", List{Ref(s.Lab.Org())}))
	own := SyntheticPatient().With("id", Unique("twice"))
	for _, c := range []struct {
		bad   List
		code  int
		cause string
	}{
		{List{Entry("POST", "Task", Doc{"resourceType": "Task", "intent": "order"})}, http.StatusUnprocessableEntity, "Bundle.entry[1].resource.status"},
		{List{Entry("POST", "ServiceRequest", s.Request("subject", Ref("Patient?identifier=nobody")))}, http.StatusUnprocessableEntity, "nobody"},
		{List{Entry("PUT", own.Ref(), own), Entry("PUT", own.Ref(), own)}, http.StatusBadRequest, "once"},
		{List{Entry("GET", "Patient/absent", nil)}, http.StatusNotFound, "Bundle.entry[1]"},
		{List{Entry("POST", "Nonsense", SyntheticPatient())}, http.StatusBadRequest, "Bundle.entry[1].request.url"},
		{List{Entry("POST", "Patient", nil)}, http.StatusBadRequest, "no resource"},
		{List{Entry("POST", "Binary", Doc{"resourceType": "Binary", "contentType": "text/plain"}, "fullUrl", UUID1),
			Entry("POST", "ServiceRequest", s.Request("subject", Ref(UUID1)))}, http.StatusUnprocessableEntity, "Bundle.entry[2].resource.subject"},
		{slices.Repeat(List{Entry("GET", "Patient", nil)}, 1000), http.StatusRequestEntityTooLarge, "1000"},
	} {
		s.Clinic.Post("", Bundle("transaction", append(List{good}, c.bad...)...)).Refused(c.code, c.cause)
	}
	require.Empty(t, s.Clinic.Search("ServiceRequest"))
	require.Empty(t, s.Lab.Search("Task"))
}

func TestTheEntriesOfABatchStandAlone(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	batch := Bundle("batch",
		Entry("POST", task.Ref()+"/$accept", nil), Entry("POST", task.Ref()+"/$complete", nil),
		Entry("POST", "Patient", SyntheticPatient().With("gender", "robot")), Entry("POST", "Patient", SyntheticPatient()),
		Entry("GET", task.Ref(), nil), Entry("GET", "Patient/absent", nil),
	)
	lab := s.Lab.With("Idempotency-Key", "batch")
	answer := lab.Post("", batch).OK()
	require.Equal(t, "200 OK,409 Conflict,422 Unprocessable Entity,201 Created,200 OK,404 Not Found", answer.Text("entry.response.status"))
	require.Contains(t, answer.Texts("entry.response.outcome.issue.expression"), "Bundle.entry[2].resource.gender")
	lab.Post("", batch).OK()
	require.Len(t, s.Lab.Search("Patient"), 2, "its own once, and the clinic's")
}

func TestAResentOrganizationOfAPartyResolvesToOurs(t *testing.T) {
	s := NewScene(t)
	code := Identifier(Unique("ods"))
	s.Lab = s.Party("lab", "identifiers", List{code})
	ours := s.Clinic.Get(s.Lab.Org()).OK()
	theirs := Doc{"resourceType": "Organization", "name": "Their name for it"}
	for _, copied := range []Doc{
		Entry("PUT", s.Lab.Org(), theirs.With("id", s.Lab.ID), "fullUrl", UUID1),
		Entry("POST", "Organization", theirs.With("identifier", List{code}), "fullUrl", UUID1),
		Entry("PUT", "Organization?identifier=urn:test|"+code.Text("value"), theirs.With("identifier", List{code}), "fullUrl", UUID1),
	} {
		for _, sender := range []*Party{s.Clinic, s.Operator()} {
			answer := sender.Post("", Bundle("transaction", copied, Entry("POST", "$fulfill", s.Request("performer", List{Ref(UUID1)})))).OK()
			s.Lab.Do(answer.Resources()[1].Resources()[1], "accept")
			require.Equal(t, ours, s.Clinic.Read(ours))
		}
	}
	s.Clinic.Put(theirs.With("id", s.Lab.ID)).Refused(http.StatusForbidden)
}

func TestHarmlessBreachesInABundleAreWarnings(t *testing.T) {
	s := NewScene(t)
	conditional := Doc{"fullUrl": "urn:uuid:patient-1", "resource": SyntheticPatient().With("identifier", List{Identifier("1")}),
		"request": Doc{"method": "POST", "url": "Patient", "ifNoneExist": "identifier=urn:test|1"}}
	answer := s.Clinic.Post("", Bundle("transaction", conditional, conditional.With("fullUrl", "Patient/again"),
		Entry("POST", "ServiceRequest", s.Request("subject", Ref("urn:uuid:patient-1"), "requester", Ref("Patient/again"))))).OK()
	require.Equal(t, "201 Created,200 OK,201 Created", answer.Text("entry.response.status"))
	require.Equal(t, "Bundle.entry[0].fullUrl,Bundle.entry[1].fullUrl", answer.Text("entry.response.outcome.issue.expression"))
	patient, request := answer.Resources()[0], answer.Resources()[2]
	require.Equal(t, []string{patient.Ref(), patient.Ref()}, []string{request.Text("subject.reference"), request.Text("requester.reference")})
}
