// Package alerter sends the alerts that transactions have raised, by e-mail and to chats.
//
// Each contact has a channel, with a workflow of its own. A message is recorded after it has been
// sent, so a process that dies between the two sends it again: it may come twice, but is never lost.
package alerter

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/store"
)

const (
	// longestPause is short, so that the alerts of an outage go out soon after its end.
	longestPause = 30 * time.Second
	// tryRefusedAgain is for a refusal that was the other side's own fault, and has been mended there.
	tryRefusedAgain = 15 * time.Minute
)

// Service runs the sync cycles of contacts' channels.
type Service struct {
	Store *store.Store
	Log   *zap.Logger
	// Mailer is nil if the site has no mail server. Alerts by e-mail are then dropped.
	Mailer   Mailer
	DigestAt alert.TimeOfDay
	// PublicURL is where links lead. If it is empty, they lead to the API that started last.
	PublicURL string
}

// Release hands the alerts whose time has come to their channels.
func (s *Service) Release(ctx context.Context) error { return s.Store.ReleaseAlerts(ctx, s.DigestAt) }

// failure is a message that did not go.
type failure struct {
	// summary holds no address and nothing that the other side said, so it can go into logs and workflow histories.
	summary, detail string
	// refused is set if sending the same again would not help.
	refused bool
}

func (f *failure) Error() string { return f.summary }

// Sync sends a contact what is due. It calls alive every few seconds. An error is a *exchange.Retry, or the database's.
func (s *Service) Sync(ctx context.Context, id uuid.UUID, attempt int, alive func()) (command.NextSync, error) {
	ch, err := exchange.TakeChannel(ctx, s.Store, id)
	if ch == nil {
		return command.NextSync{}, err
	}
	holding, stop := s.Store.HoldSync(context.WithoutCancel(ctx), id, alive)
	defer stop()
	cause := s.cycle(holding, ch)
	if f, failed := errors.AsType[*failure](cause); failed {
		s.Log.Warn("an alert could not be sent", zap.Stringer("contact", id), zap.String("party", string(ch.Party)), zap.Error(f))
		ch.Failures, ch.Problem, ch.Stopped = ch.Failures+1, f.problem(), f.refused
	}
	var retry *exchange.Retry
	var wait time.Duration
	if cause != nil && !ch.Stopped {
		retry, wait = exchange.BackOff(cause.Error(), attempt, longestPause), longestPause
	}
	ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), store.SyncLease)
	defer cancel()
	again, err := s.Store.EndSync(ending, ch, wait, retry != nil)
	if err == nil && retry != nil {
		return command.NextSync{}, retry
	}
	return command.NextSync{Again: again}, err
}

func (f *failure) problem() string {
	return strings.TrimSuffix(f.summary+": "+plain(f.detail), ": ")
}

func (s *Service) cycle(ctx context.Context, ch *store.Channel) error {
	wasStopped := ch.Stopped
	ch.Stopped = false // So that a fault of the database is retried.
	contact, err := s.Store.Contact(ctx, ch.ID)
	if err != nil {
		return err
	}
	pending, now, err := s.Store.PendingAlerts(ctx, ch.ID)
	if err != nil {
		return err
	}
	var history alert.History
	if err := json.Unmarshal(ch.State, &history); err != nil {
		return err
	}
	plan := history.Plan(pending, now)
	wanted := contact != nil && contact.Active && (contact.Webhook != "" || s.Mailer != nil)
	if !wanted {
		plan = alert.Plan{Drop: pending}
	}
	if len(plan.Drop)+len(plan.Hold) > 0 {
		if err := s.Store.Write(ctx, func(tx *store.Tx) error {
			tx.DropAlerts(plan.Drop)
			tx.HoldAlerts(plan.Hold, plan.Next)
			return nil
		}); err != nil {
			return err
		}
	}
	if len(plan.Send) > 0 {
		err := s.send(ctx, ch, *contact, plan)
		if f, failed := errors.AsType[*failure](err); failed && f.refused {
			return cmp.Or(s.Store.Write(ctx, func(tx *store.Tx) error {
				tx.HoldAlerts(plan.Send, now.Add(tryRefusedAgain))
				return nil
			}), err)
		} else if err != nil {
			return err
		}
	} else if wanted && wasStopped { // Nothing has shown that the address works again.
		ch.Stopped = true
		return nil
	}
	ch.Failures, ch.Problem = 0, ""
	return nil
}

func (s *Service) send(ctx context.Context, ch *store.Channel, to store.Contact, plan alert.Plan) error {
	m, err := s.compose(ctx, to, plan.Send)
	if err != nil {
		return err
	}
	if to.Webhook != "" {
		err = post(ctx, to.Contact, m)
	} else {
		err = s.Mailer.Send(ctx, m.mail(to))
	}
	if err != nil {
		return err
	}
	state, err := json.Marshal(plan.History)
	if err != nil {
		return err
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		tx.RecordMessage(to, plan.Send, state)
		return nil
	})
	if err == nil {
		ch.State = state
	}
	return err
}
