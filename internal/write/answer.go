package write

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// answer is what an entry will be answered with. It holds records, so it shows
// them as the whole command leaves them.
type answer struct {
	status  int
	records []*store.Record
	// collection wraps the records in a Bundle.
	collection bool
	warnings   []fhir.Issue
}

func (a *answer) set(status int, records ...*store.Record) { a.status, a.records = status, records }

// setWritten answers for a record that is about to be created or updated.
func (a *answer) setWritten(record *store.Record) {
	if a.set(http.StatusOK, record); !record.Exists() {
		a.status = http.StatusCreated
	}
}

func (a *answer) warn(message string) {
	a.warnings = append(a.warnings, fhir.Issue{Severity: fhir.SeverityWarning, Code: "business-rule", Message: message})
}

func (a *answer) result(base fhir.Base) interaction.Result {
	result := interaction.Result{Status: a.status}
	switch {
	case a.collection:
		result.Resource = fhir.NewBundle("collection")
		for _, record := range a.records {
			result.Resource.Add("entry", base.Entry(record.Resource))
		}
		if len(a.records) > 0 {
			result.Location = a.records[0].Ref.Versioned(a.records[0].Version)
		}
	case len(a.records) > 0 && a.records[0].Exists():
		result = interaction.Stored(a.status, a.records[0].Resource)
	}
	result.Warnings = a.warnings
	return result
}

func (e *entry) receipt() store.Receipt {
	receipt := store.Receipt{Fingerprint: e.fingerprint}
	for _, record := range e.answer.records {
		receipt.Answer = append(receipt.Answer, store.RefVersion{Ref: record.Ref, Version: record.Version})
	}
	return receipt
}

// answerRepeat answers an entry that is the same as the order's latest change, and
// reports whether it was.
func (x *execution) answerRepeat(ctx context.Context, e *entry, o *lockedOrder) (bool, error) {
	if o.Last.Fingerprint != e.fingerprint {
		e.about = o
		return false, nil
	}
	return true, x.answerAgain(ctx, e, o.Last)
}

func (x *execution) answerAgain(ctx context.Context, e *entry, receipt store.Receipt) error {
	e.answer.set(http.StatusOK)
	for _, version := range receipt.Answer {
		record, err := x.tx.ReadVersion(ctx, x.caller, version.Ref, version.Version)
		if err != nil {
			return err
		}
		e.answer.records = append(e.answer.records, record)
	}
	return nil
}

// warnOf warns whoever asks for more work, or does some, that it reaches nobody, that the patient has died or that the Request has expired.
func (x *execution) warnOf(o *lockedOrder) {
	unrouted := slices.ContainsFunc(o.Tasks, func(t order.Task) bool {
		return t.Kind.IsWork() && t.Unrouted() && t.Open() && o.before.Task(t.ID) == nil && x.caller == t.Placer && x.caller.IsParty()
	}) && x.cmd.Form != Translated // The response to a message says so itself.
	if !o.Deceased && !o.Expired && !unrouted {
		return
	}
	asks := o.Rounds > o.before.Rounds
	for _, e := range x.entries {
		concerned := slices.ContainsFunc(e.answer.records, func(r *store.Record) bool { return r.Order == o.ID })
		if unrouted && concerned {
			e.answer.warn("The Task's owner is no registered party, so nobody has been asked. It waits for you to use $reassign.")
		}
		if o.Deceased && asks && concerned {
			e.answer.warn("The patient is recorded as deceased. The order has been placed all the same; revoke it if it is not wanted.")
		}
		works := x.caller != o.Placer && (concerned || slices.ContainsFunc(slices.Collect(maps.Values(o.reported)), func(refs []fhir.Ref) bool {
			return slices.Contains(refs, e.Target)
		}))
		if o.Expired && ((asks && concerned) || works) {
			e.answer.warn("The Request expired on " + x.formatTime(o.Timing.Request.Schedule.Expires) + ". This has been recorded all the same.")
		}
	}
}

// answerPlaced answers a repeat of the $fulfill that placed an order. If that order has since been declined, withdrawn or
// asked for again, the first answer would mislead, so it shows the same resources as they are now.
func (x *execution) answerPlaced(ctx context.Context, e *entry, o *store.Order) error {
	if !o.WantsFulfiller() && !o.Withdrawn() && o.Rounds == 1 {
		return x.answerAgain(ctx, e, o.Placed)
	}
	e.answer.set(http.StatusOK)
	e.answer.warn("This was ordered before, and the order has moved on since. No new order was placed. " +
		"To ask again after a rejection, use $reassign on the Task, or $fulfill with a reference to the Request.")
	for _, version := range o.Placed.Answer {
		record, err := x.tx.Read(ctx, x.caller, version.Ref)
		if err != nil {
			return err
		}
		e.answer.records = append(e.answer.records, record)
	}
	return nil
}
