package e2e

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// trail returns the action, the subtype and the outcome of each matching AuditEvent, oldest first.
func (s *scene) trail(query string) (lines []string) {
	s.t.Helper()
	for _, e := range s.operator().search("AuditEvent?_sort=date&" + query) {
		lines = append(lines, e.text("action")+" "+e.text("subtype.code")+" "+e.text("outcome"))
	}
	return lines
}

func TestEachUseOfPatientDataIsOnRecord(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	stranger, patient := s.party("stranger"), "patient="+s.patient.ref()
	s.lab.read(task)
	s.lab.search("Task?status=requested")
	s.lab.with("Idempotency-Key", "1").op(task, "accept").ok()
	s.lab.with("Idempotency-Key", "1").op(task, "accept").ok()
	s.lab.op(task, "complete").refused(http.StatusConflict)
	s.lab.put(s.lab.read(task).with("status", "in-progress")).ok()
	s.lab.post("", bundle("batch", entry("GET", request.ref()+"/_history", nil), entry("DELETE", request.ref(), nil))).ok()
	s.lab.post("", bundle("transaction", entry("POST", "DiagnosticReport", s.report()), entry("POST", task.ref()+"/$hold", nil))).ok()
	s.lab.post("", bundle("transaction", entry("POST", task.ref()+"/$cancel", nil))).refused(http.StatusForbidden)
	s.lab.call(http.MethodDelete, s.lab.create(s.report()).ref(), nil).is(http.StatusNoContent)
	page := s.lab.worklist("")[0]
	s.lab.page(page, http.StatusOK)
	s.lab.with("Sec-Fetch-Mode", "cors").page(page, http.StatusOK) // It refreshes itself, and shows nothing new.
	require.Equal(t, []string{
		"R read 0", "E search-type 0", "E operation,accept 0", "R repeat 0", "E operation,complete 4", "R read 0", "U update 0", "R history-instance 0", "D delete 4",
		"C create 0", "E operation,hold 0", "E operation,cancel 4", "C create 0", "D delete 0", "R /console 0", "R /console/orders/:id 0",
	}, s.trail(patient+"&agent="+s.lab.org()))
	require.Equal(t, []string{"C create 0", "E operation,fulfill 0"}, s.trail(patient+"&agent="+s.clinic.org()))

	stranger.get(task.ref()).refused(http.StatusNotFound)
	(&party{t: t, url: shared.URL, token: "olp_guessed"}).get(task.ref()).refused(http.StatusUnauthorized)
	refused := s.operator().search("AuditEvent?action=R&outcome=4&_sort=date&entity=" + task.ref() + "&" + patient)
	require.Len(t, refused, 2)
	require.Equal(t, stranger.org()+" 404 Not Found 127.0.0.1", refused[0].text("agent.who.reference")+" "+refused[0].text("outcomeDesc")+" "+refused[0].text("agent.network.address"))
	require.Equal(t, "unknown", refused[1].text("agent.who.identifier.value"))

	answer := stranger.get("Patient?name=" + secret)
	search := s.operator().only("AuditEvent?entity:identifier=urn:orderloop:request|" + answer.header.Get("X-Request-Id"))
	require.Equal(t, "Patient?name="+secret, string(must(base64.StdEncoding.DecodeString(search.text("entity.query")))))

	s.operator().with("Orderloop-On-Behalf-Of", s.lab.id, "Orderloop-Reason", "They rang").op(task, "resume").ok()
	helped := s.operator().only("AuditEvent?subtype=resume&" + patient)
	require.Equal(t, "operator "+s.lab.org()+" They rang", helped.text("agent.who.identifier.value")+" "+helped.text("agent.who.reference")+" "+helped.text("purposeOfEvent.text"))
	require.Equal(t, []string{helped.ref()}, refs(s.operator().search("AuditEvent?date=ge"+helped.text("recorded")+"&"+patient)))
	require.NoError(t, command("order", "show", task.ref(), "--data", string(shared.data)).Run())
	s.operator().only("AuditEvent?subtype=orderloop order show&" + patient)

	var paged []string
	for link := "AuditEvent?_count=7&_sort=-date&" + patient; link != ""; {
		page := s.operator().get(link).ok()
		paged, link = append(paged, refs(page.resources())...), strings.Join(page.texts("link.url")[1:], "")
	}
	require.Equal(t, refs(s.operator().search("AuditEvent?"+patient)), paged)
	require.Equal(t, itoa(len(paged)), s.operator().get("AuditEvent?_summary=count&"+patient).ok().text("total"))
}

