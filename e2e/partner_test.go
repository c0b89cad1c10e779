package e2e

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

// call is one request that a test's server received.
type call struct {
	method, path string
	header       http.Header
	body         []byte
}

// listener is a partner's system on loopback, which remembers what it was sent.
type listener struct {
	*httptest.Server
	t *testing.T

	mu    sync.Mutex
	calls []call
	// fault, if set, may answer in place of the handler, or around it.
	fault func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc)
}

func listen(t *testing.T, handler http.HandlerFunc) *listener {
	t.Helper()
	l := &listener{t: t}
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
		l.calls = append(l.calls, call{r.Method, r.URL.RequestURI(), r.Header, body})
		fault := l.fault
		l.mu.Unlock()
		if fault == nil {
			proceed(w, r)
		} else {
			fault(w, r, proceed)
		}
	}))
	t.Cleanup(func() { // The shared server may call again, so the port is kept from anybody else until all tests have ended.
		l.answerWith(http.StatusGone)
		l.CloseClientConnections()
	})
	return l
}

func (l *listener) misbehave(fault func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = fault
}

func (l *listener) answerWith(status int, headers ...string) {
	l.misbehave(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	})
}

// received returns the calls whose method and path start so.
func (l *listener) received(start string) []call {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.calls), func(c call) bool { return !strings.HasPrefix(c.method+" "+c.path, start) })
}

func (l *listener) await(start string, count int) []call {
	l.t.Helper()
	until(l.t, itoa(count)+" calls of "+start, func() bool { return len(l.received(start)) >= count })
	return l.received(start)
}

// plainServer is a FHIR store that enforces no rule, and ignores every search parameter and condition.
type plainServer struct {
	*listener
	held      sync.Mutex
	resources map[string]doc
}

func newPlainServer(t *testing.T) *plainServer {
	t.Helper()
	p := &plainServer{resources: map[string]doc{}}
	p.listener = listen(t, func(w http.ResponseWriter, r *http.Request) {
		name, answer := strings.TrimPrefix(r.URL.Path, "/"), doc{}
		if r.Method != http.MethodGet {
			_ = json.NewDecoder(r.Body).Decode(&answer)
		}
		switch have := p.get(name); {
		case r.Method == http.MethodGet && !strings.Contains(name, "/"):
			var entries list
			for _, resource := range p.all(name) {
				entries = append(entries, doc{"resource": resource})
			}
			answer = doc{"resourceType": "Bundle", "type": "searchset", "entry": entries}
		case r.Method == http.MethodGet && have == nil:
			w.WriteHeader(http.StatusNotFound)
		case r.Method == http.MethodGet:
			answer = have
		case r.Method == http.MethodPut && r.Header.Get("If-Match") != "" && r.Header.Get("If-Match") != `W/"`+have.version()+`"`:
			w.WriteHeader(http.StatusPreconditionFailed)
		default:
			answer = p.store(answer)
		}
		_, _ = w.Write(answer.json())
	})
	return p
}

func (p *plainServer) store(resource doc) doc {
	p.held.Lock()
	defer p.held.Unlock()
	if resource["id"] == nil {
		resource = resource.with("id", unique("r"))
	}
	meta := doc{}
	for _, have := range resource.docs("meta") {
		meta = have
	}
	resource = resource.with("meta", meta.with("versionId", unique("v")))
	p.resources[resource.ref()] = parse(p.t, resource.json())
	return resource
}

func (p *plainServer) get(name string) doc {
	p.held.Lock()
	defer p.held.Unlock()
	return p.resources[name]
}

func (p *plainServer) all(resourceType string) []doc {
	p.held.Lock()
	defer p.held.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(p.resources)), func(d doc) bool { return d.text("resourceType") != resourceType })
}

// one waits for the server to hold a resource of a type with a value at a path, and checks that it holds no other.
func (p *plainServer) one(resourceType, path, value string) doc {
	p.t.Helper()
	matching := func() []doc {
		return slices.DeleteFunc(p.all(resourceType), func(d doc) bool { return d.text(path) != value })
	}
	until(p.t, "the partner has a "+resourceType+" with "+path+" "+value, func() bool { return len(matching()) > 0 })
	require.Len(p.t, matching(), 1)
	return matching()[0]
}

// register has the operator say how a party's system is reached.
func (s *server) register(p *party, endpoint string, exchange doc) {
	p.t.Helper()
	settings := doc{"name": p.id, "endpoints": list{endpoint}}
	if exchange != nil {
		settings["exchange"] = doc{"base": endpoint, "poll": "1s"}.with(pairsOf(exchange)...)
	}
	s.operator(p.t).call(http.MethodPut, "/admin/parties/"+p.id, settings).ok()
}

func pairsOf(d doc) (pairs list) {
	for name, value := range d {
		pairs = append(pairs, name, value)
	}
	return pairs
}

// becomes waits until a party reads a value at a path of a resource, and returns that version.
func becomes(t *testing.T, p *party, resource doc, path, value string) (now doc) {
	t.Helper()
	until(t, resource.ref()+" has "+path+" "+value, func() bool {
		now = p.read(resource)
		return now.text(path) == value
	})
	return now
}

// twoSites is a scene in which the clinic's system is one Orderloop and the laboratory's another.
type twoSites struct {
	*scene
	// theirs is the laboratory, and usThere the clinic, as the far server knows them.
	theirs, usThere *party
}

// newTwoSites gives each side its settings for the other, or none for nil.
func newTwoSites(t *testing.T, forLab, forClinic doc) twoSites {
	t.Helper()
	s := twoSites{scene: newScene(t)}
	s.theirs, s.usThere = far.party(t, "lab", "id", s.lab.id), far.party(t, "clinic", "id", s.clinic.id)
	s.theirs.id, s.usThere.id = s.lab.id, s.clinic.id
	if forClinic != nil {
		far.register(s.usThere, shared.URL+"/fhir", forClinic.with("auth", doc{"token": s.lab.token}, "for", s.lab.id))
	}
	if forLab != nil {
		shared.register(s.lab, far.URL+"/fhir", forLab.with("auth", doc{"token": s.usThere.token}))
	}
	return s
}

// arrives waits for the laboratory's own system to have the order, with a Request and a patient, and returns its Task there.
func (s twoSites) arrives(t *testing.T) (task, request doc) {
	t.Helper()
	return await(t, s.theirs, "Task?code=fulfill"), await(t, s.theirs, "ServiceRequest")
}

// finish has the laboratory do the work on its own system, and checks that the clinic gets the result on its.
func (s twoSites) finish(t *testing.T, ours, theirs, request doc) {
	t.Helper()
	s.theirs.do(theirs, "accept")
	becomes(t, s.clinic, ours, "status", "accepted")
	s.theirs.do(theirs, "start")
	sodium := s.theirs.create(doc{"resourceType": "Observation", "status": "final", "code": words("Sodium"), "valueString": "140", "subject": request["subject"]})
	s.theirs.op(theirs, "complete", "note", "All done", "output", s.report("subject", request["subject"], "basedOn", list{refTo(request)}, "result", list{refTo(sodium)})).ok()
	require.Equal(t, "All done", becomes(t, s.clinic, ours, "status", "completed").text("note.text"))
	report := await(t, s.clinic, "DiagnosticReport?subject="+s.patient.ref()+"&based-on="+ours.text("focus.reference"))
	require.Equal(t, "140", s.clinic.get(report.text("result.reference")).ok().text("valueString"))
}
