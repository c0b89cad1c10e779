package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// enclose attaches resources of the placer's to an order whose Request does not name them.
// The order remembers them, so that a later fulfiller reads them too.
func (x *grants) enclose(ctx context.Context, o *lockedOrder, refs ...fhir.Ref) error {
	refs = slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return slices.Contains(o.Enclosed, ref) })
	if len(refs) == 0 {
		return nil
	}
	o.Enclosed = slices.Concat(o.Enclosed, refs)
	x.orders.markToSave(o, order.Amend, "")
	if o.isNew { // All of its parties are newcomers.
		return nil
	}
	return x.grant(ctx, o.ID, o.Involved(), attachment{from: o.Placer, refs: refs})
}

// shareEnclosed gives an order's newcomers what its placer has enclosed.
func (x *grants) shareEnclosed(ctx context.Context, o *lockedOrder) error {
	if err := x.encloseEarlierConsents(ctx, o); err != nil {
		return err
	}
	newcomers := without(o.Involved(), o.before.Involved())
	if len(o.Enclosed) == 0 || (len(newcomers) == 0 && !o.isNew) {
		return nil
	}
	return x.grant(ctx, o.ID, newcomers, attachment{from: o.Placer, refs: o.Enclosed, earlier: true})
}

// encloseConsents attaches each Consent that the command wrote to the caller's orders that it is given for.
func (x *execution) encloseConsents(ctx context.Context) error {
	return x.each(x.entries, func(e *entry) error {
		consent := x.tx.Held(e.Target)
		if e.Type != "Consent" || !e.Writes() || !consent.Exists() || consent.Creator != x.caller {
			return nil
		}
		var refs []fhir.Ref
		for _, path := range search.ConsentData {
			refs = append(refs, consent.Targets(consent.Resource.All(path)...)...)
		}
		named, err := x.tx.ReadAll(ctx, x.caller, refs...)
		if err != nil {
			return err
		}
		for _, id := range store.OrdersOf(named) {
			o, err := x.orders.get(ctx, id)
			if err != nil {
				return err
			}
			if o.Placer != x.caller {
				continue
			}
			if err := x.checkAbout(ctx, o.Order, consent, consent.Resource); err != nil {
				return err
			}
			if err := x.grants.enclose(ctx, o, consent.Ref); err != nil {
				return err
			}
		}
		return nil
	})
}

// encloseEarlierConsents attaches the Consents that were given for a Request while it was only stored.
func (x *grants) encloseEarlierConsents(ctx context.Context, o *lockedOrder) error {
	if o.request == nil || o.before.Request != nil || (x.tx.Wrote(o.request) && o.request.Version == 1) {
		return nil
	}
	consents, err := x.tx.Find(ctx, o.Placer, search.Referring("Consent", "data", o.request.Ref))
	for _, consent := range consents {
		match, _, err := x.compareWith(ctx, o.Order, x.view.Mention(consent, consent.Resource, consent.Resource.About()))
		if err != nil {
			return err
		}
		if consent.Creator == o.Placer && match != patient.Different {
			if err := x.enclose(ctx, o, consent.Ref); err != nil {
				return err
			}
		}
	}
	return err
}
