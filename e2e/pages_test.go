package e2e

import (
	"net/http"
	"os"
	"path/filepath"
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
	clinic.follow("tbody a")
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

func TestEveryPageOfTheDemoFitsAPhoneAndHasADarkMode(t *testing.T) {
	t.Parallel()
	links := regexp.MustCompile(`/console/sign-in\?link=\w+`).FindAllString(shared.said(), -1)
	require.Len(t, links, 3)
	b := newBrowser(t, shared.URL)
	b.open(links[0])
	b.load(http.StatusUnauthorized, chromedp.Navigate(shared.URL+links[0]))
	require.Contains(t, b.text("[role=alert]"), "has been used")

	find := func(identifier string) string {
		b.open("/console?identifier=" + identifier)
		return b.all("tbody a", "pathname")[0]
	}
	late, bids, open := find("DEMO-111"), find("DEMO-114"), find("DEMO-116")
	critical := find("DEMO-118")
	b.open(late)
	pages := [][2]string{
		{"worklist", "/console"}, {"order", late}, {"result", critical}, {"bids", bids + "?as=demo-clinic"}, {"requisition", open + "/requisition"},
		{"act", strings.TrimPrefix(b.all("[data-action=reassign]", "href")[0], shared.URL)}, {"resource", b.all(`a[href*="/resources/"]`, "pathname")[0]},
		{"unmatched", "/console/unmatched"}, {"new", "/console/new"}, {"claim", "/console/claim"}, {"reports", "/console/reports?placer=demo-clinic"},
		{"empty", "/console?identifier=nothing"}, {"sign-in", "/console/sign-in"},
	}
	var backgrounds []string
	for _, device := range []struct {
		width  int64
		scheme string
	}{{1360, "light"}, {360, "dark"}} {
		b.device(device.width, device.scheme)
		for _, page := range pages {
			b.open(page[1])
			require.LessOrEqual(t, evaluate[int64](b, "document.documentElement.scrollWidth"), device.width, "%s is too wide", page[0])
			require.NotContains(t, b.all("main input:not([type=hidden]), main select, main textarea", "labels.length.toString()"), "0", "%s has a field with no label", page[0])
			if *screenshots != "" {
				picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				require.NoError(t, err)
				require.NoError(t, os.WriteFile(filepath.Join(*screenshots, page[0]+"-"+device.scheme+".png"), picture, 0o600))
			}
		}
		backgrounds = append(backgrounds, evaluate[string](b, "getComputedStyle(document.body).backgroundColor"))
	}
	require.Len(t, slices.Compact(backgrounds), 2)

	b.open("/console?identifier=DEMO-117")
	b.await("tbody", "Escalated")
}
