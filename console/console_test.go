package console_test

import (
	"encoding/csv"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheWorklistPutsWhatNeedsAttentionFirstAndIsFiltered(t *testing.T) {
	s := NewScene(t)
	_, quiet := s.Place(s.Request("priority", "urgent", "identifier", List{Identifier("A,1|x")}))
	_, result := s.Ordered("accept", "start", "complete")
	_, question := s.Ordered("request-information")
	_, declined := s.Ordered("reject")
	revoked, closed := s.Ordered()
	s.Clinic.Do(revoked, "revoke")
	_, late := s.Place(s.Request("category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(late))
	pages := func(tasks ...Doc) []string { return pagesOf(s, tasks...) }

	require.Equal(t, pages(late, declined, result, question, quiet), s.Clinic.Worklist(""))
	require.Equal(t, pages(late, question, quiet), s.Lab.Worklist(""), "the rest is no longer the fulfiller's business")
	for query, want := range map[string][]string{
		"flag=overdue": pages(late), "flag=escalated": pages(late), "flag=unrouted": pages(declined), "flag=result": pages(result),
		"flag=information": pages(question), "show=closed": pages(closed), "priority=urgent": pages(quiet), "status=cancelled": pages(closed),
		"identifier=" + url.QueryEscape("A,1|x"): pages(quiet), "identifier=" + revoked.Ref(): pages(closed), "side=incoming": nil,
		"patient=nobody": nil, "patient=zzyzx,+synth&status=rejected": pages(declined), "show=attention&party=" + s.Lab.ID: pages(late, declined, result, question),
	} {
		require.Equal(t, want, s.Clinic.Worklist(query), query)
	}
	require.Equal(t, pages(late, declined, result, question), s.Clinic.Worklist("view=ours"), "the escalation is the clinic's")
	require.Equal(t, pages(late, quiet), s.Lab.Worklist("view=ours"))
	require.Contains(t, s.Lab.Page("/console", http.StatusOK), "Waiting for us 2")
	require.Contains(t, s.Lab.Page("/console?view=mine", http.StatusBadRequest), "Sign in under your name")
	require.Contains(t, s.Clinic.Page("/console?status=finished", http.StatusBadRequest), "it must be one of")

	stranger := s.Party("stranger")
	require.Empty(t, stranger.Worklist("show=all&identifier="+strings.TrimPrefix(pages(late)[0], "/console/orders/")))
	require.Contains(t, stranger.Page(pages(late)[0], http.StatusNotFound), "no such order")
}

func TestTheWorklistPagesAndExportsWithoutFormulas(t *testing.T) {
	s := NewScene(t)
	order := Entry("POST", "$fulfill", s.Request("code", Words("=cmd|' /C calc'!A0"), "performer", List{Ref(s.Lab.Org())}))
	s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{order}, 120)...)).OK()
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(s.Lab.Worklist("")))), 120)

	lines, err := csv.NewReader(strings.NewReader(string(s.Lab.Get("/console/worklist.csv").Body))).ReadAll()
	require.NoError(t, err)
	require.Len(t, lines, 121)
	require.Equal(t, []string{"service", "'=cmd|' /C calc'!A0"}, []string{lines[0][2], lines[1][2]})
}

func TestTheOrderFormCatchesSlipsOfThePatientAndTheDate(t *testing.T) {
	s := NewScene(t)
	s.Clinic.Create(Doc{"resourceType": "Patient", "identifier": List{Identifier("555")}, "name": List{Doc{"family": "Williams-Synthetic", "given": List{"Alice", "Mae"}}}})
	place := func(family, given, by string) int {
		return s.Clinic.Form("/console/new", url.Values{
			"number": {"555"}, "family": {family}, "given": {given}, "by": {by}, "type": {"ServiceRequest"}, "service": {"CT"}, "performer": {s.Lab.ID},
		}).Code
	}
	require.Equal(t, http.StatusConflict, place("Li", "", ""))
	require.Equal(t, http.StatusConflict, place("Williams", "Wei", ""))
	require.Equal(t, http.StatusUnprocessableEntity, place("Williams", "Alice", "2020-01-05"))
	require.Empty(t, s.Lab.Search("Task"))
	require.Equal(t, http.StatusSeeOther, place("williams", "alice", ""))
}

