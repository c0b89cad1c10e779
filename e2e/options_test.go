package e2e

import (
	"bufio"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var actionable = doc{"tag": list{doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}

func TestOptionATheFulfillerAnswersTheCallWithTheResult(t *testing.T) {
	s := newScene(t)
	lab := listen(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		request := s.clinic.only("ServiceRequest")
		_, _ = w.Write(s.report("subject", nil, "basedOn", list{ref(shared.URL + "/fhir/" + request.ref())}).json())
	})
	shared.register(s.lab, lab.URL, doc{"send": "request"})
	_, task := s.ordered()
	s.clinic.get(becomes(t, s.clinic, task, "status", "completed").text("output.valueReference.reference")).ok()
	require.Len(t, lab.received("POST"), 1)
}

func TestOptionBAsThePlacer(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	shared.register(s.lab, lab.URL, doc{"send": "request", "poll": "never", "owner": "Organization/bench-7", "auth": doc{"token": "theirs"}})
	request, task := s.ordered()
	copied := lab.one("ServiceRequest", "meta.tag.code", "actionable")
	require.Equal(t, "Organization/bench-7 Synthetic "+secret, copied.text("performer.reference")+" "+copied.text("subject.display"))
	require.Equal(t, "Bearer theirs", lab.received("POST")[0].header.Get("Authorization"))

	s.clinic.put(request.with("priority", "stat")).ok()
	lab.one("ServiceRequest", "priority", "stat")
	result := s.lab.create(s.report("status", "preliminary", "basedOn", list{ref(lab.URL + "/" + copied.ref())}))
	s.expect(task, "in-progress")
	s.lab.put(result.with("status", "final")).ok()
	s.state(task, "status", "completed", "output.valueReference.reference", result.ref())
	s.clinic.do(request, "complete")
	lab.one("ServiceRequest", "status", "completed")

	request, task = s.ordered()
	lab.one("ServiceRequest", "status", "active")
	s.clinic.do(request, "revoke")
	lab.one("ServiceRequest", "status", "revoked")
	becomes(t, s.clinic, task, "status", "cancelled")
}

func TestOptionBAsTheFulfiller(t *testing.T) {
	s := newScene(t)
	ehr := newPlainServer(t)
	shared.register(s.clinic, ehr.URL, doc{"report": "result", "for": s.lab.id})
	s.clinic.create(s.request("meta", actionable.with("source", ehr.URL+"/ServiceRequest/17")))
	task := s.lab.only("Task")
	s.lab.op(s.lab.do(task, "accept", "start"), "complete", "output", s.report()).ok()
	require.Equal(t, ehr.URL+"/ServiceRequest/17", ehr.one("DiagnosticReport", "status", "final").text("basedOn.reference"))
	s.lab.put(s.lab.only("DiagnosticReport").with("status", "corrected")).ok()
	ehr.one("DiagnosticReport", "status", "corrected")
	require.Len(t, ehr.all("DiagnosticReport"), 1)
}

func TestOptionCAsTheQueueServer(t *testing.T) {
	s := newScene(t)
	s.placedBy(s.party("clinic", "auto_complete", true))
	number := identifier(unique("order"))
	request := s.clinic.create(s.request("meta", actionable, "performer", list{ref(s.lab.org())}, "identifier", list{number}))
	require.Equal(t, request.ref(), s.lab.only("ServiceRequest?_tag=actionable&status=active&performer="+s.lab.org()).ref())
	task := s.lab.only("Task")

	s.lab.create(doc{"resourceType": "Specimen", "subject": refTo(s.patient), "request": list{refTo(request)}})
	s.lab.create(doc{"resourceType": "Observation", "status": "final", "code": words("One of a panel"), "basedOn": list{refTo(request)}})
	s.expect(task, "in-progress")
	s.lab.do(task, "accept", "start")
	report := s.lab.create(s.report("basedOn", list{doc{"identifier": number}}))
	s.expect(task, "completed", request, "completed")
	s.clinic.read(report)
	s.lab.op(task, "complete", "output", refTo(report)).ok()
	require.Equal(t, "requested accepted in-progress completed", s.clinic.statuses(task))
	require.Empty(t, s.clinic.notices(task))

	request = s.clinic.create(s.request("meta", actionable, "performer", list{ref(s.lab.org())}))
	task = s.lab.do(s.lab.only("Task?status=requested"), "accept")
	s.lab.create(s.report("basedOn", list{refTo(request)}))
	s.expect(task, "accepted") // This laboratory works with the Task, and is not overtaken.
}

func TestOptionCBetweenTwoSites(t *testing.T) {
	s := newTwoSites(t, nil, doc{"take_up": "ServiceRequest?_tag=actionable&status=active", "report": "result"})
	request := s.clinic.create(s.request("meta", actionable, "performer", list{ref(s.lab.org())}))
	theirs, copied := s.arrives(t)
	require.Equal(t, secret, s.theirs.get(copied.text("subject.reference")).ok().text("name.family"))
	s.theirs.op(s.theirs.do(theirs, "accept", "start"), "complete", "output", s.report("subject", copied["subject"])).ok()
	becomes(t, s.clinic, s.clinic.only("Task"), "status", "completed")
	s.clinic.only("DiagnosticReport?subject=" + s.patient.ref())
	s.clinic.do(request, "complete")
	becomes(t, s.theirs, copied, "status", "completed")
}

func TestOptionCWithResultsLeftOnTheFulfillersServer(t *testing.T) {
	s := newScene(t)
	lab := newPlainServer(t)
	shared.register(s.lab, lab.URL, doc{"send": "none"})
	lab.store(s.report("subject", nil, "basedOn", list{ref("ServiceRequest/somebody-elses")}))
	request, task := s.ordered()
	lab.await("GET /DiagnosticReport?based-on=", 1)
	lab.store(s.report("subject", nil, "conclusion", "Ours", "basedOn", list{ref(shared.URL + "/fhir/" + request.ref())}))
	becomes(t, s.clinic, task, "status", "completed")
	require.Equal(t, "Ours", s.lab.only("DiagnosticReport").text("conclusion"))
}

func TestOptionsDAndJBetweenTwoSites(t *testing.T) {
	s := newTwoSites(t, doc{"send": "message"}, doc{"report": "message"})
	request, ours := s.ordered()
	theirs, copied := s.arrives(t)
	s.clinic.put(request.with("priority", "urgent")).ok()
	becomes(t, s.theirs, copied, "priority", "urgent")
	s.finish(t, ours, theirs, copied)
	s.clinic.do(request, "complete")
	becomes(t, s.theirs, copied, "status", "completed")
	require.Len(t, s.lab.search("Patient"), 1, "its own patient does not come back as another")

	request, ours = s.ordered()
	theirs = s.theirs.do(await(t, s.theirs, "Task?status=requested"), "accept", "start")
	becomes(t, s.clinic, ours, "status", "in-progress")
	ask := s.clinic.op(ours, "request-cancel").is(http.StatusCreated)
	s.theirs.op(await(t, s.theirs, "Task?code=abort"), "reject", "reason", "Too late").ok()
	require.Equal(t, "Too late", becomes(t, s.clinic, ask, "status", "rejected").text("statusReason.text"))
	s.clinic.do(request, "revoke")
	s.theirs.do(await(t, s.theirs, "Task?code=abort&status=requested"), "accept")
	becomes(t, s.clinic, ours, "status", "cancelled")
	require.Equal(t, "cancelled", s.theirs.read(theirs).status())
}

func TestOptionEAndAskingAServiceHowAnOrderStands(t *testing.T) {
	s := newTwoSites(t, doc{"send": "operation"}, nil)
	_, ours := s.ordered()
	theirs, copied := s.arrives(t)
	require.Equal(t, theirs.ref(), s.usThere.get("$order-status?request="+copied.ref()).ok().ref())
	s.finish(t, ours, theirs, copied)

	_, ours = s.ordered()
	theirs = await(t, s.theirs, "Task?status=requested")
	s.clinic.op(ours, "request-cancel").is(http.StatusCreated)
	becomes(t, s.theirs, theirs, "status", "cancelled")
	becomes(t, s.clinic, ours, "status", "cancelled")
}

func TestOptionKTheServiceIsCalledWithATask(t *testing.T) {
	s := newScene(t)
	task := taskFor(doc{}, "fulfill", s.lab).with("focus", nil, "description", "Before noon", "identifier", list{identifier(unique("task"))})
	both := params("request", s.request(), "task", task)
	placed := s.clinic.post("$fulfill", both).is(http.StatusCreated).resources()
	require.Equal(t, placed[0].ref()+" Before noon", s.lab.only("Task").text("focus.reference")+" "+placed[1].text("description"))
	require.Equal(t, placed, s.clinic.post("$fulfill", both).ok().resources())
	s.clinic.post("$fulfill", params("request", s.request(), "task", task.with("description", "Later"))).refused(http.StatusConflict, "Task.identifier")

	remote := task.with("identifier", nil, "focus", ref("https://ehr.invalid/ServiceRequest/1"))
	require.Equal(t, "requested", s.clinic.post("$fulfill", remote).is(http.StatusCreated).resources()[0].status())
}

func TestOptionFTheTaskStaysOnThePlacersServer(t *testing.T) {
	s := newTwoSites(t, doc{}, doc{"take_up": "Task?status=requested"})
	request, ours := s.ordered()
	theirs, copied := s.arrives(t)
	s.clinic.op(ours, "amend", "description", "Fasting").ok()
	becomes(t, s.theirs, theirs, "description", "Fasting")
	s.finish(t, ours, theirs, copied)
	require.Equal(t, "completed", s.clinic.only("Task?focus="+request.ref()).status(), "the status, asked by REST")

	_, ours = s.ordered()
	theirs = await(t, s.theirs, "Task?status=requested")
	s.clinic.do(ours, "cancel") // Cancellation where the placer owns the Task.
	becomes(t, s.theirs, theirs, "status", "cancelled")

	request, ours = s.ordered()
	s.theirs.do(await(t, s.theirs, "Task?status=requested"), "accept", "start")
	becomes(t, s.clinic, ours, "status", "in-progress")
	s.clinic.do(request, "revoke")
	s.theirs.do(await(t, s.theirs, "Task?code=abort&status=requested"), "accept")
	becomes(t, s.clinic, ours, "status", "cancelled")
}

func TestOptionFAnOpenTaskIsClaimedOrLost(t *testing.T) {
	s := newTwoSites(t, nil, doc{"take_up": "Task?status=requested&owner:missing=true"})
	rival := s.party("rival")
	service := s.list(s.lab, rival)
	_, offers := s.offer(s.request("code", service), "open")
	theirs, copied := s.arrives(t)
	require.Empty(t, s.theirs.get(copied.text("subject.reference")).ok().all("name"), "the patient is not shown before the claim")
	s.theirs.do(theirs, "accept")
	becomes(t, s.clinic, offers[0], "owner.reference", s.lab.org())
	await(t, s.theirs, "Patient?family="+secret)

	_, offers = s.offer(s.request("code", service), "open")
	theirs = await(t, s.theirs, "Task?status=requested")
	rival.do(offers[0], "claim")
	becomes(t, s.theirs, theirs, "status", "cancelled")
}

func TestOptionGTheTaskIsOnTheFulfillersServer(t *testing.T) {
	s := newTwoSites(t, doc{"send": "task"}, doc{})
	request, ours := s.ordered()
	theirs, copied := s.arrives(t)
	require.Equal(t, shared.URL+"/fhir/"+request.ref(), theirs.text("focus.reference"))
	s.theirs.op(theirs, "request-information", "note", "Is she fasting?").ok()
	becomes(t, s.clinic, ours, "businessStatus.coding.code", "awaiting-information")
	s.clinic.op(ours, "provide-information", "input", "Yes").ok()
	require.Equal(t, "Is she fasting?", becomes(t, s.theirs, theirs, "input.valueString", "Yes").text("note.text"))
	s.clinic.do(request, "revoke")
	becomes(t, s.clinic, ours, "status", "cancelled")
	becomes(t, s.theirs, copied, "status", "revoked")

	request, ours = s.ordered()
	theirs, copied = await(t, s.theirs, "Task?status=requested"), await(t, s.theirs, "ServiceRequest?status=active")
	s.finish(t, ours, theirs, copied)
	require.Regexp(t, "Orderloop, for "+s.lab.id+", completed the task", s.clinic.page(orderPage(t, ours), http.StatusOK))
	s.clinic.do(request, "complete")
	becomes(t, s.theirs, copied, "status", "completed")
}

func TestCancellationWhereTheFulfillerOwnsTheTask(t *testing.T) {
	s := newTwoSites(t, doc{"send": "task", "poll": "never"}, nil)
	far.register(s.usThere, shared.URL+"/notify", nil)
	s.usThere.create(topicSubscription(shared.URL+"/notify", "task", "id-only", "Authorization: Bearer "+s.lab.token))
	_, ours := s.ordered()
	theirs := s.theirs.do(await(t, s.theirs, "Task"), "accept", "start")
	becomes(t, s.clinic, ours, "status", "in-progress") // By notification alone.

	s.clinic.op(ours, "cancel").refused(http.StatusConflict, "request-cancel")
	for _, answer := range [][3]string{{"reject", "rejected", "in-progress"}, {"accept", "accepted", "cancelled"}} {
		ask := s.clinic.op(ours, "request-cancel", "reason", "Not needed").is(http.StatusCreated)
		s.theirs.do(await(t, s.theirs, "Task?code=abort&status=requested&focus="+theirs.ref()), answer[0])
		becomes(t, s.clinic, ask, "status", answer[1])
		s.expect(ours, answer[2])
	}
}

func TestOptionGWithAServerThatWeDidNotWrite(t *testing.T) {
	if _, err := os.Stat("fhirkit/node_modules/@medplum/fhir-router"); err != nil {
		require.Empty(t, os.Getenv("CI"), "make test installs Medplum's router")
		t.Skip("make test installs Medplum's router")
	}
	s := newScene(t)
	node := exec.CommandContext(t.Context(), "node", "fhirkit/medplum.mjs")
	output, err := node.StdoutPipe()
	require.NoError(t, err)
	node.Stderr = os.Stderr
	require.NoError(t, node.Start())
	t.Cleanup(func() { _ = node.Wait() })
	address, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	medplum := &party{t: t, url: strings.TrimSpace(address), unchecked: true}
	shared.register(s.lab, medplum.url+"/fhir", doc{"send": "task"})

	_, ours := s.ordered()
	theirs := medplum.put(await(t, medplum, "Task").with("status", "in-progress")).ok()
	becomes(t, s.clinic, ours, "status", "in-progress")
	ask := s.clinic.op(ours, "request-cancel").is(http.StatusCreated)
	medplum.put(await(t, medplum, "Task?code=abort&focus="+theirs.ref()).with("status", "rejected")).ok()
	becomes(t, s.clinic, ask, "status", "rejected")
	report := medplum.create(s.report("subject", theirs["for"], "conclusion", "Normal"))
	medplum.put(theirs.with("status", "completed", "output", list{attached(report)})).ok()
	fetched := s.clinic.get(becomes(t, s.clinic, ours, "status", "completed").text("output.valueReference.reference")).ok()
	require.Equal(t, "Normal "+s.patient.ref(), fetched.text("conclusion")+" "+fetched.text("subject.reference"))
	require.Len(t, medplum.search("Task"), 2)
}

func TestOptionHTheBrokerOffersToFulfillersOnTheirOwnServers(t *testing.T) {
	s := newScene(t)
	labs, servers := s.labs(2), []*plainServer{newPlainServer(t), newPlainServer(t)}
	if labs[0].id > labs[1].id {
		labs[0], labs[1] = labs[1], labs[0]
	}
	for i, lab := range labs {
		shared.register(lab, servers[i].URL, doc{"send": "task"})
	}
	request := s.clinic.create(s.request("code", s.list(labs...), "category", categories("brokered")))
	servers[0].store(servers[0].one("Task", "status", "requested").with("status", "rejected"))
	servers[1].store(servers[1].one("Task", "status", "requested").with("status", "completed"))
	require.Equal(t, labs[1].org(), await(t, s.clinic, "Task?status=completed&focus="+request.ref()).text("owner.reference"))
}

func TestOptionITheCardiologyReferralWithItsNoShow(t *testing.T) {
	s := newTwoSites(t, doc{"send": "task", "poll": "never"}, doc{"report": "sub-task"})
	request, ours := s.place(s.request("code", words("Cardiology referral")))
	theirs, copied := s.arrives(t)
	s.theirs.do(theirs, "accept")
	part := await(t, s.clinic, "Task?part-of:missing=false&focus="+request.ref())
	becomes(t, s.clinic, ours, "status", "accepted")

	for _, news := range []string{"Appointment booked", "No-show", "Appointment booked again"} {
		s.theirs.op(theirs, "progress", "businessStatus", news).ok()
		becomes(t, s.clinic, part, "businessStatus.text", news)
	}
	s.theirs.op(s.theirs.do(theirs, "start"), "complete", "output", s.report("subject", copied["subject"], "basedOn", list{refTo(copied)})).ok()
	becomes(t, s.clinic, part, "status", "completed")
	await(t, s.clinic, "DiagnosticReport?subject="+s.patient.ref())
	s.clinic.do(request, "complete")
	becomes(t, s.theirs, copied, "status", "completed")
	s.expect(ours, "completed")
	require.Equal(t, "accepted accepted accepted accepted in-progress completed", s.clinic.statuses(part), "no echo")
	require.Equal(t, "requested accepted accepted accepted accepted in-progress completed", s.theirs.statuses(theirs))
}

func TestOptionLTheFulfillerAnswersARequestWithItsOwnTask(t *testing.T) {
	s := newTwoSites(t, doc{"send": "request"}, nil)
	_, ours := s.ordered()
	theirs, copied := s.arrives(t)
	s.finish(t, ours, theirs, copied)

	_, ours = s.ordered()
	s.theirs.op(await(t, s.theirs, "Task?status=requested"), "reject", "reason", "Full").ok()
	require.Equal(t, "Full", becomes(t, s.clinic, ours, "status", "rejected").text("statusReason.text"))
}
