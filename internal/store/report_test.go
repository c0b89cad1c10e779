package store_test

import (
	"encoding/csv"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestReports(t *testing.T) {
	s := NewScene(t)
	picky := s.Party("picky")
	for _, reason := range []string{"Full", "Full", "=HYPERLINK(\"x\")"} {
		request, tasks := s.Offer(s.Request(), "ranked", picky, s.Lab)
		picky.Op(tasks[0], "reject", "reason", reason).OK()
		if s.Lab.Do(s.Lab.Only("Task?focus="+request.Ref()), "accept", "start", "complete"); reason == "Full" {
			s.Clinic.Do(request, "complete")
		}
	}
	revoked, _ := s.Ordered()
	s.Clinic.Do(revoked, "revoke")
	s.Place(s.Request("category", Categories("hurried")))
	// The waits took milliseconds, so the laboratory's are given known lengths.
	_, err := Connect(t, Shared().DatabaseURL).Exec(t.Context(), `UPDATE waits w SET took = n.n * interval '10 seconds'
		FROM (SELECT order_id, entry, row_number() OVER () n FROM waits WHERE fulfiller = $1 AND stage = 'complete') n
		WHERE (w.order_id, w.entry) = (n.order_id, n.entry)`, s.Lab.ID)
	require.NoError(t, err)

	figures := func(row Doc) string {
		var all []string
		for _, path := range strings.Fields(`placed open closed withdrawn closure_rate overdue stages.accept.count
			stages.complete.median_seconds stages.complete.p90_seconds rejections.count`) {
			all = append(all, row.Text(path))
		}
		return strings.Join(all, " ")
	}
	require.Equal(t, "5 2 2 1 0.5 1 6 20 28 2,1", figures(s.Clinic.Get("/reports/orders").OK().Docs("rows")[0]))
	rows := s.Operator().Get("/reports/orders?by=fulfiller,year&placer=" + s.Clinic.ID).OK().Docs("rows")
	require.Len(t, rows, 2)
	require.Equal(t, "5 2 2 1 0.5 1 3 20 28 ", figures(rows[0]))
	require.Equal(t, "0 0 0 0  0 3   2,1", figures(rows[1]))
	require.Regexp(t, `^\d{4}-01-01$`, rows[0].Text("period"))
	require.Equal(t, picky.ID, picky.Get("/reports/orders?by=fulfiller").OK().Text("rows.fulfiller"), "a fulfiller sees only its own part")
	require.Empty(t, s.Party("stranger").Get("/reports/orders?placer="+s.Clinic.ID).OK().All("rows"))
	require.Empty(t, s.Clinic.Get("/reports/orders?to=2020").OK().All("rows"))
	s.Clinic.Get("/reports/orders?by=colour").Refused(http.StatusBadRequest, "quarter")

	table := func(path string) [][]string {
		lines, err := csv.NewReader(strings.NewReader(string(s.Clinic.With("Accept", "text/csv").Get(path).Body))).ReadAll()
		require.NoError(t, err)
		return lines
	}
	require.Equal(t, []string{"", s.Clinic.ID, "", "5", "2", "2", "1", "0.5000", "1", "3"}, table("/reports/orders?by=placer")[1][:10])
	require.Equal(t, [][]string{{"", "", "", "Full", "2"}, {"", "", "", `'=HYPERLINK("x")`, "1"}}, table("/reports/rejections")[1:])
}
