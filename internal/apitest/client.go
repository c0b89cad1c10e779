package apitest

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/google/fhir/go/fhirversion"
	"github.com/google/fhir/go/jsonformat"
	"github.com/stretchr/testify/require"
)

// Tester is what both *testing.T and a property test offer.
type Tester interface {
	require.TestingT
	Helper()
}

func Unique(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:10]) }

// Party is a client with a token.
type Party struct {
	T         Tester
	ID        string
	URL       string
	Token     string
	Headers   []string
	Unchecked bool
	// Proof is what the forms of a console session carry.
	Proof string

	site *Server
}

func (s *Server) Operator(t Tester) *Party {
	return &Party{T: t, URL: s.URL, Token: s.OperatorToken, site: s}
}

// Party registers a party. Options are pairs of a field and its value.
func (s *Server) Party(t Tester, name string, options ...any) *Party {
	t.Helper()
	id := Unique(name)
	created := s.Operator(t).Post("/admin/parties", Doc{"id": id, "name": name}.With(options...)).Is(http.StatusCreated)
	return &Party{T: t, ID: id, URL: s.URL, Token: created.Text("token"), site: s}
}

func (p *Party) Org() string { return "Organization/" + p.ID }

// With returns the same client, sending further headers.
func (p *Party) With(headers ...string) *Party {
	other := *p
	other.Headers = append(append([]string{}, p.Headers...), headers...)
	return &other
}

// At returns the same client, talking to another replica.
func (p *Party) At(s Target) *Party {
	other := *p
	other.URL = s.Self().URL
	return &other
}

type Response struct {
	T      Tester
	What   string
	Code   int
	Header http.Header
	Body   []byte
}

