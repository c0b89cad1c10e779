package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// isWithdrawal reports whether a version takes back a result that was there before.
func isWithdrawal(before, now *fhir.Resource) bool {
	return before != nil && result.CanBePart(now.Type()) && result.Withdraws(now)
}

// takesBack is isWithdrawal, or the cancelling of a result that had been final.
func takesBack(before, now *fhir.Resource) bool {
	return isWithdrawal(before, now) ||
		(before != nil && result.CanBePart(now.Type()) && result.StateOf(before).IsFinal() && now.Status() == "cancelled")
}

// guardWithdrawal returns what is stored of a version, so that a withdrawal is never refused. If one also names another patient
// or other parts, those who hold the result must not be shown them, so only its status is taken. Nor does a part move with it.
func (x *execution) guardWithdrawal(ctx context.Context, e *entry, record *store.Record, sent *fhir.Resource) (*fhir.Resource, error) {
	stored := record.Resource
	if stored == nil || !result.CanBePart(sent.Type()) {
		return sent, nil
	}
	moves := !sent.About().Equal(stored.About()) || len(fhir.Missing(sent.All("contained"), stored.All("contained"))) > 0
	withdraws, known := takesBack(stored, sent), stored.Parts()
	switch {
	case withdraws && (moves || slices.ContainsFunc(sent.Parts(), func(link string) bool { return !slices.Contains(known, link) })):
	case !withdraws && !sent.About().Equal(stored.About()) && x.withdrawsWholeOf(record.Ref):
	default:
		return sent, nil
	}
	if holders, err := x.tx.Holders(ctx, record); len(holders) == 0 {
		return sent, err
	}
	next := stored.Clone()
	for _, name := range []string{"status", "docStatus", "verificationStatus", "clinicalStatus"} {
		if withdraws {
			next.Take(sent, name)
		}
	}
	e.answer.warn("The withdrawal has been stored, but not the other changes to " + record.Ref.String() + ", because that has been delivered " +
		"for an order and must stay about that order's patient. Send a new result for the right patient.")
	return next, nil
}

// withdrawsWholeOf reports whether another entry of the command withdraws a result that has a resource as a part.
func (x *execution) withdrawsWholeOf(part fhir.Ref) bool {
	return slices.ContainsFunc(x.entries, func(e *entry) bool {
		whole := x.tx.Held(e.Target)
		return e.Resource != nil && whole.Exists() && result.CanBePart(e.Type) && result.Withdraws(e.Resource) && slices.Contains(partsOf(whole), part)
	})
}
