package fhirclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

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
	// lanes is by party and host, and tokens by Auth.
	lanes, tokens sync.Map
}

type lane struct {
	slots   chan struct{}
	wanting atomic.Int32
}

var transport = func() http.RoundTripper {
	t, _ := http.DefaultTransport.(*http.Transport)
	t = t.Clone()
	t.MaxIdleConnsPerHost, t.MaxResponseHeaderBytes = atOnce, 1<<20
	return t
}()

// Client calls one party, and nobody else.
type Client struct {
	*Pool
	Party     order.PartyID
	Endpoints Endpoints
	Settings
	Timeout time.Duration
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

func (c *Client) http() *http.Client {
	return &http.Client{Transport: transport, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		switch {
		case !c.Endpoints.Hold(next.URL.String()):
			return errOutside("the target of a redirect")
		case next.Method != earlier[0].Method || len(earlier) > maxRedirects: // As a GET, a write would seem to have succeeded.
			return http.ErrUseLastResponse
		default:
			return nil
		}
	}}
}

// Do makes a call. An error is always a *Failure.
func (c *Client) Do(ctx context.Context, call Call) (Answer, error) {
	if !c.Endpoints.Hold(call.URL) {
		return Answer{}, errOutside("the URL")
	}
	request, err := http.NewRequestWithContext(ctx, call.Method, call.URL, bytes.NewReader(call.Body))
	if err != nil {
		return Answer{}, Refused("the URL cannot be called", call.URL)
	}
	leave, err := c.enter(ctx, request.URL.Host)
	if err != nil {
		return Answer{}, err
	}
	defer leave()
	if call.Holds != nil && c.Disclose(ctx, call.URL, call.Holds) != nil {
		return Answer{}, &Failure{Summary: "the call could not be put on record", Throttled: true}
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.Timeout, DefaultTimeout))
	defer cancel()

	if call.Header != nil {
		request.Header = call.Header.Clone()
	}
	request.Header.Set("User-Agent", "Orderloop")
	// The party's credentials are for its FHIR server, not for any other of its endpoints.
	if c.Auth != nil && request.Header.Get("Authorization") == "" && (Endpoints{c.Base}).Hold(call.URL) {
		token, err := c.token(ctx)
		if err != nil {
			return Answer{}, err
		}
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return c.send(request.WithContext(ctx))
}

func (c *Client) send(request *http.Request) (Answer, error) {
	response, err := c.http().Do(request)
	if err != nil {
		return Answer{}, unanswered(err)
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	switch status := response.StatusCode; {
	case err != nil:
		return Answer{}, unanswered(err)
	case len(body) > maxAnswer:
		return Answer{}, Refused(fmt.Sprintf("the partner's answer is larger than %d MiB", maxAnswer>>20), "")
	case status/100 == 2 || status == http.StatusNotModified:
		return Answer{status, response.Header, body}, nil
	case status == http.StatusUnauthorized && c.Auth != nil:
		c.tokens.Delete(*c.Auth)
	}
	return Answer{}, failureOf(response, body)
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

func (c *Client) token(ctx context.Context) (string, error) {
	if c.Auth.Token != "" {
		return c.Auth.Token, nil
	}
	stored, _ := c.tokens.Load(*c.Auth)
	if token, _ := stored.(*oauth2.Token); token.Valid() {
		return token.AccessToken, nil
	}
	if !c.Endpoints.Hold(c.Auth.TokenURL) {
		return "", errOutside("the token URL")
	}
	config := clientcredentials.Config{ClientID: c.Auth.ClientID, ClientSecret: c.Auth.ClientSecret, TokenURL: c.Auth.TokenURL, Scopes: strings.Fields(c.Auth.Scope)}
	token, err := config.Token(context.WithValue(ctx, oauth2.HTTPClient, c.http()))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // Its body may repeat the secret.
		return "", &Failure{Summary: fmt.Sprintf("the partner's token service answered %d", refusal.Response.StatusCode), Detail: refusal.ErrorCode}
	}
	if err != nil {
		return "", unanswered(err)
	}
	c.tokens.Store(*c.Auth, token)
	return token.AccessToken, nil
}
