package exchange

import (
	"cmp"
	"context"
	"math/rand/v2"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// maxCycleTime ends a cycle that is still working through a backlog, well within its activity's time.
const maxCycleTime = time.Minute

// cycle is one sync cycle: it does what one channel has to do now, while it holds the channel's lease.
type cycle struct {
	*Service
	channel *store.Channel
	client  *fhirclient.Client
	base    fhir.Base
	state   state
	// active is set if the partner had something new, or was sent something.
	active bool
	// chained holds, by URL, what has been read to check a chained search.
	chained map[string]fhirclient.Remote
}

// run does the work, and returns how long to wait before the next cycle, or 0 if only a change here calls for one.
func (c *cycle) run(ctx context.Context) (wait time.Duration, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fault.Panicked(cause)
		}
	}()
	if err := c.loadState(); err != nil {
		return 0, err
	}
	if c.client, err = c.clientOf(ctx, c.channel.Party); err != nil {
		return 0, err
	}
	c.client.Disclose = c.auditDisclosure
	switch c.channel.Kind {
	case store.Notify:
		return c.notify(ctx)
	case store.TakeUp:
		return c.takeUp(ctx)
	case store.Reply:
		return 0, c.reply(ctx)
	case store.Notice:
		return 0, c.deliverNotice(ctx)
	default:
		return c.syncTask(ctx)
	}
}

// auditDisclosure records what is sent. It leaves out the URL's query, where receivers keep secrets.
func (c *cycle) auditDisclosure(ctx context.Context, url string, body *fhir.Resource) error {
	url, _, _ = strings.Cut(url, "?")
	return c.Store.Audit(ctx, c.base, audit.Event{
		Type: audit.Export, Action: audit.Read, What: string(c.channel.Kind), Asked: url, Actor: order.ServerFor(c.channel.Party),
	}.With(body))
}

// view is the server as the partner sees it. Nothing is sent that it could not read.
func (c *cycle) view() query.View {
	return query.View{Store: c.Store.Reader, Policy: c.Policy, Actor: order.Actor{Party: c.channel.Party}, Base: c.base}
}

func (c *cycle) loadState() (err error) {
	c.state, err = decodeState(c.channel.State)
	return err
}

// saveState stores the state in the middle of a cycle, with any URLs that the channel now follows.
func (c *cycle) saveState(ctx context.Context, urls ...string) (err error) {
	if c.channel.State, err = c.state.encode(); err != nil {
		return err
	}
	return c.Store.SaveChannelState(ctx, c.channel, urls...)
}

// nextPollInterval doubles from a second while the channel is idle.
func (c *cycle) nextPollInterval() time.Duration {
	if c.state.PollInterval = max(time.Second, 2*c.state.PollInterval); c.active {
		c.state.PollInterval = time.Second
	}
	c.state.PollInterval = min(c.state.PollInterval, c.client.LongestPause())
	return c.state.PollInterval - spread(c.state.PollInterval/5)
}

// end records how the cycle went, stores the state and releases the lease.
func (c *cycle) end(ctx context.Context, wait time.Duration, cause error, attempt int) (command.NextSync, error) {
	var retry *Retry
	var err error
	if cause == nil {
		err = c.recordSuccess(ctx)
	} else if f := c.failureOf(cause); f.Throttled {
		retry = &Retry{Summary: f.Summary, After: time.Duration(min(attempt, 30)) * (time.Second/2 + spread(time.Second))}
	} else {
		c.Log.Warn("a channel is failing",
			zap.Stringer("channel", c.channel.ID), zap.String("party", string(c.channel.Party)), zap.Error(f))
		// A cycle that failed and still says when to go on has more to do than the one thing that failed.
		if err = c.recordFailure(ctx, f, wait > 0); !c.channel.Stopped && wait == 0 {
			retry = retryOf(f, attempt)
		}
	}
	if err != nil {
		c.Log.Warn("a channel's orders could not be brought up to date",
			zap.Stringer("channel", c.channel.ID), zap.String("fault", string(c.faults().Refusal(err).Fault)))
		retry = cmp.Or(retry, &Retry{Summary: "its orders could not be brought up to date"})
	}
	c.state.AwaitsWord = c.state.AwaitsWord && c.channel.Stopped
	if retry != nil {
		wait = max(retry.After, command.LongestBackOff)
	}
	if c.channel.State, err = c.state.encode(); err != nil {
		return command.NextSync{}, err
	}
	again, err := c.Store.EndSync(ctx, c.channel, wait, retry != nil)
	if err == nil && retry != nil {
		return command.NextSync{}, retry
	}
	return command.NextSync{Again: again, Wait: wait}, err
}

// retryOf backs off, unless the partner has asked for a longer pause.
func retryOf(f *fhirclient.Failure, attempt int) *Retry {
	if usual := usualPause(attempt, command.LongestBackOff); f.RetryAfter > usual/2 {
		return &Retry{Summary: f.Summary, After: f.RetryAfter + spread(max(usual, f.RetryAfter/10))}
	}
	return BackOff(f.Summary, attempt, command.LongestBackOff)
}

// BackOff doubles the pause from a second with each attempt, up to the longest. Each pause is drawn
// from a range, so that the channels which failed together do not all come back together.
func BackOff(summary string, attempt int, longest time.Duration) *Retry {
	usual := usualPause(attempt, longest)
	return &Retry{Summary: summary, After: usual/2 + spread(usual), Backoff: true}
}

func usualPause(attempt int, longest time.Duration) time.Duration {
	return min(time.Second<<min(attempt-1, 10), longest*2/3)
}

// spread returns a random length of time below a limit.
func spread(limit time.Duration) time.Duration {
	return rand.N(max(limit, 1)) //nolint:gosec // It only spreads the load.
}
