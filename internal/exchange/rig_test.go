package exchange_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// partner is a keep-alive FHIR server with no rules. It ignores Idempotency-Key, and has the quirks that a test gives it.
type partner struct {
	*Listener
	// ignores lists search parameters. With conditional it honours If-None-Exist, as far as it honours identifier.
	ignores                     []string
	conditional, demandsIfMatch bool
	// undated leaves out meta.lastUpdated.
	undated bool
	// normalises has it store what it is sent in its own way.
	normalises bool
	// pageLink, if set, has a search give one match on each page, and makes the link to the next.
	pageLink func(query string) string

	mu        sync.Mutex
	resources []Doc
	// replaced holds the earlier versions of all resources, oldest first.
	replaced []Doc
	messages []Doc
	writes   int
}

var searchPaths = map[string]string{
	"based-on": "basedOn.reference", "focus": "focus.reference", "owner": "owner.reference", "performer": "performer.reference",
	"status": "status", "_tag": "meta.tag.code", "identifier": "identifier.value", "patient": "patient.reference",
}

func newPartner(t *testing.T) *partner {
	p := &partner{}
	p.Listener = Listen(t, p.serve)
	t.Cleanup(p.Close)
	return p
}

func (p *partner) serve(w http.ResponseWriter, r *http.Request) {
	name, sent := strings.TrimPrefix(r.URL.Path, "/"), Doc{}
	_ = json.NewDecoder(r.Body).Decode(&sent)
	answer := func(status int, resource Doc) {
		w.WriteHeader(status)
		_, _ = w.Write(resource.JSON())
	}
	condition := r.Clone(r.Context())
	condition.URL.RawQuery = r.Header.Get("If-None-Exist")
	switch have, version := p.get(name), r.Header.Get("If-Match"); {
	case name == "$process-message":
		p.mu.Lock()
		p.messages = append(p.messages, sent)
		p.mu.Unlock()
	case name == "$fulfill":
		answer(http.StatusCreated, Bundle("collection", Doc{"resource": p.take(sent.Docs("parameter.resource")[0])}))
	case r.Method == http.MethodGet && have != nil:
		answer(http.StatusOK, have)
	case r.Method == http.MethodGet && (strings.ContainsAny(name, "/$") || name == "metadata"):
		w.WriteHeader(http.StatusNotFound)
	case r.Method == http.MethodGet:
		answer(http.StatusOK, p.page(name, r))
	case r.Method == http.MethodPut && have != nil && p.demandsIfMatch && version == "" && r.Header.Get("If-None-Match") == "":
		w.WriteHeader(http.StatusPreconditionRequired)
	case r.Method == http.MethodPut && have != nil && (r.Header.Get("If-None-Match") == "*" || (version != "" && version != `W/"`+have.Version()+`"`)):
		w.WriteHeader(http.StatusPreconditionFailed)
	case p.conditional && condition.URL.RawQuery != "" && len(p.search(name, condition)) > 1:
		w.WriteHeader(http.StatusPreconditionFailed)
	case p.conditional && condition.URL.RawQuery != "" && len(p.search(name, condition)) == 1:
		answer(http.StatusOK, p.search(name, condition)[0])
	default:
		answer(Either(have == nil, http.StatusCreated, http.StatusOK), p.take(sent))
	}
}

func (p *partner) take(sent Doc) Doc {
	if p.normalises {
		sent = normalised(p.T, sent)
	}
	return p.store(sent)
}

func (p *partner) search(resourceType string, r *http.Request) []Doc {
	return slices.DeleteFunc(p.all(resourceType), func(d Doc) bool {
		for param, values := range r.URL.Query() {
			value := values[0][strings.LastIndex(values[0], "|")+1:]
			if path := searchPaths[param]; path != "" && !slices.Contains(p.ignores, param) && !slices.Contains(d.Texts(path), value) {
				return true
			}
		}
		return false
	})
}

func (p *partner) page(resourceType string, r *http.Request) Doc {
	found, bundle := p.search(resourceType, r), Doc{"resourceType": "Bundle", "type": "searchset"}
	if p.pageLink != nil {
		if found = found[min(len(found), len(r.URL.Query()["skip"])):]; len(found) > 1 {
			found, bundle["link"] = found[:1], List{Doc{"relation": "next", "url": p.pageLink(resourceType + "?" + r.URL.RawQuery + "&skip=1")}}
		}
	}
	var entries List
	for _, resource := range found {
		entries = append(entries, Doc{"resource": resource})
	}
	return bundle.With("entry", entries)
}

