package e2e

import (
	"bufio"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestOptionCBetweenTwoSites(t *testing.T) {
	s := newTwoSites(t, nil, Doc{"take_up": "ServiceRequest?_tag=actionable&status=active", "report": "result"})
	request := s.Clinic.Create(s.Request("meta", Actionable, "performer", List{Ref(s.Lab.Org())}))
	theirs, copied := s.arrives(t)
	require.Equal(t, Secret, s.theirs.Get(copied.Text("subject.reference")).OK().Text("name.family"))
	s.theirs.Op(s.theirs.Do(theirs, "accept", "start"), "complete", "output", s.Report("subject", copied["subject"])).OK()
	Becomes(t, s.Clinic, s.Clinic.Only("Task"), "status", "completed")
	s.Clinic.Only("DiagnosticReport?subject=" + s.Patient.Ref())
	s.Clinic.Do(request, "complete")
	Becomes(t, s.theirs, copied, "status", "completed")
}

func TestOptionsDAndJBetweenTwoSites(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "message"}, Doc{"report": "message"})
	request, ours := s.Ordered()
	theirs, copied := s.arrives(t)
	s.Clinic.Put(request.With("priority", "urgent")).OK()
	Becomes(t, s.theirs, copied, "priority", "urgent")
	s.finish(t, ours, theirs, copied)
	s.Clinic.Do(request, "complete")
	Becomes(t, s.theirs, copied, "status", "completed")
	require.Len(t, s.Lab.Search("Patient"), 1, "its own patient does not come back as another")

	request, ours = s.Ordered()
	theirs = s.theirs.Do(Await(t, s.theirs, "Task?status=requested"), "accept", "start")
	Becomes(t, s.Clinic, ours, "status", "in-progress")
	ask := s.Clinic.Op(ours, "request-cancel").Is(http.StatusCreated)
	s.theirs.Op(Await(t, s.theirs, "Task?code=abort"), "reject", "reason", "Too late").OK()
	require.Equal(t, "Too late", Becomes(t, s.Clinic, ask, "status", "rejected").Text("statusReason.text"))
	s.Clinic.Do(request, "revoke")
	s.theirs.Do(Await(t, s.theirs, "Task?code=abort&status=requested"), "accept")
	Becomes(t, s.Clinic, ours, "status", "cancelled")
	require.Equal(t, "cancelled", s.theirs.Read(theirs).Status())
}

func TestOptionEAndAskingAServiceHowAnOrderStands(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "operation"}, nil)
	_, ours := s.Ordered()
	theirs, copied := s.arrives(t)
	require.Equal(t, theirs.Ref(), s.usThere.Get("$order-status?request="+copied.Ref()).OK().Ref())
	s.finish(t, ours, theirs, copied)

	_, ours = s.Ordered()
	theirs = Await(t, s.theirs, "Task?status=requested")
	s.Clinic.Op(ours, "request-cancel").Is(http.StatusCreated)
	Becomes(t, s.theirs, theirs, "status", "cancelled")
	Becomes(t, s.Clinic, ours, "status", "cancelled")
}

func TestOptionFTheTaskStaysOnThePlacersServer(t *testing.T) {
	s := newTwoSites(t, Doc{}, Doc{"take_up": "Task?status=requested"})
	request, ours := s.Ordered()
	theirs, copied := s.arrives(t)
	s.Clinic.Op(ours, "amend", "description", "Fasting").OK()
	Becomes(t, s.theirs, theirs, "description", "Fasting")
	s.finish(t, ours, theirs, copied)
	require.Equal(t, "completed", s.Clinic.Only("Task?focus="+request.Ref()).Status(), "the status, asked by REST")

	_, ours = s.Ordered()
	theirs = Await(t, s.theirs, "Task?status=requested")
	s.Clinic.Do(ours, "cancel") // Cancellation where the placer owns the Task.
	Becomes(t, s.theirs, theirs, "status", "cancelled")

	request, ours = s.Ordered()
	s.theirs.Do(Await(t, s.theirs, "Task?status=requested"), "accept", "start")
	Becomes(t, s.Clinic, ours, "status", "in-progress")
	s.Clinic.Do(request, "revoke")
	s.theirs.Do(Await(t, s.theirs, "Task?code=abort&status=requested"), "accept")
	Becomes(t, s.Clinic, ours, "status", "cancelled")
}

func TestOptionFAnOpenTaskIsClaimedOrLost(t *testing.T) {
	s := newTwoSites(t, nil, Doc{"take_up": "Task?status=requested&owner:missing=true"})
	rival := s.Party("rival")
	service := s.ListService(s.Lab, rival)
	_, offers := s.Offer(s.Request("code", service), "open")
	theirs, copied := s.arrives(t)
	require.Empty(t, s.theirs.Get(copied.Text("subject.reference")).OK().All("name"), "the patient is not shown before the claim")
	s.theirs.Do(theirs, "accept")
	Becomes(t, s.Clinic, offers[0], "owner.reference", s.Lab.Org())
	Await(t, s.theirs, "Patient?family="+Secret)

	_, offers = s.Offer(s.Request("code", service), "open")
	theirs = Await(t, s.theirs, "Task?status=requested")
	rival.Do(offers[0], "claim")
	Becomes(t, s.theirs, theirs, "status", "cancelled")
}

