package console

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/store"
)

// event names all that the page has read so far.
func (v *visit) event() audit.Event {
	e := audit.OfRoute(v.c.Request.Method, v.c.FullPath(), "")
	if v.presenter != nil { // The address of a sign-in holds a secret.
		e.Asked, e.Resources = v.c.Request.URL.RequestURI(), store.Resources(v.presenter.Read())
	}
	return v.caller.Did(e)
}

// send puts a page on record before it is shown, unless it is only refreshing itself with what is on record already.
func (v *visit) send(status int, mediaType string, body []byte) error {
	if v.presenter != nil && status == http.StatusOK {
		e := v.event()
		if view := viewOf(e, v.caller.Proof()); !v.refreshing() || !v.recorded.has(view) {
			if err := v.Store.Audit(v.ctx, v.base(), e); err != nil {
				return err
			}
			v.recorded.add(view)
		}
	}
	v.c.Data(status, mediaType+"; charset=utf-8", body)
	return nil
}

func (v *visit) refreshing() bool { return v.c.GetHeader("Sec-Fetch-Mode") == "cors" }

// pageView is the same for one viewer, at one address, who is shown the same versions.
type pageView [sha256.Size]byte

func viewOf(e audit.Event, session string) pageView {
	var versions []string
	for _, r := range e.Resources {
		versions = append(versions, r.Ref().Versioned(r.Version()))
	}
	slices.Sort(versions)
	e.Origin.Request = ""
	return sha256.Sum256(fmt.Append(nil, e.Actor, e.Origin, session, e.Asked, versions))
}

// recent holds the page views that this replica has put on record lately.
type recent struct {
	mu    sync.Mutex
	since time.Time
	views map[pageView]bool
}

const recentFor = 10 * time.Minute

func (r *recent) has(view pageView) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.views[view] && time.Since(r.since) < recentFor
}

func (r *recent) add(view pageView) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.since) >= recentFor {
		r.since, r.views = time.Now(), map[pageView]bool{}
	}
	r.views[view] = true
}