func (p *partner) store(resource Doc) Doc {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.writes++; resource["id"] == nil {
		resource = resource.With("id", "r"+Itoa(p.writes))
	}
	meta := append(Parse(p.T, resource.JSON()).Docs("meta"), Doc{})[0]
	updated := Either[any](p.undated, nil, time.Unix(int64(p.writes), 0).UTC().Format(time.RFC3339))
	resource = Parse(p.T, resource.With("meta", meta.With("versionId", Itoa(p.writes), "lastUpdated", updated)).JSON())
	if i := slices.IndexFunc(p.resources, func(d Doc) bool { return d.Ref() == resource.Ref() }); i >= 0 {
		p.replaced, p.resources[i] = append(p.replaced, p.resources[i]), resource
	} else {
		p.resources = append(p.resources, resource)
	}
	return resource
}

// change updates a resource as it now is.
func (p *partner) change(resource Doc, pairs ...any) Doc {
	return p.store(p.get(resource.Ref()).With(pairs...))
}

// older returns the first version of a resource, which is the resource itself if it has had no other.
func (p *partner) older(resource Doc) Doc {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.replaced, func(d Doc) bool { return d.Ref() == resource.Ref() }); i >= 0 {
		return p.replaced[i]
	}
	return resource
}

func (p *partner) where(keep func(Doc) bool) []Doc {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.resources), func(d Doc) bool { return !keep(d) })
}

func (p *partner) get(name string) Doc {
	return append(p.where(func(d Doc) bool { return d.Ref() == name }), nil)[0]
}

func (p *partner) all(resourceType string) []Doc {
	return p.where(func(d Doc) bool { return d.Text("resourceType") == resourceType })
}

func (p *partner) only(resourceType string) Doc {
	p.T.Helper()
	require.Len(p.T, p.all(resourceType), 1)
	return p.all(resourceType)[0]
}

// A fault answers a call in the partner's place. Proceed lets the partner have it.
type fault func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc)

// on has the calls that start so meet a fault: the next few of them, or all for -1.
func (p *partner) on(start string, times int, f fault) {
	p.Misbehave(func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		p.mu.Lock()
		hit := times != 0 && strings.HasPrefix(r.Method+" "+r.URL.RequestURI(), start)
		if hit {
			times--
		}
		p.mu.Unlock()
		if hit {
			f(w, r, proceed)
		} else {
			proceed(w, r)
		}
	})
}

func answers(status int, body string) fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func storesAnd(then fault) fault {
	return func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		proceed(httptest.NewRecorder(), r)
		then(w, r, proceed)
	}
}

// storesTwice is a gateway that delivers a create twice at once, so that neither call sees the other's resource.
func storesTwice(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
	r = r.Clone(r.Context())
	r.Header.Del("If-None-Exist")
	proceed(httptest.NewRecorder(), r)
	proceed(w, r)
}

// storesAltered has a create stored, and shown, with other values than it was sent with.
func (p *partner) storesAltered(pairs ...any) fault {
	return func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		answer := httptest.NewRecorder()
		proceed(answer, r)
		if w.WriteHeader(answer.Code); answer.Code != http.StatusCreated {
			_, _ = answer.Body.WriteTo(w)
			return
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		last := &p.resources[len(p.resources)-1]
		*last = Parse(p.T, last.With(pairs...).JSON())
		_, _ = w.Write(last.JSON())
	}
}

// answersStale is a cache that answers a read or a search with the first version of each resource.
func (p *partner) answersStale(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
	answer := httptest.NewRecorder()
	proceed(answer, r)
	if w.WriteHeader(answer.Code); answer.Code != http.StatusOK {
		return
	}
	body := Parse(p.T, answer.Body.Bytes())
	for _, entry := range body.Docs("entry") {
		entry["resource"] = p.older(entry.Docs("resource")[0])
	}
	_, _ = w.Write(p.older(body).JSON())
}

// holdsCall has a gateway answer the next call that starts so with 504, and returns the function that lets the call land.
func (p *partner) holdsCall(start string) (land func()) {
	held := make(chan func(), 1)
	p.on(start, 1, func(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
		held <- func() { proceed(httptest.NewRecorder(), r) }
		w.WriteHeader(http.StatusGatewayTimeout)
	})
	return func() { (<-held)() }
}

func hangsUp(http.ResponseWriter, *http.Request, http.HandlerFunc) { panic(http.ErrAbortHandler) }

// answersUnchanged answers a PUT with the resource as it was.
func answersUnchanged(w http.ResponseWriter, r *http.Request, proceed http.HandlerFunc) {
	read := r.Clone(r.Context())
	read.Method = http.MethodGet
	proceed(w, read)
}

