package exchange_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var (
	simulationRuns = flag.Int("simulation.runs", 26, "how many runs the simulation of partners makes")
	simulationSeed = flag.Int("simulation.seed", 0, "the seed of its first run")
)

// ways holds every setting of send, and every setting of report with each kind of take_up. A run's seed picks one.
var ways = func() (all []Doc) {
	for _, send := range []string{"task", "request", "operation", "message", "none"} {
		all = append(all, Doc{"send": send})
	}
	for _, takeUp := range []string{"Task?status=requested&owner=", "ServiceRequest?_tag=actionable&performer="} {
		for _, report := range []string{"", "result", "sub-task", "message"} {
			all = append(all, Doc{"take_up": takeUp, "report": report})
		}
	}
	return all
}()

func TestSimulatedPartners(t *testing.T) {
	site := handRunSite(t)
	var mu sync.Mutex
	tally := map[string]int{}
	t.Cleanup(func() { t.Log(tally) })
	for seed := *simulationSeed; seed < *simulationSeed+*simulationRuns; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := newSimulation(t, site, seed)
			if s.way["send"] != nil {
				s.runAsPlacer()
			} else {
				s.runAsFulfiller()
			}
			mu.Lock()
			defer mu.Unlock()
			for name, count := range s.tally {
				tally[name] += count
			}
		})
	}
}

// simulation is one run: two orders for two patients, against a partner that draws a fault for some of its calls.
type simulation struct {
	*rig
	way   Doc
	tally map[string]int

	mu    sync.Mutex
	dice  *rand.Rand
	calm  bool
	late  []func()
	trace []string
}

func newSimulation(t *testing.T, site stillSite, seed int) *simulation {
	dice := rand.New(rand.NewPCG(uint64(seed), 0)) //nolint:gosec // A run must be repeatable.
	s := &simulation{way: ways[seed%len(ways)], dice: dice, tally: map[string]int{}}
	s.rig = newRig(t, site, Doc{"send": s.way["send"]})
	s.way = s.way.With("create", Either(s.chance(4), "put", "post"))
	if takeUp := s.way.Text("take_up"); takeUp != "" {
		s.way = s.way.With("take_up", takeUp+s.Lab.Org(), "for", s.Lab.ID)
	} else if s.way["send"] == "request" {
		s.way = s.way.With("take_up", "ServiceRequest?_tag=actionable", "for", s.Clinic.ID)
	}
	site.Register(s.party, s.partner.URL, s.way)
	p := s.partner
	p.conditional, p.demandsIfMatch = s.chance(2), s.chance(2)
	p.ignores = slices.DeleteFunc(strings.Fields("identifier owner performer based-on focus status"), func(string) bool { return s.chance(2) })
	if prefix := []string{"", "/", "http://inside.invalid/"}[s.dice.IntN(3)]; s.chance(2) {
		p.pageLink = func(query string) string { return prefix + query }
	}
	p.Misbehave(s.misbehave)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.way, p.ignores, s.problem(), "\n"+strings.Join(s.trace, "\n"))
		}
	})
	return s
}

// chance is true one time in n.
func (s *simulation) chance(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dice.IntN(n) == 0
}

func (s *simulation) misbehave(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
	landsLate := func(then fault) fault {
		return func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
			s.mu.Lock()
			s.late = append(s.late, func() { proceed(httptest.NewRecorder(), r) })
			s.mu.Unlock()
			then(w, r, proceed)
		}
	}
	unavailable := answers(http.StatusServiceUnavailable, "")
	faults := []fault{answersHTML, answersOutcome, unavailable, hangsUp, answers(http.StatusTooManyRequests, "")}
	if r.Method == http.MethodGet {
		faults = append(faults, answers(http.StatusNotFound, ""), answers(http.StatusForbidden, ""), answers(http.StatusBadRequest, ""))
	} else {
		faults = append(faults, storesAnd(hangsUp), storesAnd(unavailable), storesAnd(answersHTML), storesAnd(answers(http.StatusCreated, "")),
			landsLate(hangsUp), landsLate(unavailable), Either[fault](r.Method == http.MethodPut, answersUnchanged, landsLate(answersHTML)))
	}
	s.mu.Lock()
	drawn := s.dice.IntN(len(faults) * Either(r.Method == http.MethodGet, 6, 2))
	faulty := !s.calm && drawn < len(faults)
	s.trace = append(s.trace, fmt.Sprint(r.Method, " ", r.URL.RequestURI(), Either(faulty, fmt.Sprint(" fault ", drawn), "")))
	s.tally[Either(faulty, "faulty calls", "sound calls")]++
	s.mu.Unlock()
	if faulty {
		faults[drawn](w, r, proceed)
	} else {
		proceed(w, r)
	}
}

