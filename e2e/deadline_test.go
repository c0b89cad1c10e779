package e2e

import (
	"encoding/csv"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The shared server gives deadlines of seconds to orders with these categories. Others get the built-in ones.
const sharedConfig = `
timezone: Pacific/Auckland
policies:
  - name: hurried
    match: {category: hurried}
    deadlines:
      submit: &now [{after: 0s, do: remind}, {after: 0s, do: escalate}]
      assign: *now
      accept: *now
      select: *now
      start: *now
      complete: *now
      information: *now
      suspended: *now
      cancel-answer: *now
      close: *now
  - name: impatient
    match: {category: impatient}
    deadlines:
      accept: [{after: 1s, do: reassign}]
      complete: [{after: 0s, do: reassign}]
  - name: nagging
    match: {category: nagging}
    deadlines:
      accept: [{after: 0s, do: escalate, repeat: 1s}]
  - name: overseen
    match: {category: overseen}
    deadlines:
      accept: [{after: 0s, do: escalate, to: referral-office}]
      start: [{after: 0s, do: escalate, to: operator}]
      complete: [{after: 0s, do: escalate, to: never-registered}]
exchange:
  timeout: 3s
  events:
    new-order: [https://fhir.nhs.uk/CodeSystem/message-event|prescription-order, O21]
    order-update: [prescription-order-update, dispense-notification]
broker:
  - name: brokered
    match: {category: brokered}
`

func categories(codes ...string) list {
	var all list
	for _, code := range codes {
		all = append(all, coded("urn:test:policy", code))
	}
	return all
}

// await waits for a search to find something, and returns the one thing that it finds.
func await(t *testing.T, p *party, query string) doc {
	t.Helper()
	until(t, query, func() bool { return len(p.search(query)) > 0 })
	return p.only(query)
}

func escalationOf(task doc) string { return "Task?code=escalate&status=requested&focus=" + task.ref() }

// clock returns the parts of the one clock that is running on a Task.
func (p *party) clock(task doc) map[string]string {
	p.t.Helper()
	for _, clock := range p.get(task.ref() + "/$deadlines").ok().docs("parameter") {
		parts := map[string]string{}
		for _, part := range clock.docs("part") {
			parts[part.text("name")] = part.text("valueInstant") + part.text("valueCode") + part.text("valueString") + part.text("valueBoolean")
		}
		if parts["paused"] == "false" {
			return parts
		}
	}
	return nil
}

func TestEachStageRemindsWhoeverIsWaitedForAndEscalates(t *testing.T) {
	s := newScene(t)
	rival := s.party("rival")
	// late checks that a Task is overdue in a stage, and returns its escalation.
	late := func(task doc, stage string, waitedFor *party) doc {
		t.Helper()
		var escalation doc
		until(t, "the escalation of "+stage, func() bool {
			escalation = append(s.clinic.search(escalationOf(task)+"&_count=1"), nil)[0]
			reminders := waitedFor.get("Communication?category=reminder&about=" + task.ref() + "&recipient=" + waitedFor.org()).ok()
			return slices.Contains(reminders.texts("entry.resource.reasonCode.coding.code"), stage) && escalation != nil && s.clinic.clock(task)["escalate"] == ""
		})
		require.Equal(t, "urn:orderloop:task-code "+s.clinic.org(), escalation.text("code.coding.system")+" "+escalation.text("owner.reference"))
		require.Contains(t, refs(s.clinic.search("Task?overdue=true&stage="+stage+"&waiting-for="+waitedFor.id)), task.ref())
		return escalation
	}
	request := s.clinic.create(s.request("category", categories("hurried")))
	draft := s.clinic.create(taskFor(request, "fulfill", nil).with("status", "draft"))
	first := late(draft, "submit", s.clinic)
	s.clinic.do(draft, "submit")
	s.state(first, "status", "completed", "statusReason.text", "the wait is over")
	late(draft, "assign", s.clinic)
	s.clinic.do(draft, "cancel")
	late(draft, "assign", s.clinic)

	tasks := s.clinic.post("$fulfill", params("request", refTo(request), "mode", "bid", "performer", ref(s.lab.org()), "performer", ref(rival.org()))).
		is(http.StatusCreated).resources()[1:]
	task := tasks[0]
	s.lab.cannotRead(late(task, "accept", s.lab))
	await(t, rival, "Communication?category=reminder")
	s.lab.do(task, "accept")
	late(task, "select", s.clinic)
	require.Empty(t, s.lab.search("Task?stage=select"), "how the bidding stands is the placer's business")
	s.clinic.do(task, "select")
	late(task, "start", s.lab)
	s.lab.do(task, "start", "hold")
	late(task, "complete", s.lab)

	s.lab.do(task, "request-information")
	late(task, "information", s.clinic)
	require.Empty(t, s.lab.search("Task?waiting-for="+s.lab.id), "the fulfiller's clock is paused")
	s.clinic.do(task, "provide-information")
	s.clinic.do(request, "suspend")
	late(task, "suspended", s.clinic)
	s.clinic.do(request, "resume")
	ask := s.clinic.op(task, "request-cancel").is(http.StatusCreated)
	late(ask, "cancel-answer", s.lab)
	s.lab.do(ask, "reject")
	s.lab.do(task, "resume", "complete")
	late(task, "close", s.clinic)

	s.clinic.do(request, "complete")
	require.Empty(t, s.clinic.search("Task?code=escalate&status=requested"))
	require.Empty(t, s.clinic.search("Task?deadline:missing=false"))
	history := finishedHistory(t, s, request)
	require.Regexp(t, `"ActivityType":"Remind"`, readable(history))
	require.Regexp(t, `"ActivityType":"Escalate"`, readable(history))
	require.NotContains(t, readable(history), secret)
	keepForReplay(t, "every-stage", history)
}

func TestEveryRouteStartsTheSameClock(t *testing.T) {
	s := newScene(t)
	asked := list{ref(s.lab.org())}
	s.place(s.request())
	s.clinic.create(taskFor(s.clinic.create(s.request()), "fulfill", s.lab))
	s.clinic.create(s.request("performer", asked, "meta", doc{"tag": list{doc{"system": "http://terminology.hl7.org/CodeSystem/common-tags", "code": "actionable"}}}))
	s.clinic.post("", bundle("batch", entry("POST", "$fulfill", s.request("performer", asked)))).ok()
	s.clinic.create(taskFor(doc{}, "fulfill", s.lab).with("focus", ref("https://ehr.invalid/ServiceRequest/1")))
	s.clinic.create(taskFor(doc{}, "fulfill", s.lab).with("focus", nil))
	s.operator().create(taskFor(s.clinic.create(s.request()), "fulfill", s.lab))
	group := s.clinic.create(taskFor(doc{}, "fulfill", s.lab).with("focus", nil))
	s.clinic.create(taskFor(s.clinic.create(s.request()), "fulfill", s.lab).with("partOf", list{refTo(group)}))

	timed := s.lab.search("Task?stage=accept&overdue=false")
	require.Len(t, timed, 8)
	require.Equal(t, group.ref(), s.lab.only("Task?deadline:missing=true").ref())
	for _, task := range timed {
		require.Equal(t, "default", s.lab.clock(task)["policy"])
	}
}

func TestOverdueAndDueSoonAreASearch(t *testing.T) {
	s := newScene(t)
	_, routine := s.ordered()
	_, stat := s.place(s.request("priority", "stat"))
	_, urgent := s.place(s.request("priority", "urgent"))
	_, nextYear := s.place(s.request("category", categories("hurried"), "occurrenceDateTime", time.Now().AddDate(1, 0, 0).Format(time.DateOnly)))
	past := s.clinic.create(taskFor(s.clinic.create(s.request()), "fulfill", s.lab).with("restriction", doc{"period": doc{"end": "2020-01-01"}}))
	await(t, s.clinic, escalationOf(past))

	require.Equal(t, refs([]doc{past, stat, urgent, routine, nextYear}), refs(s.lab.pages("Task?_sort=deadline&_count=2")))
	require.Equal(t, past.ref(), s.lab.only("Task?overdue=true").ref())
	require.Equal(t, stat.ref(), s.lab.only("Task?overdue=false&deadline=lt"+time.Now().Add(3*time.Hour).UTC().Format(time.RFC3339)).ref())
	require.Empty(t, s.clinic.search("Communication?about="+nextYear.ref()))
	s.lab.get("Task?stage=waiting").refused(http.StatusBadRequest, "cancel-answer")

	s.clinic.op(routine, "amend", "priority", "stat").ok()
	require.Equal(t, "default-stat", s.lab.clock(routine)["policy"])
}

func TestSilenceMovesTheOrderOnAndThenEscalates(t *testing.T) {
	s := newScene(t)
	second := s.party("second-lab")
	request, tasks := s.offer(s.request("category", categories("impatient")), "ranked", s.lab, second)
	last := await(t, second, "Task")
	s.state(tasks[0], "status", "cancelled", "statusReason.text", "a deadline passed")
	require.Equal(t, s.clinic.org(), s.clinic.only("Provenance?activity=reassign&target="+tasks[0].ref()).text("agent.onBehalfOf.reference"))
	await(t, s.clinic, escalationOf(last))
	s.expect(last, "requested")

	second.do(last, "accept", "start")
	await(t, s.clinic, escalationOf(last))
	s.expect(last, "in-progress")
	keepForReplay(t, "reassigned", s.history(request))
}

func TestAnAcceptanceThatRacesItsDeadlineHasOneOutcome(t *testing.T) {
	s := newScene(t)
	second := s.party("second-lab")
	together(12, func(i int) error {
		request, tasks := s.offer(s.request("category", categories("impatient")), "ranked", s.lab, second)
		placed, err := time.Parse(time.RFC3339, tasks[0].text("authoredOn"))
		require.NoError(t, err)
		<-time.After(time.Until(placed.Add(time.Duration(880+20*i) * time.Millisecond))) // Spread around the deadline; either side may win.
		answer := s.lab.op(tasks[0], "accept")
		offered := second.search("Task?focus=" + request.ref())
		if answer.code == http.StatusOK {
			require.Equal(t, "requested accepted", s.clinic.statuses(tasks[0]))
			require.Empty(t, offered)
			require.Equal(t, "start", s.clinic.clock(tasks[0])["stage"])
		} else {
			answer.refused(http.StatusConflict, "cancelled")
			require.Equal(t, "requested cancelled", s.clinic.statuses(tasks[0]))
			require.Len(t, offered, 1)
		}
		return nil
	})
}

func TestADeadlineThatPassedWhileEverythingWasDownFiresOnce(t *testing.T) {
	t.Parallel()
	data, config := t.TempDir(), writeFile(t, `
policies: [{name: all, deadlines: {accept: [{after: 4s, do: remind}, {after: 5s, do: escalate}], start: [{after: 0s, do: remind}]}}]`)
	first := private(t, data, "--config", config)
	s := sceneAt(t, first)
	_, task := s.ordered()
	due, err := time.Parse(time.RFC3339, s.clinic.clock(task)["due"])
	require.NoError(t, err)
	first.kill()
	until(t, "the deadline has passed", func() bool { return time.Now().After(due) })

	second := private(t, data, "--config", config)
	clinic, lab := s.clinic.at(second), s.lab.at(second)
	await(t, clinic, escalationOf(task))
	lab.do(task, "accept")
	until(t, "the next stage has reminded", func() bool { return len(lab.notices(task)) > 1 })
	require.Equal(t, "accept,start", lab.get("Communication?_sort=_lastUpdated").ok().text("entry.resource.reasonCode.coding.code"))
	require.Len(t, clinic.search("Task?code=escalate"), 1)
}

func TestTheDeadlineOfATerminatedWorkflowStillFires(t *testing.T) {
	s := newScene(t)
	end := time.Now().Add(3 * time.Second).UTC().Format(time.RFC3339)
	request := s.clinic.create(s.request())
	task := s.clinic.create(taskFor(request, "fulfill", s.lab).with("restriction", doc{"period": doc{"end": end}}))
	until(t, "the timer is set", func() bool { return strings.Contains(s.history(request).text("events.eventType"), "TIMER_STARTED") })
	require.NoError(t, dialTemporal(t).TerminateWorkflow(t.Context(), workflowID(t, shared.DatabaseURL, task), "", "by mistake"))
	await(t, s.clinic, escalationOf(task))
}

func TestExtendingAndAcknowledgingNeedAReasonAndGoOnRecord(t *testing.T) {
	s := newScene(t)
	_, task := s.place(s.request("category", categories("nagging")))
	first := await(t, s.clinic, escalationOf(task))
	s.clinic.op(first, "acknowledge").refused(http.StatusUnprocessableEntity, "reason")
	require.Equal(t, "completed", s.operator().op(first, "acknowledge", "reason", "Rang the lab").ok().status())
	require.Equal(t, "Rang the lab", s.clinic.only("Provenance?activity=acknowledge").text("reason.text"))
	second := await(t, s.clinic, escalationOf(task))
	require.NotEqual(t, first.ref(), second.ref(), "the last step repeats")

	s.lab.op(task, "extend", "by", "2d", "reason", "Busy").refused(http.StatusForbidden)
	s.clinic.op(task, "extend", "by", "2d").refused(http.StatusUnprocessableEntity, "reason")
	s.clinic.op(task, "extend", "reason", "Agreed").refused(http.StatusUnprocessableEntity, "until")
	s.clinic.op(task, "extend", "until", "2020-01-01", "reason", "Agreed").refused(http.StatusUnprocessableEntity, "in the future")
	s.clinic.post("Task", second.with("id", nil)).refused(http.StatusForbidden, "Only the server")
	day := time.Now().AddDate(0, 1, 0).Format(time.DateOnly)
	require.Equal(t, task, s.clinic.op(task, "extend", "until", day+"T12:00:00Z", "reason", "Agreed by telephone").ok())

	require.Equal(t, day+"T12:00:00.000Z", s.lab.clock(task)["due"])
	s.state(second, "status", "completed", "statusReason.text", "the deadline was extended")
	require.Contains(t, s.lab.only("Provenance?activity=extend").text("reason.text"), "Agreed by telephone")
	require.Empty(t, s.clinic.search("Task?overdue=true"))
	s.operator().op(task, "extend", "by", "1h", "reason", "A little more").ok()
	require.Equal(t, day+"T13:00:00.000Z", s.lab.clock(task)["escalate"])
}

func TestAnEscalationGoesToTheNamedParty(t *testing.T) {
	s := newScene(t)
	office := s.party("office", "id", "referral-office")
	office.id = "referral-office"
	request, task := s.place(s.request("category", categories("overseen")))
	escalation := await(t, office, escalationOf(task))
	office.read(task)
	office.read(request)
	office.cannotRead(s.patient)
	office.op(task, "cancel").refused(http.StatusForbidden)
	office.put(escalation.with("status", "completed")).ok()
	office.cannotRead(task, request)

	s.lab.do(task, "accept")
	require.Equal(t, "Orderloop operator", await(t, s.operator(), escalationOf(task)).text("owner.display"))
	s.lab.do(task, "start")
	require.Equal(t, s.clinic.org(), await(t, s.clinic, escalationOf(task)).text("owner.reference"), "a slip in the policy leaves nobody untold")
}

func TestANewPolicyLeavesRunningClocksUntilTheOperatorAppliesIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	before := site.replica("both")
	s := sceneAt(t, before)
	_, waiting := s.ordered()
	_, moving := s.ordered()
	before.interrupt()

	s.server = site.replica("both", "--config", writeFile(t,
		`policies: [{name: strict, deadlines: {accept: [{after: 0s, do: escalate}], start: [{after: 1d, do: remind}]}}]`))
	clinic, lab := s.clinic.at(s.server), s.lab.at(s.server)
	lab.do(waiting, "receive")
	require.Equal(t, "default", clinic.clock(waiting)["policy"])
	require.Equal(t, "strict", clinic.clock(lab.do(moving, "accept"))["policy"])

	clinic.post("/admin/policy/apply", nil).refused(http.StatusForbidden)
	require.Equal(t, "2", s.operator().post("/admin/policy/apply", nil).is(http.StatusAccepted).text("orders"))
	await(t, clinic, escalationOf(waiting))
	output, err := command("config", "apply", "--database-url", site.url).CombinedOutput()
	require.NoError(t, err)
	require.Contains(t, string(output), "2 open orders")
	lab.do(waiting, "accept")
	require.Len(t, clinic.search("Task?code=escalate"), 1)
}