func TestUrgencyCountsInTheOrderOfTheList(t *testing.T) {
	s := NewScene(t)
	late := func(priority string) Doc {
		_, task := s.Place(s.Request("priority", priority, "category", Categories("hurried")))
		Await(t, s.Clinic, EscalationOf(task))
		return task
	}
	first, second, urgent, stat := late("routine"), late("routine"), late("urgent"), late("stat")
	_, routine := s.Ordered()
	_, fresh := s.Place(s.Request("priority", "stat"))
	require.Equal(t, pagesOf(s, stat, fresh, urgent, first, second, routine), s.Lab.Worklist(""))
}

func TestARowSaysWhyItWasOrderedAndWhyItStandsAsItDoes(t *testing.T) {
	s := NewScene(t)
	_, declined := s.Place(s.Request("reasonCode", List{Words("Chest <b>pain</b>")}))
	s.Lab.Op(declined, "reject", "reason", "Out of our area").OK()
	_, asked := s.Ordered("accept")
	s.Lab.Op(asked, "request-information", "note", "An earlier question").OK()
	s.Clinic.Op(asked, "provide-information", "note", "An answer").OK()
	s.Lab.Op(asked, "request-information", "reason", "Any implants?").OK()
	_, stopping := s.Ordered("accept", "start")
	s.Clinic.Op(stopping, "request-cancel", "reason", "Moved away").Is(http.StatusCreated)

	list := s.Clinic.Page("/console", http.StatusOK)
	for _, said := range []string{"Chest <b>pain</b>", "Out of our area", "Any implants?", "Moved away"} {
		require.Contains(t, list, said)
	}
	require.NotContains(t, list, "An earlier question")
}

func TestAnUnreadMessageKeepsAnOrderThatIsOverOnTheList(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept", "start", "complete")
	s.Clinic.Do(request, "complete")
	message := Doc{"resourceType": "Communication", "status": "completed", "about": List{RefTo(task)}}
	sent := s.Lab.Create(message.With("category", List{Coded("urn:orderloop:message", "message")}, "payload",
		List{Doc{"contentString": "One more thing"}}))
	require.Equal(t, pagesOf(s, task), s.Clinic.Worklist("view=ours&flag=unread"))
	require.Empty(t, s.Lab.Worklist(""))
	s.Clinic.Page(s.OrderPage(task)+"/requisition", http.StatusConflict)
	s.Clinic.Create(message.With("category", List{Coded("urn:orderloop:message", "read")}, "inResponseTo", List{RefTo(sent)}))
	require.Empty(t, s.Clinic.Worklist(""))
}

func TestTheNextOrderIsTheOneThatCameNextBeforeTheAction(t *testing.T) {
	s := NewScene(t)
	_, first := s.Ordered()
	_, second := s.Ordered()
	list := s.Lab.Get("/console?view=ours&status=requested&q=" + Secret)
	cookie, _, _ := strings.Cut(list.Header.Get("Set-Cookie"), ";")
	require.NotContains(t, cookie, Secret)
	s.Lab.Do(first, "accept")

	page := string(s.Lab.With("Cookie", cookie).Get(s.OrderPage(first) + "?done=accept").Body)
	require.Contains(t, page, `href="`+s.OrderPage(second)+`" autofocus>Next order`)
	require.Contains(t, page, `href="/console?status=requested&amp;view=ours"`)
	require.NotContains(t, s.Lab.With("Cookie", cookie).Page(s.OrderPage(second), http.StatusOK), "Next order")
}
