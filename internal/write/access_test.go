package write_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAStrangerCannotTellAnOrderFromNothing(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	stranger := s.Party("stranger")
	stranger.CannotRead(request, task, s.Patient, s.Clinic.Search("Provenance")[0])
	absent := Doc{"resourceType": "Task", "id": "absent"}
	for _, call := range []func(Doc) *Response{
		func(d Doc) *Response { return stranger.Get(d.Ref()) },
		func(d Doc) *Response { return stranger.Op(d, "start") },
		func(d Doc) *Response { return stranger.With("If-Match", `W/"9"`).Op(d, "claim") },
		func(d Doc) *Response {
			return stranger.Patch(d, Doc{"op": "test", "path": "/status", "value": "ready"})
		},
	} {
		require.Equal(t, string(call(absent).Body), strings.ReplaceAll(string(call(task).Body), task.Ref(), absent.Ref()))
	}
	stranger.Put(s.Patient).Refused(http.StatusConflict, "Use POST")
	stranger.Put(task).Refused(http.StatusConflict, "Use POST")
	require.Empty(t, stranger.Search("Task?subject.name="+Secret+"&_include=*"))
	require.Empty(t, stranger.Search("Task/_history"))
}

func TestNamingSomebodyElsesResourceGainsNothing(t *testing.T) {
	s := NewScene(t)
	thief, accomplice := s.Party("thief"), s.Party("accomplice")
	request := s.Clinic.Create(s.Request())
	asked := List{Ref(accomplice.Org())}
	thief.Post("$fulfill", s.Request("performer", asked)).Refused(http.StatusUnprocessableEntity, "ServiceRequest.subject")
	thief.Post("Task", TaskFor(request, "fulfill", thief)).Refused(http.StatusUnprocessableEntity, "Task.focus")
	thief.Post("$fulfill", Params("request", RefTo(request))).Refused(http.StatusNotFound)

	future := SyntheticPatient().With("id", Unique("future"))
	own := s.Request("subject", RefTo(future), "performer", asked, "supportingInfo", List{RefTo(s.Patient)}, "replaces", List{RefTo(request)})
	task := thief.Post("$fulfill", own).Is(http.StatusCreated).Resources()[1]
	s.Clinic.Put(future).Is(http.StatusCreated)
	thief.Op(task, "amend", "input", RefTo(request)).OK()
	accomplice.Op(task, "progress", "output", RefTo(s.Patient)).OK()
	for _, p := range []*Party{thief, accomplice} {
		p.CannotRead(s.Patient, request, future)
		require.Len(t, p.Search("ServiceRequest?_include=*&_include=ServiceRequest:replaces&_count=1"), 2, "the Request and its performer")
		require.Empty(t, p.Search("ServiceRequest?subject.name="+Secret))
	}
	s.Expect(request, "active")
}

func TestNeitherSideGainsByNamingTheOthersResourcesInTheSharedTask(t *testing.T) {
	s := NewScene(t)
	clinics, labs := s.Clinic.Create(s.Report()), s.Lab.Create(s.Report())
	_, task := s.Ordered()
	s.Clinic.Op(task, "amend", "input", RefTo(labs)).OK()
	s.Lab.Patch(task, Add("/input/-", Attached(clinics))).OK()
	s.Lab.Put(s.Lab.Read(task).With("status", "received")).OK()
	s.Clinic.Put(s.Clinic.Read(task).With("priority", "urgent")).OK()
	s.Lab.Op(task, "propose-alternative", "output", s.Request("intent", "proposal", "supportingInfo", List{RefTo(clinics)})).OK()
	s.Clinic.Op(task, "accept-alternative").Refused(http.StatusUnprocessableEntity, clinics.Ref())
	s.Clinic.Op(task, "reassign", "performer", Ref(s.Lab.Org())).OK()
	s.Clinic.CannotRead(labs)
	s.Lab.CannotRead(clinics)
}