func TestConfigCheckExplainsASampleOrder(t *testing.T) {
	t.Parallel()
	config := writeFile(t, `
timezone: Europe/London
holidays: GB
policies: [{name: labs, match: {fulfiller: demo-lab, code: 57698-3}, deadlines: {accept: [{after: 1bd, do: escalate}]}}]`)
	output, err := command("config", "check", "--config", config, "--request", "../examples/lipid-panel.json", "--at", "2027-03-25T16:00").CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Regexp(t, `accept +labs +1bd +Tue 30 Mar 2027 16:00:00 BST +escalate\n`, string(output))
	require.Regexp(t, `complete +default +90d +Wed 23 Jun 2027 16:00:00 BST +escalate, then every 30d\n`, string(output))
	require.Contains(t, fails(t, "config", "check", writeFile(t, "\npolices: []")), "line 2: unknown key polices")
}

func TestWaitingOrdersAreNotPolled(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("both"))
	const orders = 200
	order := entry("POST", "$fulfill", s.request("performer", list{ref(s.lab.org())}))
	request := s.clinic.post("", bundle("transaction", slices.Repeat(list{order}, orders)...)).ok().resources()[0].resources()[0]
	db := connect(t, site.url)
	count := func(sql string) (n int) {
		require.NoError(t, db.QueryRow(t.Context(), sql).Scan(&n))
		return n
	}
	until(t, "every workflow has seen its order", func() bool { return count(`SELECT count(*) FROM orders WHERE owed`) == 0 })
	until(t, "the timer is set", func() bool { return strings.Contains(s.history(request).text("events.eventType"), "TIMER_STARTED") })
	events := len(s.history(request).all("events"))

	// PostgreSQL publishes its counts late, so a quiet stretch is waited for. Polling would never give one.
	const looks, rows = `SELECT idx_scan + seq_scan FROM pg_stat_user_tables WHERE relname = 'orders'`,
		`SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_user_tables WHERE relname IN ('orders', 'waits', 'resources')`
	lastLooks, lastRows := count(looks), count(rows)
	until(t, "the relay looks five times without reading a row", func() bool {
		if read := count(rows); read != lastRows {
			lastLooks, lastRows = count(looks), read
		}
		return count(looks) >= lastLooks+5
	})
	require.Len(t, s.history(request).all("events"), events)
}