func TestOptionGTheTaskIsOnTheFulfillersServer(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "task"}, Doc{})
	request, ours := s.Ordered()
	theirs, copied := s.arrives(t)
	require.Equal(t, shared.URL+"/fhir/"+request.Ref(), theirs.Text("focus.reference"))
	s.theirs.Op(theirs, "request-information", "note", "Is she fasting?").OK()
	Becomes(t, s.Clinic, ours, "businessStatus.coding.code", "awaiting-information")
	s.Clinic.Op(ours, "provide-information", "input", "Yes").OK()
	require.Equal(t, "Is she fasting?", Becomes(t, s.theirs, theirs, "input.valueString", "Yes").Text("note.text"))
	s.Clinic.Do(request, "revoke")
	Becomes(t, s.Clinic, ours, "status", "cancelled")
	Becomes(t, s.theirs, copied, "status", "revoked")

	request, ours = s.Ordered()
	theirs, copied = Await(t, s.theirs, "Task?status=requested"), Await(t, s.theirs, "ServiceRequest?status=active")
	s.finish(t, ours, theirs, copied)
	require.Regexp(t, "Orderloop, for "+s.Lab.ID+", completed the order", s.Clinic.Page(s.OrderPage(ours), http.StatusOK))
	s.Clinic.Do(request, "complete")
	Becomes(t, s.theirs, copied, "status", "completed")
}

func TestCancellationWhereTheFulfillerOwnsTheTask(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "task", "poll": "never"}, nil)
	far.Register(s.usThere, shared.URL+"/notify", nil)
	s.usThere.Create(TopicSubscription(shared.URL+"/notify", "task", "id-only", "Authorization: Bearer "+s.Lab.Token))
	_, ours := s.Ordered()
	theirs := s.theirs.Do(Await(t, s.theirs, "Task"), "accept", "start")
	Becomes(t, s.Clinic, ours, "status", "in-progress") // By notification alone.

	s.Clinic.Op(ours, "cancel").Refused(http.StatusConflict, "request-cancel")
	for _, answer := range [][3]string{{"reject", "rejected", "in-progress"}, {"accept", "accepted", "cancelled"}} {
		ask := s.Clinic.Op(ours, "request-cancel", "reason", "Not needed").Is(http.StatusCreated)
		s.theirs.Do(Await(t, s.theirs, "Task?code=abort&status=requested&focus="+theirs.Ref()), answer[0])
		Becomes(t, s.Clinic, ask, "status", answer[1])
		s.Expect(ours, answer[2])
	}
}

func TestOptionGWithAServerThatWeDidNotWrite(t *testing.T) {
	needNode(t)
	s := newScene(t)
	node := exec.CommandContext(t.Context(), "node", "fhirkit/medplum.mjs")
	output, err := node.StdoutPipe()
	require.NoError(t, err)
	node.Stderr = os.Stderr
	require.NoError(t, node.Start())
	t.Cleanup(func() { _ = node.Wait() })
	address, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	medplum := &Party{T: t, URL: strings.TrimSpace(address), Unchecked: true}
	shared.Register(s.Lab, medplum.URL+"/fhir", Doc{"send": "task"})

	_, ours := s.Ordered()
	theirs := medplum.Put(Await(t, medplum, "Task").With("status", "in-progress")).OK()
	Becomes(t, s.Clinic, ours, "status", "in-progress")
	ask := s.Clinic.Op(ours, "request-cancel").Is(http.StatusCreated)
	medplum.Put(Await(t, medplum, "Task?code=abort&focus="+theirs.Ref()).With("status", "rejected")).OK()
	Becomes(t, s.Clinic, ask, "status", "rejected")
	report := medplum.Create(s.Report("subject", theirs["for"], "conclusion", "Normal"))
	medplum.Put(theirs.With("status", "completed", "output", List{Attached(report)})).OK()
	fetched := s.Clinic.Get(Becomes(t, s.Clinic, ours, "status", "completed").Text("output.valueReference.reference")).OK()
	require.Equal(t, "Normal "+s.Patient.Ref(), fetched.Text("conclusion")+" "+fetched.Text("subject.reference"))
	require.Len(t, medplum.Search("Task"), 2)
}

func TestOptionITheCardiologyReferralWithItsNoShow(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "task", "poll": "never"}, Doc{"report": "sub-task"})
	request, ours := s.Place(s.Request("code", Words("Cardiology referral")))
	theirs, copied := s.arrives(t)
	s.theirs.Do(theirs, "accept")
	part := Await(t, s.Clinic, "Task?part-of:missing=false&focus="+request.Ref())
	Becomes(t, s.Clinic, ours, "status", "accepted")

	for _, news := range []string{"Appointment booked", "No-show", "Appointment booked again"} {
		s.theirs.Op(theirs, "progress", "businessStatus", news).OK()
		Becomes(t, s.Clinic, part, "businessStatus.text", news)
	}
	s.theirs.Op(s.theirs.Do(theirs, "start"), "complete", "output", s.Report("subject", copied["subject"], "basedOn", List{RefTo(copied)})).OK()
	Becomes(t, s.Clinic, part, "status", "completed")
	Await(t, s.Clinic, "DiagnosticReport?subject="+s.Patient.Ref())
	s.Clinic.Do(request, "complete")
	Becomes(t, s.theirs, copied, "status", "completed")
	s.Expect(ours, "completed")
	require.Equal(t, "accepted accepted accepted accepted in-progress completed", s.Clinic.Statuses(part), "no echo")
	require.Equal(t, "requested accepted accepted accepted accepted in-progress completed", s.theirs.Statuses(theirs))
}

func TestOptionLTheFulfillerAnswersARequestWithItsOwnTask(t *testing.T) {
	s := newTwoSites(t, Doc{"send": "request"}, nil)
	_, ours := s.Ordered()
	theirs, copied := s.arrives(t)
	s.finish(t, ours, theirs, copied)

	_, ours = s.Ordered()
	s.theirs.Op(Await(t, s.theirs, "Task?status=requested"), "reject", "reason", "Full").OK()
	require.Equal(t, "Full", Becomes(t, s.Clinic, ours, "status", "rejected").Text("statusReason.text"))
}
