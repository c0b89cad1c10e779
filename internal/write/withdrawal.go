package write

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// isWithdrawal reports whether a version takes back a result that was there before.
func isWithdrawal(before, now *fhir.Resource) bool {
	return before != nil && result.CanBePart(now.Type()) && result.Withdraws(now)
}

// onlyWithdrawal returns what is stored of a version that withdraws a result. A withdrawal is never refused. But if it
// also names another patient, or other parts, those who hold the result must not be shown them, so only its status is taken.
func (x *execution) onlyWithdrawal(ctx context.Context, e *entry, record *store.Record, sent *fhir.Resource) (*fhir.Resource, error) {
	stored := record.Resource
	if sent.About().Equal(stored.About()) && len(fhir.Missing(sent.All("contained"), stored.All("contained"))) == 0 {
		return sent, nil
	}
	holders, err := x.tx.Holders(ctx, record)
	if len(holders) == 0 {
		return sent, err
	}
	next := stored.Clone()
	for _, name := range []string{"status", "docStatus", "verificationStatus", "clinicalStatus"} {
		next.Take(sent, name)
	}
	e.answer.warn(record.Ref.String() + " has been withdrawn. Its other changes were not stored, because it has been delivered for an order " +
		"and must stay about that order's patient. Send a new result for the right patient.")
	return next, nil
}
