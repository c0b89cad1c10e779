package e2e

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func inDays(n int) string { return time.Now().AddDate(0, 0, n).UTC().Format(time.RFC3339) }

func endingAt(end string) doc { return add("/restriction", doc{"period": doc{"end": end}}) }

func TestAnExtensionGivesWayToATighterInstruction(t *testing.T) {
	s := newScene(t)
	for _, tighten := range []func(request, task doc) *response{
		func(request, _ doc) *response { return s.clinic.patch(request, add("/priority", "stat")) },
		func(_, task doc) *response { return s.clinic.patch(task, endingAt(inDays(2))) },
	} {
		request, task := s.ordered()
		s.clinic.op(task, "extend", "by", "90d", "reason", "Abroad").ok()
		s.clinic.patch(request, add("/note", list{words("Nothing that matters")})).ok()
		require.Empty(t, s.clinic.search("Task?deadline=lt"+inDays(3)+"&_id="+task.text("id")))
		tighten(request, task).ok()
		s.clinic.only("Task?deadline=lt" + inDays(3) + "&_id=" + task.text("id"))
	}
}

func TestAnExtensionPastTheOrdersOwnDateHoldsForLaterStages(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered()
	s.clinic.patch(task, endingAt("2020-01-01")).ok()
	s.clinic.only("Task?overdue=true&waiting-for=" + s.lab.org() + "&fulfiller=" + s.lab.org())
	s.clinic.op(task, "extend", "by", "60d", "reason", "Agreed").ok()
	for _, action := range []string{"accept", "start"} {
		s.lab.do(task, action)
		require.Empty(t, s.clinic.search("Task?overdue=true"), action)
	}
}

func TestASuspendedOrderIsStillNeededByItsDate(t *testing.T) {
	s := newScene(t)
	request, _ := s.place(s.request("occurrencePeriod", doc{"end": inDays(2)}))
	s.clinic.do(request, "suspend")
	s.clinic.only("Task?stage=suspended&deadline=lt" + inDays(3))

	request, _ = s.ordered("accept", "start")
	s.clinic.do(request, "suspend")
	require.Len(t, s.lab.worklist("flag=answer"), 1)
	require.Empty(t, s.lab.worklist("flag=cancel-answer"))
}

func TestThePlacerIsToldWhenAnOrderWithNoRequestHereIsDeclined(t *testing.T) {
	s := newScene(t)
	task := s.clinic.create(taskFor(s.patient, "fulfill", s.lab).with("focus", ref("https://ehr.invalid/fhir/ServiceRequest/1")))
	s.lab.do(task, "reject")
	require.Equal(t, []string{"unfulfilled"}, s.clinic.notices(task))
	require.Equal(t, "1", s.clinic.get("/reports/orders").ok().text("rows.unfulfilled"))
}

func TestTheOrderFormCatchesSlipsOfThePatientAndTheDate(t *testing.T) {
	s := newScene(t)
	s.clinic.create(doc{"resourceType": "Patient", "identifier": list{identifier("555")}, "name": list{doc{"family": "Williams-Synthetic", "given": list{"Alice", "Mae"}}}})
	place := func(family, given, by string) int {
		return s.clinic.form("/console/new", url.Values{
			"number": {"555"}, "family": {family}, "given": {given}, "by": {by}, "type": {"ServiceRequest"}, "service": {"CT"}, "performer": {s.lab.id},
		}).code
	}
	require.Equal(t, http.StatusConflict, place("Li", "", ""))
	require.Equal(t, http.StatusConflict, place("Williams", "Wei", ""))
	require.Equal(t, http.StatusUnprocessableEntity, place("Williams", "Alice", "2020-01-05"))
	require.Empty(t, s.lab.search("Task"))
	require.Equal(t, http.StatusSeeOther, place("williams", "alice", ""))
}
