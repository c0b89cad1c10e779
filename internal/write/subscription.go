package write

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
	sub, err := subscription.Read(sent, x.view.Parser())
	if err != nil {
		return err
	}
	for name := range sub.Filters {
		if err := x.cmd.Scopes.Require(name, scope.Search); err != nil {
			return err
		}
	}
	endpoints, err := x.tx.Endpoints(ctx, x.caller)
	if err != nil {
		return err
	}
	if !endpoints.Hold(sub.Endpoint) {
		return fhir.Errorf(fhir.Invalid, "The endpoint %s is not under a URL that the operator has registered for you. Ask for it to be added to your endpoints.",
			fhir.Quote(sub.Endpoint)).At("Subscription.channel.endpoint")
	}
	spec := store.Spec{Base: x.cmd.Base, Subscription: store.RefVersion{Ref: record.Ref, Version: record.Version + 1}}
	if sub.Listening(x.tx.Now()) {
		x.tx.LockNames("subscriptions " + string(x.caller))
		if count, err := x.tx.Subscriptions(ctx, x.caller, record.Key); err != nil || count >= maxSubscriptions {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "You have %d Subscriptions, which is the limit. Delete some, or turn them off.", count))
		}
		// One with a topic is active once its handshake has been answered.
		spec.Filters = sub.Filters
		status := "active"
		if sub.Topic != "" {
			status = "requested"
		}
		sent.Set("status", fhir.Text(status)).Set("error", nil)
	}
	x.tx.OpenChannel(record.Key, store.Notify, x.caller, spec, sub.End)
	return nil
}