// step runs a cycle of each channel. What is late lands after the next cycle, which is still within the settling time.
func (s *simulation) step(what string) {
	s.mu.Lock()
	late := s.late
	s.late, s.trace = nil, append(s.trace, "-- "+what)
	s.mu.Unlock()
	s.sync(1)
	for _, land := range late {
		land()
	}
	s.wait(s.service.Settle * 2 / 3)
}

// rest ends the faults, and gives the channels time to catch up.
func (s *simulation) rest() {
	s.mu.Lock()
	s.calm = true
	s.mu.Unlock()
	for i := 0; i < 2 || (i < 6 && s.problem() != ""); i++ {
		s.step("rest")
	}
	s.wait(time.Hour)
	s.step("rest")
}

// require checks that something has arrived, or that a person has an open escalation or a notice about the Task.
func (s *simulation) require(what string, arrived bool, person *Party, task Doc, notices ...string) {
	s.t.Helper()
	if arrived {
		s.tally[what+" arrived"]++
		return
	}
	s.tally[what+" flagged"]++
	told := slices.ContainsFunc(person.Notices(task), func(code string) bool { return slices.Contains(notices, code) })
	require.True(s.t, told || len(person.Search(EscalationOf(task))) > 0, "the %s has not arrived, and nobody has been told", what)
}

// inMessages returns, in the order of arrival, each version of a resource that the partner has had in a message.
func (s *simulation) inMessages(keep func(Doc) bool) (versions []Doc) {
	for _, message := range s.partner.messages {
		versions = append(versions, slices.DeleteFunc(message.Resources(), func(d Doc) bool { return !keep(d) })...)
	}
	return versions
}

func has(versions []Doc, path, value string) bool {
	return slices.ContainsFunc(versions, func(d Doc) bool { return slices.Contains(d.Texts(path), value) })
}

// placed is an order of ours, and what has been done to it.
type placed struct {
	clinic                                *Party
	patient, request, task, part          Doc
	amended, revoked, corrected, reworked bool
	heldWhenAmended                       bool
}

func (s *simulation) runAsPlacer() {
	var orders []*placed
	for i := range 2 {
		if i > 0 {
			s.PlacedBy(s.Party("clinic"))
		}
		o := &placed{clinic: s.Clinic, patient: s.Patient}
		o.request, o.task = s.Ordered()
		orders = append(orders, o)
		s.step("placed")
	}
	for range 3 {
		for _, o := range orders {
			s.advancePlaced(o)
		}
		s.step("changed")
	}
	s.rest()
	for _, o := range orders {
		s.checkPlaced(o)
	}
}

// copies returns what the partner holds of an order.
func (s *simulation) copies(o *placed) []Doc {
	kind := Either(s.way["send"] == "task", "Task", "ServiceRequest")
	isCopy := func(d Doc) bool {
		return d.Text("resourceType") == kind && strings.HasSuffix(d.Text("meta.source"), Either(kind == "Task", o.task, o.request).Ref())
	}
	return append(s.partner.where(isCopy), s.inMessages(isCopy)...)
}

