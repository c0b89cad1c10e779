package alerter_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnEscalationIsMailedWithALinkAndShowsOnTheTimeline(t *testing.T) {
	r := newRig(t)
	task := r.late("priority", "urgent")
	r.pass(time.Hour)
	require.Empty(t, r.mail.Mails(""))
	r.pass(moment)
	require.Equal(t, []string{"1 escalation (urgent)"}, r.subjects(""))
	got := r.mail.Await(clinicDesk, 1)
	require.Contains(t, got.Raw, "\r\n"+r.site.URL+r.OrderPage(task)+"\r\n")
	require.Equal(t, "auto-generated <orders@example.org>", got.Header.Get("Auto-Submitted")+" "+got.Header.Get("From"))
	require.Contains(t, r.Clinic.Anonymous().Get(r.OrderPage(task)).Header.Get("Location"), "/console/sign-in?next=")

	for _, viewer := range []*Party{r.Clinic, r.Operator()} {
		require.Regexp(t, `3 Mar 2031, 13:00 Orderloop alerted clinic: escalation\. Sent by e-mail to `+clinicDesk, viewer.Page(r.OrderPage(task), http.StatusOK))
	}
	require.NotContains(t, r.Lab.Page(r.OrderPage(task), http.StatusOK), "alerted")
}

func TestRepeatsAreMergedWhileWhatIsNewIsNotHeldUp(t *testing.T) {
	r := newRig(t)
	task := r.late()
	r.pass(time.Hour + moment)
	r.pass(10 * time.Minute)
	r.pass(10 * time.Minute)
	require.Len(t, r.mail.Mails(clinicDesk), 1)

	_, other := r.Ordered("accept", "start")
	r.Lab.Op(other, "complete", "output", r.Potassium(7.1, "HH")).OK()
	r.pass(moment)
	r.pass(10 * time.Minute)
	require.Equal(t, []string{"1 escalation (routine)", "1 critical result", "1 escalation (routine), still waiting"}, r.subjects(clinicDesk))
	require.Equal(t, []string{"1 escalation (routine)"}, r.subjects(operatorDesk), "it widens after two repeats")

	r.Clinic.Do(r.Review(other, "result-critical"), "acknowledge")
	r.pass(10 * time.Minute)
	r.Lab.Do(task, "accept")
	r.pass(time.Hour)
	require.Len(t, r.mail.Mails(clinicDesk), 3, "a repeat that has been dealt with is dropped")
}

func TestEachCriticalValueIsNewsAndAStatOrderReachesItsFulfiller(t *testing.T) {
	r := newRig(t)
	request, task := r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	require.Equal(t, []string{"1 new or changed stat order"}, r.subjects(""))
	require.Contains(t, r.Clinic.Page(r.OrderPage(task), http.StatusOK), "alerted lab: new or changed stat order. Sent by e-mail ")
	require.NotContains(t, r.Clinic.Page(r.OrderPage(task), http.StatusOK), labDesk)

	r.Lab.Do(task, "accept", "start")
	value := r.Lab.Create(r.Potassium(7.1, "HH", "basedOn", List{RefTo(request)}))
	r.pass(time.Minute)
	r.Lab.Put(r.Potassium(8.4, "HH", "basedOn", List{RefTo(request)}, "id", value.Text("id"), "status", "corrected")).OK()
	r.pass(moment)
	require.Equal(t, []string{"1 critical result", "1 critical result"}, r.subjects(clinicDesk))

	routine, _ := r.Ordered("accept")
	r.Clinic.Put(routine.With("priority", "stat")).OK()
	r.pass(moment)
	require.Len(t, r.mail.Mails(labDesk), 2, "an order that is raised to stat is as urgent as a new one")
}

func TestTheRestComesInADigestInTheSitesZone(t *testing.T) {
	r := newRig(t)
	r.Ordered()
	r.Place(r.Request("priority", "urgent"))
	r.Ordered("accept")
	r.Ordered("reject")
	_, done := r.Ordered("accept", "start")
	r.Lab.Op(done, "complete", "output", r.Report()).OK()
	r.pass(19*time.Hour - time.Minute)
	require.Empty(t, r.mail.Mails(""))
	r.pass(time.Minute)
	require.Equal(t, []string{"Orderloop digest: 2 new orders (most urgent: urgent), 1 reminder (urgent)"}, r.subjects(labDesk))
	require.Equal(t, []string{"Orderloop digest: 1 new result, 1 order that was declined or failed"}, r.subjects(clinicDesk))
	r.pass(time.Hour)
	require.Len(t, r.mail.Mails(""), 2)
}

