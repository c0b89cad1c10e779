package write_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func inDays(n int) string { return time.Now().AddDate(0, 0, n).UTC().Format(time.RFC3339) }

func endingAt(end string) Doc { return Add("/restriction", Doc{"period": Doc{"end": end}}) }

func TestAnExtensionGivesWayToATighterInstruction(t *testing.T) {
	s := NewScene(t)
	for _, tighten := range []func(request, task Doc) *Response{
		func(request, _ Doc) *Response { return s.Clinic.Patch(request, Add("/priority", "stat")) },
		func(_, task Doc) *Response { return s.Clinic.Patch(task, endingAt(inDays(2))) },
	} {
		request, task := s.Ordered()
		s.Clinic.Op(task, "extend", "by", "90d", "reason", "Abroad").OK()
		s.Clinic.Patch(request, Add("/note", List{Words("Nothing that matters")})).OK()
		require.Empty(t, s.Clinic.Search("Task?deadline=lt"+inDays(3)+"&_id="+task.Text("id")))
		tighten(request, task).OK()
		s.Clinic.Only("Task?deadline=lt" + inDays(3) + "&_id=" + task.Text("id"))
	}
}

func TestAnExtensionPastTheOrdersOwnDateHoldsForLaterStages(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	s.Clinic.Patch(task, endingAt("2020-01-01")).OK()
	s.Clinic.Only("Task?overdue=true&waiting-for=" + s.Lab.Org() + "&fulfiller=" + s.Lab.Org())
	s.Clinic.Op(task, "extend", "by", "60d", "reason", "Agreed").OK()
	for _, action := range []string{"accept", "start"} {
		s.Lab.Do(task, action)
		require.Empty(t, s.Clinic.Search("Task?overdue=true"), action)
	}
}

func TestASuspendedOrderIsStillNeededByItsDate(t *testing.T) {
	s := NewScene(t)
	request, _ := s.Place(s.Request("occurrencePeriod", Doc{"end": inDays(2)}))
	s.Clinic.Do(request, "suspend")
	s.Clinic.Only("Task?stage=suspended&deadline=lt" + inDays(3))

	request, _ = s.Ordered("accept", "start")
	s.Clinic.Do(request, "suspend")
	require.Len(t, s.Lab.Worklist("flag=answer"), 1)
	require.Empty(t, s.Lab.Worklist("flag=cancel-answer"))
}

func TestThePlacerIsToldWhenAnOrderWithNoRequestHereIsDeclined(t *testing.T) {
	s := NewScene(t)
	task := s.Clinic.Create(TaskFor(s.Patient, "fulfill", s.Lab).With("focus", Ref("https://ehr.invalid/fhir/ServiceRequest/1")))
	s.Lab.Do(task, "reject")
	require.Equal(t, []string{"unfulfilled"}, s.Clinic.Notices(task))
	require.Equal(t, "1", s.Clinic.Get("/reports/orders").OK().Text("rows.unfulfilled"))
}
