package alerter_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// policies has orders in the category late escalate after an hour, and again every ten minutes.
const policies = `
timezone: Pacific/Auckland
policies:
  - name: late
    match: {category: late}
    deadlines:
      accept: [{after: 1h, do: escalate, repeat: 10m}]
`

const clinicDesk, labDesk, operatorDesk = "clinic@example.org", "lab@example.org", "operator@example.org"

// rig is a site whose clock stands at noon, with a mail server, and a contact for each party and the operator.
type rig struct {
	*Scene
	t    *testing.T
	site *Site
	mail *MailServer
}

func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	mail := NewMailServer(t, nil)
	site := NewSite(t, policies+mail.Config())
	site.StopClock(t, time.Date(2031, 3, 3, 12, 0, 0, 0, site.DB.Zone()))
	r := &rig{SceneAt(t, site), t, site, mail}
	r.contacts(r.Clinic.ID, Doc{"email": clinicDesk})
	r.contacts(r.Lab.ID, Doc{"email": labDesk})
	r.contacts("@operator", Doc{"email": operatorDesk})
	return r
}

func (r *rig) contacts(party string, contacts ...any) {
	r.t.Helper()
	r.Operator().Call(http.MethodPut, "/admin/parties/"+party+"/contacts", Doc{"contacts": append(List{}, contacts...)}).OK()
}

// pass moves the clock on, and waits until all that this has made due has been sent, or has failed.
func (r *rig) pass(by time.Duration) {
	r.t.Helper()
	r.site.Advance(r.t, by)
	conn := Connect(r.t, r.site.DatabaseURL)
	defer func() { _ = conn.Close(r.t.Context()) }()
	Until(r.t, "the channels have done their work", func() (idle bool) {
		require.NoError(r.t, conn.QueryRow(r.t.Context(),
			`SELECT NOT EXISTS (SELECT FROM channels WHERE kind = 'alerts' AND owed AND (failures = 0 OR stopped))`).Scan(&idle))
		return idle
	})
}

func (r *rig) subjects(to string) (subjects []string) {
	for _, m := range r.mail.Mails(to) {
		subjects = append(subjects, strings.TrimPrefix(m.Subject, "Orderloop: "))
	}
	return subjects
}

func (r *rig) late(pairs ...any) Doc {
	r.t.Helper()
	_, task := r.Place(r.Request(append(pairs, "category", Categories("late"))...))
	return task
}

const moment = 3 * time.Second
