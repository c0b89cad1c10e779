package console

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/presenter"
)

// listCookie holds the page of the worklist that was opened last. An order moves in the list as soon as it is
// acted on, so only a record of how the list stood can say which one came next.
const listCookie = "orderloop_list"

// rememberList keeps the orders' ids and the filters, but nothing that was typed, which may name a patient.
func (v *visit) rememberList(rows []presenter.Row) {
	if v.refreshing() { // A tab in the background must not take the place of the one in use.
		return
	}
	const longestFilter = 200
	kept := url.Values{}
	for _, name := range []string{"view", "show", "flag", "side", "party", "status", "priority", "assignee"} {
		if value := v.field(name); value != "" && len(url.QueryEscape(value)) <= longestFilter {
			kept.Set(name, value)
		}
	}
	ids := make([]string, len(rows))
	for i, row := range rows {
		ids[i] = string(row.Order)
	}
	kept.Set("orders", strings.Join(ids, "."))
	http.SetCookie(v.c.Writer, &http.Cookie{ //nolint:gosec // It is secure wherever the console is served over TLS.
		Name: listCookie, Value: kept.Encode(), Path: v.prefix + "/console",
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(v.root(), "https:"),
	})
}

// listPosition is where an order stood on the list that it was opened from.
type listPosition struct {
	At, Of int
	// Next is empty for the last.
	Back, Next string
}

// ListPosition returns nil unless the page is that of an order which was on the list that was opened last.
func (p page) ListPosition() *listPosition {
	cookie, err := p.c.Request.Cookie(listCookie)
	if err != nil || p.c.FullPath() != "/console/orders/:id" {
		return nil
	}
	kept, _ := url.ParseQuery(cookie.Value)
	ids := strings.Split(kept.Get("orders"), ".")
	at := slices.Index(ids, p.c.Param("id"))
	if at < 0 {
		return nil
	}
	position := &listPosition{At: at + 1, Of: len(ids), Back: p.prefix + "/console" + queryString(kept, "orders", "")}
	if at+1 < len(ids) {
		position.Next = p.Link("/orders/" + url.PathEscape(ids[at+1]))
	}
	return position
}
