package command

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/subscription"
)

// maxSubscriptions bounds those of one party that are not off, since each write is matched against them.
const maxSubscriptions = 1000

// subscribe gives a Subscription that is about to be written its channel, and the status that it starts in.
func (x *execution) subscribe(ctx context.Context, record *store.Record, sent *fhir.Resource) error {
	s, err := subscription.Read(sent, x.view.Parser())
	if err != nil {
		return err
	}
	for name := range s.Filters {
		if err := x.cmd.Scopes.Require(name, scope.Search); err != nil {
			return err
		}
	}
	endpoints, err := x.tx.Endpoints(ctx, x.caller)
	if err != nil {
		return err
	}
	if !endpoints.Hold(s.Endpoint) {
		return fhir.Errorf(fhir.Invalid, "The endpoint %s is not under a URL that the operator has registered for you. Ask for it to be added to your endpoints.",
			fhir.Quote(s.Endpoint)).At("Subscription.channel.endpoint")
	}
	spec := store.Spec{Base: x.cmd.Base, Subscription: store.RefVersion{Ref: record.Ref, Version: record.Version + 1}}
	if s.Listening(x.tx.Now()) {
		x.tx.LockNames("subscriptions " + string(x.caller))
		if count, err := x.tx.Subscriptions(ctx, x.caller, record.Key); err != nil || count >= maxSubscriptions {
			return firstError(err, fhir.Errorf(fhir.Invalid, "You have %d Subscriptions, which is the limit. Delete some, or turn them off.", count))
		}
		// One with a topic is active once its handshake has been answered.
		spec.Filters = s.Filters
		sent.Set("status", fhir.Text(map[bool]string{true: "active", false: "requested"}[s.Topic == ""])).Set("error", nil)
	}
	x.tx.OpenChannel(record.Key, store.Notify, x.caller, spec, s.End)
	return nil
}

// SetSubscriptionStatus is the server's own change to a Subscription. It gives way to one that the owner has made meanwhile.
func (s *Service) SetSubscriptionStatus(ctx context.Context, c *store.Channel, status, problem string) error {
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		record, err := tx.Lock(ctx, c.Spec.Subscription.Ref)
		if !record.Exists() || record.Resource.Status() == status || record.Resource.Status() == "off" {
			return err
		}
		now, err := tx.Channel(ctx, c.ID)
		if now != nil && now.Spec.Subscription == c.Spec.Subscription {
			tx.Put(record, record.Resource.Clone().Set("status", fhir.Text(status)).Set("error", fhir.Text(problem)), c.Spec.Base)
		}
		return err
	})
}