func TestTheBrokerOffersInTurnAndEscalatesWhenNobodyIsLeft(t *testing.T) {
	s := newScene(t)
	busy, idle, general := s.lab, s.party("idle"), s.party("general")
	service, field := s.list(busy, idle, s.clinic), coded("urn:test", unique("field"))
	s.operator().create(doc{"resourceType": "HealthcareService", "providedBy": ref(general.org()), "category": list{field}})
	s.ordered()
	unassigned := s.request("code", service, "category", append(categories("brokered"), field))
	for _, passedBy := range []doc{
		unassigned.with("category", nil), unassigned.with("intent", "proposal"), unassigned.with("doNotPerform", true), unassigned.with("performer", list{ref(idle.org())}),
	} {
		require.Empty(t, s.clinic.search("Task?focus="+s.clinic.create(passedBy).ref()))
	}

	request := s.clinic.do(s.clinic.create(unassigned.with("status", "draft")), "activate")
	offer := "Task?status=requested&focus=" + request.ref()
	first := idle.only(offer)
	idle.read(s.patient)
	require.Equal(t, "Orderloop server", s.clinic.only("Provenance?target="+first.ref()).text("agent.who.display"))
	own := idle.create(unassigned.with("basedOn", list{refTo(request)}))
	require.Empty(t, idle.search("Task?focus="+own.ref()), "a fulfiller's record of its own work is not brokered")
	idle.do(first, "reject")
	busy.do(busy.only(offer), "accept", "fail")
	last := general.do(general.only(offer), "reject")
	escalation := await(t, s.clinic, escalationOf(last))
	require.Contains(t, escalation.text("description"), "nobody left")

	again := s.clinic.post("$fulfill", params("request", refTo(request), "mode", "broker")).is(http.StatusCreated).resources()[1]
	require.Empty(t, again.all("owner"), "nobody that refused is asked twice")
	await(t, s.clinic, escalationOf(again))
	newcomer := s.party("newcomer")
	s.operator().create(doc{"resourceType": "HealthcareService", "providedBy": ref(newcomer.org()), "type": list{service}})
	s.clinic.do(again, "reassign")
	newcomer.do(newcomer.only(offer), "accept")
	require.Empty(t, s.clinic.search("Task?code=escalate&status=requested"))
}

