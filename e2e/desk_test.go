package e2e

import (
	"encoding/csv"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/workflowservice/v1"
)

// These tests of the console and the terminal need no browser.

var (
	tags      = regexp.MustCompile(`(\s|<[^>]*>)+`)
	orderLink = regexp.MustCompile(`id="order-([^"]+)"`)
	nextLink  = regexp.MustCompile(`rel="next" href="([^"]+)"`)
)

// page returns the words of a console page.
func (p *party) page(path string, status int) string {
	p.t.Helper()
	answer := p.get(path)
	require.Equal(p.t, status, answer.code, "%s: %s", path, answer.body)
	return html.UnescapeString(tags.ReplaceAllString(string(answer.body), " "))
}

// worklist returns the paths of the orders on all pages of a worklist.
func (p *party) worklist(query string) (orders []string) {
	p.t.Helper()
	for path := "/console?" + query; path != ""; {
		answer := p.get(path)
		require.Equal(p.t, http.StatusOK, answer.code, "%s", answer.body)
		for _, match := range orderLink.FindAllStringSubmatch(string(answer.body), -1) {
			orders = append(orders, "/console/orders/"+match[1])
		}
		if path = ""; nextLink.Match(answer.body) {
			path = html.UnescapeString(string(nextLink.FindSubmatch(answer.body)[1]))
		}
	}
	return orders
}

func (p *party) form(path string, values url.Values, headers ...string) *response {
	p.t.Helper()
	return p.with(append(headers, "Content-Type", "application/x-www-form-urlencoded")...).post(path, []byte(values.Encode()))
}

// session signs in, and returns a client that has only the cookie.
func (p *party) session() *party {
	p.t.Helper()
	anonymous := &party{t: p.t, id: p.id, url: p.url}
	answer := anonymous.form("/console/sign-in", url.Values{"token": {p.token}, "next": {"//elsewhere.invalid"}})
	require.Equal(p.t, "/console", answer.header.Get("Location"))
	require.Contains(p.t, answer.header.Get("Set-Cookie"), "HttpOnly; SameSite=Lax")
	cookie, _, _ := strings.Cut(answer.header.Get("Set-Cookie"), ";")
	return anonymous.with("Cookie", cookie)
}

func TestTheWorklistPutsWhatNeedsAttentionFirstAndIsFiltered(t *testing.T) {
	s := newScene(t)
	_, quiet := s.place(s.request("priority", "urgent", "identifier", list{identifier("A,1|x")}))
	_, result := s.ordered("accept", "start", "complete")
	_, question := s.ordered("request-information")
	_, declined := s.ordered("reject")
	revoked, closed := s.ordered()
	s.clinic.do(revoked, "revoke")
	_, late := s.place(s.request("category", categories("hurried")))
	await(t, s.clinic, escalationOf(late))
	pages := func(tasks ...doc) (paths []string) {
		for _, task := range tasks {
			paths = append(paths, orderPage(t, task))
		}
		return paths
	}

	require.Equal(t, pages(late, declined, result, question, quiet), s.clinic.worklist(""))
	require.Equal(t, pages(late, question, quiet), s.lab.worklist(""), "the rest is no longer the fulfiller's business")
	for query, want := range map[string][]string{
		"flag=overdue": pages(late), "flag=escalated": pages(late), "flag=unrouted": pages(declined), "flag=result": pages(result),
		"flag=information": pages(question), "show=closed": pages(closed), "priority=urgent": pages(quiet), "status=cancelled": pages(closed),
		"identifier=" + url.QueryEscape("A,1|x"): pages(quiet), "identifier=" + revoked.ref(): pages(closed), "side=incoming": nil,
		"patient=nobody": nil, "patient=zzyzx,+synth&status=rejected": pages(declined), "show=attention&party=" + s.lab.id: pages(late, declined, result, question),
	} {
		require.Equal(t, want, s.clinic.worklist(query), query)
	}
	require.Contains(t, s.clinic.page("/console?status=finished", http.StatusBadRequest), "it must be one of")

	stranger := s.party("stranger")
	require.Empty(t, stranger.worklist("show=all&identifier="+strings.TrimPrefix(pages(late)[0], "/console/orders/")))
	require.Contains(t, stranger.page(pages(late)[0], http.StatusNotFound), "no such order")
}

func TestTheWorklistPagesAndExportsWithoutFormulas(t *testing.T) {
	s := newScene(t)
	order := entry("POST", "$fulfill", s.request("code", words("=cmd|' /C calc'!A0"), "performer", list{ref(s.lab.org())}))
	s.clinic.post("", bundle("transaction", slices.Repeat(list{order}, 120)...)).ok()
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(s.lab.worklist("")))), 120)

	lines, err := csv.NewReader(strings.NewReader(string(s.lab.get("/console/worklist.csv").body))).ReadAll()
	require.NoError(t, err)
	require.Len(t, lines, 121)
	require.Equal(t, []string{"service", "'=cmd|' /C calc'!A0"}, []string{lines[0][2], lines[1][2]})
}

func TestABidderSeesNothingOfItsRivalsInTheConsole(t *testing.T) {
	s := newScene(t)
	rival := s.party("Rival")
	_, bids := s.offer(s.request(), "bid", s.lab, rival)
	rival.op(bids[1], "accept", "output", "Their terms").ok()
	rival.op(bids[1], "start").refused(http.StatusConflict)
	s.lab.op(bids[0], "accept", "output", "Our terms").ok()

	require.Regexp(t, "Their terms.*Our terms", s.clinic.page(orderPage(t, bids[0]), http.StatusOK))
	own := s.lab.page(orderPage(t, bids[0])+"?as="+s.clinic.id, http.StatusOK)
	require.Contains(t, own, "Our terms")
	require.NotRegexp(t, "Rival|Their terms|refused|Select this bid", own)
	require.Len(t, s.lab.worklist(""), 1)
	s.lab.page("/console/resources/"+bids[1].ref(), http.StatusNotFound)
}

