package fhirclient

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
)

// MediaType is the form in which we send resources. A partner may answer in JSON or XML.
const MediaType = "application/fhir+json"

// Remote is a resource on a partner's server.
type Remote struct {
	*fhir.Resource
	URL, ETag string
	// Created is set if the partner answered that it had created something.
	Created bool
}

// Acknowledges reports whether a successful answer is a bare acknowledgement: it is empty, or an OperationOutcome.
func (r Remote) Acknowledges() bool { return r.Resource == nil || r.Type() == "OperationOutcome" }

// Exchange sends a resource, or none, and returns the one in the answer, or none. Headers are given in pairs.
// An answer that is not FHIR, or that reports an error, is a failure whatever its status.
func (c *Client) Exchange(ctx context.Context, method, link string, resource *fhir.Resource, headers ...string) (Remote, error) {
	call := Call{Method: method, URL: link, Header: http.Header{"Accept": {MediaType}}, Holds: resource}
	if method == http.MethodGet {
		call.Header.Set("Cache-Control", "no-cache")
	}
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
	remote := Remote{ETag: answer.Header.Get("ETag"), Created: answer.Status == http.StatusCreated}
	if _, ref, ok := fhir.SplitLiteral(answer.Header.Get("Location")); ok { // Servers behind proxies give hosts of their own.
		remote.URL = c.URL(ref.String())
	}
	if err != nil || len(bytes.TrimSpace(answer.Body)) == 0 {
		return remote, err
	}
	_, params, _ := mime.ParseMediaType(answer.Header.Get("Content-Type"))
	resource, _, err = fhir.Parse(answer.Body, params["charset"])
	said := fmt.Sprintf("the partner answered %s with %d", method, answer.Status)
	switch {
	case err != nil: // Such as a gateway's page of apology.
		return remote, &Failure{Summary: said + ", but its answer is not a FHIR resource", Status: answer.Status}
	case reportsError(resource):
		return remote, &Failure{Summary: said + ", but its answer reports an error", Detail: Issue(resource), Status: answer.Status}
	}
	remote.Resource = resource
	return remote, nil
}

// URL returns the absolute URL of a path under the partner's base.
func (c *Client) URL(path string) string { return c.Base + "/" + path }

// Server compares the partner's copies with ours.
func (c *Client) Server() meaning.Server { return meaning.Server(c.Base) }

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
	case remote.ID() != "" && remote.ID() != ref.ID:
		return Remote{URL: link}, &Failure{Summary: "the partner answered with another " + ref.Type + " than the one that was asked for"}
	case !c.Versions.Admit(remote):
		return Remote{URL: link}, ErrStale
	}
	remote.ETag = cmp.Or(remote.ETag, c.On(remote.Resource).ETag)
	return remote, nil
}

// Update replaces a resource, unless it has changed since it was read. It succeeds only once the answer, or
// a read after it, shows the elements that were meant to change. If the partner could not be read before,
// and cannot be now, its acknowledgement counts. Earlier holds the versions of ours that the update replaces.
// With a failure that is NotShown, it returns what the partner shows instead.
func (c *Client) Update(
	ctx context.Context, before Remote, next *fhir.Resource, meant []string, earlier ...*fhir.Resource,
) (Remote, error) {
	answer, err := c.Exchange(ctx, http.MethodPut, before.URL, next, "If-Match", before.ETag)
	if err != nil && !Garbled(err) {
		return before, err
	}
	missing := func(got Remote) []string {
		if got.Resource == nil || got.Type() != next.Type() || got.ID() != next.ID() {
			return []string{next.Type()}
		}
		return notShown(c.Server(), got.Resource, next, meant, earlier...)
	}
	if err == nil && len(missing(answer)) == 0 {
		answer.URL, answer.ETag = before.URL, cmp.Or(answer.ETag, c.On(answer.Resource).ETag)
		c.Versions.Admit(answer)
		return answer, nil
	}
	now, readErr := c.Read(ctx, before.URL, "")
	switch {
	case readErr == nil && len(missing(now)) == 0:
		return now, nil
	case err != nil:
		return before, err
	case readErr == nil:
		summary := "the partner took an update of a " + next.Type() + " but does not show the change"
		return now, &Failure{Summary: summary, Detail: strings.Join(missing(now), ", "), NotShown: true}
	case before.Resource == nil && Unsupported(readErr) && answer.Acknowledges():
		return Remote{Resource: next, URL: before.URL}, nil
	default:
		return before, readErr
	}
}

// Edit updates a resource that has been read, if the edit changes it.
func (c *Client) Edit(ctx context.Context, remote Remote, edit func(*fhir.Resource)) (Remote, error) {
	next := remote.Clone()
	if edit(next); next.Equal(remote.Element) {
		return remote, nil
	}
	return c.Update(ctx, remote, next, Changed(remote.Resource, next))
}
