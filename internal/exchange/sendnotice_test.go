package exchange_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// messagesTo returns the messages with an event that a partner has been sent.
func messagesTo(partner *Listener, event string) (messages []Doc) {
	for _, call := range partner.Received("POST /$process-message") {
		if message := Parse(partner.T, call.Body); message.Text("entry.resource.eventCoding.code") == event {
			messages = append(messages, message)
		}
	}
	return messages
}

// awaitNotice waits for a notice whose focus has a value at a path.
func awaitNotice(partner *Listener, path, value string) (notice Doc) {
	partner.T.Helper()
	Until(partner.T, "a notice with "+path+" "+value, func() bool {
		notices := messagesTo(partner, "order-notice")
		i := slices.IndexFunc(notices, func(message Doc) bool { return message.Resources()[1].Text(path) == value })
		if i >= 0 {
			notice = notices[i]
		}
		return i >= 0
	})
	_, err := Oracle().Unmarshal(notice.JSON())
	require.NoError(partner.T, err)
	return notice
}

func stoppedSite(t *testing.T) (*Site, *Scene) {
	t.Helper()
	site := NewSite(t, "")
	site.StopClock(t, time.Now())
	return site, SceneAt(t, site)
}

func TestRemindersAndEscalationsAreSentToPartnersThatTakeMessages(t *testing.T) {
	site, s := stoppedSite(t)
	ehr, lab := Listen(t, nil), Listen(t, nil)
	site.Register(s.Clinic, ehr.URL, Doc{"report": "message"})
	site.Register(s.Lab, lab.URL, Doc{"send": "message"})
	request, task := s.Place(s.Request("priority", "stat"))
	site.Advance(t, 2*time.Hour)

	reminder := awaitNotice(lab, "category.coding.code", "reminder")
	require.Subset(t, Refs(reminder.Resources()), []string{task.Ref(), request.Ref(), s.Patient.Ref()})
	sent := awaitNotice(ehr, "code.coding.code", "escalate").Resources()[1]
	escalation := s.Clinic.Only(EscalationOf(task))
	require.Equal(t, escalation.Ref(), sent.Ref())
	for _, notice := range messagesTo(lab, "order-notice") {
		require.Equal(t, "Communication", notice.Resources()[1].Text("resourceType"), "the escalation is the placer's")
	}

	response := s.Clinic.Post("$process-message", MessageOf("order-update", 1, s.Lab, sent.With("status", "completed"))).OK()
	require.Empty(t, warningsIn(t, response))
	s.Expect(escalation, "completed", task, "requested")
}

func TestANoticeAndAReviewAreSentAsMessages(t *testing.T) {
	s := NewScene(t)
	ehr, lab := Listen(t, nil), Listen(t, nil)
	Shared().Register(s.Clinic, ehr.URL, Doc{"report": "message"})
	Shared().Register(s.Lab, lab.URL, Doc{"send": "message"})
	_, task := s.Ordered("accept", "start")
	s.Clinic.Put(s.Patient.With("deceasedBoolean", true)).OK()
	awaitNotice(ehr, "category.coding.code", "patient-deceased")
	awaitNotice(lab, "category.coding.code", "patient-deceased")

	s.Lab.Op(task, "complete", "output", RefTo(s.Lab.Create(s.Potassium(7.4, "HH")))).OK()
	awaitNotice(ehr, "id", s.Clinic.Only(ReviewOf(task)).Text("id"))
}

func TestARefusedNoticeStopsNothing(t *testing.T) {
	site, s := stoppedSite(t)
	lab := Listen(t, nil)
	site.Register(s.Lab, lab.URL, Doc{"send": "message"})
	request, task := s.Ordered()
	lab.Await("POST /$process-message", 1)

	lab.AnswerWith(http.StatusUnprocessableEntity)
	s.Clinic.Put(s.Patient.With("deceasedBoolean", true)).OK()
	header := awaitNotice(lab, "category.coding.code", "patient-deceased").Resources()[0]
	channels := Connect(t, site.DatabaseURL)
	Until(t, "the notice is dropped", func() bool {
		var left int
		require.NoError(t, channels.QueryRow(t.Context(), `SELECT count(*) FROM channels WHERE kind = 'notice'`).Scan(&left))
		return left == 0
	})
	late := header.With("id", "no", "response", Doc{"identifier": header.Text("id"), "code": "fatal-error"})
	s.Lab.Post("$process-message", Bundle("message", Doc{"resource": late})).OK()

	lab.Misbehave(nil)
	s.Clinic.Put(s.Clinic.Read(request).With("priority", "stat")).OK()
	Until(t, "the amendment is sent", func() bool {
		return slices.ContainsFunc(messagesTo(lab, "order-update"), func(m Doc) bool {
			return slices.Contains(m.Texts("entry.resource.priority"), "stat")
		})
	})
	require.Empty(t, s.Clinic.Search(EscalationOf(task)))
}

func TestANoticeIsSentAgainUntilThePartnerIsBack(t *testing.T) {
	s := NewScene(t)
	ehr := Listen(t, nil)
	Shared().Register(s.Clinic, ehr.URL, Doc{"report": "message"})
	s.Ordered()
	ehr.AnswerWith(http.StatusServiceUnavailable)
	s.Clinic.Put(s.Patient.With("deceasedBoolean", true)).OK()
	calls := ehr.Await("POST /$process-message", 2)
	require.JSONEq(t, string(calls[0].Body), string(calls[1].Body))
}
