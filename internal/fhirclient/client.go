package fhirclient

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// Limits of one call.
const (
	DefaultTimeout = 30 * time.Second
	maxAnswer      = 16 << 20
	maxRedirects   = 5
	// atOnce calls to one host of a party may be under way, and inLine may be under way or waiting.
	// The rest are put off, so that a partner that hangs cannot take every worker.
	atOnce, inLine = 8, 32
)

// Pool holds what calls to partners share. The zero value is ready.
type Pool struct {
	// lanes is by party and host, tokens by Auth, transports by tlsSettings, and capabilities by party and base.
	lanes, tokens, transports, capabilities sync.Map
}

type lane struct {
	slots   chan struct{}
	wanting atomic.Int32
}

// Client calls one party, and nobody else.
type Client struct {
	*Pool
	Party     order.PartyID
	Endpoints Endpoints
	Settings
	Timeout time.Duration
	// Keys returns the site's own keys, for a partner that wants a signed assertion.
	Keys func(context.Context) (KeySet, error)
	// Versions, unless it is nil, has a read fail that gives an older version than one seen before.
	Versions Versions
	// Disclose is told of what is about to be sent, and can stop it.
	Disclose func(ctx context.Context, url string, body *fhir.Resource) error
}

// Call is one request.
type Call struct {
	Method, URL string
	Header      http.Header
	Body        []byte
	// Holds is the resource that Body was made from, if any.
	Holds *fhir.Resource
}

// Answer is a response with a status of 2xx or 304.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

func errOutside(what string) *Failure {
	return Refused(what+" is not under the party's registered endpoints", "")
}

// inBase reports whether a URL is on the party's FHIR server. Its credentials are for that, and not for its other endpoints.
func (c *Client) inBase(link string) bool { return Endpoints{c.Base}.Hold(link) }

// Do makes a call. An error is always a *Failure.
func (c *Client) Do(ctx context.Context, call Call) (Answer, error) {
	if !c.Endpoints.Hold(call.URL) {
		return Answer{}, unsent(errOutside("the URL"))
	}
	target, _ := url.Parse(call.URL) // Hold has parsed it.
	leave, err := c.enter(ctx, target.Host)
	if err != nil {
		return Answer{}, err
	}
	defer leave()
	if call.Holds != nil && c.Disclose(ctx, call.URL, call.Holds) != nil {
		return Answer{}, &Failure{Summary: "the call could not be put on record", Throttled: true}
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.Timeout, DefaultTimeout))
	defer cancel()

	// Redirects are followed here, because net/http would take our credentials to any path and port of the same host.
	for redirects := 0; ; redirects++ {
		answer, err := c.send(ctx, call)
		if err != nil {
			return Answer{}, err
		}
		if answer.Status/100 == 2 || answer.Status == http.StatusNotModified {
			return answer, nil
		}
		next, err := target.Parse(answer.Header.Get("Location"))
		if err != nil || !redirectsWhole(call.Method, answer) || redirects == maxRedirects {
			return Answer{}, failureOf(call.Method, answer)
		}
		if !c.Endpoints.Hold(next.String()) {
			return Answer{}, unsent(errOutside("the target of a redirect"))
		}
		if call.Header = call.Header.Clone(); next.Scheme != target.Scheme || authority(next) != authority(target) {
			call.Header.Del("Authorization") // These are a Subscription's own.
			call.Header.Del("Cookie")
		}
		target, call.URL = next, next.String()
	}
}

// redirectsWhole reports whether an answer asks for the same call at another URL. As a GET, a write would seem to have succeeded.
func redirectsWhole(method string, answer Answer) bool {
	statuses := []int{http.StatusTemporaryRedirect, http.StatusPermanentRedirect}
	if method == http.MethodGet {
		statuses = append(statuses, http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther)
	}
	return answer.Header.Get("Location") != "" && slices.Contains(statuses, answer.Status)
}

// send makes one request, and returns its response whatever the status.
func (c *Client) send(ctx context.Context, call Call) (Answer, error) {
	var connected atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request, err := http.NewRequestWithContext(traced, call.Method, call.URL, bytes.NewReader(call.Body))
	if err != nil {
		return Answer{}, unsent(Refused("the URL cannot be called", call.URL))
	}
	// With GetBody, the transport sends a POST that has an Idempotency-Key again when a connection closes unanswered.
	request.GetBody = nil
	if call.Header != nil {
		request.Header = call.Header.Clone()
	}
	request.Header.Set("User-Agent", "Orderloop")
	if c.inBase(call.URL) && request.Header.Get("Authorization") == "" {
		if token, err := c.token(ctx); err != nil {
			return Answer{}, unsent(unanswered(err))
		} else if token != "" {
			request.Header.Set("Authorization", "Bearer "+token)
		}
	}
	client, err := c.http(c.inBase(call.URL))
	if err != nil {
		return Answer{}, err
	}
	response, err := client.Do(request)
	if err != nil {
		f := unanswered(err)
		f.Unsent = !connected.Load()
		return Answer{}, f
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	switch {
	case err != nil:
		return Answer{}, unanswered(err)
	case len(body) > maxAnswer:
		return Answer{}, Refused(fmt.Sprintf("the partner's answer is larger than %d MiB", maxAnswer>>20), "")
	case response.StatusCode == http.StatusUnauthorized && c.Auth != nil:
		c.tokens.Delete(*c.Auth)
	}
	return Answer{response.StatusCode, response.Header, body}, nil
}

func (c *Client) enter(ctx context.Context, host string) (leave func(), err error) {
	stored, _ := c.lanes.LoadOrStore(string(c.Party)+" "+host, &lane{slots: make(chan struct{}, atOnce)})
	l, _ := stored.(*lane)
	if l.wanting.Add(1) <= inLine {
		select {
		case l.slots <- struct{}{}:
			return func() { <-l.slots; l.wanting.Add(-1) }, nil
		case <-ctx.Done():
		}
	}
	l.wanting.Add(-1)
	return nil, &Failure{Summary: "too many calls to the partner are under way", Throttled: true}
}
