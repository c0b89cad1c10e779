package fhirclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
)

// MediaType is the form in which we send resources. A partner may answer in JSON or XML.
const MediaType = "application/fhir+json"

// Remote is a resource on a partner's server.
type Remote struct {
	*fhir.Resource
	URL, ETag string
}

// Exchange sends a resource, or none, and returns the one in the answer, or none. Headers are given in pairs.
func (c *Client) Exchange(ctx context.Context, method, link string, resource *fhir.Resource, headers ...string) (Remote, error) {
	call := Call{Method: method, URL: link, Header: http.Header{"Accept": {MediaType}}, Holds: resource}
	if resource != nil {
		call.Body = resource.JSON()
		call.Header.Set("Content-Type", MediaType)
		call.Header.Set("Prefer", "return=representation")
	}
	for pair := range slices.Chunk(headers, 2) {
		if value := pair[len(pair)-1]; value != "" {
			call.Header.Set(pair[0], value)
		}
	}
	answer, err := c.Do(ctx, call)
	remote := Remote{ETag: answer.Header.Get("ETag")}
	if _, ref, ok := fhir.SplitLiteral(answer.Header.Get("Location")); ok { // Servers behind proxies give hosts of their own.
		remote.URL = c.URL(ref.String())
	}
	if err != nil || len(bytes.TrimSpace(answer.Body)) == 0 {
		return remote, err
	}
	_, params, _ := mime.ParseMediaType(answer.Header.Get("Content-Type"))
	if remote.Resource, _, err = fhir.Parse(answer.Body, params["charset"]); err != nil && method == http.MethodGet {
		return remote, &Failure{Summary: "the partner's answer is not a FHIR resource"} // Such as a gateway's page of apology.
	}
	return remote, nil
}

// URL returns the absolute URL of a path under the partner's base.
func (c *Client) URL(path string) string { return c.Base + "/" + path }

// On returns a resource that the partner's server listed or answered with.
func (c *Client) On(resource *fhir.Resource) Remote {
	remote := Remote{Resource: resource, URL: c.URL(resource.Ref().String())}
	if version := resource.First("meta.versionId").String(); version != "" {
		remote.ETag = `W/"` + version + `"`
	}
	return remote
}

// Read returns the resource at a URL, or no resource if it still has the given ETag.
func (c *Client) Read(ctx context.Context, link, etag string) (Remote, error) {
	remote, err := c.Exchange(ctx, http.MethodGet, link, nil, "If-None-Match", etag)
	_, ref, _ := fhir.SplitLiteral(link)
	switch remote.URL = link; {
	case err != nil || (remote.Resource == nil && etag != ""):
		return remote, err
	case remote.Resource == nil || remote.Type() != ref.Type:
		return remote, &Failure{Summary: "the partner did not answer with a " + ref.Type}
	}
	remote.ETag = cmp.Or(remote.ETag, c.On(remote.Resource).ETag)
	return remote, nil
}

// Update writes a resource back, unless it has changed since it was read.
func (c *Client) Update(ctx context.Context, remote Remote) (Remote, error) {
	answer, err := c.Exchange(ctx, http.MethodPut, remote.URL, remote.Resource, "If-Match", remote.ETag)
	if err != nil {
		return remote, err
	}
	if answer.Resource == nil || answer.Type() != remote.Type() {
		return c.Read(ctx, remote.URL, "")
	}
	answer.URL, answer.ETag = remote.URL, cmp.Or(answer.ETag, c.On(answer.Resource).ETag)
	return answer, nil
}

const maxPages = 100

// Two things that a search may say besides what it has found.
var (
	ErrMorePages = &Failure{Summary: "the search has over 100 pages, and the rest are not read; narrow it, for instance by status"}
	ErrNoSearch  = errors.New("the partner cannot be searched")
)

// Search returns the matches on the first pages. A server may ignore a parameter
// that it does not know, so the caller checks what it is given.
func (c *Client) Search(ctx context.Context, resourceType, query string) ([]Remote, error) {
	var matches []Remote
	for link, page := c.URL(resourceType+"?"+query), 0; link != ""; page++ {
		if page == maxPages {
			return matches, ErrMorePages
		}
		answer, err := c.Exchange(ctx, http.MethodGet, link, nil)
		if err != nil {
			return nil, err
		}
		if answer.Resource == nil || answer.Type() != "Bundle" {
			return nil, &Failure{Summary: "the partner did not answer a search with a Bundle"}
		}
		for _, resource := range answer.Resources() {
			if resource.Type() == resourceType && fhir.ValidID(resource.ID()) {
				matches = append(matches, c.On(resource))
			}
		}
		link = ""
		for _, l := range answer.All("link") {
			if link == "" && l.Get("relation").String() == "next" {
				link = l.Get("url").String()
			}
		}
	}
	return matches, nil
}

// ByIdentifier is the query for the resources that have an identifier.
func ByIdentifier(id fhir.Identifier) string {
	return url.Values{"identifier": {search.Escape(id.System) + "|" + search.Escape(id.Value)}}.Encode()
}

// Find returns the resource that has an identifier, or none.
func (c *Client) Find(ctx context.Context, resourceType string, id fhir.Identifier) (Remote, error) {
	matches, err := c.Search(ctx, resourceType, ByIdentifier(id))
	if i := slices.IndexFunc(matches, func(r Remote) bool { return slices.Contains(r.Identifiers(), id) }); i >= 0 {
		return matches[i], nil
	}
	if errors.Is(err, ErrMorePages) || Answered(err, http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented) {
		err = ErrNoSearch
	}
	return Remote{}, err
}
