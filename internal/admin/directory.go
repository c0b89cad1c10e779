package admin

import (
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Approve lets a party's directory entry route orders, and every party read
// it, until it changes. isCurrent says whether the operator has seen that version.
func Approve(ctx context.Context, db *store.Store, ref fhir.Ref, isCurrent func(version int) bool) error {
	if !slices.Contains(directory.Types, ref.Type) {
		return fhir.Errorf(fhir.Invalid, "The directory holds only %s.", strings.Join(directory.Types, ", "))
	}
	return db.Write(ctx, func(tx *store.Tx) error {
		record, err := tx.Lock(ctx, ref)
		if !record.Exists() {
			return fhir.ErrorOr(err, store.ErrNotFound(ref))
		}
		if !isCurrent(record.Version) {
			return fhir.Errorf(fhir.Stale, "%s has changed since the version in If-Match. Read it again.", ref)
		}
		record.Routes, record.Readers = true, []order.PartyID{record.Creator, store.Everyone}
		tx.UpdateMetadata(record)
		return nil
	})
}