var (
	answersHTML    = answers(http.StatusOK, "<html><body>Please sign in</body></html>")
	answersOutcome = answers(http.StatusOK, `{"resourceType":"OperationOutcome","issue":[{"severity":"error","code":"exception"}]}`)
)

// rig is a scene with a partner, in which the test runs each sync cycle and moves the clock itself.
type rig struct {
	*Scene
	t       *testing.T
	site    stillSite
	partner *partner
	party   *Party
	service *exchange.Service
	now     time.Time
	// idle holds the revision at which a channel last had nothing more to do.
	idle map[uuid.UUID]int64
}

// stillSite is a site on which no channel runs by itself.
type stillSite struct {
	*Site
	pool *pgxpool.Pool
}

func handRunSite(t *testing.T) stillSite {
	t.Parallel()
	site := NewSite(t, "")
	site.StopChannels()
	pool := Must(pgxpool.New(context.Background(), site.DatabaseURL))
	t.Cleanup(pool.Close)
	return stillSite{site, pool}
}

// newRig makes the partner the laboratory's system if the settings say how orders are sent, and otherwise the clinic's.
func newRig(t *testing.T, site stillSite, settings Doc) *rig {
	r := &rig{Scene: SceneAt(t, site), t: t, site: site, partner: newPartner(t), now: time.Now(), idle: map[uuid.UUID]int64{}}
	e := site.Exchange
	r.service = &exchange.Service{
		Commands: e.Commands, Store: e.Store, Policy: e.Policy, Log: e.Log, Exchange: e.Exchange, Fallback: e.Fallback,
		Clock: func() time.Time { return r.now },
	}
	if r.party = r.Lab; settings["send"] == nil {
		r.party, settings = r.Clinic, settings.With("for", r.Lab.ID)
	}
	site.Register(r.party, r.partner.URL, settings)
	return r
}

// sync runs one cycle of each channel that its workflow would run, now or later.
func (r *rig) sync(times int) {
	r.t.Helper()
	for range times {
		for _, c := range r.channels() {
			if revision, idle := r.idle[c.ID]; idle && revision == c.Revision {
				continue
			}
			next, err := r.service.Sync(context.Background(), c.ID, 1, func() {})
			if _, retries := errors.AsType[*exchange.Retry](err); !retries {
				require.NoError(r.t, err)
			}
			if delete(r.idle, c.ID); err == nil && next.Wait == 0 && !next.Again {
				r.idle[c.ID] = c.Revision
			}
		}
	}
}

type channel struct {
	ID       uuid.UUID
	Revision int64
}

// channels lists the partner's, in an order that is the same in every run.
func (r *rig) channels() []channel {
	rows, _ := r.site.pool.Query(context.Background(), `SELECT id, revision FROM channels c WHERE party = $1
		ORDER BY (SELECT key FROM resources WHERE type = 'Task' AND id = c.spec ->> 'task') NULLS FIRST`, r.party.ID)
	return Must(pgx.CollectRows(rows, pgx.RowToStructByPos[channel]))
}

func (r *rig) wait(d time.Duration) { r.now = r.now.Add(d) }

// failing returns what Deliveries shows of the partner's channels that fail.
func (r *rig) failing() []*store.Channel {
	channels, err := r.service.Store.Channels(context.Background(), order.PartyID(r.party.ID), 100)
	require.NoError(r.t, err)
	return slices.DeleteFunc(channels, func(c *store.Channel) bool { return c.FailingSince == nil })
}

func (r *rig) problem() (all string) {
	for _, c := range r.failing() {
		all += c.Problem
	}
	return all
}

// offer puts an order for the laboratory on the partner's server, as a Task with its Request, or as a Request alone.
func (r *rig) offer(resourceType string, pairs ...any) Doc {
	patient := r.partner.store(SyntheticPatient().With("identifier", List{Identifier(Unique("mrn"))}))
	request := RequestOf("ServiceRequest", patient).With("performer", List{Ref(r.Lab.Org())})
	if resourceType != "Task" {
		return r.partner.store(request.With("meta", Actionable).With(pairs...))
	}
	return r.partner.store(TaskFor(r.partner.store(request), "fulfill", r.Lab).With("for", RefTo(patient)).With(pairs...))
}

// result is a report about the patient of a Request or a Task.
func (r *rig) result(of Doc, pairs ...any) Doc {
	of = Parse(r.t, of.JSON())
	request := append(of.Docs("focus"), RefTo(of))[0]
	return r.Report("subject", append(of.Docs("subject"), of.Docs("for")...)[0], "basedOn", List{request}).With(pairs...)
}
