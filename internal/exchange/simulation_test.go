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

	mu   sync.Mutex
	dice *rand.Rand
	calm bool
	// sound is set if the partner normalises what it stores, and has no fault at all.
	sound bool
	// late holds the calls that land within the settling time, and lost those that land long after it.
	late, lost []func()
	// mayDouble is set once a fault has been drawn by which the partner itself can make a second copy.
	mayDouble bool
	trace     []string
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
	p.normalises = s.chance(3)
	s.sound = p.normalises && s.chance(2)
	s.calm = s.sound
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
	landsAfterSettling := func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		s.mu.Lock()
		s.lost, s.mayDouble = append(s.lost, func() { proceed(httptest.NewRecorder(), r) }), true
		s.mu.Unlock()
		w.WriteHeader(http.StatusGatewayTimeout)
	}
	doubles := func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		s.mu.Lock()
		s.mayDouble = true
		s.mu.Unlock()
		storesTwice(w, r, proceed)
	}
	unavailable := answers(http.StatusServiceUnavailable, "")
	faults := []fault{answersHTML, answersOutcome, unavailable, hangsUp, answers(http.StatusTooManyRequests, "")}
	if r.Method == http.MethodGet {
		faults = append(faults, answers(http.StatusNotFound, ""), answers(http.StatusForbidden, ""), answers(http.StatusBadRequest, ""),
			s.partner.answersStale, s.partner.answersStale)
	} else {
		faults = append(faults, storesAnd(hangsUp), storesAnd(unavailable), storesAnd(answersHTML), storesAnd(answers(http.StatusCreated, "")),
			landsLate(hangsUp), landsLate(unavailable), Either[fault](r.Method == http.MethodPut, answersUnchanged, landsLate(answersHTML)),
			landsAfterSettling, landsAfterSettling, doubles)
		if s.way["send"] != nil && s.way["send"] != "message" {
			altered := s.partner.storesAltered
			faults = append(faults, altered("status", "draft"), altered("priority", "routine"), altered("code", Words("Another service")),
				altered("intent", "proposal"))
		} else if strings.HasPrefix(r.URL.Path, "/DiagnosticReport") {
			faults = append(faults, s.partner.storesAltered("status", "preliminary"))
		}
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
	if s.sound {
		require.Empty(s.t, s.problem(), "a partner that only normalises has caused a failure")
	}
	for _, land := range late {
		land()
	}
	s.wait(s.service.Settle * 2 / 3)
}

// rest ends the faults of calls, and gives the channels time to catch up. Then the lost calls land, and the partner has its lapses.
func (s *simulation) rest(lapses func()) {
	s.mu.Lock()
	s.calm = true
	s.mu.Unlock()
	for i := 0; i < 2 || (i < 6 && s.problem() != ""); i++ {
		s.step("rest")
	}
	for _, land := range s.lost {
		s.tally["calls that land after settling"]++
		land()
	}
	lapses()
	s.wait(time.Hour)
	s.step("rest")
	if len(s.lost) > 0 { // What a late copy calls for may take a second cycle.
		s.step("rest")
	}
}

// savesOlderCopy has the partner, one time in two, save its first version of a resource over the latest.
func (s *simulation) savesOlderCopy(resource Doc) bool {
	older := s.partner.older(resource)
	saves := !s.sound && older.Version() != resource.Version() && s.chance(2)
	if saves {
		s.tally["older copies saved"]++
		s.partner.store(older)
	}
	return saves
}

// checkNormalising checks that a partner's own way of writing things has alarmed nobody, and does not when it saves them all again.
func (s *simulation) checkNormalising(people ...*Party) {
	if !s.sound {
		return
	}
	s.tally["runs that only normalise"]++
	alarms := func() (all []Doc) {
		for _, person := range people {
			all = slices.Concat(all, person.Search("Communication"), person.Search("Task?code=review,escalate"))
		}
		return all
	}
	before := alarms()
	for _, code := range []string{restored, differs, "partner-change-overwritten"} {
		require.False(s.t, has(before, "category.coding.code", code), "a partner that only normalises has caused %s", code)
	}
	s.partner.resave()
	s.wait(time.Hour)
	s.step("saved again")
	require.ElementsMatch(s.t, Refs(before), Refs(alarms()), "what was only saved again has been taken for news")
}

// live leaves out the copies that have been withdrawn.
func live(copies []Doc) []Doc {
	return slices.DeleteFunc(slices.Clone(copies), func(d Doc) bool { return d.Status() == "revoked" || d.Status() == "cancelled" })
}

// requireOnce checks that we have doubled nothing, and that a person knows of any second copy that the partner has made and still acts on.
func (s *simulation) requireOnce(what string, copies []Doc, person *Party, task Doc) {
	s.t.Helper()
	if len(copies) > 1 {
		require.True(s.t, s.mayDouble, "the %s has doubled", what)
		s.require("withdrawal of a double", len(live(copies)) <= 1, person, task, "partner-holds-duplicate")
	}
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
	patient, request, task, part, further Doc
	amended, revoked, corrected, reworked bool
	heldWhenAmended                       bool
	// noted is the copy to which the partner has added a note of its own.
	noted Doc
}

