package e2e

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheOperatorFindsAnOverdueReferralReadsItsHistoryAndReassignsIt(t *testing.T) {
	s := newScene(t)
	other := s.Party("other", "name", "Other Laboratory")
	s.Ordered()
	_, task := s.Place(s.Request("code", Words("Cardiology referral"), "category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(task))
	s.Lab.Op(task, "start").Refused(http.StatusConflict)

	b := signedIn(t, s.Operator())
	b.do(b.press(".more-filters summary"))
	b.fill("party", s.Clinic.ID)
	b.follow(".filters button")
	require.Len(t, b.all("tbody tr", "className"), 2)
	require.Regexp(t, `(?s)Cardiology referral.*Synthetic Zzyzx.*clinic.*to lab.*To be accepted.*Overdue.*Escalated.*`+
		`lab.*for under a minute.*Late by`, b.text("tbody tr:first-child"))

	b.follow("tbody tr:first-child th a")
	require.Regexp(t, `(?s)lab tried “start” on the order, and was refused.*Orderloop escalated to clinic.*Orderloop reminded lab.*`+
		`clinic asked lab to do the work`, b.text("#timeline"))
	require.Regexp(t, `(?s)Activity Escalate.*Activity Remind.*Workflow execution started`, b.text("#workflow"))

	b.act(task, "reassign", "performer", other.ID, "reason", "No answer by telephone")
	require.Contains(t, b.text("[role=status]"), "Sent elsewhere")
	require.Regexp(t, `(?s)The operator asked Other Laboratory to do the work.*The operator took the order from lab.*`+
		`No answer by telephone`, b.text("#timeline"))
	require.Contains(t, b.text("#workflow"), "Signal reassign")
	s.Expect(task, "cancelled")
	next := other.Only("Task")

	b.follow(`[aria-label="Act for a party"] a[href$="` + other.ID + `"]`)
	b.act(next, "accept", "because", "They rang")
	require.Contains(t, b.text("#timeline"), "The operator, for Other Laboratory, accepted")
	b.do(b.press(`#timeline details[id*="` + next.Ref() + `"] summary`))
	require.Regexp(t, `status\s+requested\s+accepted`, b.text("#timeline details[open]"))

	b.follow(`#workflow a[href^="/temporal"]`)
	b.await("body", "ApplyCommand")
}

func TestTheFulfillerAnswersACancellationRequest(t *testing.T) {
	s := newScene(t)
	_, task := s.Ordered("accept", "start")
	b := signedIn(t, s.Lab)
	require.NotContains(t, b.text("tbody"), "Cancellation")

	ask := s.Clinic.Op(task, "request-cancel", "reason", "The patient has moved away").Is(http.StatusCreated)
	b.await("tbody", "Cancellation")
	b.do(chromedp.KeyEvent("/"))
	require.Equal(t, []string{"q"}, b.all(":focus", "name"))
	b.fill("q", "zzyz")
	b.load(200, chromedp.KeyEvent(kb.Enter))
	b.follow("tbody th a")
	require.Contains(t, b.text(".task:first-child"), "The patient has moved away")
	require.Empty(t, b.text("#workflow"))
	b.act(ask, "accept", "note", "The specimen is discarded")
	s.Expect(task, "cancelled", ask, "accepted")

	b.open("/console")
	require.Contains(t, b.text("main"), "Nothing is waiting")
	b.follow(".who button")
	b.open(s.OrderPage(task))
	require.Equal(t, "Sign in", b.text("h1"))
}

func TestAnActionOnAnOrderThatChangedMeanwhileIsNotTaken(t *testing.T) {
	s := newScene(t)
	_, task := s.Ordered()
	other, b := s.Party("other"), signedIn(t, s.Clinic)
	b.open(s.OrderPage(task))
	b.follow("[data-action=reassign]")
	b.fill("performer", other.ID, "reason", "Ordered twice")

	s.Lab.Do(task, "accept")
	b.load(http.StatusPreconditionFailed, b.press(submitButton))
	require.Contains(t, b.text("[role=alert]"), "changed since you opened it")
	require.Equal(t, []string{"Ordered twice"}, b.all("textarea", "value"))

	s.Lab.Do(task, "start")
	b.load(http.StatusConflict, b.press(submitButton))
	require.Contains(t, b.text("[role=alert]"), "It is now in progress")
	s.Expect(task, "in-progress")
}
