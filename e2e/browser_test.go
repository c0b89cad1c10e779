package e2e

import (
	"context"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// browser is one person's headless Chromium. An error in its console fails the test.
type browser struct {
	t   *testing.T
	ctx context.Context
	url string

	mu     sync.Mutex
	errors []string
	// expected holds the statuses of refusals that the test asked for, which Chromium also logs.
	expected []string
}

func newBrowser(t *testing.T, url string) *browser {
	t.Helper()
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	found := slices.IndexFunc(names, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	Need(t, found >= 0, "install Chromium")
	ctx, cancel := context.WithTimeout(context.Background(), 2*Timeout)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(names[found]), chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"), chromedp.WindowSize(1360, 900))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	b := &browser{t: t, ctx: ctx, url: url}
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.Type == chromedp.ConsoleError || message.IsException() {
				b.mu.Lock()
				b.errors = append(b.errors, message.Text+" at "+message.URL)
				b.mu.Unlock()
			}
		}
	}()
	t.Cleanup(func() {
		cancel()
		<-read
		require.Empty(t, slices.DeleteFunc(b.errors, func(text string) bool {
			return slices.ContainsFunc(b.expected, func(status string) bool { return strings.Contains(text, "a status of "+status) })
		}), "errors in the browser's console")
	})
	return b
}

// signedIn returns a browser in which a party has typed its token.
func signedIn(t *testing.T, p *Party) *browser {
	t.Helper()
	b := newBrowser(t, p.URL)
	b.open("/console")
	b.load(200, chromedp.SendKeys(chromedp.CSS("[name=token]"), p.Token+kb.Enter))
	return b
}

// load takes a step that leads to a page, and checks that page's status.
func (b *browser) load(status int, step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if status >= 400 {
		b.expected = append(b.expected, strconv.Itoa(status))
	}
	answer, err := chromedp.RunResponse(b.ctx, step)
	require.NoError(b.t, err)
	if int(answer.Status) != status {
		b.t.Fatalf("%s answered %d, not %d:\n%s", answer.URL, answer.Status, status, b.text("body"))
	}
}

func (b *browser) open(path string) {
	b.t.Helper()
	b.load(200, chromedp.Navigate(b.url+path))
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	require.NoError(b.t, err, script)
	return value
}

// all returns a property of each element that matches.
func (b *browser) all(selector, property string) []string {
	b.t.Helper()
	return evaluate[[]string](b, `[...document.querySelectorAll(`+strconv.Quote(selector)+`)].map(e => e.`+property+`)`)
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return strings.Join(b.all(selector, "innerText"), "\n")
}

// press activates an element by keyboard.
func (b *browser) press(selector string) chromedp.Action[chromedp.Void] {
	b.t.Helper()
	require.NotEmpty(b.t, b.all(selector, "tagName"), "nothing matches %s in:\n%s", selector, b.text("body"))
	return chromedp.Steps(chromedp.Evaluate[chromedp.Void](`document.querySelector(`+strconv.Quote(selector)+`).focus()`), chromedp.KeyEvent(kb.Enter))
}

func (b *browser) follow(selector string) {
	b.t.Helper()
	b.load(200, b.press(selector))
}

// fill sets fields, given as pairs of a name and a value.
func (b *browser) fill(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		require.Equal(b.t, pair[1], evaluate[string](b, `{ const e = document.querySelector("main [name=`+pair[0]+`]"); e.value = `+strconv.Quote(pair[1])+`; e.value }`))
	}
}

const submitButton = "main form button"

// act opens an action's form, fills it in and sends it.
func (b *browser) act(on Doc, action string, pairs ...string) {
	b.t.Helper()
	b.follow(`[data-target="` + on.Ref() + `"] [data-action=` + action + `]`)
	b.fill(pairs...)
	b.follow(submitButton)
}

// await waits until the page, by itself, shows a text.
func (b *browser) await(selector, text string) {
	b.t.Helper()
	Until(b.t, "the page shows "+text, func() bool { return strings.Contains(b.text(selector), text) })
}

func (b *browser) device(width int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 860))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	require.NoError(b.t, err)
}
