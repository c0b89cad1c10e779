package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTheOperatorFindsTheOneOverdueOrderInTemporalsUI(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("both", "--config", writeFile(t, lateAndReminded)))
	place := func(category string, with *Party) (task Doc, workflow string) {
		_, tasks := s.Offer(s.Request("category", Categories(category)), "", with)
		return tasks[0], workflowID(t, site.url, tasks[0])
	}
	place("in-good-time", s.Lab)
	_, elsewhere := place("late", s.Party("other"))
	_, reminded := place("reminded", s.Lab)
	caughtUp, accepted := place("late", s.Lab)
	task, overdue := place("late", s.Lab)
	v := visibility{t, s.Operator(), "default"}
	v.lists("OrderOverdue=true AND OrderPlacer='"+s.Clinic.ID+"'", elsewhere, accepted, overdue)
	s.Lab.Do(caughtUp, "accept")
	v.lists("OrderOverdue=false AND OrderPlacer='"+s.Clinic.ID+"'", reminded, accepted)

	b := signedIn(t, s.Operator())
	b.open(pageOf(reminded)) // Any order that waits for the laboratory links to the query.
	b.follow(`#workflow a[href*="OrderOverdue"]`)
	require.Contains(t, evaluate[string](b, `new URLSearchParams(location.search).get("query")`), s.Lab.ID)
	b.await("table", overdue)
	require.Equal(t, []string{overdue}, slices.Compact(matches(`order/[0-9a-f-]{36}`, []byte(b.text("table")))))

	b.do(b.press(`table a[href*="` + strings.TrimPrefix(overdue, "order/") + `"]`))
	b.await("main", "User Metadata")
	b.do(b.press(`a[href*="/user-metadata"]`))
	// The UI renders each piece of Markdown in a frame.
	const frames = `[...document.querySelectorAll("iframe")].map(f => f.contentDocument?.body)`
	var shown string
	Until(t, "the UI shows the summary and the details", func() bool {
		shown = evaluate[string](b, frames+`.map(body => body?.innerText).join("\n")`)
		return strings.Contains(shown, "Waiting for") && strings.Contains(shown, "from "+s.Clinic.ID)
	})
	due := strings.Replace(s.Lab.Clock(task)["due"][:19], "T", " ", 1)
	require.Contains(t, shown, "Waiting for "+s.Lab.ID+": the task to be accepted or declined. Overdue since "+due+" UTC.")

	link := evaluate[string](b, frames+`.map(body => body?.querySelector("a")?.href).find(Boolean)`)
	require.Equal(t, b.url+pageOf(overdue), link)
	b.load(200, chromedp.Navigate(link))
	require.Contains(t, b.text("#head"), "Overdue")

	b.follow(`#workflow a[href*="WorkflowId"]`)
	b.await("table", overdue)
	require.NotContains(t, b.text("table"), reminded)
}
