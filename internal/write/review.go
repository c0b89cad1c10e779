package write

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// writeReview writes the first version of a review, or the next.
func (x *decider) writeReview(ctx context.Context, d *decision, e order.ReviewWanted) error {
	if err := x.tx.LockAll(ctx, e.Task.ID.Ref(), e.Task.About.Ref()); err != nil {
		return err
	}
	record := x.tx.Held(e.Task.ID.Ref())
	if record == nil {
		record = store.NewRecord(e.Task.ID.Ref(), order.Server)
	}
	if e.Reason == order.ReviewCritical {
		d.Timing.EndExtension(e.Task.ID, x.policy.Calendar) // It was given for another value.
	}
	x.orders.markChanged(d.lockedOrder, order.Progress, e.Task.About)
	moved := record.Resource.Value().Get("status").String() != string(e.Task.Status)
	x.putTask(d, record, compose.Review(e, record.Resource, x.tx.Held(e.Task.About.Ref()).Resource, x.tx.Now()), e.Task, e.Cause, moved)
	x.tx.RaiseAlerts(alert.OfReview(d.ID, e, d.priorityOf(e.Task.About)))
	return nil
}

// reviewWrongPatient raises a review after a refused attempt to move a result that the placer has been given.
func (x *results) reviewWrongPatient(ctx context.Context, o *lockedOrder, refused *WrongPatientError) error {
	if slices.Contains(o.Results.Refused, refused.attempt) {
		return nil
	}
	for _, t := range o.Tasks {
		if !o.HasResults(t) {
			continue
		}
		g, err := x.gather(ctx, o, t, false)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(g.readings, func(r result.Reading) bool {
			parts := g.results[r.Name].Parts
			return !r.Step && len(parts) > 0 && r.State != result.Withdrawn &&
				(r.Name == refused.name || slices.ContainsFunc(parts, func(p result.Part) bool { return p.Ref().String() == refused.name }))
		})
		if i >= 0 {
			const remembered = 20
			o.Results.Refused = append(o.Results.Refused[max(0, len(o.Results.Refused)-remembered):], refused.attempt)
			o.Results.Version++
			f := t.Finding()
			f.Changes, f.Earlier = []result.Change{{Name: g.readings[i].Name, WrongPatient: true}}, true
			return x.conclude(ctx, o, []order.Finding{f})
		}
	}
	return nil
}

// checkSeen refuses to close a loop on results that have changed since the placer looked at them.
func checkSeen(o *lockedOrder, seen string) error {
	version, err := strconv.Atoi(strings.TrimSpace(seen))
	switch {
	case err != nil || version < 0 || version > o.Results.Version:
		return fhir.Errorf(fhir.Invalid, "The parameter seen is %s. It takes the value of the identifier on the Bundle that $results answers with.", fhir.Quote(seen))
	case version < o.Results.Version:
		return fhir.Errorf(fhir.Stale, "The results have changed since they were seen. Look at them again before you close the loop.")
	default:
		return nil
	}
}
