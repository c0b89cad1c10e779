package alerter_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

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
	r.pass(12 * time.Second)
	r.pass(12 * time.Second)
	r.Lab.Put(r.Potassium(8.4, "HH", "basedOn", List{RefTo(request)}, "id", value.Text("id"), "status", "corrected")).OK()
	r.pass(moment)
	require.Equal(t, []string{"1 critical result", "1 critical result"}, r.subjects(clinicDesk))

	require.Equal(t, 2, strings.Count(r.Clinic.Page(r.OrderPage(task), http.StatusOK), "alerted clinic: critical result"))
}

func TestEveryChangeToTheWorkOfAStatOrderIsSentAtOnce(t *testing.T) {
	r := newRig(t)
	stat := func(actions ...string) (request, task Doc) {
		request, task = r.Place(r.Request("priority", "stat"))
		return request, r.Lab.Do(task, actions...)
	}
	// Each case prepares, and returns the change that is to alert.
	for name, prepare := range map[string]func() (to string, change func()){
		"its Request is raised": func() (string, func()) {
			request, _ := r.Ordered("accept")
			return labDesk, func() { r.Clinic.Put(request.With("priority", "stat")).OK() }
		},
		"its Task is raised": func() (string, func()) {
			_, task := r.Ordered()
			return labDesk, func() { r.Clinic.Patch(task, Add("/priority", "stat")).OK() }
		},
		"its Request comes after its Task": func() (string, func()) {
			request := r.Request("id", Unique("late"), "priority", "stat")
			r.Clinic.Create(TaskFor(request, "fulfill", r.Lab))
			return labDesk, func() { r.Clinic.Put(request).Is(http.StatusCreated) }
		},
		"an open order is raised": func() (string, func()) {
			request, _ := r.Offer(r.Request("code", r.ListService(r.Lab)), "open")
			return labDesk, func() { r.Clinic.Put(request.With("priority", "stat")).OK() }
		},
		"a bid wins": func() (string, func()) {
			_, tasks := r.Offer(r.Request("priority", "stat"), "bid", r.Lab, r.Party("rival"))
			bid := r.Lab.Do(tasks[0], "accept")
			return labDesk, func() { r.Clinic.Do(bid, "select") }
		},
		"it is amended": func() (string, func()) {
			request, _ := stat("accept")
			return labDesk, func() { r.Clinic.Put(request.With("note", List{Words("Fasting")})).OK() }
		},
		"it is revoked before it has started": func() (string, func()) {
			request, _ := stat("accept")
			return labDesk, func() { r.Clinic.Do(request, "revoke") }
		},
		"it is revoked after that": func() (string, func()) {
			request, _ := stat("accept", "start")
			return labDesk, func() { r.Clinic.Do(request, "revoke") }
		},
		"it is declined": func() (string, func()) {
			_, task := stat()
			return clinicDesk, func() { r.Lab.Do(task, "reject") }
		},
	} {
		to, change := prepare()
		r.pass(20 * time.Second)
		before := len(r.mail.Mails(to))
		r.pass(20 * time.Second)
		change()
		r.pass(moment)
		require.Equal(t, []string{"1 new or changed stat order"}, r.subjects(to)[before:], name)
	}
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