func (s *simulation) runAsPlacer() {
	var orders []*placed
	for i := range 2 {
		if i > 0 {
			s.PlacedBy(s.Party("clinic"))
		}
		o := &placed{clinic: s.Clinic, patient: s.Patient}
		o.request, o.task = s.Place(s.Request(richTerms()...).With("priority", "urgent"))
		orders = append(orders, o)
		s.step("placed")
	}
	for range 3 {
		for _, o := range orders {
			s.advancePlaced(o)
		}
		s.step("changed")
	}
	s.rest(func() {
		for _, o := range orders {
			for _, held := range s.copies(o) {
				if s.way["send"] != "message" && o.part == nil && s.savesOlderCopy(held) {
					o.noted = nil
				}
			}
		}
	})
	for _, o := range orders {
		s.checkPlaced(o)
	}
	s.checkNormalising(orders[0].clinic, orders[1].clinic)
}

// copies returns what the partner holds of an order.
func (s *simulation) copies(o *placed) []Doc {
	kind := Either(s.way["send"] == "task", "Task", "ServiceRequest")
	isCopy := func(d Doc) bool {
		return d.Text("resourceType") == kind && strings.HasSuffix(d.Text("meta.source"), Either(kind == "Task", o.task, o.request).Ref())
	}
	return append(s.partner.where(isCopy), s.inMessages(isCopy)...)
}

// aborts returns the cancellation requests that the partner holds for a Task of its own.
func (s *simulation) aborts(task Doc) []Doc {
	return s.partner.where(func(d Doc) bool { return d.Text("focus.reference") == task.Ref() })
}