func (s *simulation) advancePlaced(o *placed) {
	copies, base := s.copies(o), s.site.URL+"/fhir/"
	if s.way["send"] == "none" {
		copies = []Doc{{"subject": Ref(base + o.patient.Ref()), "focus": Ref(base + o.request.Ref())}}
	}
	switch {
	case o.part != nil && !o.corrected:
		o.corrected = true
		s.partner.change(o.part, "status", "corrected", "valueString", "6.9 "+o.clinic.ID)
	case o.part != nil || o.revoked:
	case !o.amended && s.chance(3):
		o.amended, o.heldWhenAmended = true, len(copies) > 0
		o.request = o.clinic.Put(o.clinic.Read(o.request).With("priority", "stat")).OK()
	case s.chance(5):
		o.revoked = true
		o.clinic.Do(o.request, "revoke")
	case len(copies) > 0 && s.way["send"] == "task" && !o.reworked && s.chance(6):
		o.reworked = true
		s.partner.change(copies[0], "status", "accepted", "owner", Ref("Organization/another"))
	case len(copies) > 0 && s.way["send"] != "message":
		o.part = s.partner.store(Doc{"resourceType": "Observation", "status": "final", "code": Words("Potassium"), "valueString": "4.1 " + o.clinic.ID})
		report := s.partner.store(s.result(copies[0], "result", List{RefTo(o.part)}))
		if s.way["send"] == "task" {
			s.partner.change(copies[0], "status", "completed", "output", Either[any](s.chance(2), List{Attached(report)}, nil))
		}
	}
}

func (s *simulation) checkPlaced(o *placed) {
	t, copies, send := s.t, s.copies(o), s.way.Text("send")
	require.Len(t, o.clinic.Search("Task?code=fulfill"), 1, "our own order has come back")
	if send != "message" { // A message can be sent twice, and is then known by its id and its identifiers.
		require.LessOrEqual(t, len(copies), 1, "the order has doubled")
	}
	if send != "none" && (!o.revoked || len(copies) > 0) {
		s.require("order", len(copies) > 0, o.clinic, o.task)
	}
	if o.revoked && len(copies) > 0 {
		aborts := s.partner.where(func(d Doc) bool { return has([]Doc{d}, "focus.reference", copies[0].Ref()) })
		require.LessOrEqual(t, len(aborts), 1, "the cancellation has doubled")
		s.require("cancellation", len(aborts) == 1 || has(copies, "status", "revoked"), o.clinic, o.task)
	} else if o.amended && len(copies) > 0 {
		// A Task names its Request here, so the fulfiller reads the amendment itself: when it is told to, or when the Task first comes.
		read := send == "task" && (copies[0]["note"] != nil || !o.heldWhenAmended)
		s.require("amendment", read || has(copies, "priority", "stat"), o.clinic, o.task, "change-not-delivered")
	}
	values := o.clinic.Get("Observation").OK().Texts("entry.resource.valueString")
	for _, value := range values {
		require.Contains(t, value, o.clinic.ID, "a party has another's result")
	}
	require.LessOrEqual(t, len(o.clinic.Search("DiagnosticReport")), Either(o.part == nil, 0, 1), "a party has another's result")
	if o.part != nil {
		s.require(Either(o.corrected, "correction", "result"), slices.Contains(values, s.partner.get(o.part.Ref()).Text("valueString")), o.clinic, o.task)
	}
}

// offered is an order on the placer's server, and what has been done to it.
type offered struct {
	theirs, task, report                    Doc
	name                                    string
	amended, cancelled, takenAway, rejected bool
	offeredAgain, corrected                 bool
}

func (s *simulation) runAsFulfiller() {
	kind, _, _ := strings.Cut(s.way.Text("take_up"), "?")
	other := s.offer(kind, Either(kind == "Task", "owner", "performer"), Either[any](kind == "Task", Ref("Organization/rival"), List{Ref("Organization/rival")}))
	orders := []*offered{{name: "first"}, {name: "second"}}
	for _, o := range orders {
		o.theirs = s.offer(kind)
		s.step("offered")
	}
	for range 4 {
		for _, o := range orders {
			s.advanceOffered(o, kind)
		}
		s.step("changed")
	}
	s.rest()
	require.Equal(s.t, other, s.partner.get(other.Ref()), "we have written to another's order")
	require.Empty(s.t, s.tasksFor(other), "we have taken up another's order")
	for _, o := range orders {
		s.checkOffered(o, kind)
	}
}

