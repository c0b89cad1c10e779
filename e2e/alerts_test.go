package e2e

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var countedInSubject = regexp.MustCompile(`(\d+) escalation`)

func escalationsIn(mails []Mail) (count int) {
	for _, m := range mails {
		count += Must(strconv.Atoi(countedInSubject.FindStringSubmatch(m.Subject)[1]))
	}
	return count
}

func TestNoAlertIsLostWithTheMailServerDownAndTheWorkerKilled(t *testing.T) {
	t.Parallel()
	mail, site := NewMailServer(t, nil), newSite(t)
	config := []string{"--config", writeFile(t, SharedConfig+mail.Config()), "--smtp-password", "mail-secret"}
	api, worker := site.replica("api", config...), site.replica("worker", config...)
	s := SceneAt(t, api)
	s.PlacedBy(s.Party("clinic", "contacts", List{Doc{"email": "desk@example.org"}}))
	s.Lab = s.Party("lab", "contacts", List{Doc{"email": "lab@example.org"}})

	mail.SetDown(true)
	_, late := s.Place(s.Request("category", Categories("hurried")))
	Until(t, "the worker has tried", func() bool { return mail.TurnedAway() > 0 })
	worker.kill()
	s.Place(s.Request("priority", "stat"))
	second := site.replica("worker", config...)
	turned := mail.TurnedAway()
	Until(t, "the next worker has tried", func() bool { return mail.TurnedAway() > turned })
	second.kill()
	mail.SetDown(false)
	third := site.replica("worker", config...)

	got := mail.Await("desk@example.org", 1)
	require.Equal(t, "Orderloop: 1 escalation (routine) orders@example.org:mail-secret", got.Subject+" "+got.Login)
	require.Contains(t, got.Body, api.URL+s.OrderPage(late), "a worker's links lead to the API")
	require.Contains(t, mail.Await("lab@example.org", 1).Subject, "stat order")
	Until(t, "the timeline shows it", func() bool {
		return strings.Contains(s.Clinic.Page(s.OrderPage(late), http.StatusOK), "alerted clinic")
	})
	require.NotRegexp(t, "mail-secret|desk@", worker.said()+second.said()+third.said())
}

// It is not parallel, as it would take the machine from the others, and they would spread its escalations out.
func TestAThousandEscalationsAtOnceMakeAHandfulOfMails(t *testing.T) {
	const orders, perBundle = 1000, 50
	mail, site := NewMailServer(t, nil), newSite(t)
	config := []string{"--config", writeFile(t, `policies: [{name: all, deadlines: {accept: [{after: 0s, do: escalate, repeat: 1d}]}}]`+mail.Config())}
	s := SceneAt(t, site.replica("api", config...))
	s.PlacedBy(s.Party("clinic", "contacts", List{Doc{"email": "desk@example.org"}}))
	s.Clinic.Unchecked = true
	for range orders / perBundle {
		entries := slices.Repeat(List{Entry("POST", "$fulfill", s.Request("performer", List{Ref(s.Lab.Org())}))}, perBundle)
		s.Clinic.Post("", Bundle("batch", entries...)).OK()
	}
	site.replica("worker", config...) // It finds them all overdue.
	for nth, told := 1, 0; told < orders; nth++ {
		told += escalationsIn([]Mail{mail.Await("", nth)})
	}
	t.Log(len(mail.Mails("")), "mails")
	require.Equal(t, orders, escalationsIn(mail.Mails("")))
	require.LessOrEqual(t, len(mail.Mails("")), 9)
}
