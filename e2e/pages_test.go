package e2e

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnOrderIsPlacedPrintedClaimedAndClosedInTheConsole(t *testing.T) {
	s := newScene(t)
	const markup = `<img src=x onerror="console.error('ran')"><script>console.error('ran')</script>`
	clinic := signedIn(t, s.Clinic)
	clinic.open("/console/new")
	clinic.fill("family", markup+Secret, "number", "N-1", "born", "1970-01-02", "service", "Fasting glucose", "note", markup, "performer", "*open")
	clinic.follow(submitButton)
	require.Contains(t, clinic.text(".lead"), markup)
	require.Contains(t, clinic.text("#now"), markup)
	clinic.follow(`a[href$="/requisition"]`)
	task := s.Clinic.Only("Task")
	require.Equal(t, RequisitionCode(t, task), clinic.text(".code"))

	lab := signedIn(t, s.Lab)
	lab.open(strings.TrimPrefix(clinic.all(".qr", "ariaLabel")[0], "QR code of "+shared.URL))
	lab.follow(submitButton)
	lab.follow("[data-action=start]")
	lab.act(task, "complete", "output", "=1+1 "+markup)

	clinic.open("/console")
	require.Contains(t, clinic.text("tbody"), markup)
	clinic.follow("#chip-result")
	clinic.follow("tbody th a")
	require.Contains(t, clinic.text(".attached"), markup)
	require.Empty(t, clinic.all("main img, main script", "outerHTML"))
	clinic.act(s.Clinic.Only("ServiceRequest"), "complete")
	require.Contains(t, clinic.text(".stands"), "Nothing is waiting")

	clinic.open("/console/new")
	clinic.fill("family", "Somebody Else", "number", "N-1", "service", "Sodium", "performer", s.Lab.ID)
	clinic.load(http.StatusConflict, clinic.press(submitButton))
	require.Contains(t, clinic.text("[role=alert]"), "belongs to")
	clinic.fill("family", markup+Secret)
	clinic.follow(submitButton)
	require.Len(t, s.Clinic.Search("Patient?identifier=N-1"), 1)
}

func TestEveryPageOfTheDemoPassesAxeAndFitsAPhone(t *testing.T) {
	t.Parallel()
	links := regexp.MustCompile(`/console/sign-in\?link=\w+`).FindAllString(shared.said(), -1)
	require.Len(t, links, 3)
	t.Run("operator", func(t *testing.T) {
		b := newBrowser(t, shared.URL)
		b.checkPages(namedPage{"sign-in", "/console/sign-in"})
		b.open(links[0])
		b.load(http.StatusUnauthorized, chromedp.Navigate(shared.URL+links[0]))
		require.Contains(t, b.text("[role=alert]"), "has been used")
		late, bids := b.findOrder("DEMO-111"), b.findOrder("DEMO-114")
		b.open(late)
		b.checkPages(
			namedPage{"act", strings.TrimPrefix(b.all("[data-action=reassign]", "href")[0], shared.URL)},
			namedPage{"order-operator", late}, namedPage{"bids", bids + "?as=demo-clinic"}, namedPage{"new-operator", "/console/new"},
			namedPage{"worklist-operator", "/console?party=demo-hospital"},
		)
		b.load(http.StatusNotFound, chromedp.Navigate(shared.URL+"/console/orders/none"))
		b.checkPage("error")
		b.open("/console?identifier=DEMO-117")
		b.await("tbody", "Escalated")
	})
	clinic := &Party{T: t, ID: "demo-clinic", URL: shared.URL, Token: Must(shared.data.ReadSecret("demo-clinic.token"))}
	t.Run("lists", func(t *testing.T) {
		b := newBrowser(t, shared.URL)
		b.open(links[1])
		b.checkPages(namedPage{"worklist", "/console"})
		var backgrounds []string
		for _, scheme := range []string{"dark", "light"} {
			b.device(narrow, scheme)
			backgrounds = append(backgrounds, evaluate[string](b, "getComputedStyle(document.body).backgroundColor"))
		}
		require.Len(t, slices.Compact(backgrounds), 2)
		require.Less(t, evaluate[float64](b, `document.querySelector("tbody").getBoundingClientRect().top`), 300.0,
			"on a phone, the list fills the first screen")
		b.checkPages(
			namedPage{"search", "/console?q=" + url.QueryEscape("ياسمين")}, namedPage{"empty", "/console?identifier=nothing"},
			namedPage{"patient", "/console/patients/demo-patient-8"}, namedPage{"reports", "/console/reports"},
			namedPage{"unmatched", "/console/unmatched"}, namedPage{"mine", "/console?view=mine&priority=urgent"},
		)
	})
	t.Run("ordering", func(t *testing.T) {
		b := signedIn(t, clinic)
		b.checkPages(
			namedPage{"new", "/console/new?find=alder"}, namedPage{"new-picked", "/console/new?patient=demo-patient-5"},
			namedPage{"claim", "/console/claim"},
			namedPage{"requisition-open", b.findOrder("DEMO-116") + "/requisition"},
			namedPage{"hand-over", b.findOrder("gastroscopy") + "/hand-over"},
			namedPage{"result", b.findOrder("DEMO-118")}, namedPage{"resource", "/console/resources/Patient/demo-patient"},
		)
	})
}

// findOrder returns the path of the page of the first order that a search finds.
func (b *browser) findOrder(typed string) string {
	b.t.Helper()
	b.open("/console?q=" + url.QueryEscape(typed))
	return b.all("tbody th a", "pathname")[0]
}