// tasksFor returns the laboratory's Tasks for an order on the placer's server, oldest first.
func (s *simulation) tasksFor(theirs Doc) []Doc {
	request := append(theirs.Docs("focus"), RefTo(theirs))[0].Text("reference")
	return s.Lab.Search("Task?_sort=_lastUpdated&focus:ServiceRequest._source=" + s.partner.URL + "/" + request)
}

func (s *simulation) advanceOffered(o *offered, kind string) {
	if o.task == nil {
		o.task = append(slices.DeleteFunc(s.tasksFor(o.theirs), func(d Doc) bool { return d.Status() != "requested" }), nil)[0]
	}
	switch now := s.partner.get(o.theirs.Ref()); {
	case o.rejected && !o.offeredAgain:
		if o.offeredAgain = now.Status() == "rejected" && s.problem() == ""; o.offeredAgain {
			o.task = nil
			s.partner.change(now, "status", "requested")
		}
	case o.task == nil || o.cancelled || o.takenAway || o.corrected:
	case o.report != nil:
		o.corrected = true
		s.Lab.Put(s.Lab.Read(o.report).With("status", "corrected")).OK()
	case !o.amended && s.chance(5):
		o.amended = true
		s.partner.change(now, "priority", "stat")
	case s.chance(7):
		o.cancelled = true
		s.partner.change(now, "status", Either(kind == "Task", "cancelled", "revoked"))
	case kind == "Task" && s.chance(7):
		o.takenAway, o.theirs = true, s.partner.change(now, "owner", Ref("Organization/rival"))
	case kind == "Task" && !o.rejected && s.chance(5):
		o.rejected = true
		s.Lab.Do(o.task, "reject")
	default:
		o.report = s.Lab.Create(s.result(o.task, "conclusion", o.name))
		s.Lab.Op(s.Lab.Do(o.task, "accept", "start"), "complete", "output", RefTo(o.report)).OK()
	}
}

func (s *simulation) checkOffered(o *offered, kind string) {
	t, tasks, now := s.t, s.tasksFor(o.theirs), s.partner.get(o.theirs.Ref())
	require.Len(t, tasks, Either(o.offeredAgain, 2, 1), "each offer is taken up once")
	s.tally["order taken up"]++
	task := tasks[len(tasks)-1]
	if o.task != nil {
		task = s.Lab.Read(o.task)
	}
	switch {
	case o.takenAway:
		s.require("change of owner", task.Status() == "cancelled", s.Lab, task)
		require.Equal(t, o.theirs, now, "we have written to a Task that is another's")
	case o.cancelled:
		s.require("cancellation", task.Status() == "cancelled", s.Lab, task)
	case o.amended && o.report == nil && !o.rejected:
		ours := Either(kind == "Task", task, s.Lab.Get(task.Text("focus.reference")).OK())
		s.require("amendment", ours.Text("priority") == "stat", s.Lab, task)
	}
	if o.report == nil {
		return
	}
	if kind == "Task" {
		s.require("completion", now.Status() == "completed" && len(now.Docs("output")) == 1, s.Lab, task)
	}
	isReport := func(d Doc) bool { return d.Text("conclusion") == o.name }
	switch patient := append(now.Docs("subject"), now.Docs("for")...)[0].Text("reference"); s.way["report"] {
	case "result", "message":
		copies := append(s.partner.where(isReport), s.inMessages(isReport)...)
		require.LessOrEqual(t, len(s.partner.where(isReport)), 1, "the result has doubled")
		require.Equal(t, len(copies) > 0, has(copies, "subject.reference", s.partner.URL+"/"+patient), "the result is another patient's")
		s.require(Either(o.corrected, "correction", "result"), has(copies, "status", Either(o.corrected, "corrected", "final")), s.Lab, task)
	case "sub-task":
		parts := s.partner.where(func(d Doc) bool { return strings.HasSuffix(d.Text("partOf.reference"), task.Ref()) })
		require.LessOrEqual(t, len(parts), 1, "the sub-Task has doubled")
		s.require("sub-Task", has(parts, "status", "completed"), s.Lab, task)
	}
}