func TestWhatIsSentToAPartnerIsOnRecord(t *testing.T) {
	s := newScene(t)
	receiver := listen(t, nil)
	shared.register(s.lab, receiver.URL, nil)
	s.lab.create(doc{
		"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task",
		"channel": doc{"type": "rest-hook", "endpoint": receiver.URL, "payload": "application/fhir+json"},
	})
	_, task := s.ordered()
	receiver.await("PUT", 1)
	require.Equal(t, []string{"R notify 0"}, s.trail("type=110106&entity="+task.ref()+"&patient="+s.patient.ref()+"&agent="+s.lab.org()))
}

func TestNobodyChangesTheTrailAndNothingIsShownWithoutIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("both"))
	_, task := s.ordered()
	event := s.operator().only("AuditEvent?entity=" + task.ref())
	require.Equal(t, event, s.operator().read(event))
	s.clinic.get(event.ref()).refused(http.StatusNotFound)
	s.clinic.get("AuditEvent").refused(http.StatusForbidden)
	s.clinic.get("Task?_revinclude=AuditEvent:entity").refused(http.StatusBadRequest)
	for _, p := range []*party{s.operator(), s.clinic} {
		for _, answer := range []*response{p.put(event), p.post("AuditEvent", event), p.patch(event, replace("/action", "R")), p.call(http.MethodDelete, event.ref(), nil)} {
			answer.refused(http.StatusMethodNotAllowed, "nobody changes them")
		}
		p.post("", bundle("transaction", entry("DELETE", event.ref(), nil))).refused(http.StatusBadRequest, "nobody changes them")
	}
	conn := connect(t, site.url)
	for _, sql := range []string{"UPDATE audit SET body = ''", "DELETE FROM audit", "TRUNCATE audit"} {
		_, err := conn.Exec(t.Context(), sql)
		require.ErrorContains(t, err, "never changed or removed")
	}

	must(conn.Exec(t.Context(), `ALTER TABLE audit ADD CHECK (false) NOT VALID`))
	for _, call := range [][2]string{{"GET", task.ref()}, {"GET", "Task"}, {"GET", "/console"}, {"POST", task.ref() + "/$accept"}} {
		answer := must(s.lab.try(call[0], call[1], nil))
		require.Equal(t, http.StatusInternalServerError, answer.code, answer.what)
		require.NotContains(t, string(answer.body), secret)
	}
	must(conn.Exec(t.Context(), `ALTER TABLE audit DROP CONSTRAINT audit_check`))
	s.expect(task, "requested")
}

func TestThePatientIsOnRecordWhereTheResourceDoesNotNameThem(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept", "start")
	scan := s.lab.create(doc{"resourceType": "Binary", "contentType": "text/plain", "data": "AAAA"})
	s.lab.op(task, "complete", "output", s.report("presentedForm", list{doc{"url": scan.ref()}})).ok()
	stranger := s.party("stranger")
	for name, answer := range map[string]*response{
		"a document": s.clinic.get(scan.ref()), "Provenance": s.clinic.get("Provenance?target=" + task.ref()), "an operation": s.clinic.op(task, "deadlines"),
		"a stored Bundle": s.clinic.post("Bundle", bundle("collection", doc{"resource": s.request()})), "a refused order": stranger.post("$fulfill", s.request()),
	} {
		require.Len(t, s.trail("patient="+s.patient.ref()+"&entity:identifier="+answer.header.Get("X-Request-Id")), 1, name)
	}
}
