package apitest

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Call is one request that a test's server received.
type Call struct {
	Method, Path string
	Header       http.Header
	Body         []byte
}

// Listener is a partner's system on loopback, which remembers what it was sent.
type Listener struct {
	*httptest.Server
	T *testing.T

	mu    sync.Mutex
	calls []Call
	// fault, if set, may answer in place of the handler, or around it.
	fault func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc)
}

func Listen(t *testing.T, handler http.HandlerFunc) *Listener {
	t.Helper()
	l := &Listener{T: t}
	if handler == nil {
		handler = func(http.ResponseWriter, *http.Request) {}
	}
	l.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		proceed := func(w http.ResponseWriter, r *http.Request) {
			r.Body = io.NopCloser(bytes.NewReader(body))
			handler(w, r)
		}
		l.mu.Lock()
		l.calls = append(l.calls, Call{r.Method, r.URL.RequestURI(), r.Header, body})
		fault := l.fault
		l.mu.Unlock()
		if fault == nil {
			proceed(w, r)
		} else {
			fault(w, r, proceed)
		}
	}))
	t.Cleanup(func() { // The shared server may call again, so the port is kept from anybody else until all tests have ended.
		l.AnswerWith(http.StatusGone)
		l.CloseClientConnections()
	})
	return l
}

func (l *Listener) Misbehave(fault func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = fault
}

func (l *Listener) AnswerWith(status int, headers ...string) {
	l.Misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	})
}

// Received returns the calls whose method and path start so.
func (l *Listener) Received(start string) []Call {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.calls), func(c Call) bool { return !strings.HasPrefix(c.Method+" "+c.Path, start) })
}

func (l *Listener) Await(start string, count int) []Call {
	l.T.Helper()
	Until(l.T, Itoa(count)+" calls of "+start, func() bool { return len(l.Received(start)) >= count })
	return l.Received(start)
}

// PlainServer is a FHIR store that enforces no rule, and ignores every search parameter and condition.
type PlainServer struct {
	*Listener
	held      sync.Mutex
	resources map[string]Doc
}

func NewPlainServer(t *testing.T) *PlainServer {
	t.Helper()
	p := &PlainServer{resources: map[string]Doc{}}
	p.Listener = Listen(t, func(w http.ResponseWriter, r *http.Request) {
		name, answer := strings.TrimPrefix(r.URL.Path, "/"), Doc{}
		if r.Method != http.MethodGet {
			_ = json.NewDecoder(r.Body).Decode(&answer)
		}
		switch have := p.Get(name); {
		case r.Method == http.MethodGet && !strings.Contains(name, "/"):
			var entries List
			for _, resource := range p.All(name) {
				entries = append(entries, Doc{"resource": resource})
			}
			answer = Doc{"resourceType": "Bundle", "type": "searchset", "entry": entries}
		case r.Method == http.MethodGet && have == nil:
			w.WriteHeader(http.StatusNotFound)
		case r.Method == http.MethodGet:
			answer = have
		case r.Method == http.MethodPut && r.Header.Get("If-Match") != "" && r.Header.Get("If-Match") != `W/"`+have.Version()+`"`:
			w.WriteHeader(http.StatusPreconditionFailed)
		default:
			answer = p.Store(answer)
		}
		_, _ = w.Write(answer.JSON())
	})
	return p
}

func (p *PlainServer) Store(resource Doc) Doc {
	p.held.Lock()
	defer p.held.Unlock()
	if resource["id"] == nil {
		resource = resource.With("id", Unique("r"))
	}
	meta := Doc{}
	for _, have := range resource.Docs("meta") {
		meta = have
	}
	resource = resource.With("meta", meta.With("versionId", Unique("v")))
	p.resources[resource.Ref()] = Parse(p.T, resource.JSON())
	return resource
}

func (p *PlainServer) Get(name string) Doc {
	p.held.Lock()
	defer p.held.Unlock()
	return p.resources[name]
}

func (p *PlainServer) All(resourceType string) []Doc {
	p.held.Lock()
	defer p.held.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(p.resources)), func(d Doc) bool { return d.Text("resourceType") != resourceType })
}

// One waits for the server to hold a resource of a type with a value at a path, and checks that it holds no other.
func (p *PlainServer) One(resourceType, path, value string) Doc {
	p.T.Helper()
	matching := func() []Doc {
		return slices.DeleteFunc(p.All(resourceType), func(d Doc) bool { return d.Text(path) != value })
	}
	Until(p.T, "the partner has a "+resourceType+" with "+path+" "+value, func() bool { return len(matching()) > 0 })
	require.Len(p.T, matching(), 1)
	return matching()[0]
}

// Register has the operator say how a party's system is reached.
func (s *Server) Register(p *Party, endpoint string, exchange Doc) {
	p.T.Helper()
	settings := Doc{"name": p.ID, "endpoints": List{endpoint}}
	if exchange != nil {
		settings["exchange"] = Doc{"base": endpoint, "poll": "1s"}.With(PairsOf(exchange)...)
	}
	s.Operator(p.T).Call(http.MethodPut, "/admin/parties/"+p.ID, settings).OK()
}

func PairsOf(d Doc) (pairs List) {
	for name, value := range d {
		pairs = append(pairs, name, value)
	}
	return pairs
}

// Becomes waits until a party reads a value at a path of a resource, and returns that version.
func Becomes(t *testing.T, p *Party, resource Doc, path, value string) (now Doc) {
	t.Helper()
	Until(t, resource.Ref()+" has "+path+" "+value, func() bool {
		now = p.Read(resource)
		return now.Text(path) == value
	})
	return now
}