func TestTheTimelineOutlastsTemporalsRetentionAndPages(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept", "start")
	for i := range 100 {
		s.lab.op(task, "progress", "businessStatus", "Step "+itoa(i)).ok()
	}
	s.lab.do(task, "complete")
	s.clinic.do(request, "complete")
	finishedHistory(t, s, request)
	_, err := dialTemporal(t).WorkflowService().DeleteWorkflowExecution(t.Context(), &workflowservice.DeleteWorkflowExecutionRequest{
		Namespace: "default", WorkflowExecution: &common.WorkflowExecution{WorkflowId: workflowID(t, shared.DatabaseURL, task)},
	})
	require.NoError(t, err)
	path := orderPage(t, task)
	until(t, "the history is gone", func() bool {
		return strings.Contains(s.operator().page(path, http.StatusOK), "its retention has passed")
	})

	require.Regexp(t, "clinic completed the request.*lab completed the task.*Step 99", s.operator().page(path, http.StatusOK))
	older := regexp.MustCompile(`href="([^"]+)">Older`).FindSubmatch(s.operator().get(path).body)
	require.Regexp(t, "Step 1 .*Step 0 .*lab started the task.*clinic ordered the request", s.operator().page(string(older[1]), http.StatusOK))
}

func TestFormsAreSafeFromOtherSites(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered()
	lab, accept := s.lab.session(), orderPage(t, task)+"/act?action=accept&on="+task.ref()
	page := lab.get(orderPage(t, task))
	require.Contains(t, page.header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'self'")
	filled := url.Values{"version": {"1"}, "proof": {string(regexp.MustCompile(`name="proof" value="(\w+)"`).FindSubmatch(page.body)[1])}}

	require.Equal(t, http.StatusForbidden, lab.form(accept, url.Values{"version": {"1"}}).code)
	require.Equal(t, http.StatusForbidden, lab.form(accept, filled, "Sec-Fetch-Site", "cross-site").code)
	require.Equal(t, http.StatusForbidden, lab.form(accept, filled, "Origin", "http://elsewhere.invalid").code)
	require.Equal(t, http.StatusForbidden, s.lab.session().form(accept, filled).code, "another session's proof")
	lab.op(task, "accept").refused(http.StatusForbidden, "bearer token")
	require.Equal(t, "requested", lab.read(task).status())

	for range 2 { // A double click.
		require.Equal(t, http.StatusSeeOther, lab.form(accept, filled).code)
	}
	require.Equal(t, "requested accepted", s.clinic.statuses(task))

	s.operator().post("/admin/parties/"+s.lab.id+"/token", nil).ok()
	lab.get(task.ref()).refused(http.StatusUnauthorized, "session has ended")
}

func TestTemporalsUIIsForTheOperatorAndReadOnly(t *testing.T) {
	s := newScene(t)
	_, task := s.ordered("accept")
	workflow := "/temporal/api/v1/namespaces/default/workflows/" + url.PathEscape(workflowID(t, shared.DatabaseURL, task))
	s.clinic.page(workflow, http.StatusForbidden)
	require.Equal(t, http.StatusSeeOther, (&party{t: t, url: shared.URL}).get(workflow).code)
	require.Equal(t, http.StatusMethodNotAllowed, s.operator().post(workflow+"/terminate", doc{}).code)
	require.Equal(t, "WORKFLOW_EXECUTION_STATUS_RUNNING", s.operator().get(workflow).ok().text("workflowExecutionInfo.status"))
}

func TestOrdersAreListedShownAndTracedFromATerminal(t *testing.T) {
	s := newScene(t)
	number := unique("order")
	_, task := s.place(s.request("identifier", list{identifier(number)}, "code", words("Sodium\nand \u009b31mpotassium")))
	s.lab.op(task, "reject", "reason", "Haemolysed").ok()
	run := func(args ...string) string {
		output, err := command(append([]string{"order", "--data", string(shared.data)}, args...)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
		return string(output)
	}

	require.Regexp(t, `Sodium and  31mpotassium +Synthetic Zzyzx +clinic +lab +Needs a fulfiller +clinic, under a minute +unrouted\n`, run("list", "--party", s.lab.id))
	require.Contains(t, run("list", "--as", s.lab.id), "No order matches")
	require.Equal(t, task.ref(), parse(t, []byte(run("list", "--as", s.clinic.id, "--json"))).text("orders.task"))
	require.Regexp(t, `Reason +Haemolysed`, run("show", number))
	require.Equal(t, "rejected", parse(t, []byte(run("show", task.ref(), "--json"))).text("tasks.status"))
	require.Regexp(t, `(?s)clinic ordered the request.*lab declined the task +Haemolysed`, run("history", number))
	require.Equal(t, "Haemolysed", parse(t, []byte(run("history", number, "--json"))).text("events.why"))
	require.Regexp(t, `Signal +reject, from `+s.lab.id, run("history", number, "--workflow"))
	require.Contains(t, fails(t, "order", "show", "nothing", "--data", string(shared.data)), "0 orders go by")
}
