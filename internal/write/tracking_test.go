package write_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAReplacementIsOnAClockAtOnceAndItsPlacersOwnTaskStillWorks(t *testing.T) {
	t.Parallel()
	for name, next := range map[string]func(s *Scene, request Doc) Doc{
		"nothing": func(s *Scene, request Doc) Doc { return s.Lab.Only("Task?focus=" + request.Ref()) },
		"POST": func(s *Scene, request Doc) Doc {
			task := s.Clinic.Create(TaskFor(request, "fulfill", s.Lab).With("description", "Mine"))
			s.State(s.Lab.Only("Task?focus="+request.Ref()), "description", "Mine")
			return task
		},
		"PUT": func(s *Scene, request Doc) Doc {
			return s.Clinic.Put(TaskFor(request, "fulfill", s.Lab).With("id", Unique("task"))).Is(http.StatusCreated)
		},
		"fulfill": func(s *Scene, request Doc) Doc {
			return s.Clinic.Post("$fulfill", Params("request", RefTo(request))).Is(http.StatusCreated).Resources()[1]
		},
		"another performer": func(s *Scene, request Doc) Doc {
			s.Lab = s.Party("other")
			return s.Clinic.Create(TaskFor(request, "fulfill", s.Lab))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := NewScene(t)
			first, task := s.Place(s.Request("priority", "stat"))
			s.Lab.Do(task, "accept")
			second := s.Clinic.Create(s.Request("replaces", List{RefTo(first)}, "performer", List{Ref(s.Lab.Org())}))
			s.Expect(first, "revoked")
			s.WaitsFor(second, "accept", s.Lab)

			task = next(s, second)
			require.Equal(t, task.Ref(), s.Clinic.Only("Task?status=requested&focus="+second.Ref()).Ref())
			require.Equal(t, "default-stat", s.Lab.Clock(task)["policy"])
			require.Empty(t, s.Clinic.Unmatched())
		})
	}
}

func TestAReplacementThatNamesNobodyWaitsForItsPlacer(t *testing.T) {
	s := NewScene(t)
	first, _ := s.Place(RequestOf("MedicationRequest", s.Patient).With("priority", "urgent"))
	second := s.Clinic.Create(RequestOf("MedicationRequest", s.Patient).With("priorPrescription", RefTo(first)))
	s.WaitsFor(second, "submit", s.Clinic)
	s.Lab.CannotRead(second)
	task := s.Clinic.Post("$fulfill", Params("request", RefTo(second), "performer", Ref(s.Lab.Org()))).Is(http.StatusCreated).Resources()[1]
	s.WaitsFor(second, "accept", s.Lab)
	require.Equal(t, "urgent", task.Text("priority"))
}

func TestEachRequestOfATaskThatIsBasedOnSeveralIsTracked(t *testing.T) {
	s := NewScene(t)
	order := func() (sodium, potassium, task Doc) {
		sodium, potassium = s.Clinic.Create(s.Request()), s.Clinic.Create(s.Request("priority", "stat"))
		task = s.Clinic.Create(TaskFor(sodium, "fulfill", s.Lab).With("focus", nil, "basedOn", List{RefTo(sodium), RefTo(potassium)}))
		return sodium, potassium, task
	}
	sodium, potassium, task := order()
	require.Equal(t, "default-stat", s.Lab.Clock(task)["policy"])
	s.Clinic.Do(sodium, "revoke")
	s.Expect(sodium, "revoked", potassium, "active", task, "requested")
	s.WaitsFor(potassium, "accept", s.Lab)
	require.Equal(t, []string{"request-status-changed"}, s.Lab.Notices(task))
	s.Clinic.Put(s.Clinic.Read(potassium).With("status", "revoked")).OK()
	s.Expect(task, "cancelled")

	sodium, potassium, task = order()
	s.Lab.Do(task, "accept", "start")
	s.Clinic.Op(potassium, "complete").Refused(http.StatusConflict, "in-progress")
	s.Clinic.Do(potassium, "suspend")
	s.WaitsFor(task, "complete", s.Lab)
	s.Clinic.Do(sodium, "revoke")
	s.Lab.Only("Task?code=suspend&focus=" + task.Ref())
	s.WaitsFor(potassium, "cancel-answer", s.Lab)
	s.Clinic.Do(potassium, "resume")
	s.Lab.Do(task, "complete")
	s.WaitsFor(potassium, "close", s.Clinic)

	sodium, potassium, task = order()
	s.Lab.Do(task, "accept", "start", "complete")
	s.Clinic.Do(sodium, "complete")
	s.WaitsFor(potassium, "close", s.Clinic)
	s.Clinic.Do(potassium, "complete")
	require.Nil(t, s.Clinic.Clock(task))

	s.Auto().ResultsOnly()
	sodium, potassium, task = order()
	s.Lab.Create(s.Report("basedOn", List{RefTo(potassium)}))
	s.Expect(task, "in-progress")
	s.Lab.Create(s.Report("basedOn", List{RefTo(sodium)}))
	s.Expect(sodium, "completed", potassium, "completed")
}

