package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryRouteButTheOpenOnesNeedsAToken(t *testing.T) {
	s := newScene(t)
	for _, token := range []string{"", "olp_wrong", s.clinic.token + "x"} {
		nobody := &party{t: t, url: shared.URL, token: token}
		for _, path := range []string{"Task", s.patient.ref(), "Nonsense", "$order-status", "/admin/parties", "/openapi.json", "/elsewhere"} {
			answer := nobody.get(path)
			answer.refused(http.StatusUnauthorized)
			require.Contains(t, answer.header.Get("WWW-Authenticate"), "Bearer")
		}
		nobody.post("$fulfill", s.request()).refused(http.StatusUnauthorized)
		for _, path := range []string{"/healthz", "/readyz", "metadata"} {
			nobody.get(path).ok()
		}
	}
	s.clinic.post("/admin/parties", doc{"id": "mine", "name": "Mine"}).refused(http.StatusForbidden)
	request, _ := s.ordered()
	s.clinic.get("/admin/orders/" + request.ref() + "/history").refused(http.StatusForbidden)
}

func TestPartiesAreCheckedAndTheirTokensAreStoredOnlyAsHashes(t *testing.T) {
	s := newScene(t)
	operator, code := s.operator(), identifier(unique("ods"))
	s.party("first", "identifiers", list{code})
	fresh := doc{"id": unique("lab"), "name": "Lab"}
	operator.post("/admin/parties", fresh.with("id", s.lab.id)).refused(http.StatusConflict, s.lab.id)
	operator.post("/admin/parties", fresh.with("identifiers", list{code})).refused(http.StatusConflict, "identifiers")
	operator.post("/admin/parties", fresh.with("id", "@operator")).refused(http.StatusUnprocessableEntity, "id")
	operator.post("/admin/parties", fresh.with("name", " ")).refused(http.StatusUnprocessableEntity, "name")
	operator.post("/admin/parties", fresh.with("name", "a\x00b")).refused(http.StatusUnprocessableEntity, "name")
	operator.post("/admin/parties", fresh.with("autocomplete", true)).refused(http.StatusUnprocessableEntity, "autocomplete", "auto_complete")
	operator.post("/admin/parties", fresh.with("skip_steps", "yes")).refused(http.StatusUnprocessableEntity, "skip_steps")
	operator.post("/admin/parties", fresh.with("endpoints", list{"ftp://x"})).refused(http.StatusUnprocessableEntity, "endpoint")
	operator.post("/admin/parties", []byte("id=lab")).refused(http.StatusBadRequest, "JSON")
	squatted := s.clinic.put(doc{"resourceType": "Organization", "id": fresh["id"], "name": "Mine"}).is(http.StatusCreated)
	operator.post("/admin/parties", fresh).refused(http.StatusConflict, squatted.ref())
	require.Contains(t, operator.get("/admin/parties").ok().texts("parties.id"), s.lab.id)

	var hashed, plain int
	require.NoError(t, connect(t, shared.DatabaseURL).QueryRow(t.Context(), `SELECT count(*) FILTER (WHERE hash = sha256($1::text::bytea)),
		count(*) FILTER (WHERE strpos(tokens::text, $1) > 0) FROM tokens`, s.lab.token).Scan(&hashed, &plain))
	require.Equal(t, []int{1, 0}, []int{hashed, plain})

	replaced := operator.post("/admin/parties/"+s.lab.id+"/token", nil).ok().text("token")
	s.lab.get("Task").refused(http.StatusUnauthorized)
	s.lab.token = replaced
	s.lab.get("Task").ok()
}

func TestAStrangerCannotTellAnOrderFromNothing(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	stranger := s.party("stranger")
	stranger.cannotRead(request, task, s.patient, s.clinic.search("Provenance")[0])
	absent := doc{"resourceType": "Task", "id": "absent"}
	for _, call := range []func(doc) *response{
		func(d doc) *response { return stranger.get(d.ref()) },
		func(d doc) *response { return stranger.op(d, "start") },
		func(d doc) *response { return stranger.with("If-Match", `W/"9"`).op(d, "claim") },
		func(d doc) *response {
			return stranger.patch(d, doc{"op": "test", "path": "/status", "value": "ready"})
		},
	} {
		require.Equal(t, string(call(absent).body), strings.ReplaceAll(string(call(task).body), task.ref(), absent.ref()))
	}
	stranger.put(s.patient).refused(http.StatusConflict, "Use POST")
	stranger.put(task).refused(http.StatusConflict, "Use POST")
	require.Empty(t, stranger.search("Task?subject.name="+secret+"&_include=*"))
	require.Empty(t, stranger.search("Task/_history"))
}

func TestNamingSomebodyElsesResourceGainsNothing(t *testing.T) {
	s := newScene(t)
	thief, accomplice := s.party("thief"), s.party("accomplice")
	request := s.clinic.create(s.request())
	asked := list{ref(accomplice.org())}
	thief.post("$fulfill", s.request("performer", asked)).refused(http.StatusUnprocessableEntity, "ServiceRequest.subject")
	thief.post("Task", taskFor(request, "fulfill", thief)).refused(http.StatusUnprocessableEntity, "Task.focus")
	thief.post("$fulfill", params("request", refTo(request))).refused(http.StatusNotFound)

	future := syntheticPatient().with("id", unique("future"))
	own := s.request("subject", refTo(future), "performer", asked, "supportingInfo", list{refTo(s.patient)}, "replaces", list{refTo(request)})
	task := thief.post("$fulfill", own).is(http.StatusCreated).resources()[1]
	s.clinic.put(future).is(http.StatusCreated)
	thief.op(task, "amend", "input", refTo(request)).ok()
	accomplice.op(task, "progress", "output", refTo(s.patient)).ok()
	for _, p := range []*party{thief, accomplice} {
		p.cannotRead(s.patient, request, future)
		require.Len(t, p.search("ServiceRequest?_include=*&_include=ServiceRequest:replaces&_count=1"), 2, "the Request and its performer")
		require.Empty(t, p.search("ServiceRequest?subject.name="+secret))
	}
	s.expect(request, "active")
}