func TestEachContactAndPersonChooses(t *testing.T) {
	r := newRig(t)
	r.contacts(r.Lab.ID, Doc{"email": labDesk, "alerts": Doc{"new-order": "now", "stat-order": "never"}})
	keen, quiet := r.Lab.Join(r.Lab.Invite("Keen", "read-only")), r.Lab.Join(r.Lab.Invite("Quiet", "staff"))
	r.Lab.Join(r.Lab.Invite("The desk itself", "staff", "email", strings.ToUpper(labDesk)))
	absent, gone := r.Lab.Invite("Not yet here", "staff"), r.Lab.Join(r.Lab.Invite("Gone", "staff"))
	r.Operator().With("Content-Type", "application/json").Call(http.MethodPatch, "/admin/parties/"+r.Lab.ID+"/people/"+gone.PersonID, Doc{"disabled": true}).OK()
	require.Equal(t, http.StatusSeeOther, keen.Send("/console/account", "do", "choose", "new-order", "now").Code)
	require.Equal(t, http.StatusSeeOther, quiet.Send("/console/account", "do", "choose", "stat-order", "digest").Code)

	_, task := r.Ordered()
	r.pass(time.Minute)
	r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	both := []string{"1 new order (routine)", "1 new or changed stat order"}
	require.Equal(t, both, r.subjects(labDesk), "one address gets what either of its owners has chosen, once")
	require.Equal(t, both, r.subjects(keen.Email))
	require.Empty(t, slices.Concat(r.subjects(quiet.Email), r.subjects(gone.Email), r.subjects(absent.Text("email"))))
	page := r.Lab.Page(r.OrderPage(task), http.StatusOK)
	require.Equal(t, 1, strings.Count(page, "alerted lab"))
	require.Contains(t, page, "by e-mail to Keen")
}

func TestABurstIsOneMessage(t *testing.T) {
	r := newRig(t)
	Together(8, func(int) Doc { return r.late() })
	r.late("priority", "asap")
	r.pass(time.Hour + moment)
	require.Equal(t, []string{"9 escalations (most urgent: asap)"}, r.subjects(""))
	require.Contains(t, r.mail.Await(clinicDesk, 1).Body, "/console?flag=escalated\n")
	require.Len(t, r.Clinic.Worklist("flag=escalated"), 9)
}

func TestAlertsOutlastAnOutageOfTheMailServer(t *testing.T) {
	r := newRig(t)
	r.mail.SetDown(true)
	r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	require.Contains(t, r.Lab.Page("/console/deliveries", http.StatusOK), "Alerts to "+labDesk+" the mail server could not be reached")
	require.NotContains(t, r.Clinic.Page("/console/deliveries", http.StatusOK), labDesk)
	r.Place(r.Request("priority", "stat"))
	r.mail.Refuse(labDesk, 550, smtp.EnhancedCode{5, 7, 1})
	r.mail.SetDown(false)
	Until(t, "the server refuses to relay", func() bool { return strings.Contains(r.Lab.Page("/console/deliveries", http.StatusOK), "did not take") })
	r.mail.Refuse(labDesk, 0, smtp.NoEnhancedCode)
	require.Equal(t, "Orderloop: 2 new or changed stat orders", r.mail.Await(labDesk, 1).Subject)
	Until(t, "the failure is gone", func() bool { return len(r.Operator().Get("/admin/deliveries").OK().Docs("deliveries")) == 0 })
}

func TestARefusedAddressShowsUnderDeliveriesAndLosesNothing(t *testing.T) {
	r := newRig(t)
	r.mail.Refuse(labDesk, 550, smtp.EnhancedCode{5, 1, 1})
	r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	failing := r.Operator().Get("/admin/deliveries").OK().Docs("deliveries")[0]
	require.Equal(t, "alerts true "+labDesk, failing.Text("kind")+" "+failing.Text("stopped")+" "+failing.Text("contact"))
	require.Contains(t, failing.Text("problem"), "refused the address")
	require.Contains(t, r.Operator().Get("/admin/parties").OK().Text("warnings"), "Nothing can reach "+r.Lab.ID)

	r.mail.Refuse(labDesk, 0, smtp.NoEnhancedCode)
	r.Operator().Post("/admin/deliveries/"+failing.Text("id")+"/retry", nil).Is(http.StatusAccepted)
	require.Contains(t, r.mail.Await(labDesk, 1).Subject, "stat order")
	r.pass(19 * time.Hour)
	require.Contains(t, r.mail.Mails(operatorDesk)[len(r.mail.Mails(operatorDesk))-1].Body, "1 address that refuses alerts")
}