func (s *simulation) advancePlaced(o *placed) {
	copies, base := live(s.copies(o)), s.site.URL+"/fhir/"
	if s.way["send"] == "none" {
		copies = []Doc{{"subject": Ref(base + o.patient.Ref()), "focus": Ref(base + o.request.Ref())}}
	}
	switch {
	case o.part != nil && !o.corrected:
		o.corrected = true
		s.partner.change(o.part, "status", "corrected", "valueString", "6.9 "+o.clinic.ID)
		if len(copies) > 0 && s.chance(2) {
			o.further = s.partner.store(s.result(copies[0], "conclusion", "Addendum"))
		}
	case o.revoked && s.way["send"] == "task" && len(copies) > 0:
		for _, abort := range live(s.aborts(copies[0])) {
			s.partner.change(abort, "status", "accepted")
			s.partner.change(copies[0], "status", "cancelled")
		}
	case o.part != nil || o.revoked:
	case !o.amended && s.chance(3):
		o.amended, o.heldWhenAmended = true, len(copies) > 0
		if o.heldWhenAmended && (s.way["send"] == "request" || s.way["send"] == "operation") {
			o.noted = s.partner.change(copies[0], "note", List{Words("Haemolysed")})
		}
		o.request = o.clinic.Put(o.clinic.Read(o.request).With(richAmendment()...).With("priority", "stat")).OK()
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
	copies, send := s.copies(o), s.way.Text("send")
	require.Len(s.t, o.clinic.Search("Task?code=fulfill"), 1, "our own order has come back")
	if send != "none" && (!o.revoked || len(copies) > 0) {
		s.require("order", len(copies) > 0, o.clinic, o.task)
	}
	switch {
	case send != "message":
		s.requireOnce("order", copies, o.clinic, o.task)
		s.checkHeld(o, live(copies))
	case o.revoked && len(copies) > 0: // A message can be sent twice, and is then known by its id and its identifiers.
		s.require("cancellation", has(copies, "status", "revoked"), o.clinic, o.task)
	case o.amended && len(copies) > 0:
		s.require("amendment", has(copies, "priority", "stat"), o.clinic, o.task)
	}
	for _, message := range s.partner.messages {
		require.False(s.t, has(message.Resources(), "eventCoding.code", "new-order") && has(message.Resources(), "status", "revoked"),
			"a cancellation has gone out as a new order")
	}
	s.checkResults(o)
}

// checkHeld checks the copies on which the partner may still act.
func (s *simulation) checkHeld(o *placed, held []Doc) {
	expect := func(what string, arrived bool, notices ...string) {
		s.t.Helper()
		if len(held) > 1 {
			notices = append(notices, "partner-holds-duplicate")
		}
		s.require(what, arrived, o.clinic, o.task, append(notices, "partner-copy-differs")...)
	}
	isTask := s.way["send"] == "task"
	if o.revoked && len(held) == 0 && len(s.copies(o)) > 0 {
		expect("cancellation", true)
	}
	for _, theirs := range held {
		if o.revoked {
			aborts := s.aborts(theirs)
			s.requireOnce("cancellation", aborts, o.clinic, o.task)
			expect("cancellation", len(live(aborts)) > 0 && !has(aborts, "status", "accepted"))
			continue
		}
		ours := o.clinic.Read(Either(isTask, o.task, o.request))
		same := func(path string) bool { // The partner may keep only the first of our codings.
			return theirs.Text(path) == ours.Text(path) || (theirs.Text(path) != "" && theirs.Text(path) == append(ours.Texts(path), "")[0])
		}
		terms := same("priority") && same("code.coding.code") && same("intent") && same("quantityQuantity.value")
		expect("terms", terms && theirs.Status() != "draft", "change-not-delivered")
		if o.amended && isTask && o.heldWhenAmended { // A Task names its Request here, so the fulfiller is told to read that again.
			expect("amendment", theirs["note"] != nil, "change-not-delivered")
		}
	}
}

func (s *simulation) checkResults(o *placed) {
	t := s.t
	if o.noted != nil {
		require.Equal(t, "Haemolysed", s.partner.get(o.noted.Ref()).Text("note.text"), "we have erased the partner's note")
	}
	parts, reports := o.clinic.Search("Observation"), o.clinic.Search("DiagnosticReport")
	for _, part := range parts {
		require.Contains(t, part.Text("valueString"), o.clinic.ID, "a party has another's result")
		require.NotContains(t, o.clinic.Statuses(part), "corrected final", "a correction has been undone")
	}
	require.LessOrEqual(t, len(reports), Either(o.part == nil, 0, 1)+Either(o.further == nil, 0, 1), "a party has another's result")
	const doubled = "partner-holds-duplicate" // The partner may have worked on the copy that is not followed.
	if o.part != nil {
		arrived := has(parts, "valueString", s.partner.get(o.part.Ref()).Text("valueString"))
		s.require(Either(o.corrected, "correction", "result"), arrived, o.clinic, o.task, doubled)
	}
	if o.further != nil {
		s.require("further result", has(reports, "conclusion", "Addendum"), o.clinic, o.task, doubled)
	}
}

// offered is an order on the placer's server, and what has been done to it.
type offered struct {
	theirs, task, report                    Doc
	name                                    string
	amended, cancelled, takenAway, rejected bool
	offeredAgain, corrected, repointed      bool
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
	s.rest(func() {
		for _, result := range s.partner.all("DiagnosticReport") {
			s.savesOlderCopy(result)
		}
	})
	require.Equal(s.t, other, s.partner.get(other.Ref()), "we have written to another's order")
	require.Empty(s.t, s.tasksFor(other), "we have taken up another's order")
	for _, o := range orders {
		s.checkOffered(o, kind)
	}
	s.checkNormalising(s.Lab)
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
	case o.task == nil || o.cancelled || o.takenAway || o.repointed || o.corrected:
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
	case kind == "Task" && s.chance(6):
		another := s.partner.store(s.partner.get(now.Text("focus.reference")).With("id", nil, "code", Words("Another service")))
		o.repointed = true
		s.partner.change(now, "focus", RefTo(another))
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
	case o.repointed:
		s.require("change of Request", task.Status() == "cancelled", s.Lab, task)
	case o.cancelled:
		s.require("cancellation", task.Status() == "cancelled", s.Lab, task)
	case o.amended && o.report == nil && !o.rejected:
		ours := Either(kind == "Task", task, s.Lab.Get(task.Text("focus.reference")).OK())
		s.require("amendment", ours.Text("priority") == "stat", s.Lab, task)
	}
	if o.report == nil {
		return
	}
	if o.corrected && kind == "Task" && (s.way["report"] == "" || s.way["report"] == "sub-task") && s.sound {
		s.require("word of a correction", now["note"] != nil, s.Lab, task)
	}
	if kind == "Task" {
		s.require("completion", now.Status() == "completed" && len(now.Docs("output")) == 1, s.Lab, task)
	}
	isReport := func(d Doc) bool { return d.Text("conclusion") == o.name }
	switch patient := append(now.Docs("subject"), now.Docs("for")...)[0].Text("reference"); s.way["report"] {
	case "result", "message":
		copies := append(s.partner.where(isReport), s.inMessages(isReport)...)
		s.requireOnce("result", s.partner.where(isReport), s.Lab, task)
		require.Equal(t, len(copies) > 0, has(copies, "subject.reference", s.partner.URL+"/"+patient), "the result is another patient's")
		s.require(Either(o.corrected, "correction", "result"), has(copies, "status", Either(o.corrected, "corrected", "final")), s.Lab, task,
			"partner-copy-differs")
	case "sub-task":
		parts := s.partner.where(func(d Doc) bool { return strings.HasSuffix(d.Text("partOf.reference"), task.Ref()) })
		s.requireOnce("sub-Task", parts, s.Lab, task)
		s.require("sub-Task", has(parts, "status", "completed"), s.Lab, task)
	}
}
