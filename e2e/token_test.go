package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// issue gives a party, or with "@operator" the operator, a further token.
func (s *scene) issue(holder string, wish ...any) (*party, string) {
	s.t.Helper()
	issued := s.operator().post("/admin/parties/"+holder+"/tokens", doc{}.with(wish...)).is(http.StatusCreated)
	return &party{t: s.t, id: holder, url: s.server.URL, token: issued.text("token")}, "/admin/parties/" + holder + "/tokens/" + issued.text("token_id")
}

func TestTokensAreListedRotatedAndRevokedAndExpire(t *testing.T) {
	s := newScene(t)
	ends := func(p *party) {
		until(t, "the token ends", func() bool { return p.get("Task").code == http.StatusUnauthorized })
	}
	first, path := s.issue(s.lab.id, "label", "The interface engine", "expires_in", "90d", "scope", "system/*.rs")
	listed := s.operator().get("/admin/parties/" + s.lab.id + "/tokens")
	require.Len(t, listed.ok().docs("tokens"), 2)
	require.NotContains(t, string(listed.body), first.token)

	rotated := s.operator().post(path+"/rotate?overlap=1h", nil).ok()
	require.Equal(t, "The interface engine system/*.rs", rotated.text("label")+" "+rotated.text("scope"))
	require.NotEmpty(t, rotated.text("expires"))
	second := &party{t: t, url: shared.URL, token: rotated.text("token")}
	second.get("Task").ok()
	again := s.operator().post(path+"/rotate?overlap=1h", nil).ok()
	require.GreaterOrEqual(t, again.text("expires"), rotated.text("expires"), "a repeat is as long-lived")
	session := first.session()
	session.page("/console", http.StatusOK)
	s.operator().call(http.MethodDelete, path, nil).ok()
	first.get("Task").refused(http.StatusUnauthorized, "revoked")
	s.operator().only("AuditEvent?outcome=4&altid=" + path[strings.LastIndex(path, "/")+1:])
	require.Equal(t, http.StatusSeeOther, session.get("/console").code)
	s.operator().post(path+"/rotate", nil).refused(http.StatusConflict, "ended")

	brief, _ := s.issue(s.lab.id, "expires_in", "1s")
	ends(brief)
	s.lab.get("Task").ok()
	for word, wish := range map[string]doc{
		"expires_in": {"expires_in": "soon"}, "patient/*.rs": {"scope": "patient/*.rs"}, "readonly": {"readonly": true},
		"empty": {"scope": " "}, "more than 0": {"expires_in": "0s"},
	} {
		s.operator().post("/admin/parties/"+s.lab.id+"/tokens", wish).refused(http.StatusUnprocessableEntity, word)
	}

	run := func(args ...string) string {
		return strings.TrimSpace(string(must(command(append([]string{"token", "--data", string(shared.data)}, args...)...).Output())))
	}
	third := &party{t: t, url: shared.URL, token: run("rotate", s.lab.id, rotated.text("token_id"))}
	second.get("Task").refused(http.StatusUnauthorized)
	third.get("Task").ok()
	lines := strings.Split(run("list", s.lab.id), "\n")
	run("revoke", s.lab.id, strings.Fields(lines[len(lines)-1])[1])
	third.get("Task").refused(http.StatusUnauthorized)
	(&party{t: t, url: shared.URL, token: run("add", "@operator", "--read-only")}).get("/admin/parties").ok()
}

func TestAReadOnlyOperatorSeesAllAndChangesNothing(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered()
	auditor, _ := s.issue("@operator", "read_only", true)
	auditor.read(task)
	require.NotEmpty(t, auditor.search("AuditEvent?entity="+task.ref()))
	require.Empty(t, auditor.op(task, "actions").ok().all("parameter"))
	auditor.get("/reports/orders").ok()
	page := s.lab.worklist("")[0]
	require.Contains(t, string(s.operator().get(page).body), "/act?")
	require.NotContains(t, string(auditor.session().get(page).body), "/act?")
	hook := listen(t, nil).URL
	shared.register(s.lab, hook, nil)
	subscription := s.lab.create(doc{"resourceType": "Subscription", "status": "off", "reason": "Work", "criteria": "Task", "channel": doc{
		"type": "rest-hook", "endpoint": hook, "header": list{"Authorization: theirs"},
	}})
	require.Contains(t, string(s.lab.get(subscription.ref()).body), "theirs")
	for _, path := range []string{subscription.ref(), subscription.ref() + "/_history", "/console/resources/" + subscription.ref()} {
		body := string(auditor.get(path).body)
		require.Contains(t, body, hook)
		require.NotContains(t, body, "theirs", "a receiver's secret")
	}

	for _, answer := range []*response{
		auditor.op(task, "reassign", "performer", ref(s.clinic.org())), auditor.post("Patient", syntheticPatient()),
		auditor.with("Orderloop-On-Behalf-Of", s.lab.id, "Orderloop-Reason", "Asked").op(task, "accept"),
		auditor.post("", bundle("transaction", entry("POST", "Patient", syntheticPatient()))),
		auditor.post("/admin/parties/@operator/tokens", nil), auditor.get("/admin/parties/" + s.lab.id + "/signing-secret"),
		auditor.form(page+"/act", url.Values{"on": {task.ref()}, "action": {"accept"}, "version": {"1"}, "as": {s.lab.id}, "because": {"Asked"}}),
	} {
		require.Equal(t, http.StatusForbidden, answer.code, answer.what)
	}
	require.Equal(t, "1", s.lab.read(task).version())
}

func TestScopesNarrowEveryWayToAResource(t *testing.T) {
	s := newScene(t)
	receiver := listen(t, nil)
	shared.register(s.lab, receiver.URL, nil)
	request, task := s.ordered()
	lab, _ := s.issue(s.lab.id, "scope", "system/Task.rus system/Subscription.c")
	lab.do(task, "accept", "start")
	require.Equal(t, []string{task.ref()}, refs(lab.search("Task?_include=*")))
	require.Greater(t, len(s.lab.search("Task?_include=*")), 2)
	subscription := doc{"resourceType": "Subscription", "status": "off", "reason": "Work", "channel": doc{"type": "rest-hook", "endpoint": receiver.URL}}
	lab.create(subscription.with("criteria", "Task?status=requested"))
	for scope, answer := range map[string]*response{
		"Patient.r":          lab.get(s.patient.ref()),
		"Patient.s":          lab.get("Task?patient.name=" + secret),
		"ServiceRequest.r":   lab.op(request, "results"),
		"ServiceRequest.s":   lab.post("", bundle("transaction", entry("GET", "ServiceRequest", nil))),
		"DiagnosticReport.c": lab.op(task, "complete", "output", s.report()),
		"Task.c":             lab.post("$fulfill", s.request()),
		"Observation.s":      lab.post("Subscription", subscription.with("criteria", "Observation")),
		"system/":            lab.post("Subscription", subscription.with("criteria", "urn:orderloop:topic:order")),
		"*.crus":             lab.post("$process-message", messageOf("new-order", 1, s.lab, s.request())),
	} {
		answer.refused(http.StatusForbidden, scope)
	}
	require.Contains(t, lab.page("/console", http.StatusForbidden), "system/*.rs")

	blind, _ := s.issue(s.lab.id, "scope", "system/Task.write")
	require.Equal(t, "OperationOutcome", blind.op(task, "hold").ok().text("resourceType"))
	blind.patch(task, replace("/status", "in-progress")).refused(http.StatusForbidden, "Task.ru")
	s.expect(task, "on-hold")
}
