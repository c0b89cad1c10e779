package apitest

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// workflows does in goroutines what package workflows has Temporal do: it calls the same
// activities, when a signal comes or a timer fires. It is not durable, which e2e tests.
type workflows struct {
	commands *command.Service
	exchange *exchange.Service
	alerter  *alerter.Service
	log      *zap.Logger
	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu       sync.Mutex
	orders   map[order.ID]*orderRun
	channels map[uuid.UUID]chan struct{}
	// manual is set once the site's clock is stopped, after which no timer fires by itself.
	manual bool
	// byHand is set if the test runs the sync cycles itself.
	byHand bool
}

type orderRun struct {
	snapshot command.Snapshot
	timer    *time.Timer
}

func newWorkflows() *workflows {
	w := &workflows{orders: map[order.ID]*orderRun{}, channels: map[uuid.UUID]chan struct{}{}}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	return w
}

func (w *workflows) start(commands *command.Service, partners *exchange.Service, alerts *alerter.Service, log *zap.Logger) {
	w.commands, w.exchange, w.alerter, w.log = commands, partners, alerts, log
	w.running.Go(func() { commands.WakeChannels(w.ctx) })
	w.running.Go(func() {
		tick := time.NewTicker(250 * time.Millisecond)
		defer tick.Stop()
		for w.ctx.Err() == nil {
			<-tick.C
			w.mu.Lock()
			manual := w.manual
			w.mu.Unlock()
			if !manual {
				w.everySecond()
			}
		}
	})
}

// everySecond does what a worker does once a second.
func (w *workflows) everySecond() {
	if err := errors.Join(w.commands.ChaseUnmatched(w.ctx), w.alerter.Release(w.ctx)); err != nil && w.ctx.Err() == nil {
		w.log.Error("the Unmatched list could not be chased, or alerts released", zap.Error(err))
	}
}

func (w *workflows) stop() {
	w.stopTimers()
	w.mu.Lock()
	w.cancel()
	w.mu.Unlock()
	w.running.Wait()
}

func (w *workflows) stopTimers() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.manual = true
	for _, run := range w.orders {
		if run.timer != nil {
			run.timer.Stop()
		}
	}
}

func (w *workflows) Start(ctx context.Context, id order.ID) error { return w.Wake(ctx, id) }

func (*workflows) Display(context.Context) command.Display { return command.Display{} }

func (w *workflows) Wake(_ context.Context, id order.ID) error {
	w.takeStep(id, command.DeadlineStep{})
	return nil
}

func (w *workflows) Send(_ context.Context, c *store.Command) error {
	snapshot, err := w.commands.Apply(w.ctx, c.Order, command.Signal{Command: c.ID.String()})
	w.keep(c.Order, snapshot, err)
	return nil
}

func (w *workflows) takeStep(id order.ID, step command.DeadlineStep) {
	snapshot, err := w.commands.TakeStep(w.ctx, id, step)
	w.keep(id, snapshot, err)
}

// keep sets an order's timer from what an activity returned, unless a later one has returned first.
func (w *workflows) keep(id order.ID, snapshot command.Snapshot, err error) {
	if err != nil && w.ctx.Err() == nil {
		w.log.Error("an activity failed", zap.Error(err))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	last := w.orders[id]
	if err != nil || (last != nil && last.snapshot.Revision > snapshot.Revision) {
		return
	}
	if last != nil && last.timer != nil {
		last.timer.Stop()
	}
	if !snapshot.Open { // A workflow ends with its order.
		snapshot.Next = command.DeadlineStep{}
	}
	w.orders[id] = &orderRun{snapshot: snapshot}
	if step := snapshot.Next; !step.At.IsZero() && !w.manual {
		w.orders[id].timer = time.AfterFunc(time.Until(step.At)+time.Millisecond, func() { w.takeStep(id, step) })
	}
}

// soonest returns the order whose step comes first, or "".
func (w *workflows) soonest() (first order.ID, step command.DeadlineStep) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, run := range w.orders {
		if next := run.snapshot.Next; !next.At.IsZero() && (first == "" || next.At.Before(step.At)) {
			first, step = id, next
		}
	}
	return first, step
}

func (w *workflows) WakeChannel(_ context.Context, c store.DirtyChannel) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byHand {
		return nil
	}
	if signals := w.channels[c.ID]; signals != nil {
		select {
		case signals <- struct{}{}:
		default:
		}
	} else if w.ctx.Err() == nil {
		signals = make(chan struct{}, 1)
		w.channels[c.ID] = signals
		w.running.Go(func() { w.runChannel(c, signals) })
	}
	return nil
}

// runChannel retries as the channel's workflow does, but from a tenth of its first pause.
func (w *workflows) runChannel(c store.DirtyChannel, signals <-chan struct{}) {
	cycle := Either(c.Kind == store.Alerts, w.alerter.Sync, w.exchange.Sync)
	for attempt := 1; ; {
		next, err := cycle(w.ctx, c.ID, attempt, func() {})
		if err == nil {
			attempt = 1
		} else {
			next.Wait = min(100*time.Millisecond<<min(attempt-1, 20), command.LongestBackOff)
			if retry, ok := errors.AsType[*exchange.Retry](err); ok && retry.After > 0 {
				next.Wait = Either(retry.Backoff, retry.After/10, retry.After)
			}
			attempt++
		}
		if next.Again {
			continue
		}
		var due <-chan time.Time
		if next.Wait > 0 {
			due = time.After(next.Wait)
		}
		select {
		case <-w.ctx.Done():
			return
		case <-signals:
			attempt = 1
		case <-due:
		}
	}
}
