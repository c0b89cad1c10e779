package alerter_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAWebhookGetsNothingUntilTheOperatorHasApprovedIt(t *testing.T) {
	r := newRig(t)
	chat, page := Listen(t, nil), "/console/setup/parties/"+r.Lab.ID+"/contacts"
	administrator := r.Lab.Person("Ada Synthetic", "administrator")
	require.Equal(t, http.StatusSeeOther, administrator.Send(page, "do", "add", "address", chat.URL+"/private-part").Code)
	id := regexp.MustCompile(`name="contact" value="([^"]+)"`).FindAllStringSubmatch(string(administrator.Get(page).Body), -1)[1][1]
	require.Equal(t, http.StatusForbidden, administrator.Send(page, "do", "approve", "contact", id).Code)
	require.Equal(t, http.StatusConflict, administrator.Send(page, "do", "test", "contact", id).Code)
	require.Equal(t, http.StatusSeeOther, administrator.Send(page, "do", "choose", "contact", id, "new-order", "now").Code)
	listed := r.Operator().Get("/admin/parties/" + r.Lab.ID + "/contacts").OK()
	r.Operator().Call(http.MethodPut, "/admin/parties/"+r.Lab.ID+"/contacts", listed).OK()
	r.Ordered()
	r.pass(19 * time.Hour)
	require.Empty(t, chat.Received(""), "neither choosing nor sending the list back approves it")
	require.Contains(t, r.mail.Await(operatorDesk, 1).Subject, "webhooks or services to approve")

	require.Equal(t, http.StatusSeeOther, r.Operator().Send(page, "do", "approve", "contact", id).Code)
	r.Ordered()
	r.pass(moment)
	require.Contains(t, string(chat.Await("POST /private-part", 1)[0].Body), "1 new order")

	auditor, _ := r.Issue("@operator", "read_only", true)
	for _, path := range []string{page, "/admin/parties", "/admin/parties/" + r.Lab.ID + "/contacts"} {
		require.Contains(t, string(r.Operator().Get(path).Body), "private-part")
		require.Contains(t, string(auditor.Get(path).Body), chat.URL)
		require.NotContains(t, string(auditor.Get(path).Body), "private-part")
	}
	var stored string
	require.NoError(t, Connect(t, r.site.DatabaseURL).QueryRow(t.Context(),
		`SELECT (SELECT json_agg(c)::text FROM contacts c) || (SELECT json_agg(m)::text FROM alert_messages m)`).Scan(&stored))
	require.NotContains(t, stored, "private-part")
}

func TestOnlyAChatsOwnSuccessCounts(t *testing.T) {
	r := newRig(t)
	chat, elsewhere := Listen(t, nil), Listen(t, nil)
	r.contacts(r.Lab.ID, Doc{"webhook": chat.URL + "/private-part"})
	shows := func(problem, stopped string) (id string) {
		Until(t, problem, func() bool {
			d := r.Operator().Get("/admin/deliveries").OK()
			require.NotContains(t, string(d.JSON()), "private-part")
			id = d.Text("deliveries.id")
			return strings.Contains(d.Text("deliveries.problem"), problem) && d.Text("deliveries.stopped") == stopped
		})
		return id
	}
	chat.Misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write([]byte("<html>Sign in to the proxy"))
	})
	_, task := r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	shows("a web page answered", "false")
	chat.AnswerWith(http.StatusTooManyRequests)
	shows("answered 429", "false")
	chat.AnswerWith(http.StatusTemporaryRedirect, "Location", elsewhere.URL)
	id := shows("answered 307", "true")
	require.Empty(t, elsewhere.Received(""))
	require.NotContains(t, r.Lab.Page(r.OrderPage(task), http.StatusOK), "alerted")

	chat.AnswerWith(http.StatusAccepted)
	r.Operator().Post("/admin/deliveries/"+id+"/retry", nil).Is(http.StatusAccepted)
	Until(t, "it is sent", func() bool {
		return strings.Contains(r.Lab.Page(r.OrderPage(task), http.StatusOK), "Sent to the chat at 127.0.0.1")
	})
}

func TestAContactThatCouldNotWorkIsRefusedWithItsCause(t *testing.T) {
	s := NewScene(t)
	for cause, contacts := range map[string][]List{
		"not an e-mail address": {
			{Doc{"email": "desk"}}, {Doc{"email": "a@example.org, b@example.org"}}, {Doc{"email": "Desk <a@example.org>"}},
			{Doc{"email": "a@example.org\r\nBcc: b@example.org"}}, {Doc{"email": "ä@example.org"}},
		},
		"an email or a webhook": {{Doc{}}, {Doc{"email": "a@example.org", "webhook": "https://chat.invalid/a"}}},
		"https://":              {{Doc{"webhook": "http://chat.invalid/a"}}, {Doc{"webhook": "ftp://127.0.0.1/a"}}},
		"no user name":          {{Doc{"webhook": "https://me@chat.invalid/a"}}, {Doc{"webhook": "https://chat.invalid/a b"}}, {Doc{"webhook": "chat"}}},
		"shortened":             {{Doc{"webhook": "https://chat.invalid/…"}}},
		"slack, teams":          {{Doc{"webhook": "https://chat.invalid/a", "format": "irc"}}},
		"not a kind of alert":   {{Doc{"email": "a@example.org", "alerts": Doc{"escalations": "now"}}}},
		"now, digest or never":  {{Doc{"email": "a@example.org", "alerts": Doc{"escalation": "daily"}}}},
		"already a contact":     {{Doc{"email": "a@example.org"}, Doc{"email": " A@Example.org "}}},
		"no field":              {{Doc{"mail": "a@example.org"}}},
	} {
		for _, list := range contacts {
			status := Either(cause == "already a contact", http.StatusConflict, http.StatusUnprocessableEntity)
			s.Operator().Post("/admin/parties", Doc{"id": "refused", "name": "Refused", "contacts": list}).Refused(status, cause)
			s.Operator().Call(http.MethodPut, "/admin/parties/"+s.Lab.ID+"/contacts", Doc{"contacts": list}).Refused(status, cause)
		}
	}
	s.Operator().Call(http.MethodPut, "/admin/parties/"+s.Lab.ID+"/contacts", Doc{}).Refused(http.StatusUnprocessableEntity, "empty list")
	s.Operator().Get("/admin/parties/refused/contacts").Refused(http.StatusNotFound)
}
