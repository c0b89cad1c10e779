package api_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAReadOnlyOperatorSeesAllAndChangesNothing(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	auditor, _ := s.Issue("@operator", "read_only", true)
	auditor.Read(task)
	require.NotEmpty(t, auditor.Search("AuditEvent?entity="+task.Ref()))
	require.Empty(t, auditor.Op(task, "actions").OK().All("parameter"))
	auditor.Get("/reports/orders").OK()
	page := s.Lab.Worklist("")[0]
	require.Contains(t, string(s.Operator().Get(page).Body), "/act?")
	require.NotContains(t, string(auditor.Session().Get(page).Body), "/act?")
	hook := Listen(t, nil).URL
	Shared().Register(s.Lab, hook, nil)
	subscription := s.Lab.Create(Doc{"resourceType": "Subscription", "status": "off", "reason": "Work", "criteria": "Task", "channel": Doc{
		"type": "rest-hook", "endpoint": hook, "header": List{"Authorization: theirs"},
	}})
	require.Contains(t, string(s.Lab.Get(subscription.Ref()).Body), "theirs")
	for _, path := range []string{subscription.Ref(), subscription.Ref() + "/_history", "/console/resources/" + subscription.Ref()} {
		body := string(auditor.Get(path).Body)
		require.Contains(t, body, hook)
		require.NotContains(t, body, "theirs", "a receiver's secret")
	}

	for _, answer := range []*Response{
		auditor.Op(task, "reassign", "performer", Ref(s.Clinic.Org())), auditor.Post("Patient", SyntheticPatient()),
		auditor.With("Orderloop-On-Behalf-Of", s.Lab.ID, "Orderloop-Reason", "Asked").Op(task, "accept"),
		auditor.Post("", Bundle("transaction", Entry("POST", "Patient", SyntheticPatient()))),
		auditor.Post("/admin/parties/@operator/tokens", nil), auditor.Get("/admin/parties/" + s.Lab.ID + "/signing-secret"),
		auditor.Form(page+"/act", url.Values{"on": {task.Ref()}, "action": {"accept"}, "version": {"1"}, "as": {s.Lab.ID}, "because": {"Asked"}}),
	} {
		require.Equal(t, http.StatusForbidden, answer.Code, answer.What)
	}
	require.Equal(t, "1", s.Lab.Read(task).Version())
}

func TestScopesNarrowEveryWayToAResource(t *testing.T) {
	s := NewScene(t)
	receiver := Listen(t, nil)
	Shared().Register(s.Lab, receiver.URL, nil)
	request, task := s.Ordered()
	lab, _ := s.Issue(s.Lab.ID, "scope", "system/Task.rus system/Subscription.c")
	lab.Do(task, "accept", "start")
	require.Equal(t, []string{task.Ref()}, Refs(lab.Search("Task?_include=*")))
	require.Greater(t, len(s.Lab.Search("Task?_include=*")), 2)
	subscription := Doc{"resourceType": "Subscription", "status": "off", "reason": "Work", "channel": Doc{"type": "rest-hook", "endpoint": receiver.URL}}
	lab.Create(subscription.With("criteria", "Task?status=requested"))
	for scope, answer := range map[string]*Response{
		"Patient.r":          lab.Get(s.Patient.Ref()),
		"Patient.s":          lab.Get("Task?patient.name=" + Secret),
		"ServiceRequest.r":   lab.Op(request, "results"),
		"ServiceRequest.s":   lab.Post("", Bundle("transaction", Entry("GET", "ServiceRequest", nil))),
		"DiagnosticReport.c": lab.Op(task, "complete", "output", s.Report()),
		"Task.c":             lab.Post("$fulfill", s.Request()),
		"Observation.s":      lab.Post("Subscription", subscription.With("criteria", "Observation")),
		"system/":            lab.Post("Subscription", subscription.With("criteria", "urn:orderloop:topic:order")),
		"*.crus":             lab.Post("$process-message", MessageOf("new-order", 1, s.Lab, s.Request())),
	} {
		answer.Refused(http.StatusForbidden, scope)
	}
	require.Contains(t, lab.Page("/console", http.StatusForbidden), "system/*.rs")

	blind, _ := s.Issue(s.Lab.ID, "scope", "system/Task.write")
	require.Equal(t, "OperationOutcome", blind.Op(task, "hold").OK().Text("resourceType"))
	blind.Patch(task, Replace("/status", "in-progress")).Refused(http.StatusForbidden, "Task.ru")
	s.Expect(task, "on-hold")
}
