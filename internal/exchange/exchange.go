// Package exchange keeps orders in step with other parties' systems.
//
// Every order has its Task here, whichever way a partner works, so its rules,
// deadlines and timeline are always the same. What a partner says becomes an
// ordinary command in its name. What it must be told is worked out afresh in each
// turn, from what is stored here and there, so a turn can be repeated at any point.
package exchange

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// Service takes the turns of channels, and takes in messages.
type Service struct {
	Commands *command.Service
	Store    *store.Store
	Policy   *policy.Policy
	Log      *zap.Logger
	config.Exchange
	// Base is our public base. If it is empty, each channel uses the one under which it was opened, or else Fallback.
	Base, Fallback fhir.Base

	pool fhirclient.Pool
}

// Retry is a turn that failed and is to be taken again. It holds no patient data.
type Retry struct {
	Summary string
	// After is 0 for the usual back-off.
	After time.Duration
}

func (r *Retry) Error() string { return r.Summary }

// turn is one go at one channel.
type turn struct {
	*Service
	db      *store.Store
	channel *store.Channel
	client  *fhirclient.Client
	base    fhir.Base
	memory  memory
	// news is set if the partner had something new, or was sent something.
	news bool
}

// memory is what a channel knows of the other side. It is stored as JSON.
type memory struct {
	// Task and Request are the URLs of their copies on the partner's server.
	Task    string `json:"task,omitempty"`
	Request string `json:"request,omitempty"`
	// Asks gives the URL of the copy of each cancellation, suspension or resumption request, or "" once that is settled.
	Asks map[order.TaskID]string `json:"asks,omitempty"`
	// Known holds, by topic, a fingerprint of what was last sent or seen, an ETag, or a URL.
	Known map[string]string `json:"known,omitempty"`
	// Tried holds when the creation of something was last begun, until it is known to have failed.
	Tried map[string]time.Time `json:"tried,omitempty"`
	// Pause is how long the channel waited before this turn.
	Pause time.Duration `json:"pause,omitempty"`
	// Spoke is when a Subscription's receiver last heard from us.
	Spoke time.Time `json:"spoke,omitzero"`
}

// Sync does what a channel has to do now. It calls alive every few seconds. An error is a *Retry, or the database's.
func (s *Service) Sync(ctx context.Context, id uuid.UUID, attempt int, alive func()) (command.NextSync, error) {
	db := s.Store
	c, err := db.BeginSync(ctx, id)
	if errors.Is(err, store.ErrBusy) {
		return command.NextSync{}, &Retry{err.Error(), time.Second}
	}
	if c == nil {
		return command.NextSync{}, err
	}
	t := &turn{Service: s, db: db, channel: c, base: cmp.Or(s.Base, c.Spec.Base, s.Fallback)}
	working, stop := context.WithCancel(ctx)
	defer stop()
	go t.keepAlive(working, stop, alive)
	wait, err := t.take(working)

	// What was learnt is kept even if the turn was cut short.
	ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), store.SyncLease)
	defer cancel()
	if working.Err() != nil {
		err = &fhirclient.Failure{Summary: "the turn was interrupted", Throttled: true}
	}
	return t.end(ending, wait, err, attempt)
}

func (t *turn) keepAlive(ctx context.Context, stop, alive func()) {
	tick := time.NewTicker(store.SyncLease / 4)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if alive(); t.db.RenewSync(ctx, t.channel.ID) != nil {
				stop()
			}
		}
	}
}

// take returns how long to wait before the next turn, or 0 if only a change here calls for one.
func (t *turn) take(ctx context.Context) (wait time.Duration, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fault.Panicked(cause)
		}
	}()
	if err := t.recall(); err != nil {
		return 0, err
	}
	if t.client, err = t.clientOf(ctx, t.channel.Party); err != nil {
		return 0, err
	}
	t.client.Disclose = t.disclose
	switch t.channel.Kind {
	case store.Notify:
		return t.notify(ctx)
	case store.TakeUp:
		return t.takeUp(ctx)
	case store.Reply:
		return 0, t.reply(ctx)
	default:
		return t.keepInStep(ctx)
	}
}

