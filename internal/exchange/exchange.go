// Package exchange syncs orders with other parties' systems.
//
// Every order has its Task here, whichever way a partner works, so its rules,
// deadlines and timeline are always the same. What a partner says becomes an
// ordinary command in its name. Package inbound does that translation.
// What a partner must be sent is worked out afresh in each sync cycle, from what is
// stored here and there, so a cycle can be repeated at any point.
package exchange

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// Service runs the sync cycles of channels, and receives messages.
type Service struct {
	Commands *command.Service
	Store    *store.Store
	Policy   *policy.Policy
	Log      *zap.Logger
	config.Exchange
	// Base is our public base. If it is empty, each channel uses the one under which it was opened, or else Fallback.
	Base, Fallback fhir.Base

	// Clock is nil for the system's. It times how long a call may still land, and how long ended work is followed.
	Clock func() time.Time

	pool fhirclient.Pool
}

func (s *Service) now() time.Time {
	if s.Clock == nil {
		return time.Now()
	}
	return s.Clock()
}

// Retry is a sync cycle that failed and is to be run again. It holds no patient data.
type Retry struct {
	Summary string
	// After is how long to wait. Backoff is set if that is our own choice, and not a wait for somebody else.
	After   time.Duration
	Backoff bool
}

func (r *Retry) Error() string { return r.Summary }

// TakeChannel takes a channel for one sync cycle. It returns none for one that has been closed, and a *Retry while another cycle holds it.
func TakeChannel(ctx context.Context, db *store.Store, id uuid.UUID) (*store.Channel, error) {
	switch ch, err := db.BeginSync(ctx, id); {
	case errors.Is(err, store.ErrNoChannel):
		return nil, nil
	case errors.Is(err, store.ErrBusy):
		return nil, &Retry{Summary: err.Error(), After: time.Second}
	case err != nil:
		return nil, err
	default:
		return ch, nil
	}
}

// Sync does what a channel has to do now. It calls alive every few seconds. An error is a *Retry, or the database's.
func (s *Service) Sync(ctx context.Context, id uuid.UUID, attempt int, alive func()) (command.NextSync, error) {
	ch, err := TakeChannel(ctx, s.Store, id)
	if ch == nil {
		return command.NextSync{}, err
	}
	c := &cycle{Service: s, channel: ch, base: cmp.Or(s.Base, ch.Spec.Base, s.Fallback), chained: map[string]fhirclient.Remote{}}
	running, stop := s.Store.HoldSync(ctx, id, alive)
	defer stop()
	wait, err := c.run(running)

	// What was learnt is kept even if the cycle was cut short.
	ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), store.SyncLease)
	defer cancel()
	if running.Err() != nil {
		err = &fhirclient.Failure{Summary: "the sync cycle was interrupted", Throttled: true}
	}
	return c.end(ending, wait, err, attempt)
}

func (s *Service) clientOf(ctx context.Context, party order.PartyID) (*fhirclient.Client, error) {
	settings, err := s.Store.Exchange(ctx, party)
	if err != nil {
		return nil, err
	}
	endpoints, err := s.Store.Endpoints(ctx, party)
	return &fhirclient.Client{
		Pool: &s.pool, Party: party, Endpoints: endpoints, Settings: settings, Timeout: s.Timeout, Keys: s.Store.ClientKeys,
	}, err
}

func (s *Service) faults() fault.Reporter { return fault.Reporter{Store: s.Store, Log: s.Log} }

// submit sends what a partner has said as one command that is otherwise like the model.
func (s *Service) submit(ctx context.Context, tr *inbound.Translator, model write.Command) error {
	if tr.Empty() {
		return nil
	}
	if err := tr.PassOverRestatements(ctx); err != nil {
		return err
	}
	cmd, err := tr.Command(model)
	if err != nil {
		return err
	}
	_, err = s.Commands.Submit(ctx, cmd)
	return err
}
