package alerter

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

// previewed is how many mails a Preview keeps.
const previewed = 200

// Preview keeps mails for the demo's console in place of sending them.
type Preview struct {
	// Real, unless it is nil, gets the mails to all but the samples' addresses, whose domain is .invalid.
	Real Mailer

	mu    sync.Mutex
	mails []Previewed
}

// Previewed is a mail that would have been sent.
type Previewed struct {
	Mail
	At time.Time
}

// Send keeps a mail.
func (p *Preview) Send(ctx context.Context, m Mail) error {
	if p.Real != nil && !strings.HasSuffix(m.To, ".invalid") {
		return p.Real.Send(ctx, m)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mails = slices.Insert(p.mails[:min(len(p.mails), previewed-1)], 0, Previewed{m, time.Now()})
	return nil
}

// Mails returns a party's mails, or for the operator all of them, newest first.
func (p *Preview) Mails(viewer order.PartyID) []Previewed {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.mails), func(m Previewed) bool { return viewer != order.Operator && m.Party != viewer })
}