var HTTPClient = &http.Client{
	Timeout: Timeout, Transport: &http.Transport{MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Try makes a call. A path that does not start with a slash or a scheme is under /fhir.
func (p *Party) Try(method, path string, body any) (*Response, error) {
	target := path
	if !strings.HasPrefix(path, "http://") {
		if !strings.HasPrefix(path, "/") {
			path = "/fhir/" + path
		}
		target = p.URL + strings.NewReplacer(" ", "%20", "|", "%7C").Replace(path)
	}
	data, isRaw := body.([]byte)
	if !isRaw && body != nil {
		var err error
		if data, err = json.Marshal(body); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(context.Background(), method, target, bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	if p.Token != "" {
		request.Header.Set("Authorization", "Bearer "+p.Token)
	}
	request.Header.Set("Content-Type", "application/fhir+json")
	if method == http.MethodPatch {
		request.Header.Set("Content-Type", "application/json-patch+json")
	}
	for i := 0; i < len(p.Headers); i += 2 {
		request.Header.Set(p.Headers[i], p.Headers[i+1])
	}
	answer, err := HTTPClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = answer.Body.Close() }()
	r := &Response{T: p.T, What: method + " " + path, Code: answer.StatusCode, Header: answer.Header}
	r.Body, err = io.ReadAll(answer.Body)
	return r, err
}

// Oracle is an independent implementation of R4. Every answer of the server must satisfy it.
var Oracle = sync.OnceValue(func() *jsonformat.Unmarshaller {
	u, err := jsonformat.NewUnmarshaller("UTC", fhirversion.R4)
	if err != nil {
		panic(err)
	}
	return u
})

func (p *Party) Call(method, path string, body any) *Response {
	p.T.Helper()
	r, err := p.Try(method, path, body)
	require.NoError(p.T, err)
	require.NotEqual(p.T, http.StatusInternalServerError, r.Code, "%s: %s", r.What, r.Body)
	if strings.HasPrefix(r.Header.Get("Content-Type"), "application/fhir+json") && len(r.Body) > 0 && !p.Unchecked {
		_, err := Oracle().Unmarshal(r.Body)
		require.NoError(p.T, err, "%s answered with invalid R4: %s", r.What, r.Body)
	}
	return r
}

func (p *Party) Get(path string) *Response {
	p.T.Helper()
	return p.Call(http.MethodGet, path, nil)
}

func (p *Party) Post(path string, body any) *Response {
	p.T.Helper()
	return p.Call(http.MethodPost, path, body)
}

func (p *Party) Put(resource Doc) *Response {
	p.T.Helper()
	return p.Call(http.MethodPut, resource.Ref(), resource)
}

func (p *Party) Patch(resource Doc, operations ...Doc) *Response {
	p.T.Helper()
	return p.Call(http.MethodPatch, resource.Ref(), operations)
}

func (p *Party) Create(resource Doc) Doc {
	p.T.Helper()
	return p.Post(resource.Text("resourceType"), resource).Is(http.StatusCreated)
}

// Read returns the present version of a resource.
func (p *Party) Read(resource Doc) Doc {
	p.T.Helper()
	return p.Get(resource.Ref()).OK()
}

func (p *Party) Search(query string) []Doc {
	p.T.Helper()
	return p.Get(query).OK().Resources()
}

func (p *Party) Only(query string) Doc {
	p.T.Helper()
	found := p.Search(query)
	require.Len(p.T, found, 1, query)
	return found[0]
}

// Op calls an operation on a resource, with parameters given as in params.
func (p *Party) Op(resource Doc, name string, pairs ...any) *Response {
	p.T.Helper()
	if len(pairs) == 0 {
		return p.Post(resource.Ref()+"/$"+name, nil)
	}
	return p.Post(resource.Ref()+"/$"+name, Params(pairs...))
}

// Do takes actions that must succeed, and returns the last answer.
func (p *Party) Do(resource Doc, actions ...string) Doc {
	p.T.Helper()
	for _, action := range actions {
		resource = p.Op(resource, action).OK()
	}
	return resource
}

func (r *Response) Is(code int) Doc {
	r.T.Helper()
	require.Equal(r.T, code, r.Code, "%s: %s", r.What, r.Body)
	if len(r.Body) == 0 {
		return nil
	}
	return Parse(r.T, r.Body)
}

func (r *Response) OK() Doc {
	r.T.Helper()
	return r.Is(http.StatusOK)
}

// Refused checks for an OperationOutcome whose messages or paths hold each of the given words.
func (r *Response) Refused(code int, words ...string) {
	r.T.Helper()
	outcome := r.Is(code)
	require.Equal(r.T, "OperationOutcome", outcome.Text("resourceType"))
	for _, word := range words {
		require.Contains(r.T, outcome.Text("issue.diagnostics")+" "+outcome.Text("issue.expression"), word, r.What)
	}
}

// Tally counts responses by status.
func Tally(responses []*Response) map[int]int {
	counts := map[int]int{}
	for _, r := range responses {
		counts[r.Code]++
	}
	return counts
}

func Itoa(n int) string { return strconv.Itoa(n) }

// Server is an Orderloop that a test talks to, in this process or another.
type Server struct {
	URL, DatabaseURL string
	OperatorToken    string
}

// Target is an endpoint, or whatever embeds one.
type Target interface {
	Self() *Server
	Operator(t Tester) *Party
	Party(t Tester, name string, options ...any) *Party
	Register(p *Party, endpoint string, exchange Doc)
}

func (s *Server) Self() *Server { return s }

// Either returns yes if the condition holds, and otherwise no.
func Either[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

func NextPage(page Doc) string {
	for _, link := range page.Docs("link") {
		if link.Text("relation") == "next" {
			return link.Text("url")
		}
	}
	return ""
}

// Pages follows a search to its end.
func (p *Party) Pages(query string) []Doc {
	p.T.Helper()
	var all []Doc
	for query != "" {
		page := p.Get(query).OK()
		all, query = append(all, page.Resources()...), NextPage(page)
	}
	return all
}
