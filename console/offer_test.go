package console_test

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

func TestTheConsoleOffersWhatActionsListsWithOneWayToCancel(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered()
	offered := regexp.MustCompile(`id="([a-z-]+)-([A-Za-z]+/[^"]+)" data-action`)
	for _, next := range []string{"accept", "start", "hold", "resume", "complete", ""} {
		for _, viewer := range []*Party{s.Clinic, s.Lab, s.Operator()} {
			buttons := map[string][]string{}
			for _, match := range offered.FindAllStringSubmatch(string(viewer.Get(s.OrderPage(task)).Body), -1) {
				if !presenter.IsStep(order.Action(match[1])) {
					buttons[match[2]] = append(buttons[match[2]], match[1])
				}
			}
			for _, target := range []Doc{request, task} {
				all := viewer.Get(target.Ref() + "/$actions").OK().Texts("parameter.valueCode")
				revocable := slices.Contains(all, "revoke")
				listed := slices.DeleteFunc(all, func(action string) bool {
					// "Cancel order", which is $revoke, stands for these.
					return action == "cancel" || action == "request-cancel" || (action == "entered-in-error" && revocable)
				})
				require.ElementsMatch(t, listed, buttons[target.Ref()])
			}
		}
		if next != "" {
			s.Lab.Do(task, next)
		}
	}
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
	require.NotRegexp(t, "Rival|Their terms|refused|Choose this offer", own)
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
