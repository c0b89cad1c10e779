package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/fhir/go/fhirversion"
	"github.com/google/fhir/go/jsonformat"
	"github.com/stretchr/testify/require"
)

// tester is what both *testing.T and a property test offer.
type tester interface {
	require.TestingT
	Helper()
}

func unique(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:10]) }

// doc is JSON as the standard library reads it, so that no test relies on the product's own parser.
type doc map[string]any

type list = []any

func parse(t tester, data []byte) doc {
	t.Helper()
	var d doc
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\uFEFF"))))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&d), "%s", data)
	return d
}

func (d doc) json() []byte {
	data, err := json.Marshal(d)
	if err != nil {
		panic(err)
	}
	return data
}

// all returns the values at a dotted path, looking inside every array on the way.
func (d doc) all(path string) list {
	found := list{map[string]any(d)}
	for name := range strings.SplitSeq(path, ".") {
		var next list
		for _, parent := range found {
			object, _ := parent.(map[string]any)
			if own, ok := parent.(doc); ok {
				object = own
			}
			if items, ok := object[name].(list); ok {
				next = append(next, items...)
			} else if object[name] != nil {
				next = append(next, object[name])
			}
		}
		found = next
	}
	return found
}

func (d doc) texts(path string) []string {
	var texts []string
	for _, value := range d.all(path) {
		texts = append(texts, fmt.Sprint(value))
	}
	return texts
}

func (d doc) text(path string) string { return strings.Join(d.texts(path), ",") }

func (d doc) docs(path string) []doc {
	var docs []doc
	for _, value := range d.all(path) {
		object, _ := value.(map[string]any)
		docs = append(docs, object)
	}
	return docs
}

func (d doc) ref() string      { return d.text("resourceType") + "/" + d.text("id") }
func (d doc) status() string   { return d.text("status") }
func (d doc) version() string  { return d.text("meta.versionId") }
func (d doc) resources() []doc { return d.docs("entry.resource") }

// with returns a copy with the given elements set, or removed where the value is nil.
func (d doc) with(pairs ...any) doc {
	changed := doc{}
	for name, value := range d {
		changed[name] = value
	}
	for pair := range slices.Chunk(pairs, 2) {
		if changed[fmt.Sprint(pair[0])] = pair[1]; pair[1] == nil {
			delete(changed, fmt.Sprint(pair[0]))
		}
	}
	return changed
}

func refs(resources []doc) []string {
	var all []string
	for _, resource := range resources {
		all = append(all, resource.ref())
	}
	return all
}

// party is a client with a token.
type party struct {
	t         tester
	id        string
	url       string
	token     string
	headers   []string
	unchecked bool
}

func (s *server) operator(t tester) *party { return &party{t: t, url: s.URL, token: s.operatorToken} }

// party registers a party. Options are pairs of a field and its value.
func (s *server) party(t tester, name string, options ...any) *party {
	t.Helper()
	id := unique(name)
	created := s.operator(t).post("/admin/parties", doc{"id": id, "name": name}.with(options...)).is(http.StatusCreated)
	return &party{t: t, id: id, url: s.URL, token: created.text("token")}
}

func (p *party) org() string { return "Organization/" + p.id }

// with returns the same client, sending further headers.
func (p *party) with(headers ...string) *party {
	other := *p
	other.headers = append(append([]string{}, p.headers...), headers...)
	return &other
}

// at returns the same client, talking to another replica.
func (p *party) at(s *server) *party {
	other := *p
	other.url = s.URL
	return &other
}

type response struct {
	t      tester
	what   string
	code   int
	header http.Header
	body   []byte
}

