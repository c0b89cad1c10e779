package write_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestEveryRouteStartsTheSameClock(t *testing.T) {
	s := NewScene(t)
	asked := List{Ref(s.Lab.Org())}
	s.Place(s.Request())
	s.Clinic.Create(TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab))
	s.Clinic.Create(s.Request("performer", asked, "meta", Doc{"tag": List{Doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}))
	s.Clinic.Post("", Bundle("batch", Entry("POST", "$fulfill", s.Request("performer", asked)))).OK()
	s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", Ref("https://ehr.invalid/ServiceRequest/1")))
	s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", nil))
	s.Operator().Create(TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab))
	group := s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", nil))
	s.Clinic.Create(TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab).With("partOf", List{RefTo(group)}))

	timed := s.Lab.Search("Task?stage=accept&overdue=false")
	require.Len(t, timed, 8)
	require.Equal(t, group.Ref(), s.Lab.Only("Task?deadline:missing=true").Ref())
	for _, task := range timed {
		require.Equal(t, "default", s.Lab.Clock(task)["policy"])
	}
}

func TestOverdueAndDueSoonAreASearch(t *testing.T) {
	s := NewScene(t)
	_, routine := s.Ordered()
	_, stat := s.Place(s.Request("priority", "stat"))
	_, urgent := s.Place(s.Request("priority", "urgent"))
	_, nextYear := s.Place(s.Request("category", Categories("hurried"), "occurrenceDateTime", time.Now().AddDate(1, 0, 0).Format(time.DateOnly)))
	past := s.Clinic.Create(TaskFor(s.Clinic.Create(s.Request()), "fulfill", s.Lab).With("restriction", Doc{"period": Doc{"end": "2020-01-01"}}))
	Await(t, s.Clinic, EscalationOf(past))

	require.Equal(t, Refs([]Doc{past, stat, urgent, routine, nextYear}), Refs(s.Lab.Pages("Task?_sort=deadline&_count=2")))
	require.Equal(t, past.Ref(), s.Lab.Only("Task?overdue=true").Ref())
	require.Equal(t, stat.Ref(), s.Lab.Only("Task?overdue=false&deadline=lt"+time.Now().Add(3*time.Hour).UTC().Format(time.RFC3339)).Ref())
	require.Empty(t, s.Clinic.Search("Communication?about="+nextYear.Ref()))
	s.Lab.Get("Task?stage=waiting").Refused(http.StatusBadRequest, "cancel-answer")

	s.Clinic.Op(routine, "amend", "priority", "stat").OK()
	require.Equal(t, "default-stat", s.Lab.Clock(routine)["policy"])
}

func TestExtendingAndAcknowledgingNeedAReasonAndGoOnRecord(t *testing.T) {
	s := NewScene(t)
	_, task := s.Place(s.Request("category", Categories("nagging")))
	first := Await(t, s.Clinic, EscalationOf(task))
	s.Clinic.Op(first, "acknowledge").Refused(http.StatusUnprocessableEntity, "reason")
	require.Equal(t, "completed", s.Operator().Op(first, "acknowledge", "reason", "Rang the lab").OK().Status())
	require.Equal(t, "Rang the lab", s.Clinic.Only("Provenance?activity=acknowledge").Text("reason.text"))
	second := Await(t, s.Clinic, EscalationOf(task))
	require.NotEqual(t, first.Ref(), second.Ref(), "the last step repeats")

	s.Lab.Op(task, "extend", "by", "2d", "reason", "Busy").Refused(http.StatusForbidden)
	s.Clinic.Op(task, "extend", "by", "2d").Refused(http.StatusUnprocessableEntity, "reason")
	s.Clinic.Op(task, "extend", "reason", "Agreed").Refused(http.StatusUnprocessableEntity, "until")
	s.Clinic.Op(task, "extend", "until", "2020-01-01", "reason", "Agreed").Refused(http.StatusUnprocessableEntity, "in the future")
	s.Clinic.Post("Task", second.With("id", nil)).Refused(http.StatusForbidden, "Only the server")
	day := time.Now().AddDate(0, 1, 0).Format(time.DateOnly)
	require.Equal(t, task, s.Clinic.Op(task, "extend", "until", day+"T12:00:00Z", "reason", "Agreed by telephone").OK())

	require.Equal(t, day+"T12:00:00.000Z", s.Lab.Clock(task)["due"])
	s.State(second, "status", "completed", "statusReason.text", "the deadline was extended")
	require.Contains(t, s.Lab.Only("Provenance?activity=extend").Text("reason.text"), "Agreed by telephone")
	require.Empty(t, s.Clinic.Search("Task?overdue=true"))
	s.Operator().Op(task, "extend", "by", "1h", "reason", "A little more").OK()
	require.Equal(t, day+"T13:00:00.000Z", s.Lab.Clock(task)["escalate"])
}

