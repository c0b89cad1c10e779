package write

import (
	"context"
	"maps"
	"slices"

	"github.com/orderloop/orderloop/internal/order"
)

// finish sets the clocks, records who reads what, saves the orders, and answers each entry.
func (x *execution) finish(ctx context.Context, own order.ID) (Result, error) {
	for _, e := range x.entries {
		if e.about != nil && e.about.action != "" {
			e.about.Last = e.receipt()
		}
	}
	if o := x.orders.locked[own]; o != nil && o.Replan {
		x.orders.markToSave(o, order.Extend, "")
	}
	for _, o := range x.orders.changed {
		if err := x.clocks.update(ctx, o); err != nil {
			return Result{}, err
		}
		if err := x.grants.share(ctx, o); err != nil {
			return Result{}, err
		}
		if err := x.notify(ctx, o); err != nil {
			return Result{}, err
		}
		x.warnOf(o)
		x.retryUnmatched(o)
		if !x.quiet {
			if err := x.syncPartners(ctx, o); err != nil {
				return Result{}, err
			}
		}
		o.WakePending = o.ID != own && (o.Open() || !o.isNew)
		x.tx.SaveOrder(o.Order)
	}
	if own != "" {
		x.tx.ClearWake(x.orders.locked[own].Order)
	}
	if err := x.listUnmatched(ctx); err != nil {
		return Result{}, err
	}
	if err := x.forwardNotices(ctx); err != nil {
		return Result{}, err
	}
	x.raiseAlerts()
	outcome := Outcome{Form: x.cmd.Form}
	err := x.each(x.entries, func(e *entry) (err error) {
		result := e.answer.result(x.cmd.Base)
		if !e.Writes() {
			result, err = x.view.Answer(ctx, e.Interaction)
		}
		outcome.Results = append(outcome.Results, result)
		return err
	})
	if err != nil {
		return Result{}, err
	}
	x.locateWarnings(outcome.Results)
	x.audit(outcome.Results)
	done := x.result()
	if done.Outcome = outcome; own != "" {
		done.Order = x.orders.locked[own].Order
	}
	return done, nil
}

func (x *execution) result() Result {
	done := Result{Locked: slices.Collect(maps.Keys(x.orders.locked))}
	for _, o := range x.orders.changed {
		if o.WakePending {
			done.Wake = append(done.Wake, Changed{o.ID, o.isNew})
		}
	}
	return done
}