func TestAFulfillerThatDeclinedSeesNothingThatWasAddedLater(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("reject")
	later := s.Clinic.Create(s.Report())
	s.Clinic.Put(request.With("supportingInfo", List{RefTo(later)})).OK()
	s.Clinic.Put(s.Patient.With("birthDate", "1970")).OK()
	next := s.Party("next-lab")
	s.Clinic.Op(task, "reassign", "performer", Ref(next.Org())).OK()

	require.Equal(t, task, s.Lab.Only("Task"))
	require.Equal(t, request, s.Lab.Read(request))
	require.Equal(t, s.Patient, s.Lab.Read(s.Patient))
	require.Len(t, s.Lab.Search(s.Patient.Ref()+"/_history"), 1)
	s.Lab.Get(s.Patient.Ref() + "/_history/2").Refused(http.StatusNotFound)
	require.Empty(t, s.Lab.Search("Patient?birthdate=1970"))
	require.Len(t, s.Lab.Search("Provenance?target="+request.Ref()), 1)
	s.Lab.CannotRead(later, next.Only("Task"))
	require.Equal(t, "1970", next.Read(s.Patient).Text("birthDate"))
	next.Read(later)
}

func TestAFulfillerCanReferOnwardWithWhatItWasGiven(t *testing.T) {
	s := NewScene(t)
	request, _ := s.Ordered("accept")
	reference := s.Party("reference-lab")
	onward := s.Lab.Post("$fulfill", s.Request("basedOn", List{RefTo(request)}, "performer", List{Ref(reference.Org())})).Is(http.StatusCreated).Resources()
	reference.Read(s.Patient)
	report := reference.Create(s.Report("basedOn", List{RefTo(onward[0])}))
	s.Lab.Read(report)
	s.Clinic.CannotRead(report, onward[1])
	s.Lab.Op(s.Lab.Only("Task?owner="+s.Lab.Org()), "progress", "output", RefTo(report)).OK()
	s.Clinic.Read(report)
}

func TestTheOperatorActsForAPartyOnlyByNamingItAndAReason(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	operator := s.Operator()
	operator.Read(task)
	operator.Op(task, "accept").Refused(http.StatusForbidden, "Orderloop-On-Behalf-Of")
	operator.Put(task.With("status", "accepted")).Refused(http.StatusForbidden)
	operator.Put(request.With("priority", "stat")).Refused(http.StatusForbidden)
	forLab := operator.With("Orderloop-On-Behalf-Of", s.Lab.ID)
	forLab.Op(task, "accept").Refused(http.StatusBadRequest, "Orderloop-Reason")
	s.Clinic.With("Orderloop-On-Behalf-Of", s.Lab.ID, "Orderloop-Reason", "Why not").Op(task, "accept").Refused(http.StatusForbidden)

	forLab.With("Orderloop-Reason", "Accepted by telephone").Op(task, "accept").OK()
	provenance := s.Clinic.Only("Provenance?activity=accept")
	require.Equal(t, []string{"Orderloop operator", s.Lab.Org(), "Accepted by telephone"},
		[]string{provenance.Text("agent.who.display"), provenance.Text("agent.onBehalfOf.reference"), provenance.Text("reason.text")})
}

func TestTheOperatorImportsRecordsInAnyStatusAndMayRunTheImportAgain(t *testing.T) {
	s := NewScene(t)
	operator := s.Operator()
	request := operator.Put(s.Request("id", Unique("old"), "status", "completed", "intent", "plan")).Is(http.StatusCreated)
	task := operator.Put(TaskFor(request, "fulfill", nil).With("id", Unique("old"), "status", "completed")).Is(http.StatusCreated)
	operator.Put(request.With("status", "active", "intent", "order")).OK()
	operator.Put(task.With("status", "in-progress", "owner", Ref(s.Lab.Org()))).OK()
	require.Equal(t, "completed", s.Lab.Do(task, "complete").Status())
	operator.Put(task.With("status", "requested")).Refused(http.StatusConflict)
}