func TestAFreeStandingTaskKeepsItsClockWhenItIsGivenAPart(t *testing.T) {
	s := NewScene(t)
	parent := s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", nil))
	part := s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Clinic).With("focus", nil, "partOf", List{RefTo(parent)}))
	s.Clinic.Do(part, "accept", "start", "complete")
	s.WaitsFor(parent, "accept", s.Lab)
}

func TestADeclinedOrderWhoseRequestIsElsewhereWaitsForItsPlacer(t *testing.T) {
	s := NewScene(t)
	declined := func() Doc {
		task := s.Clinic.Create(TaskFor(Doc{}, "fulfill", s.Lab).With("focus", Ref("https://ehr.invalid/ServiceRequest/"+Unique("r"))))
		s.WaitsFor(s.Lab.Do(task, "reject"), "assign", s.Clinic)
		return task
	}
	first, second := declined(), declined()
	require.Len(t, s.Clinic.Worklist("flag=unrouted"), 2)
	s.Clinic.Op(first, "reassign", "performer", Ref(s.Party("other").Org())).OK()
	s.Clinic.Op(second, "acknowledge", "reason", "Revoked in our own system").OK()
	require.Nil(t, s.Clinic.Clock(first))
	require.Equal(t, []string{s.OrderPage(first)}, s.Clinic.Worklist(""))
}

func TestAFulfillerIsToldWhatItsOwnTaskDoesNotShow(t *testing.T) {
	EachWay(t, NewScene, func(t *testing.T, s *Scene, w Way) {
		prescription, task := s.Place(RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"numberOfRepeatsAllowed": 5}))
		s.Lab.Do(task, "accept", "start", "complete")
		w.Act(s.Clinic, prescription, "suspend", "on-hold", "")
		w.Act(s.Clinic, prescription, "resume", "active", "")
		w.Act(s.Clinic, prescription, "revoke", "stopped", "")
		require.Equal(t, []string{"request-suspended", "request-resumed", "request-revoked"}, s.Lab.Notices(task))

		request, task := s.Ordered("accept")
		reference := s.Party("reference")
		part := s.Lab.Create(TaskFor(request, "fulfill", reference).With("partOf", List{RefTo(task)}))
		held := w.Act(s.Clinic, request, "suspend", "on-hold", "")
		s.Clinic.Put(held.With("note", List{Words("After the operation")})).OK()
		require.Equal(t, []string{"request-suspended", "request-amended"}, s.Lab.Notices(task))
		require.Equal(t, []string{"request-suspended", "request-amended"}, reference.Notices(part))

		request, task = s.Ordered("accept", "start")
		w.Act(s.Lab, w.RequestCancel(s.Clinic, task), "reject", "rejected", "It is on the analyser")
		w.Act(s.Clinic, request, "suspend", "on-hold", "")
		s.Lab.Do(s.Lab.Only("Task?code=suspend&focus="+task.Ref()), "reject")
		require.Equal(t, []string{"cancellation-refused", "request-refused"}, s.Clinic.Notices(task))
		require.Empty(t, s.Lab.Notices(task), "it was asked, by a Task")
	})
}

func TestThePlacerAcceptsTheAlternativeThatItNamesAndLosesNoUrgency(t *testing.T) {
	s := NewScene(t)
	_, task := s.Place(s.Request("priority", "stat"))
	a := s.Lab.Create(s.Request("intent", "proposal", "code", Words("A")))
	b := s.Lab.Create(s.Request("intent", "proposal", "code", Words("B"), "priority", "routine"))
	s.Lab.Op(task, "propose-alternative", "output", RefTo(a), "output", RefTo(b)).OK()
	s.Clinic.Op(task, "accept-alternative").Refused(http.StatusUnprocessableEntity, a.Ref(), b.Ref())
	s.Clinic.Op(task, "accept-alternative", "output", RefTo(s.Patient)).Refused(http.StatusUnprocessableEntity, "output")
	next := s.Clinic.Op(task, "accept-alternative", "output", RefTo(a)).OK()
	ordered := s.Clinic.Get(next.Text("focus.reference")).OK()
	require.Equal(t, "A stat default-stat", ordered.Text("code.text")+" "+ordered.Text("priority")+" "+s.Lab.Clock(next)["policy"])

	_, task = s.Place(s.Request("priority", "stat"))
	s.Lab.Op(task, "propose-alternative", "output", RequestOf("NutritionOrder", s.Patient).With("intent", "proposal")).OK()
	require.Equal(t, "default-stat", s.Lab.Clock(s.Clinic.Op(task, "accept-alternative").OK())["policy"], "that type has no priority of its own")
}