func TestTheBrokerMovesOnAfterSilence(t *testing.T) {
	s := newScene(t)
	labs := s.labs(2)
	s.clinic.create(s.request("code", s.list(labs...), "category", categories("brokered", "impatient")))
	await(t, s.clinic, "Task?code=escalate")
	require.ElementsMatch(t, []string{"cancelled", "requested"}, []string{labs[0].only("Task").status(), labs[1].only("Task").status()})
}

func TestReports(t *testing.T) {
	s := newScene(t)
	picky := s.party("picky")
	for _, reason := range []string{"Full", "Full", "=HYPERLINK(\"x\")"} {
		request, tasks := s.offer(s.request(), "ranked", picky, s.lab)
		picky.op(tasks[0], "reject", "reason", reason).ok()
		if s.lab.do(s.lab.only("Task?focus="+request.ref()), "accept", "start", "complete"); reason == "Full" {
			s.clinic.do(request, "complete")
		}
	}
	revoked, _ := s.ordered()
	s.clinic.do(revoked, "revoke")
	s.place(s.request("category", categories("hurried")))
	// The waits took milliseconds, so the laboratory's are given known lengths.
	_, err := connect(t, shared.DatabaseURL).Exec(t.Context(), `UPDATE waits w SET took = n.n * interval '10 seconds'
		FROM (SELECT order_id, entry, row_number() OVER () n FROM waits WHERE fulfiller = $1 AND stage = 'complete') n
		WHERE (w.order_id, w.entry) = (n.order_id, n.entry)`, s.lab.id)
	require.NoError(t, err)

	figures := func(row doc) string {
		var all []string
		for _, path := range strings.Fields(`placed open closed withdrawn closure_rate overdue stages.accept.count
			stages.complete.median_seconds stages.complete.p90_seconds rejections.count`) {
			all = append(all, row.text(path))
		}
		return strings.Join(all, " ")
	}
	require.Equal(t, "5 2 2 1 0.5 1 6 20 28 2,1", figures(s.clinic.get("/reports/orders").ok().docs("rows")[0]))
	rows := s.operator().get("/reports/orders?by=fulfiller,year&placer=" + s.clinic.id).ok().docs("rows")
	require.Len(t, rows, 2)
	require.Equal(t, "5 2 2 1 0.5 1 3 20 28 ", figures(rows[0]))
	require.Equal(t, "0 0 0 0  0 3   2,1", figures(rows[1]))
	require.Regexp(t, `^\d{4}-01-01$`, rows[0].text("period"))
	require.Equal(t, picky.id, picky.get("/reports/orders?by=fulfiller").ok().text("rows.fulfiller"), "a fulfiller sees only its own part")
	require.Empty(t, s.party("stranger").get("/reports/orders?placer="+s.clinic.id).ok().all("rows"))
	require.Empty(t, s.clinic.get("/reports/orders?to=2020").ok().all("rows"))
	s.clinic.get("/reports/orders?by=colour").refused(http.StatusBadRequest, "quarter")

	table := func(path string) [][]string {
		lines, err := csv.NewReader(strings.NewReader(string(s.clinic.with("Accept", "text/csv").get(path).body))).ReadAll()
		require.NoError(t, err)
		return lines
	}
	require.Equal(t, []string{"", s.clinic.id, "", "5", "2", "2", "1", "0.5000", "1", "3"}, table("/reports/orders?by=placer")[1][:10])
	require.Equal(t, [][]string{{"", "", "", "Full", "2"}, {"", "", "", `'=HYPERLINK("x")`, "1"}}, table("/reports/rejections")[1:])
}
