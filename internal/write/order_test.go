package write_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestActionsListsWhatEachSideMayDoNow(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start")
	actions := func(p *Party, on Doc) string { return p.Get(on.Ref() + "/$actions").OK().Text("parameter.valueCode") }
	require.Equal(t, "hold,complete,fail,progress,request-information", actions(s.Lab, task))
	require.Equal(t, "request-cancel,amend,provide-information,entered-in-error,extend", actions(s.Clinic, task))
	require.Equal(t, "suspend,revoke,entered-in-error", actions(s.Clinic, request))
	require.Empty(t, actions(s.Lab, request))
	s.Party("stranger").Get(task.Ref() + "/$actions").Refused(http.StatusNotFound)
}

func TestOnlyAnActiveOrderCanBeFulfilled(t *testing.T) {
	s := NewScene(t)
	s.Clinic.Post("$fulfill", s.Request("status", "draft")).Refused(http.StatusConflict, "draft")
	s.Clinic.Post("$fulfill", s.Request("intent", "proposal")).Refused(http.StatusConflict, "$prepare-order")
	s.Clinic.Post("$fulfill", s.Request("doNotPerform", true)).Refused(http.StatusConflict, "doNotPerform")
	s.Clinic.Post("$fulfill", SyntheticPatient()).Refused(http.StatusUnprocessableEntity, "ServiceRequest")
	s.Clinic.Post("$fulfill", nil).Refused(http.StatusUnprocessableEntity, "needs a Request")
	s.Clinic.Post("$fulfill", Params("request", s.Request(), "mode", "auction")).Refused(http.StatusUnprocessableEntity, "auction")
	s.Clinic.Post("$fulfill", Params("request", s.Request(), "performer", Ref("Location/x"))).Refused(http.StatusUnprocessableEntity, "Location")
	s.Clinic.Post("$fulfill", Params("request", Ref("ServiceRequest/absent"))).Refused(http.StatusNotFound)
	require.Empty(t, s.Clinic.Search("ServiceRequest"))
	require.Empty(t, s.Clinic.Search("Task"))
}

func TestAutoCompleteClosesTheLoopOnlyWhenNothingIsLeft(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	request, _ := s.Ordered("accept", "start", "complete")
	s.Expect(request, "completed")
	closing := s.Clinic.Only("Provenance?activity=complete&target=" + request.Ref())
	require.Equal(t, "Orderloop server", closing.Text("agent.who.display"))
	require.Equal(t, s.Clinic.Org(), closing.Text("agent.onBehalfOf.reference"))

	request, task := s.Ordered("accept", "start")
	report := s.Lab.Create(s.Report("status", "preliminary"))
	s.Lab.Op(task, "complete", "output", RefTo(report)).OK()
	s.Expect(request, "active")
	s.Lab.Put(report.With("status", "final")).OK()
	s.Expect(request, "completed")

	prescription, task := s.Place(RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"numberOfRepeatsAllowed": 1}))
	s.Lab.Do(task, "accept", "start", "complete")
	s.Expect(prescription, "active")
	s.Lab.Do(s.Clinic.Create(TaskFor(prescription, "fulfill", s.Lab)), "accept", "start", "complete")
	s.Expect(prescription, "completed")
}

func TestARequestTaggedActionableIsOrdered(t *testing.T) {
	s := NewScene(t)
	tags := Doc{"tag": List{Doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}
	stored := s.Clinic.Post("ServiceRequest", s.Request("meta", tags, "status", "draft", "performer", List{Ref(s.Lab.Org())}))
	require.Contains(t, stored.Header.Get("Warning"), "no order was placed")
	request := stored.Is(http.StatusCreated)
	require.Empty(t, s.Lab.Search("Task"))
	s.Clinic.Put(request.With("status", "active")).OK()
	require.Equal(t, request.Ref(), s.Lab.Only("Task?status=requested").Text("focus.reference"))
}

func TestADraftIsSubmittedOnceItsRequestIsActive(t *testing.T) {
	s := NewScene(t)
	request := s.Clinic.Create(s.Request("status", "draft"))
	task := s.Clinic.Create(TaskFor(request, "fulfill", nil).With("status", "draft"))
	s.Clinic.Op(task, "submit").Refused(http.StatusConflict, "draft")
	s.Clinic.Do(request, "activate")
	s.Lab.CannotRead(task, request)
	s.Clinic.Put(task.With("status", "requested", "owner", Ref(s.Lab.Org()))).OK()
	s.Lab.Read(s.Patient)
	require.Equal(t, "accepted", s.Lab.Do(task, "accept").Status())
}

func TestAnUpdateKeepsWhatItLeavesOutOfTheOtherSide(t *testing.T) {
	s := NewScene(t)
	request := s.Clinic.Create(s.Request())
	task := s.Clinic.Create(TaskFor(request, "fulfill", s.Lab).With("description", "Fasting", "note", List{Words("From the clinic")}))
	bare := Doc{"resourceType": "Task", "id": task["id"], "intent": "order"}
	s.Lab.Put(bare.With("status", "accepted", "businessStatus", Words("Booked"), "note", List{Words("From the lab")})).OK()
	merged := s.Clinic.Put(task.With("status", "accepted", "priority", "asap")).OK()
	require.Equal(t, []string{"Fasting", "Booked", "asap", "From the clinic,From the lab", request.Ref()},
		[]string{merged.Text("description"), merged.Text("businessStatus.text"), merged.Text("priority"), merged.Text("note.text"), merged.Text("focus.reference")})
	s.Lab.Patch(task, Doc{"op": "remove", "path": "/note/0"}).Refused(http.StatusUnprocessableEntity, "accumulates")
	s.Lab.Patch(task, Doc{"op": "remove", "path": "/description"}).Refused(http.StatusForbidden, "Task.description")
	require.Equal(t, merged, s.Lab.Put(merged).OK(), "an update that changes nothing makes no version")
}
