package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnAcceptanceThatRacesItsDeadlineHasOneOutcome(t *testing.T) {
	s := newScene(t)
	second := s.Party("second-lab")
	Together(12, func(i int) error {
		request, tasks := s.Offer(s.Request("category", Categories("impatient")), "ranked", s.Lab, second)
		placed, err := time.Parse(time.RFC3339, tasks[0].Text("authoredOn"))
		require.NoError(t, err)
		<-time.After(time.Until(placed.Add(time.Duration(880+20*i) * time.Millisecond))) // Spread around the deadline; either side may win.
		answer := s.Lab.Op(tasks[0], "accept")
		offered := second.Search("Task?focus=" + request.Ref())
		if answer.Code == http.StatusOK {
			require.Equal(t, "requested accepted", s.Clinic.Statuses(tasks[0]))
			require.Empty(t, offered)
			require.Equal(t, "start", s.Clinic.Clock(tasks[0])["stage"])
		} else {
			answer.Refused(http.StatusConflict, "cancelled")
			require.Equal(t, "requested cancelled", s.Clinic.Statuses(tasks[0]))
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
	s := SceneAt(t, first)
	_, task := s.Ordered()
	due, err := time.Parse(time.RFC3339, s.Clinic.Clock(task)["due"])
	require.NoError(t, err)
	first.kill()
	Until(t, "the deadline has passed", func() bool { return time.Now().After(due) })

	second := private(t, data, "--config", config)
	clinic, lab := s.Clinic.At(second), s.Lab.At(second)
	Await(t, clinic, EscalationOf(task))
	lab.Do(task, "accept")
	Until(t, "the next stage has reminded", func() bool { return len(lab.Notices(task)) > 1 })
	require.Equal(t, "accept,start", lab.Get("Communication?_sort=_lastUpdated").OK().Text("entry.resource.reasonCode.coding.code"))
	require.Len(t, clinic.Search("Task?code=escalate"), 1)
}

func TestTheDeadlineOfATerminatedWorkflowStillFires(t *testing.T) {
	s := newScene(t)
	end := time.Now().Add(3 * time.Second).UTC().Format(time.RFC3339)
	request := s.Clinic.Create(s.Request())
	task := s.Clinic.Create(TaskFor(request, "fulfill", s.Lab).With("restriction", Doc{"period": Doc{"end": end}}))
	Until(t, "the timer is set", func() bool { return strings.Contains(historyOf(s, request).Text("events.eventType"), "TIMER_STARTED") })
	require.NoError(t, dialTemporal(t).TerminateWorkflow(t.Context(), workflowID(t, shared.DatabaseURL, task), "", "by mistake"))
	Await(t, s.Clinic, EscalationOf(task))
}

func TestANewPolicyLeavesRunningClocksUntilTheOperatorAppliesIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	before := site.replica("both")
	s := SceneAt(t, before)
	_, waiting := s.Ordered()
	_, moving := s.Ordered()
	before.interrupt()

	s.Server = site.replica("both", "--config", writeFile(t,
		`policies: [{name: strict, deadlines: {accept: [{after: 0s, do: escalate}], start: [{after: 1d, do: remind}]}}]`))
	clinic, lab := s.Clinic.At(s.Server), s.Lab.At(s.Server)
	lab.Do(waiting, "receive")
	require.Equal(t, "default", clinic.Clock(waiting)["policy"])
	require.Equal(t, "strict", clinic.Clock(lab.Do(moving, "accept"))["policy"])

	clinic.Post("/admin/policy/apply", nil).Refused(http.StatusForbidden)
	require.Equal(t, "2", s.Operator().Post("/admin/policy/apply", nil).Is(http.StatusAccepted).Text("orders"))
	Await(t, clinic, EscalationOf(waiting))
	output, err := command("config", "apply", "--database-url", site.url).CombinedOutput()
	require.NoError(t, err)
	require.Contains(t, string(output), "2 open orders")
	lab.Do(waiting, "accept")
	require.Len(t, clinic.Search("Task?code=escalate"), 1)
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
	s := SceneAt(t, site.replica("both"))
	const orders = 200
	order := Entry("POST", "$fulfill", s.Request("performer", List{Ref(s.Lab.Org())}))
	request := s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{order}, orders)...)).OK().Resources()[0].Resources()[0]
	db := Connect(t, site.url)
	count := func(sql string) (n int) {
		require.NoError(t, db.QueryRow(t.Context(), sql).Scan(&n))
		return n
	}
	Until(t, "every workflow has seen its order", func() bool { return count(`SELECT count(*) FROM orders WHERE owed`) == 0 })
	Until(t, "the timer is set", func() bool { return strings.Contains(historyOf(s, request).Text("events.eventType"), "TIMER_STARTED") })
	events := len(historyOf(s, request).All("events"))

	// PostgreSQL publishes its counts late, so a quiet stretch is waited for. Polling would never give one.
	const looks, rows = `SELECT idx_scan + seq_scan FROM pg_stat_user_tables WHERE relname = 'orders'`,
		`SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_user_tables WHERE relname IN ('orders', 'waits', 'resources')`
	lastLooks, lastRows := count(looks), count(rows)
	Until(t, "the relay looks five times without reading a row", func() bool {
		if read := count(rows); read != lastRows {
			lastLooks, lastRows = count(looks), read
		}
		return count(looks) >= lastLooks+5
	})
	require.Len(t, historyOf(s, request).All("events"), events)
}

