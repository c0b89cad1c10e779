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
	pages := func(tasks ...Doc) (paths []string) {
		for _, task := range tasks {
			paths = append(paths, s.OrderPage(task))
		}
		return paths
	}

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
