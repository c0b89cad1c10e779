package exchange_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestOptionATheFulfillerAnswersTheCallWithTheResult(t *testing.T) {
	s := NewScene(t)
	lab := Listen(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		request := s.Clinic.Only("ServiceRequest")
		_, _ = w.Write(s.Report("subject", nil, "basedOn", List{Ref(Shared().URL + "/fhir/" + request.Ref())}).JSON())
	})
	Shared().Register(s.Lab, lab.URL, Doc{"send": "request"})
	_, task := s.Ordered()
	s.Clinic.Get(Becomes(t, s.Clinic, task, "status", "completed").Text("output.valueReference.reference")).OK()
	require.Len(t, lab.Received("POST"), 1)
}

func TestOptionBAsThePlacer(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "request", "poll": "never", "owner": "Organization/bench-7", "auth": Doc{"token": "theirs"}})
	request, task := s.Ordered()
	copied := lab.One("ServiceRequest", "meta.tag.code", "actionable")
	require.Equal(t, "Organization/bench-7 Synthetic "+Secret, copied.Text("performer.reference")+" "+copied.Text("subject.display"))
	require.Equal(t, "Bearer theirs", lab.Received("POST")[0].Header.Get("Authorization"))

	s.Clinic.Put(request.With("priority", "stat")).OK()
	lab.One("ServiceRequest", "priority", "stat")
	result := s.Lab.Create(s.Report("status", "preliminary", "basedOn", List{Ref(lab.URL + "/" + copied.Ref())}))
	s.Expect(task, "in-progress")
	s.Lab.Put(result.With("status", "final")).OK()
	s.State(task, "status", "completed", "output.valueReference.reference", result.Ref())
	s.Clinic.Do(request, "complete")
	lab.One("ServiceRequest", "status", "completed")

	request, task = s.Ordered()
	lab.One("ServiceRequest", "status", "active")
	s.Clinic.Do(request, "revoke")
	lab.One("ServiceRequest", "status", "revoked")
	Becomes(t, s.Clinic, task, "status", "cancelled")
}

func TestOptionBAsTheFulfiller(t *testing.T) {
	s := NewScene(t)
	ehr := NewPlainServer(t)
	Shared().Register(s.Clinic, ehr.URL, Doc{"report": "result", "for": s.Lab.ID})
	s.Clinic.Create(s.Request("meta", Actionable.With("source", ehr.URL+"/ServiceRequest/17")))
	task := s.Lab.Only("Task")
	s.Lab.Op(s.Lab.Do(task, "accept", "start"), "complete", "output", s.Report()).OK()
	require.Equal(t, ehr.URL+"/ServiceRequest/17", ehr.One("DiagnosticReport", "status", "final").Text("basedOn.reference"))
	s.Lab.Put(s.Lab.Only("DiagnosticReport").With("status", "corrected")).OK()
	ehr.One("DiagnosticReport", "status", "corrected")
	require.Len(t, ehr.All("DiagnosticReport"), 1)
}

func TestOptionCAsTheQueueServer(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	number := Identifier(Unique("order"))
	request := s.Clinic.Create(s.Request("meta", Actionable, "performer", List{Ref(s.Lab.Org())}, "identifier", List{number}))
	require.Equal(t, request.Ref(), s.Lab.Only("ServiceRequest?_tag=actionable&status=active&performer="+s.Lab.Org()).Ref())
	task := s.Lab.Only("Task")

	s.Lab.Create(Doc{"resourceType": "Specimen", "subject": RefTo(s.Patient), "request": List{RefTo(request)}})
	s.Lab.Create(Doc{"resourceType": "Observation", "status": "final", "code": Words("One of a panel"), "basedOn": List{RefTo(request)}})
	s.Expect(task, "in-progress")
	s.Lab.Do(task, "accept", "start")
	report := s.Lab.Create(s.Report("basedOn", List{Doc{"identifier": number}}))
	s.Expect(task, "completed", request, "completed")
	s.Clinic.Read(report)
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	require.Equal(t, "requested accepted in-progress completed", s.Clinic.Statuses(task))
	require.Empty(t, s.Clinic.Notices(task))

	request = s.Clinic.Create(s.Request("meta", Actionable, "performer", List{Ref(s.Lab.Org())}))
	task = s.Lab.Do(s.Lab.Only("Task?status=requested"), "accept")
	s.Lab.Create(s.Report("basedOn", List{RefTo(request)}))
	s.Expect(task, "accepted") // This laboratory works with the Task, and is not overtaken.
}

func TestOptionCWithResultsLeftOnTheFulfillersServer(t *testing.T) {
	s := NewScene(t)
	lab := NewPlainServer(t)
	Shared().Register(s.Lab, lab.URL, Doc{"send": "none"})
	lab.Store(s.Report("subject", nil, "basedOn", List{Ref("ServiceRequest/somebody-elses")}))
	request, task := s.Ordered()
	lab.Await("GET /DiagnosticReport?based-on=", 1)
	lab.Store(s.Report("subject", nil, "conclusion", "Ours", "basedOn", List{Ref(Shared().URL + "/fhir/" + request.Ref())}))
	Becomes(t, s.Clinic, task, "status", "completed")
	require.Equal(t, "Ours", s.Lab.Only("DiagnosticReport").Text("conclusion"))
}

func TestOptionKTheServiceIsCalledWithATask(t *testing.T) {
	s := NewScene(t)
	task := TaskFor(Doc{}, "fulfill", s.Lab).With("focus", nil, "description", "Before noon", "identifier", List{Identifier(Unique("task"))})
	both := Params("request", s.Request(), "task", task)
	placed := s.Clinic.Post("$fulfill", both).Is(http.StatusCreated).Resources()
	require.Equal(t, placed[0].Ref()+" Before noon", s.Lab.Only("Task").Text("focus.reference")+" "+placed[1].Text("description"))
	require.Equal(t, placed, s.Clinic.Post("$fulfill", both).OK().Resources())
	s.Clinic.Post("$fulfill", Params("request", s.Request(), "task", task.With("description", "Later"))).Refused(http.StatusConflict, "Task.identifier")

	remote := task.With("identifier", nil, "focus", Ref("https://ehr.invalid/ServiceRequest/1"))
	require.Equal(t, "requested", s.Clinic.Post("$fulfill", remote).Is(http.StatusCreated).Resources()[0].Status())
}

func TestOptionHTheBrokerOffersToFulfillersOnTheirOwnServers(t *testing.T) {
	s := NewScene(t)
	labs, servers := s.Labs(2), []*PlainServer{NewPlainServer(t), NewPlainServer(t)}
	if labs[0].ID > labs[1].ID {
		labs[0], labs[1] = labs[1], labs[0]
	}
	for i, lab := range labs {
		Shared().Register(lab, servers[i].URL, Doc{"send": "task"})
	}
	request := s.Clinic.Create(s.Request("code", s.ListService(labs...), "category", Categories("brokered")))
	servers[0].Store(servers[0].One("Task", "status", "requested").With("status", "rejected"))
	servers[1].Store(servers[1].One("Task", "status", "requested").With("status", "completed"))
	require.Equal(t, labs[1].Org(), Await(t, s.Clinic, "Task?status=completed&focus="+request.Ref()).Text("owner.reference"))
}