func TestEachStageRemindsWhoeverIsWaitedForAndEscalates(t *testing.T) {
	s := newScene(t)
	rival := s.Party("rival")
	// late checks that a Task is overdue in a stage, and returns its escalation.
	late := func(task Doc, stage string, waitedFor *Party) Doc {
		t.Helper()
		var escalation Doc
		Until(t, "the escalation of "+stage, func() bool {
			escalation = append(s.Clinic.Search(EscalationOf(task)+"&_count=1"), nil)[0]
			reminders := waitedFor.Get("Communication?category=reminder&about=" + task.Ref() + "&recipient=" + waitedFor.Org()).OK()
			return slices.Contains(reminders.Texts("entry.resource.reasonCode.coding.code"), stage) && escalation != nil && s.Clinic.Clock(task)["escalate"] == ""
		})
		require.Equal(t, "urn:orderloop:task-code "+s.Clinic.Org(), escalation.Text("code.coding.system")+" "+escalation.Text("owner.reference"))
		require.Contains(t, Refs(s.Clinic.Search("Task?overdue=true&stage="+stage+"&waiting-for="+waitedFor.ID)), task.Ref())
		return escalation
	}
	request := s.Clinic.Create(s.Request("category", Categories("hurried")))
	draft := s.Clinic.Create(TaskFor(request, "fulfill", nil).With("status", "draft"))
	first := late(draft, "submit", s.Clinic)
	s.Clinic.Do(draft, "submit")
	s.State(first, "status", "completed", "statusReason.text", "the wait is over")
	late(draft, "assign", s.Clinic)
	s.Clinic.Do(draft, "cancel")
	late(draft, "assign", s.Clinic)

	tasks := s.Clinic.Post("$fulfill", Params("request", RefTo(request), "mode", "bid", "performer", Ref(s.Lab.Org()), "performer", Ref(rival.Org()))).
		Is(http.StatusCreated).Resources()[1:]
	task := tasks[0]
	s.Lab.CannotRead(late(task, "accept", s.Lab))
	Await(t, rival, "Communication?category=reminder")
	s.Lab.Do(task, "accept")
	late(task, "select", s.Clinic)
	require.Empty(t, s.Lab.Search("Task?stage=select"), "how the bidding stands is the placer's business")
	s.Clinic.Do(task, "select")
	late(task, "start", s.Lab)
	s.Lab.Do(task, "start", "hold")
	late(task, "complete", s.Lab)

	s.Lab.Do(task, "request-information")
	late(task, "information", s.Clinic)
	require.Empty(t, s.Lab.Search("Task?waiting-for="+s.Lab.ID), "the fulfiller's clock is paused")
	s.Clinic.Do(task, "provide-information")
	s.Clinic.Do(request, "suspend")
	late(task, "suspended", s.Clinic)
	s.Clinic.Do(request, "resume")
	ask := s.Clinic.Op(task, "request-cancel").Is(http.StatusCreated)
	late(ask, "cancel-answer", s.Lab)
	s.Lab.Do(ask, "reject")
	s.Lab.Do(task, "resume", "complete")
	late(task, "close", s.Clinic)

	s.Clinic.Do(request, "complete")
	require.Empty(t, s.Clinic.Search("Task?code=escalate&status=requested"))
	require.Empty(t, s.Clinic.Search("Task?deadline:missing=false"))
	history := finishedHistory(t, s, request)
	require.Regexp(t, `"ActivityType":"Remind"`, readable(history))
	require.Regexp(t, `"ActivityType":"Escalate"`, readable(history))
	require.NotContains(t, readable(history), Secret)
	keepForReplay(t, "every-stage", history)
}

func TestSilenceMovesTheOrderOnAndThenEscalates(t *testing.T) {
	s := newScene(t)
	second := s.Party("second-lab")
	request, tasks := s.Offer(s.Request("category", Categories("impatient")), "ranked", s.Lab, second)
	last := Await(t, second, "Task")
	s.State(tasks[0], "status", "cancelled", "statusReason.text", "a deadline passed")
	require.Equal(t, s.Clinic.Org(), s.Clinic.Only("Provenance?activity=reassign&target="+tasks[0].Ref()).Text("agent.onBehalfOf.reference"))
	Await(t, s.Clinic, EscalationOf(last))
	s.Expect(last, "requested")

	second.Do(last, "accept", "start")
	Await(t, s.Clinic, EscalationOf(last))
	s.Expect(last, "in-progress")
	keepForReplay(t, "reassigned", historyOf(s, request))
}
