package console_test

import (
	"net/http"
	"net/url"
	"path"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// bulkForm opens the form for an action on the orders of some Tasks, and fills in pairs of a field and its value.
func bulkForm(s *Scene, p *Party, action string, tasks []Doc, pairs ...string) url.Values {
	query := url.Values{"action": {action}}
	for _, page := range pagesOf(s, tasks...) {
		query.Add("order", path.Base(page))
	}
	answer := p.Get("/console/bulk?" + query.Encode())
	require.Equal(s.T, http.StatusOK, answer.Code, "%s", answer.Body)
	return HiddenFields(answer.Body, pairs...)
}

func TestEachOfManyOrdersHasItsOwnOutcome(t *testing.T) {
	s := NewScene(t)
	_, first := s.Ordered()
	_, second := s.Ordered()
	_, started := s.Ordered("accept", "start")
	_, amended := s.Ordered()
	form := bulkForm(s, s.Lab, "accept", []Doc{first, started, second, amended})
	s.Clinic.Op(amended, "amend", "priority", "stat").OK()

	require.Regexp(t, "Done for 2 of 4 orders.*Not done. It is not waiting for you.*Not done. It has changed.*Accepted.*Accepted",
		s.Lab.Form("/console/bulk", form).Words(http.StatusOK))
	s.Expect(first, "accepted", second, "accepted", started, "in-progress", amended, "requested")
	require.Equal(t, s.Lab.Org(), s.Clinic.Only("Provenance?activity=accept&target="+first.Ref()).Text("agent.who.reference"))

	// One deadline is beyond the new one already, which the rules refuse.
	until := time.Now().AddDate(0, 0, 40).Format(time.DateOnly)
	form = bulkForm(s, s.Clinic, "extend", []Doc{started, first}, "until", until)
	require.Contains(t, s.Clinic.Form("/console/bulk", form).Words(http.StatusUnprocessableEntity), "Fill in “Reason”")
	form.Set("reason", "Agreed by phone")
	for range 2 {
		require.Regexp(t, "Done for 1 of 2.*The new one must be later.*Deadline extended", s.Clinic.Form("/console/bulk", form).
			Words(http.StatusOK))
	}
	s.Clinic.Only("Provenance?activity=extend")

	form = bulkForm(s, s.Clinic, "reassign", []Doc{second}, "reason", "A slip", "performer", s.Lab.ID)
	require.NotRegexp(t, "Task|fulfiller", s.Clinic.Form("/console/bulk", form).Words(http.StatusOK))
}

func TestEveryBulkActionIsTheOrdinaryCommand(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other")
	take := func(p *Party, action string, task Doc, pairs ...string) {
		t.Helper()
		require.Contains(t, p.Form("/console/bulk", bulkForm(s, p, action, []Doc{task}, pairs...)).Words(http.StatusOK),
			"Done for 1 of 1", action)
	}
	request, task := s.Place(s.Request("category", Categories("hurried")))
	escalation := Await(t, s.Clinic, EscalationOf(task))
	take(s.Clinic, "acknowledge", task, "reason", "Rang them")
	s.Expect(escalation, "completed")
	take(s.Clinic, "message", task, "reason", "Any news?")
	require.Equal(t, "Any news?", s.Lab.Only("Communication?category=chase&about="+task.Ref()).Text("payload.contentString"))
	require.Equal(t, pagesOf(s, task), s.Lab.Worklist("flag=unread"))
	take(s.Lab, "reject", task, "reason", "Full")
	take(s.Clinic, "reassign", task, "reason", "They are full", "performer", other.ID)
	next := other.Do(other.Only("Task?code=fulfill"), "accept")
	take(other, "start", next)
	take(s.Clinic, "revoke", next, "reason", "Better now")
	s.Expect(task, "rejected", request, "revoked", other.Only("Task?code=abort"), "requested")
}

func TestNothingIsDoneInBulkToAnOrderWhoseResultWaitsToBeSeen(t *testing.T) {
	s := NewScene(t)
	request, critical := s.Ordered("accept", "start")
	done, finished := s.Ordered("accept", "start")
	stale := bulkForm(s, s.Clinic, "revoke", []Doc{critical, finished}, "reason", "Tidying up")
	s.Lab.Op(critical, "progress", "output", s.Potassium(7.4, "HH")).OK()
	s.Lab.Op(finished, "complete", "output", "Normal").OK()
	review := s.Review(critical, "result-critical")

	require.Regexp(t, "Done for 0 of 2.*A result is waiting to be reviewed", s.Clinic.Form("/console/bulk", stale).Words(http.StatusOK))
	id := path.Base(s.OrderPage(critical))
	require.NotContains(t, string(s.Clinic.Get("/console").Body), `name="order" value="`+id)
	for _, action := range []string{"acknowledge", "extend", "message", "reassign", "revoke"} {
		forged := url.Values{
			"action": {action}, "order": {id}, "reason": {"Seen"}, "until": {"2099-01-01"}, "performer": {s.Lab.ID},
			"plan": {id + " " + action + " " + review.Ref() + "/_history/" + review.Version()},
		}
		require.Contains(t, s.Clinic.Form("/console/bulk", forged).Words(http.StatusOK), "Done for 0 of 1", action)
	}
	s.Clinic.Page("/console/bulk?action=complete&order="+path.Base(s.OrderPage(finished)), http.StatusNotFound)
	s.Expect(review, "requested", request, "active", done, "active")

	s.Party("stranger").Page("/console/bulk?action=accept&order="+id, http.StatusNotFound)
	require.Contains(t, s.Clinic.Page("/console/bulk?action=accept", http.StatusUnprocessableEntity), "Tick 1 to 100 orders")
}