func TestAnEscalationGoesToTheNamedParty(t *testing.T) {
	s := NewScene(t)
	office := s.Party("office", "id", "referral-office")
	office.ID = "referral-office"
	request, task := s.Place(s.Request("category", Categories("overseen")))
	escalation := Await(t, office, EscalationOf(task))
	office.Read(task)
	office.Read(request)
	office.CannotRead(s.Patient)
	office.Op(task, "cancel").Refused(http.StatusForbidden)
	office.Put(escalation.With("status", "completed")).OK()
	office.CannotRead(task, request)

	s.Lab.Do(task, "accept")
	require.Equal(t, "Orderloop operator", Await(t, s.Operator(), EscalationOf(task)).Text("owner.display"))
	s.Lab.Do(task, "start")
	require.Equal(t, s.Clinic.Org(), Await(t, s.Clinic, EscalationOf(task)).Text("owner.reference"), "a slip in the policy leaves nobody untold")
}

func TestTheBrokerOffersInTurnAndEscalatesWhenNobodyIsLeft(t *testing.T) {
	s := NewScene(t)
	busy, idle, general := s.Lab, s.Party("idle"), s.Party("general")
	service, field := s.ListService(busy, idle, s.Clinic), Coded("urn:test", Unique("field"))
	s.Operator().Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(general.Org()), "category": List{field}})
	s.Ordered()
	unassigned := s.Request("code", service, "category", append(Categories("brokered"), field))
	for _, passedBy := range []Doc{
		unassigned.With("category", nil), unassigned.With("intent", "proposal"), unassigned.With("doNotPerform", true), unassigned.With("performer", List{Ref(idle.Org())}),
	} {
		require.Empty(t, s.Clinic.Search("Task?focus="+s.Clinic.Create(passedBy).Ref()))
	}

	request := s.Clinic.Do(s.Clinic.Create(unassigned.With("status", "draft")), "activate")
	offer := "Task?status=requested&focus=" + request.Ref()
	first := idle.Only(offer)
	idle.Read(s.Patient)
	require.Equal(t, "Orderloop server", s.Clinic.Only("Provenance?target="+first.Ref()).Text("agent.who.display"))
	own := idle.Create(unassigned.With("basedOn", List{RefTo(request)}))
	require.Empty(t, idle.Search("Task?focus="+own.Ref()), "a fulfiller's record of its own work is not brokered")
	idle.Do(first, "reject")
	busy.Do(busy.Only(offer), "accept", "fail")
	last := general.Do(general.Only(offer), "reject")
	escalation := Await(t, s.Clinic, EscalationOf(last))
	require.Contains(t, escalation.Text("description"), "nobody left")

	again := s.Clinic.Post("$fulfill", Params("request", RefTo(request), "mode", "broker")).Is(http.StatusCreated).Resources()[1]
	require.Empty(t, again.All("owner"), "nobody that refused is asked twice")
	Await(t, s.Clinic, EscalationOf(again))
	newcomer := s.Party("newcomer")
	s.Operator().Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(newcomer.Org()), "type": List{service}})
	s.Clinic.Do(again, "reassign")
	newcomer.Do(newcomer.Only(offer), "accept")
	require.Empty(t, s.Clinic.Search("Task?code=escalate&status=requested"))
}

func TestTheBrokerMovesOnAfterSilence(t *testing.T) {
	s := NewScene(t)
	labs := s.Labs(2)
	s.Clinic.Create(s.Request("code", s.ListService(labs...), "category", Categories("brokered", "impatient")))
	Await(t, s.Clinic, "Task?code=escalate")
	require.ElementsMatch(t, []string{"cancelled", "requested"}, []string{labs[0].Only("Task").Status(), labs[1].Only("Task").Status()})
}
