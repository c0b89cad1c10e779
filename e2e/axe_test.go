package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var screenshots = flag.String("screenshots", "", "folder in which to save a picture of each page of the console")

// namedPage is a name for messages and pictures, and a path.
type namedPage = [2]string

const wide, narrow = 1360, 360

// checkPages opens each page and checks it as checkPage does.
func (b *browser) checkPages(pages ...namedPage) {
	b.t.Helper()
	for _, page := range pages {
		b.open(page[1])
		b.checkPage(page[0])
	}
}

// checkPage has axe look at the page that is open, light and dark, wide and narrow. The page must also fit each width.
func (b *browser) checkPage(name string) {
	b.t.Helper()
	const axe = "fhirkit/node_modules/axe-core/axe.min.js"
	_, err := os.Stat(axe)
	Need(b.t, err == nil, "install Node.js 20 or later, with npm")
	evaluate[bool](b, string(ReadFile(b.t, axe))+"; true")
	// Only the colours differ in the dark, so the other rules are run once for each width.
	for _, view := range []struct {
		width        int64
		scheme, only string
	}{{narrow, "dark", colourRules}, {narrow, "light", ""}, {wide, "dark", colourRules}, {wide, "light", ""}} {
		b.device(view.width, view.scheme)
		what := name + "-" + strconv.FormatInt(view.width, 10) + "-" + view.scheme
		assert.LessOrEqual(b.t, evaluate[int64](b, "document.documentElement.scrollWidth"), view.width, "%s is too wide", what)
		assert.Empty(b.t, b.violations(view.only), "axe on %s", what)
		if *screenshots != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			require.NoError(b.t, err)
			require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, what+".png"), picture, 0o600))
		}
	}
}

const colourRules = `runOnly: ["color-contrast", "link-in-text-block"]`

// violations runs axe. It does not let axe fetch the style sheets again, which only its rule about a locked orientation needs.
func (b *browser) violations(options string) []string {
	b.t.Helper()
	script := `axe.run(document, {preload: false, resultTypes: ["violations"], ` + options + `}).then(found =>
		found.violations.flatMap(v => v.nodes.slice(0, 3).map(n => v.id + " at " + n.target + ": " + n.failureSummary)))`
	found, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]string](script, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err)
	return found
}
