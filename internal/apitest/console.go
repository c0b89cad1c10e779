package apitest

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

var (
	tags      = regexp.MustCompile(`(\s|<[^>]*>)+`)
	orderLink = regexp.MustCompile(`id="order-([^"]+)"`)
	nextLink  = regexp.MustCompile(`rel="next" href="([^"]+)"`)
)

// Page returns the words of a console page.
func (p *Party) Page(path string, status int) string {
	p.T.Helper()
	return p.Get(path).Words(status)
}

// Words returns the words of a console page.
func (r *Response) Words(status int) string {
	r.T.Helper()
	words := html.UnescapeString(tags.ReplaceAllString(string(r.Body), " "))
	require.Equal(r.T, status, r.Code, "%s: %s", r.What, words)
	return words
}

// Worklist returns the paths of the orders on all pages of a worklist.
func (p *Party) Worklist(query string) []string {
	p.T.Helper()
	return p.Orders("/console?" + query)
}

// Orders returns the paths of the orders on all pages of any list.
func (p *Party) Orders(path string) (orders []string) {
	p.T.Helper()
	for path != "" {
		answer := p.Get(path)
		require.Equal(p.T, http.StatusOK, answer.Code, "%s", answer.Body)
		for _, match := range orderLink.FindAllStringSubmatch(string(answer.Body), -1) {
			orders = append(orders, "/console/orders/"+match[1])
		}
		if path = ""; nextLink.Match(answer.Body) {
			path = html.UnescapeString(string(nextLink.FindSubmatch(answer.Body)[1]))
		}
	}
	return orders
}

func (p *Party) Form(path string, values url.Values, headers ...string) *Response {
	p.T.Helper()
	return p.With(append(headers, "Content-Type", "application/x-www-form-urlencoded")...).Post(path, []byte(values.Encode()))
}

// Session signs in, and returns a client that has only the cookie.
func (p *Party) Session() *Party {
	p.T.Helper()
	anonymous := &Party{T: p.T, ID: p.ID, URL: p.URL}
	answer := anonymous.Form("/console/sign-in", url.Values{"token": {p.Token}, "next": {"//elsewhere.invalid"}})
	require.Equal(p.T, "/console", answer.Header.Get("Location"))
	require.Contains(p.T, answer.Header.Get("Set-Cookie"), "HttpOnly; SameSite=Lax")
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	return anonymous.With("Cookie", cookie)
}

var hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)

// HiddenFields returns what a page's forms send unasked, with pairs of a further field and its value.
func HiddenFields(page []byte, pairs ...string) url.Values {
	values := url.Values{}
	for _, match := range hiddenInput.FindAllStringSubmatch(string(page), -1) {
		values.Add(match[1], html.UnescapeString(match[2]))
	}
	for pair := range slices.Chunk(pairs, 2) {
		values.Add(pair[0], pair[len(pair)-1])
	}
	return values
}