func TestNeitherSideGainsByNamingTheOthersResourcesInTheSharedTask(t *testing.T) {
	s := newScene(t)
	clinics, labs := s.clinic.create(s.report()), s.lab.create(s.report())
	_, task := s.ordered()
	s.clinic.op(task, "amend", "input", refTo(labs)).ok()
	s.lab.patch(task, add("/input/-", attached(clinics))).ok()
	s.lab.put(s.lab.read(task).with("status", "received")).ok()
	s.clinic.put(s.clinic.read(task).with("priority", "urgent")).ok()
	s.lab.op(task, "propose-alternative", "output", s.request("intent", "proposal", "supportingInfo", list{refTo(clinics)})).ok()
	s.clinic.op(task, "accept-alternative").refused(http.StatusUnprocessableEntity, clinics.ref())
	s.clinic.op(task, "reassign", "performer", ref(s.lab.org())).ok()
	s.clinic.cannotRead(labs)
	s.lab.cannotRead(clinics)
}

func TestAFulfillerThatDeclinedSeesNothingThatWasAddedLater(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("reject")
	later := s.clinic.create(s.report())
	s.clinic.put(request.with("supportingInfo", list{refTo(later)})).ok()
	s.clinic.put(s.patient.with("birthDate", "1970")).ok()
	next := s.party("next-lab")
	s.clinic.op(task, "reassign", "performer", ref(next.org())).ok()

	require.Equal(t, task, s.lab.only("Task"))
	require.Equal(t, request, s.lab.read(request))
	require.Equal(t, s.patient, s.lab.read(s.patient))
	require.Len(t, s.lab.search(s.patient.ref()+"/_history"), 1)
	s.lab.get(s.patient.ref() + "/_history/2").refused(http.StatusNotFound)
	require.Empty(t, s.lab.search("Patient?birthdate=1970"))
	require.Len(t, s.lab.search("Provenance?target="+request.ref()), 1)
	s.lab.cannotRead(later, next.only("Task"))
	require.Equal(t, "1970", next.read(s.patient).text("birthDate"))
	next.read(later)
}

func TestAFulfillerCanReferOnwardWithWhatItWasGiven(t *testing.T) {
	s := newScene(t)
	request, _ := s.ordered("accept")
	reference := s.party("reference-lab")
	onward := s.lab.post("$fulfill", s.request("basedOn", list{refTo(request)}, "performer", list{ref(reference.org())})).is(http.StatusCreated).resources()
	reference.read(s.patient)
	report := reference.create(s.report("basedOn", list{refTo(onward[0])}))
	s.lab.read(report)
	s.clinic.cannotRead(report, onward[1])
	s.lab.op(s.lab.only("Task?owner="+s.lab.org()), "progress", "output", refTo(report)).ok()
	s.clinic.read(report)
}

func TestTheOperatorActsForAPartyOnlyByNamingItAndAReason(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered()
	operator := s.operator()
	operator.read(task)
	operator.op(task, "accept").refused(http.StatusForbidden, "Orderloop-On-Behalf-Of")
	operator.put(task.with("status", "accepted")).refused(http.StatusForbidden)
	operator.put(request.with("priority", "stat")).refused(http.StatusForbidden)
	forLab := operator.with("Orderloop-On-Behalf-Of", s.lab.id)
	forLab.op(task, "accept").refused(http.StatusBadRequest, "Orderloop-Reason")
	s.clinic.with("Orderloop-On-Behalf-Of", s.lab.id, "Orderloop-Reason", "Why not").op(task, "accept").refused(http.StatusForbidden)

	forLab.with("Orderloop-Reason", "Accepted by telephone").op(task, "accept").ok()
	provenance := s.clinic.only("Provenance?activity=accept")
	require.Equal(t, []string{"Orderloop operator", s.lab.org(), "Accepted by telephone"},
		[]string{provenance.text("agent.who.display"), provenance.text("agent.onBehalfOf.reference"), provenance.text("reason.text")})
}

func TestTheOperatorImportsRecordsInAnyStatusAndMayRunTheImportAgain(t *testing.T) {
	s := newScene(t)
	operator := s.operator()
	request := operator.put(s.request("id", unique("old"), "status", "completed", "intent", "plan")).is(http.StatusCreated)
	task := operator.put(taskFor(request, "fulfill", nil).with("id", unique("old"), "status", "completed")).is(http.StatusCreated)
	operator.put(request.with("status", "active", "intent", "order")).ok()
	operator.put(task.with("status", "in-progress", "owner", ref(s.lab.org()))).ok()
	require.Equal(t, "completed", s.lab.do(task, "complete").status())
	operator.put(task.with("status", "requested")).refused(http.StatusConflict)
}