var client = &http.Client{
	Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// try makes a call. A path that does not start with a slash or a scheme is under /fhir.
func (p *party) try(method, path string, body any) (*response, error) {
	target := path
	if !strings.HasPrefix(path, "http://") {
		if !strings.HasPrefix(path, "/") {
			path = "/fhir/" + path
		}
		target = p.url + strings.NewReplacer(" ", "%20", "|", "%7C").Replace(path)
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
	if p.token != "" {
		request.Header.Set("Authorization", "Bearer "+p.token)
	}
	request.Header.Set("Content-Type", map[bool]string{false: "application/fhir+json", true: "application/json-patch+json"}[method == http.MethodPatch])
	for i := 0; i < len(p.headers); i += 2 {
		request.Header.Set(p.headers[i], p.headers[i+1])
	}
	answer, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = answer.Body.Close() }()
	r := &response{t: p.t, what: method + " " + path, code: answer.StatusCode, header: answer.Header}
	r.body, err = io.ReadAll(answer.Body)
	return r, err
}

// oracle is an independent implementation of R4. Every answer of the server must satisfy it.
var oracle = sync.OnceValue(func() *jsonformat.Unmarshaller {
	u, err := jsonformat.NewUnmarshaller("UTC", fhirversion.R4)
	if err != nil {
		panic(err)
	}
	return u
})

func (p *party) call(method, path string, body any) *response {
	p.t.Helper()
	r, err := p.try(method, path, body)
	require.NoError(p.t, err)
	require.NotEqual(p.t, http.StatusInternalServerError, r.code, "%s: %s", r.what, r.body)
	if strings.HasPrefix(r.header.Get("Content-Type"), "application/fhir+json") && len(r.body) > 0 && !p.unchecked {
		_, err := oracle().Unmarshal(r.body)
		require.NoError(p.t, err, "%s answered with invalid R4: %s", r.what, r.body)
	}
	return r
}

func (p *party) get(path string) *response {
	p.t.Helper()
	return p.call(http.MethodGet, path, nil)
}

func (p *party) post(path string, body any) *response {
	p.t.Helper()
	return p.call(http.MethodPost, path, body)
}

func (p *party) put(resource doc) *response {
	p.t.Helper()
	return p.call(http.MethodPut, resource.ref(), resource)
}

func (p *party) patch(resource doc, operations ...doc) *response {
	p.t.Helper()
	return p.call(http.MethodPatch, resource.ref(), operations)
}

func (p *party) create(resource doc) doc {
	p.t.Helper()
	return p.post(resource.text("resourceType"), resource).is(http.StatusCreated)
}

// read returns the present version of a resource.
func (p *party) read(resource doc) doc {
	p.t.Helper()
	return p.get(resource.ref()).ok()
}

func (p *party) search(query string) []doc {
	p.t.Helper()
	return p.get(query).ok().resources()
}

func (p *party) only(query string) doc {
	p.t.Helper()
	found := p.search(query)
	require.Len(p.t, found, 1, query)
	return found[0]
}

// op calls an operation on a resource, with parameters given as in params.
func (p *party) op(resource doc, name string, pairs ...any) *response {
	p.t.Helper()
	if len(pairs) == 0 {
		return p.post(resource.ref()+"/$"+name, nil)
	}
	return p.post(resource.ref()+"/$"+name, params(pairs...))
}

// do takes actions that must succeed, and returns the last answer.
func (p *party) do(resource doc, actions ...string) doc {
	p.t.Helper()
	for _, action := range actions {
		resource = p.op(resource, action).ok()
	}
	return resource
}

func (r *response) is(code int) doc {
	r.t.Helper()
	require.Equal(r.t, code, r.code, "%s: %s", r.what, r.body)
	if len(r.body) == 0 {
		return nil
	}
	return parse(r.t, r.body)
}

func (r *response) ok() doc {
	r.t.Helper()
	return r.is(http.StatusOK)
}

// refused checks for an OperationOutcome whose messages or paths hold each of the given words.
func (r *response) refused(code int, words ...string) {
	r.t.Helper()
	outcome := r.is(code)
	require.Equal(r.t, "OperationOutcome", outcome.text("resourceType"))
	for _, word := range words {
		require.Contains(r.t, outcome.text("issue.diagnostics")+" "+outcome.text("issue.expression"), word, r.what)
	}
}

// tally counts responses by status.
func tally(responses []*response) map[int]int {
	counts := map[int]int{}
	for _, r := range responses {
		counts[r.code]++
	}
	return counts
}

func itoa(n int) string { return strconv.Itoa(n) }
