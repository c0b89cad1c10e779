package alerter_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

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
	require.Contains(t, r.mail.Mails(operatorDesk)[len(r.mail.Mails(operatorDesk))-1].Body, "addresses that refuse alerts")
}

func TestWhatIsStuckInARefusedAddressReachesTheOperatorAndItsCorrection(t *testing.T) {
	r := newRig(t)
	r.Place(r.Request("priority", "stat"))
	r.Offer(r.Request("priority", "stat"), "", r.Party("lonely"))
	r.pass(moment)
	r.mail.Refuse(clinicDesk, 550, smtp.EnhancedCode{5, 1, 1})
	_, task := r.Ordered("accept", "start")
	r.Lab.Op(task, "complete", "output", r.Potassium(7.1, "HH")).OK()
	r.pass(time.Minute)
	r.pass(moment)
	r.Offer(r.Request("priority", "stat"), "", r.Party("lonely"))
	r.pass(time.Minute)
	const unreached = "1 urgent matter for a party that nothing can reach "
	require.Equal(t, []string{unreached + "(stat)", unreached + "(critical)", unreached + "(stat)"}, r.subjects(operatorDesk))
	r.contacts(r.Clinic.ID, Doc{"email": "corrected@example.org"})
	r.pass(moment)
	require.Equal(t, []string{"1 critical result"}, r.subjects("corrected@example.org"))
}

func TestARefusedAddressIsTriedAgainByItself(t *testing.T) {
	r := newRig(t)
	r.mail.Refuse(labDesk, 550, smtp.NoEnhancedCode)
	r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	r.mail.Refuse(labDesk, 0, smtp.NoEnhancedCode)
	r.pass(14 * time.Minute)
	require.Empty(t, r.subjects(labDesk))
	r.pass(time.Minute)
	require.Equal(t, []string{"1 new or changed stat order"}, r.subjects(labDesk))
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