func (s *Service) clientOf(ctx context.Context, party order.PartyID) (*fhirclient.Client, error) {
	settings, err := s.Store.Exchange(ctx, party)
	if err != nil {
		return nil, err
	}
	endpoints, err := s.Store.Endpoints(ctx, party)
	return &fhirclient.Client{Pool: &s.pool, Party: party, Endpoints: endpoints, Settings: settings, Timeout: s.Timeout}, err
}

// disclose leaves out the URL's query, where receivers keep secrets.
func (t *turn) disclose(ctx context.Context, url string, body *fhir.Resource) error {
	url, _, _ = strings.Cut(url, "?")
	return t.db.Audit(ctx, t.base, audit.Event{
		Type: audit.Export, Action: audit.Read, What: string(t.channel.Kind), Asked: url, Actor: order.ServerFor(t.channel.Party),
	}.With(body))
}

// view is the server as the partner sees it. Nothing is sent that it could not read.
func (t *turn) view() query.View {
	return query.View{Store: t.db.Reader, Policy: t.Policy, Actor: order.Actor{Party: t.channel.Party}, Base: t.base}
}

func (t *turn) recall() error {
	t.memory = memory{Asks: map[order.TaskID]string{}, Known: map[string]string{}, Tried: map[string]time.Time{}}
	return json.Unmarshal(t.channel.State, &t.memory)
}

func (t *turn) remember(ctx context.Context, urls ...string) (err error) {
	if t.channel.State, err = json.Marshal(t.memory); err != nil {
		return err
	}
	return t.db.SaveChannelState(ctx, t.channel, urls...)
}

// pause doubles from a second while there is no news.
func (t *turn) pause() time.Duration {
	if t.memory.Pause = max(time.Second, 2*t.memory.Pause); t.news {
		t.memory.Pause = time.Second
	}
	t.memory.Pause = min(t.memory.Pause, t.client.LongestPause())
	return t.memory.Pause
}

// failureOf gives any error the form of a failed call.
func (t *turn) failureOf(err error) *fhirclient.Failure {
	if f, ok := errors.AsType[*fhirclient.Failure](err); ok {
		return f
	}
	refusal := t.faults().Refusal(err)
	if refusal.Fault == fhir.Unavailable || refusal.Fault == fhir.Undecided {
		return &fhirclient.Failure{Summary: "the order could not be changed just now", Throttled: true}
	}
	return &fhirclient.Failure{
		Summary: "what the partner has could not be taken in (" + string(refusal.Fault) + ")", Detail: refusal.Message(),
		Permanent: refusal.Fault != fhir.Conflict && refusal.Fault != fhir.Stale && refusal.Fault != fhir.Internal,
	}
}

func (t *turn) end(ctx context.Context, wait time.Duration, cause error, attempt int) (command.NextSync, error) {
	var retry *Retry
	var err error
	if cause == nil {
		err = t.recovered(ctx)
	} else if f := t.failureOf(cause); f.Throttled {
		retry = &Retry{f.Summary, time.Duration(min(attempt, 30)) * (time.Second/2 + rand.N(time.Second))} //nolint:gosec // It only spreads the load.
	} else {
		t.Log.Warn("a channel is failing", zap.Stringer("channel", t.channel.ID), zap.String("party", string(t.channel.Party)), zap.Error(f))
		// A turn that failed and still says when to go on has more to do than the one thing that failed.
		if err = t.failed(ctx, f, wait > 0); !t.channel.Stopped && wait == 0 {
			retry = &Retry{Summary: f.Summary}
			if usual := time.Second << min(attempt-1, 10); f.RetryAfter > min(usual, command.LongestBackOff) {
				retry.After = f.RetryAfter
			}
		}
	}
	if retry == nil && err != nil {
		retry = &Retry{Summary: "its orders could not be brought up to date"}
	}
	if retry != nil {
		wait = max(retry.After, command.LongestBackOff)
	}
	if t.channel.State, err = json.Marshal(t.memory); err != nil {
		return command.NextSync{}, err
	}
	again, err := t.db.EndSync(ctx, t.channel, wait, retry != nil)
	if err == nil && retry != nil {
		return command.NextSync{}, retry
	}
	return command.NextSync{Again: again, Wait: wait}, err
}

func (s *Service) faults() fault.Reporter { return fault.Reporter{Store: s.Store, Log: s.Log} }
