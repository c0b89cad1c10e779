package e2e

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// mouse counts a browser's clicks. It takes one to put the cursor in a field.
type mouse struct {
	*browser
	clicks int
}

func (m *mouse) click(selector string) chromedp.Action[chromedp.Void] {
	m.clicks++
	return chromedp.Click(chromedp.CSS(selector))
}

func (m *mouse) enter(name, value string) {
	m.t.Helper()
	m.do(m.click("main [name=" + name + "]"))
	m.fill(name, value)
}

func TestFiftyLateOrdersAreClearedInUnderFifteenClicks(t *testing.T) {
	s := newScene(t)
	late := Entry("POST", "$fulfill", s.Request("category", Categories("hurried"), "performer", List{Ref(s.Lab.Org())}))
	s.Clinic.Post("", Bundle("transaction", slices.Repeat(List{late}, 50)...)).OK()
	_, critical := s.Ordered("accept", "start")
	s.Lab.Op(critical, "complete", "output", s.Potassium(7.4, "HH")).OK()
	Until(t, "all are late", func() bool { return len(s.Clinic.Worklist("flag=escalated")) == 50 })

	m := &mouse{browser: signedIn(t, s.Clinic)}
	m.load(http.StatusOK, m.click("#chip-overdue"))
	m.do(m.click("#select-all"))
	require.Equal(t, "50 selected", m.text("#selected"))
	m.load(http.StatusOK, m.click("#bulk-extend"))
	m.enter("until", time.Now().AddDate(0, 0, 7).Format(time.DateOnly))
	m.enter("reason", "The laboratory's analyser is being repaired")
	m.load(http.StatusOK, m.click(submitButton))
	require.Contains(t, m.text("main [role=status]"), "Done for 50 of 50 orders")
	require.Equal(t, slices.Repeat([]string{"Deadline extended."}, 50), m.all(".outcomes td:last-child", "innerText"))
	m.load(http.StatusOK, m.click("#back"))
	require.Contains(t, m.text("#rows"), "No order matches")
	require.Less(t, m.clicks, 15)

	require.Empty(t, s.Clinic.Search("Task?overdue=true"))
	require.Equal(t, "50", s.Lab.Get("Provenance?activity=extend&_summary=count").OK().Text("total"))
	s.Review(critical, "result-critical")
}

func TestAClerkWorksThroughAListAndItsTicksOutlastARefresh(t *testing.T) {
	s := newScene(t)
	_, first := s.Ordered()
	_, second := s.Place(s.Request("code", Words("אולטרסאונד (2)")))
	s.Ordered("accept")
	lab := signedIn(t, s.Lab)
	lab.follow("#view-ours")
	lab.do(chromedp.Click(chromedp.CSS("#select-all")))
	s.Ordered()
	lab.await("#view-ours", "4")
	require.Len(t, lab.all("tbody :checked", "value"), 3)
	lab.checkPage("selected")
	lab.follow("#bulk-reject")
	require.Contains(t, lab.text("main"), "1 of the 3 orders that you ticked will be left out")
	lab.checkPage("bulk")
	lab.fill("reason", "Full")
	lab.follow(submitButton)
	lab.checkPage("bulk-done")
	s.Expect(first, "rejected", second, "rejected")

	lab.follow("#back")
	pages := lab.all("tbody th a", "pathname")
	require.Len(t, pages, 2)
	lab.open(pages[0] + "?done=accept")
	Until(t, "the next order has the keyboard", func() bool { return lab.text(":focus") == "Next order" })
	lab.checkPage("next-order")
	lab.follow(":focus")
	require.Equal(t, pages[1], evaluate[string](lab, "location.pathname"))
}

func TestACoordinatorOrdersSeveralTestsFromTheDirectory(t *testing.T) {
	s := newScene(t)
	panel := Unique("Panel")
	s.Operator().Create(Doc{"resourceType": "HealthcareService", "name": panel, "providedBy": Ref(s.Lab.Org()),
		"type": List{Words("Sodium"), Words("Ferritin")}})
	s.Place(s.Request("code", Words("Ferritin")))
	clinic := signedIn(t, s.Clinic)
	clinic.open("/console/new")
	clinic.fill("find", Secret)
	clinic.follow("#find")
	clinic.follow(".found a")
	clinic.do(chromedp.SendKeys(chromedp.CSS("#narrow-offers"), panel))
	require.Len(t, clinic.all(".catalogue label:not([hidden])", "innerText"), 2)
	for range 2 {
		clinic.do(chromedp.Click(chromedp.CSS(".catalogue label:not([hidden]) input:not(:checked)")))
	}
	clinic.fill("clinician", "Dr Synthetic", "phone", "555-0142", "indication", "Tiredness")
	clinic.load(http.StatusConflict, clinic.press(submitButton))
	clinic.checkPage("duplicate")
	clinic.do(chromedp.Click(chromedp.CSS("[name=again]")))
	clinic.follow(submitButton)
	require.Len(t, clinic.all("tbody th a", "innerText"), 3)
	clinic.open(clinic.findOrder("sodium") + "/requisition")
	require.Regexp(t, `(?s)Order number \d{3}-\d{4}.*555-0142.*Also ordered\s+Ferritin.*Dr Synthetic`, clinic.text("article"))
	clinic.checkPage("requisition")

	s.Clinic.Create(s.Request("performer", List{Ref(s.Lab.Org())}))
	clinic.checkPages(namedPage{"unmatched-entry", "/console/unmatched"})
	clinic.open("/console/new")
	clinic.fill("family", Secret, "given", "Synthetic", "service", "TSH", "performer", s.Lab.ID)
	clinic.load(http.StatusConflict, clinic.press(submitButton))
	clinic.checkPage("namesake")
}
