package console_test

import (
	"encoding/csv"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheConsoleOffersExactlyWhatActionsLists(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	offered := regexp.MustCompile(`id="([a-z-]+)-([A-Za-z]+/[^"]+)" data-action`)
	for _, next := range []string{"accept", "start", "hold", "resume", "complete", ""} {
		for _, viewer := range []*Party{s.Clinic, s.Lab, s.Operator()} {
			buttons := map[string][]string{}
			for _, match := range offered.FindAllStringSubmatch(string(viewer.Get(s.OrderPage(task)).Body), -1) {
				buttons[match[2]] = append(buttons[match[2]], match[1])
			}
			for _, target := range []Doc{request, task} {
				require.ElementsMatch(t, viewer.Get(target.Ref()+"/$actions").OK().Texts("parameter.valueCode"), buttons[target.Ref()])
			}
		}
		if next != "" {
			s.Lab.Do(task, next)
		}
	}
}

func TestTheWorklistPutsWhatNeedsAttentionFirstAndIsFiltered(t *testing.T) {
	s := NewScene(t)
	_, quiet := s.Place(s.Request("priority", "urgent", "identifier", List{Identifier("A,1|x")}))
	_, result := s.Ordered("accept", "start", "complete")
	_, question := s.Ordered("request-information")
	_, declined := s.Ordered("reject")
	revoked, closed := s.Ordered()
	s.Clinic.Do(revoked, "revoke")
	_, late := s.Place(s.Request("category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(late))
	pages := func(tasks ...Doc) (paths []string) {
		for _, task := range tasks {
			paths = append(paths, s.OrderPage(task))
		}
		return paths
	}

	require.Equal(t, pages(late, declined, result, question, quiet), s.Clinic.Worklist(""))
	require.Equal(t, pages(late, question, quiet), s.Lab.Worklist(""), "the rest is no longer the fulfiller's business")
	for query, want := range map[string][]string{
		"flag=overdue": pages(late), "flag=escalated": pages(late), "flag=unrouted": pages(declined), "flag=result": pages(result),
		"flag=information": pages(question), "show=closed": pages(closed), "priority=urgent": pages(quiet), "status=cancelled": pages(closed),
		"identifier=" + url.QueryEscape("A,1|x"): pages(quiet), "identifier=" + revoked.Ref(): pages(closed), "side=incoming": nil,
		"patient=nobody": nil, "patient=zzyzx,+synth&status=rejected": pages(declined), "show=attention&party=" + s.Lab.ID: pages(late, declined, result, question),
	} {
		require.Equal(t, want, s.Clinic.Worklist(query), query)
	}
	require.Contains(t, s.Clinic.Page("/console?status=finished", http.StatusBadRequest), "it must be one of")

	stranger := s.Party("stranger")
	require.Empty(t, stranger.Worklist("show=all&identifier="+strings.TrimPrefix(pages(late)[0], "/console/orders/")))
	require.Contains(t, stranger.Page(pages(late)[0], http.StatusNotFound), "no such order")
}

func TestTheWorklistPagesAndExportsWithoutFormulas(t *testing.T) {
	s := NewScene(t)
	order := Entry("POST", "$fulfill", s.Request("code", Words("=cmd|' /C calc'!A0"), "performer", List{Ref(s.Lab.Org())}))
	s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{order}, 120)...)).OK()
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(s.Lab.Worklist("")))), 120)

	lines, err := csv.NewReader(strings.NewReader(string(s.Lab.Get("/console/worklist.csv").Body))).ReadAll()
	require.NoError(t, err)
	require.Len(t, lines, 121)
	require.Equal(t, []string{"service", "'=cmd|' /C calc'!A0"}, []string{lines[0][2], lines[1][2]})
}

func TestABidderSeesNothingOfItsRivalsInTheConsole(t *testing.T) {
	s := NewScene(t)
	rival := s.Party("Rival")
	_, bids := s.Offer(s.Request(), "bid", s.Lab, rival)
	rival.Op(bids[1], "accept", "output", "Their terms").OK()
	rival.Op(bids[1], "start").Refused(http.StatusConflict)
	s.Lab.Op(bids[0], "accept", "output", "Our terms").OK()

	require.Regexp(t, "Their terms.*Our terms", s.Clinic.Page(s.OrderPage(bids[0]), http.StatusOK))
	own := s.Lab.Page(s.OrderPage(bids[0])+"?as="+s.Clinic.ID, http.StatusOK)
	require.Contains(t, own, "Our terms")
	require.NotRegexp(t, "Rival|Their terms|refused|Select this bid", own)
	require.Len(t, s.Lab.Worklist(""), 1)
	s.Lab.Page("/console/resources/"+bids[1].Ref(), http.StatusNotFound)
}

func TestFormsAreSafeFromOtherSites(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	lab, accept := s.Lab.Session(), s.OrderPage(task)+"/act?action=accept&on="+task.Ref()
	page := lab.Get(s.OrderPage(task))
	require.Contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'self'")
	filled := url.Values{"version": {"1"}, "proof": {string(regexp.MustCompile(`name="proof" value="(\w+)"`).FindSubmatch(page.Body)[1])}}

	require.Equal(t, http.StatusForbidden, lab.Form(accept, url.Values{"version": {"1"}}).Code)
	require.Equal(t, http.StatusForbidden, lab.Form(accept, filled, "Sec-Fetch-Site", "cross-site").Code)
	require.Equal(t, http.StatusForbidden, lab.Form(accept, filled, "Origin", "http://elsewhere.invalid").Code)
	require.Equal(t, http.StatusForbidden, s.Lab.Session().Form(accept, filled).Code, "another session's proof")
	lab.Op(task, "accept").Refused(http.StatusForbidden, "bearer token")
	require.Equal(t, "requested", lab.Read(task).Status())

	for range 2 { // A double click.
		require.Equal(t, http.StatusSeeOther, lab.Form(accept, filled).Code)
	}
	require.Equal(t, "requested accepted", s.Clinic.Statuses(task))

	s.Operator().Post("/admin/parties/"+s.Lab.ID+"/token", nil).OK()
	lab.Get(task.Ref()).Refused(http.StatusUnauthorized, "session has ended")
}

func TestTheOrderFormCatchesSlipsOfThePatientAndTheDate(t *testing.T) {
	s := NewScene(t)
	s.Clinic.Create(Doc{"resourceType": "Patient", "identifier": List{Identifier("555")}, "name": List{Doc{"family": "Williams-Synthetic", "given": List{"Alice", "Mae"}}}})
	place := func(family, given, by string) int {
		return s.Clinic.Form("/console/new", url.Values{
			"number": {"555"}, "family": {family}, "given": {given}, "by": {by}, "type": {"ServiceRequest"}, "service": {"CT"}, "performer": {s.Lab.ID},
		}).Code
	}
	require.Equal(t, http.StatusConflict, place("Li", "", ""))
	require.Equal(t, http.StatusConflict, place("Williams", "Wei", ""))
	require.Equal(t, http.StatusUnprocessableEntity, place("Williams", "Alice", "2020-01-05"))
	require.Empty(t, s.Lab.Search("Task"))
	require.Equal(t, http.StatusSeeOther, place("williams", "alice", ""))
}