func TestAClockGoesByTheMostUrgentThingThatThePlacerSaid(t *testing.T) {
	s := NewScene(t)
	soon := func(task Doc) {
		t.Helper()
		require.WithinDuration(t, time.Now(), Must(time.Parse(time.RFC3339, s.Clinic.Clock(task)["due"])), 2*time.Hour)
	}
	request := s.Clinic.Create(s.Request("priority", "stat", "performer", List{Ref(s.Lab.Org())}))
	own := s.Lab.Create(TaskFor(request, "fulfill", s.Lab).With("status", "accepted", "priority", "routine",
		"restriction", Doc{"period": Doc{"start": time.Now().AddDate(5, 0, 0).Format(time.DateOnly)}}))
	soon(own)
	s.Clinic.Op(own, "amend", "note", "Please hurry").OK()
	soon(own)
	next := s.Party("other")
	s.Clinic.Op(own, "reassign", "performer", Ref(next.Org())).OK()
	soon(next.Only("Task"))

	soon(s.Clinic.Create(TaskFor(s.Clinic.Create(s.Request("priority", "stat")), "fulfill", s.Lab).With("priority", "routine")))
	member := s.Clinic.Create(s.Request("intent", "option", "priority", "stat"))
	_, task := s.Place(RequestOf("RequestGroup", s.Patient).With("action", List{Doc{"resource": RefTo(member)}}))
	soon(task)
}

func TestToOrderAgainAfterARejectionIsNoRepeat(t *testing.T) {
	s := NewScene(t)
	asked := s.Request("identifier", List{Identifier("1")}, "performer", List{Ref(s.Lab.Org())})
	byReference := Params("request", RefTo(s.Clinic.Create(asked)))
	first := s.Lab.Do(s.Clinic.Post("$fulfill", byReference).Is(http.StatusCreated).Resources()[1], "reject")
	second := s.Clinic.Post("$fulfill", byReference).Is(http.StatusCreated).Resources()[1]
	require.NotEqual(t, first.Ref(), second.Ref())
	require.Equal(t, second.Ref(), s.Clinic.Post("$fulfill", byReference).OK().Resources()[1].Ref())

	whole := asked.With("identifier", List{Identifier("2")})
	s.Lab.Do(s.Clinic.Post("$fulfill", whole).Is(http.StatusCreated).Resources()[1], "reject")
	require.Equal(t, "rejected", s.Clinic.Post("$fulfill", whole).OK().Resources()[1].Status())
}

func TestALoopThatIsClosedIsNotRevokedWhateverItsType(t *testing.T) {
	s := NewScene(t)
	for _, requestType := range RequestTypes {
		request, task := s.Place(RequestOf(requestType, s.Patient))
		s.Lab.Do(task, "accept", "start", "complete")
		s.Clinic.Op(s.Clinic.Do(request, "complete"), "revoke").Refused(http.StatusConflict)
	}
}

func TestThePlacerRecordsWorkThatThePatientDoes(t *testing.T) {
	s := NewScene(t)
	for _, status := range []string{"requested", "ready"} {
		task := s.Clinic.Create(TaskFor(Doc{}, "fulfill", nil).With("focus", nil, "status", status, "for", RefTo(s.Patient), "owner", RefTo(s.Patient)))
		require.Equal(t, s.Clinic.ID, s.Clinic.Clock(task)["waitingFor"])
		s.State(s.Clinic.Do(task, "start", "complete"), "status", "completed", "owner.reference", s.Patient.Ref())
	}
	request := s.Clinic.Create(s.Request("performer", List{RefTo(s.Patient)}))
	s.Lab.Post("Task", TaskFor(request, "fulfill", s.Lab)).Refused(http.StatusUnprocessableEntity)
	s.Clinic.Do(s.Clinic.Post("$fulfill", Params("request", RefTo(request))).Is(http.StatusCreated).Resources()[1], "complete")
}