func TestTheOperatorIsWarnedOfAPartyThatNothingCanReach(t *testing.T) {
	r := newRig(t)
	created := r.Operator().Post("/admin/parties", Doc{"id": "lonely", "name": "Lonely"}).Is(http.StatusCreated)
	require.Contains(t, created.Text("warnings"), "Nothing can reach lonely")
	lonely := &Party{T: t, ID: "lonely", URL: r.site.URL, Token: created.Text("token")}
	require.Regexp(t, `Set-up 1 unreachable.*Lonely lonely Here Nothing can reach it`, r.Operator().Page("/console/setup", http.StatusOK))
	r.Offer(r.Request("priority", "stat"), "", lonely)
	r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	require.Equal(t, []string{"1 urgent matter for a party that nothing can reach (stat)"}, r.subjects(operatorDesk))

	hook := Listen(t, nil).URL
	subscribed, served, staffed := r.Party("subscribed", "endpoints", List{hook}), r.Party("served"), r.Party("staffed")
	r.site.Register(served, hook, Doc{"base": hook})
	invited := staffed.Invite("Somebody", "staff")
	require.Len(t, r.Operator().Get("/admin/parties").OK().Texts("warnings"), 3)
	staffed.Join(invited)
	subscribed.Create(Doc{
		"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?status=requested",
		"channel": Doc{"type": "rest-hook", "endpoint": hook},
	})
	r.Operator().Call(http.MethodPut, "/admin/parties/lonely", Doc{"name": "Lonely", "contacts": List{Doc{"email": "l@example.org"}}}).OK()
	r.Operator().Call(http.MethodPut, "/admin/parties/lonely", Doc{"name": "Renamed by a program that knows no contacts"}).OK()
	require.Empty(t, r.Operator().Get("/admin/parties").OK().Texts("warnings"))
}

func TestAStoppedExchangeAlertsBothSidesAndTheOperator(t *testing.T) {
	r := newRig(t)
	partner := Listen(t, nil)
	partner.AnswerWith(http.StatusUnprocessableEntity)
	r.site.Register(r.Lab, partner.URL, Doc{"base": partner.URL, "send": "message"})
	r.Ordered()
	Until(t, "the exchange has stopped", func() bool { return r.Operator().Get("/admin/deliveries").OK().Text("deliveries.stopped") == "true" })
	r.pass(moment)
	for _, to := range []string{clinicDesk, labDesk, operatorDesk} {
		require.Equal(t, []string{"1 stopped exchange"}, r.subjects(to), to)
	}
}

func TestACriticalResultThatMatchesNoOrderAlertsItsSenderAndTheOperator(t *testing.T) {
	r := newRig(t)
	r.Lab.Create(r.Potassium(7.1, "HH", "subject", Doc{"display": Secret}, "basedOn", List{Doc{"identifier": Identifier("unknown")}}))
	r.pass(moment)
	r.pass(10 * time.Minute)
	for _, to := range []string{labDesk, operatorDesk} {
		require.Equal(t, []string{"1 critical result"}, r.subjects(to), to)
		require.Contains(t, r.mail.Await(to, 1).Body, "/console/unmatched\n")
	}
}

func TestWhatIsRefusedAlertsNobody(t *testing.T) {
	r := newRig(t)
	request := r.Request("priority", "stat", "performer", List{Ref(r.Lab.Org())})
	refused := r.Clinic.Post("", Bundle("transaction", Entry("POST", "$fulfill", request), Entry("GET", "Patient/absent", nil)))
	require.Equal(t, http.StatusNotFound, refused.Code, "%s", refused.Body)
	r.pass(24 * time.Hour)
	require.Empty(t, r.mail.Mails(""))
}

func TestWithNoMailServerNothingPilesUp(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "")
	s := SceneAt(t, site)
	s.Lab = s.Party("lab", "contacts", List{Doc{"email": labDesk}})
	_, task := s.Place(s.Request("priority", "stat"))
	conn := Connect(t, site.DatabaseURL)
	Until(t, "the alert is dropped", func() (none bool) {
		require.NoError(t, conn.QueryRow(t.Context(), `SELECT NOT EXISTS (SELECT FROM alerts) AND EXISTS (SELECT FROM channels)`).Scan(&none))
		return none
	})
	require.NotContains(t, s.Lab.Page(s.OrderPage(task), http.StatusOK), "alerted")
	require.Contains(t, s.Operator().Page("/console/setup", http.StatusOK), "no mail server")
}
