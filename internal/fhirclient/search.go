package fhirclient

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
)

const maxPages = 100

// Two things that a search may say besides what it has found.
var (
	ErrMorePages = &Failure{Summary: "the search has over 100 pages, and the rest are not read; narrow it, for instance by status"}
	ErrNoSearch  = errors.New("the partner cannot be searched")
)

// Search returns the matches on the pages that could be read, also with an error. A
// server may ignore a parameter in spite of strict handling, so the caller checks what it is given.
func (c *Client) Search(ctx context.Context, resourceType, query string) (matches []Remote, err error) {
	seen := map[string]bool{}
	for link, pages := c.URL(resourceType+"?"+query), 0; link != "" && err == nil; pages++ {
		if pages == maxPages {
			return matches, ErrMorePages
		}
		var page []Remote
		page, link, err = c.Page(ctx, resourceType, link)
		for _, match := range page {
			if !seen[match.URL] { // Pages overlap when something is added between them.
				matches, seen[match.URL] = append(matches, match), true
			}
		}
	}
	return matches, err
}

// Page reads one page of a search, and returns its matches and the URL of the next page, or "".
func (c *Client) Page(ctx context.Context, resourceType, link string) (matches []Remote, next string, err error) {
	answer, err := c.Exchange(ctx, http.MethodGet, link, nil, "Prefer", "handling=strict")
	if err != nil {
		return nil, "", err
	}
	if answer.Resource == nil || answer.Type() != "Bundle" {
		return nil, "", &Failure{Summary: "the partner did not answer a search with a Bundle"}
	}
	for _, resource := range answer.Resources() {
		if resource.Type() == resourceType && fhir.ValidID(resource.ID()) {
			matches = append(matches, c.On(resource))
		} else if reportsError(resource) {
			err = &Failure{Summary: "the partner reports an error in its answer to a search", Detail: Issue(resource)}
		}
	}
	for _, l := range answer.All("link") {
		if to := l.Get("url").String(); l.Get("relation").String() == "next" && to != "" {
			return matches, c.nextPage(resourceType, link, to), err
		}
	}
	return matches, "", err
}

// nextPage resolves a paging link. A server behind a proxy gives a host name of its own,
// which is never called: the link's query is asked of the base instead.
func (c *Client) nextPage(resourceType, current, link string) string {
	from, _ := url.Parse(current) // It has just been called.
	to, err := from.Parse(link)
	if err != nil {
		return link
	}
	_, rest, underBase := strings.Cut(to.Path, strings.TrimPrefix(c.Base, from.Scheme+"://"+from.Host)+"/")
	switch {
	case c.inBase(to.String()) || (fhir.IsAbsolute(link) && c.Endpoints.Hold(link)) || to.RawQuery == "":
		return to.String()
	case path.Base(to.Path) == resourceType:
		return c.URL(resourceType + "?" + to.RawQuery)
	case underBase && strings.HasPrefix(path.Base(rest), "_"): // Such as _search or _page.
		return c.URL(rest + "?" + to.RawQuery)
	default:
		return c.Base + "?" + to.RawQuery
	}
}

// ByIdentifier is the query for the resources that have an identifier.
func ByIdentifier(id fhir.Identifier) string {
	return url.Values{"identifier": {search.Escape(id.System) + "|" + search.Escape(id.Value)}}.Encode()
}

// Unsupported reports whether a partner answered a read or a search as one does that does not offer it.
func Unsupported(err error) bool {
	return Answered(err,
		http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented)
}

// Find returns the resources that have an identifier. With an error, it returns those that it came upon before that.
func (c *Client) Find(ctx context.Context, resourceType string, id fhir.Identifier) ([]Remote, error) {
	matches, err := c.Search(ctx, resourceType, ByIdentifier(id))
	if errors.Is(err, ErrMorePages) || Unsupported(err) {
		err = ErrNoSearch
	}
	return slices.DeleteFunc(matches, func(r Remote) bool { return !slices.Contains(r.Identifiers(), id) }), err
}
