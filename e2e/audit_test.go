package e2e

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestEachUseOfPatientDataIsOnRecord(t *testing.T) {
	s := newScene(t)
	request, task := s.Ordered()
	stranger, patient := s.Party("stranger"), "patient="+s.Patient.Ref()
	s.Lab.Read(task)
	s.Lab.Search("Task?status=requested")
	s.Lab.With("Idempotency-Key", "1").Op(task, "accept").OK()
	s.Lab.With("Idempotency-Key", "1").Op(task, "accept").OK()
	s.Lab.Op(task, "complete").Refused(http.StatusConflict)
	s.Lab.Put(s.Lab.Read(task).With("status", "in-progress")).OK()
	s.Lab.Post("", Bundle("batch", Entry("GET", request.Ref()+"/_history", nil), Entry("DELETE", request.Ref(), nil))).OK()
	s.Lab.Post("", Bundle("transaction", Entry("POST", "DiagnosticReport", s.Report()), Entry("POST", task.Ref()+"/$hold", nil))).OK()
	s.Lab.Post("", Bundle("transaction", Entry("POST", task.Ref()+"/$cancel", nil))).Refused(http.StatusForbidden)
	s.Lab.Call(http.MethodDelete, s.Lab.Create(s.Report()).Ref(), nil).Is(http.StatusNoContent)
	page := s.Lab.Worklist("")[0]
	s.Lab.Page(page, http.StatusOK)
	s.Lab.With("Sec-Fetch-Mode", "cors").Page(page, http.StatusOK) // It refreshes itself, and shows nothing new.
	require.Equal(t, []string{
		"R read 0", "E search-type 0", "E operation,accept 0", "R repeat 0", "E operation,complete 4", "R read 0", "U update 0", "R history-instance 0", "D delete 4",
		"C create 0", "E operation,hold 0", "E operation,cancel 4", "C create 0", "D delete 0", "R /console 0", "R /console/orders/:id 0",
	}, s.Trail(patient+"&agent="+s.Lab.Org()))
	require.Equal(t, []string{"C create 0", "E operation,fulfill 0"}, s.Trail(patient+"&agent="+s.Clinic.Org()))

	stranger.Get(task.Ref()).Refused(http.StatusNotFound)
	(&Party{T: t, URL: shared.URL, Token: "olp_guessed"}).Get(task.Ref()).Refused(http.StatusUnauthorized)
	refused := s.Operator().Search("AuditEvent?action=R&outcome=4&_sort=date&entity=" + task.Ref() + "&" + patient)
	require.Len(t, refused, 2)
	require.Equal(t, stranger.Org()+" 404 Not Found 127.0.0.1", refused[0].Text("agent.who.reference")+" "+refused[0].Text("outcomeDesc")+" "+refused[0].Text("agent.network.address"))
	require.Equal(t, "unknown", refused[1].Text("agent.who.identifier.value"))

	answer := stranger.Get("Patient?name=" + Secret)
	search := s.Operator().Only("AuditEvent?entity:identifier=urn:orderloop:request|" + answer.Header.Get("X-Request-Id"))
	require.Equal(t, "Patient?name="+Secret, string(Must(base64.StdEncoding.DecodeString(search.Text("entity.query")))))

	s.Operator().With("Orderloop-On-Behalf-Of", s.Lab.ID, "Orderloop-Reason", "They rang").Op(task, "resume").OK()
	helped := s.Operator().Only("AuditEvent?subtype=resume&" + patient)
	require.Equal(t, "operator "+s.Lab.Org()+" They rang", helped.Text("agent.who.identifier.value")+" "+helped.Text("agent.who.reference")+" "+helped.Text("purposeOfEvent.text"))
	require.Equal(t, []string{helped.Ref()}, Refs(s.Operator().Search("AuditEvent?date=ge"+helped.Text("recorded")+"&"+patient)))
	require.NoError(t, command("order", "show", task.Ref(), "--data", string(shared.data)).Run())
	s.Operator().Only("AuditEvent?subtype=orderloop order show&" + patient)

	var paged []string
	for link := "AuditEvent?_count=7&_sort=-date&" + patient; link != ""; {
		page := s.Operator().Get(link).OK()
		paged, link = append(paged, Refs(page.Resources())...), strings.Join(page.Texts("link.url")[1:], "")
	}
	require.Equal(t, Refs(s.Operator().Search("AuditEvent?"+patient)), paged)
	require.Equal(t, Itoa(len(paged)), s.Operator().Get("AuditEvent?_summary=count&"+patient).OK().Text("total"))
}

func TestNobodyChangesTheTrailAndNothingIsShownWithoutIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("both"))
	_, task := s.Ordered()
	event := s.Operator().Only("AuditEvent?entity=" + task.Ref())
	require.Equal(t, event, s.Operator().Read(event))
	s.Clinic.Get(event.Ref()).Refused(http.StatusNotFound)
	s.Clinic.Get("AuditEvent").Refused(http.StatusForbidden)
	s.Clinic.Get("Task?_revinclude=AuditEvent:entity").Refused(http.StatusBadRequest)
	for _, p := range []*Party{s.Operator(), s.Clinic} {
		for _, answer := range []*Response{p.Put(event), p.Post("AuditEvent", event), p.Patch(event, Replace("/action", "R")), p.Call(http.MethodDelete, event.Ref(), nil)} {
			answer.Refused(http.StatusMethodNotAllowed, "nobody changes them")
		}
		p.Post("", Bundle("transaction", Entry("DELETE", event.Ref(), nil))).Refused(http.StatusBadRequest, "nobody changes them")
	}
	conn := Connect(t, site.url)
	for _, sql := range []string{"UPDATE audit SET body = ''", "DELETE FROM audit", "TRUNCATE audit"} {
		_, err := conn.Exec(t.Context(), sql)
		require.ErrorContains(t, err, "never changed or removed")
	}

	Must(conn.Exec(t.Context(), `ALTER TABLE audit ADD CHECK (false) NOT VALID`))
	for _, call := range [][2]string{{"GET", task.Ref()}, {"GET", "Task"}, {"GET", "/console"}, {"POST", task.Ref() + "/$accept"}} {
		answer := Must(s.Lab.Try(call[0], call[1], nil))
		require.Equal(t, http.StatusInternalServerError, answer.Code, answer.What)
		require.NotContains(t, string(answer.Body), Secret)
	}
	Must(conn.Exec(t.Context(), `ALTER TABLE audit DROP CONSTRAINT audit_check`))
	s.Expect(task, "requested")
}
