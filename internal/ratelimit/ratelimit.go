// Package ratelimit keeps one caller, or too many, from taking the server away from the rest.
package ratelimit

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// Limits holds a site's limits. Each applies to one replica.
type Limits struct {
	// Body is in bytes, both as sent and once unpacked.
	Body int
	// Rate is one party's requests a second, of which it may save up Burst.
	Rate, Burst int
	// Concurrent requests may be under way, and Memory bytes of large bodies. One party gets half of each.
	Concurrent, Memory int
	// QueryTime bounds a search, a history or a report.
	QueryTime time.Duration
	// Stall is how long a client may take over its headers, and over each 256 KiB that it sends or receives.
	Stall time.Duration
}

// Default is what applies unless the configuration says otherwise.
var Default = Limits{Body: 16 << 20, Rate: 500, Burst: 2000, Concurrent: 256, Memory: 512 << 20, QueryTime: 30 * time.Second, Stall: 10 * time.Second}

const (
	// Small is the size up to which a body takes nothing from Memory, as Concurrent bounds those.
	Small = 128 << 10
	// Weight is how many times its size a request's body counts, being parsed, checked and copied.
	Weight = 8
	// memoryTimeout is how long a large body waits for others to be done with.
	memoryTimeout = 5 * time.Second
)

// Guard applies the limits.
type Guard struct {
	Limits
	all     *share
	parties sync.Map
}

type share struct {
	requests, memory *semaphore.Weighted
	rate             *rate.Limiter
}

// New returns a guard.
func New(l Limits) *Guard { return &Guard{Limits: l, all: l.share(1)} }

func (l Limits) share(of int) *share {
	return &share{semaphore.NewWeighted(int64(l.Concurrent / of)), semaphore.NewWeighted(int64(l.Memory / of)), rate.NewLimiter(rate.Limit(l.Rate), l.Burst)}
}

// ticket is what one request holds. A request that the server makes of itself has none.
type ticket struct {
	party *share
	held  []func()
}

type ticketKey struct{}

func (t *ticket) hold(s *semaphore.Weighted, n int64) {
	t.held = append(t.held, func() { s.Release(n) })
}

// exempt lists the paths that must answer under overload, to say that there is one.
var exempt = []string{"/healthz", "/readyz", "/metrics"}

// Wrap turns away the requests that are too many, and cuts off clients that are too slow.
func (g *Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w, r = g.pace(w, r)
		if slices.Contains(exempt, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		if !g.all.requests.TryAcquire(1) {
			w.Header().Set("Retry-After", "1")
			w.Header().Set("Content-Type", "application/fhir+json; charset=utf-8")
			w.WriteHeader(http.StatusServiceUnavailable)
			_, _ = w.Write(fhir.Outcome(fhir.Errorf(fhir.Unavailable,
				"The server has %d requests under way, which is the limit. Nothing was done; try again.", g.Concurrent).Issues...).JSON())
			return
		}
		t := &ticket{}
		t.hold(g.all.requests, 1)
		defer func() {
			for _, release := range t.held {
				release()
			}
		}()
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), ticketKey{}, t)))
	})
}

// Admit counts a request against its party.
func (g *Guard) Admit(ctx context.Context, party order.PartyID) error {
	t, _ := ctx.Value(ticketKey{}).(*ticket)
	if t == nil || t.party != nil {
		return nil
	}
	stored, known := g.parties.Load(party)
	if !known {
		stored, _ = g.parties.LoadOrStore(party, g.share(2))
	}
	switch t.party, _ = stored.(*share); {
	case !t.party.rate.Allow():
		return fhir.Errorf(fhir.Throttled, "You have passed %d requests a second, which is the limit for one party. Nothing was done.", g.Rate)
	case !t.party.requests.TryAcquire(1):
		return fhir.Errorf(fhir.Throttled, "You have %d requests under way, which is the limit for one party. Nothing was done.", g.Concurrent/2)
	}
	t.hold(t.party.requests, 1)
	return nil
}

// ReserveBody makes room for a request's body, and waits a little for it.
func (g *Guard) ReserveBody(ctx context.Context, size int) error {
	ctx, cancel := context.WithTimeout(ctx, memoryTimeout)
	defer cancel()
	return g.reserve(ctx, size, Weight, func(s *semaphore.Weighted, n int64) bool { return s.Acquire(ctx, n) == nil })
}

// ReserveAnswer makes room for an answer while a client takes it. It does not wait, as the answer would stay in memory meanwhile.
func (g *Guard) ReserveAnswer(ctx context.Context, size int) error {
	return g.reserve(ctx, size, 1, (*semaphore.Weighted).TryAcquire)
}

func (g *Guard) reserve(ctx context.Context, size, weight int, acquire func(*semaphore.Weighted, int64) bool) error {
	t, _ := ctx.Value(ticketKey{}).(*ticket)
	if t == nil || t.party == nil || size <= Small {
		return nil
	}
	n := int64(min(size*weight, g.Memory/2))
	for _, s := range []*semaphore.Weighted{t.party.memory, g.all.memory} {
		if !acquire(s, n) {
			return fhir.Errorf(fhir.Unavailable, "Too many large bodies are under way for the limit of %d MiB, of which one party gets half. Nothing was done; try again.", g.Memory>>20)
		}
		t.hold(s, n)
	}
	return nil
}

// Query runs a read that may be costly, and names the limit if it takes too long.
func (g *Guard) Query(ctx context.Context, run func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, g.QueryTime)
	defer cancel()
	err := run(limited)
	if err != nil && limited.Err() != nil && ctx.Err() == nil && fhir.Refusal(err) == nil {
		return fhir.Errorf(fhir.TooCostly, "The query took more than %s, which is the limit. Narrow it, or leave out _total, _sort and includes.", g.QueryTime)
	}
	return err
}
