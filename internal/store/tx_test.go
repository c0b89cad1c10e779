package store_test

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/pgtest"
	"github.com/orderloop/orderloop/internal/store"
)

func put(t *testing.T, db *pgtest.Database, ref fhir.Ref, then error) error {
	t.Helper()
	return db.Write(t.Context(), func(tx *store.Tx) error {
		record, err := tx.Lock(t.Context(), ref)
		if err != nil {
			return err
		}
		if record == nil {
			record = store.NewRecord(ref, "clinic")
		}
		tx.Put(record, fhir.New(ref.Type), "")
		if _, err := tx.ReadAll(t.Context(), "clinic", ref); err != nil { // A read sends what is queued.
			return err
		}
		return then
	})
}

func TestATransactionThatFailsLeavesNothing(t *testing.T) {
	t.Parallel()
	db, ref := pgtest.Open(t, time.UTC), fhir.Ref{Type: "Patient", ID: "a"}
	require.ErrorIs(t, put(t, db, ref, io.EOF), io.EOF)
	_, err := db.Read(t.Context(), order.Operator, ref)
	require.True(t, fhir.Is(err, fhir.NotFound))
}

func TestWritersThatRaceToCreateEachGetAVersionOfTheirOwn(t *testing.T) {
	t.Parallel()
	db, ref := pgtest.Open(t, time.UTC), fhir.Ref{Type: "Patient", ID: "a"}
	require.NoError(t, errors.Join(apitest.Together(6, func(int) error { return put(t, db, ref, nil) })...))
	record, err := db.Read(t.Context(), "clinic", ref)
	require.NoError(t, err)
	require.Equal(t, 6, record.Version)
	_, err = db.Read(t.Context(), "stranger", ref)
	require.True(t, fhir.Is(err, fhir.NotFound))
}

func TestAChannelHasOneSyncCycleAtATime(t *testing.T) {
	t.Parallel()
	db, id := pgtest.Open(t, time.UTC), uuid.New()
	_, err := db.BeginSync(t.Context(), id)
	require.ErrorIs(t, err, store.ErrNoChannel)
	require.NoError(t, db.Write(t.Context(), func(tx *store.Tx) error {
		tx.OpenChannel(id, store.TakeUp, "lab", store.Spec{}, nil)
		return nil
	}))
	channel, err := db.BeginSync(t.Context(), id)
	require.NoError(t, err)
	_, err = db.BeginSync(t.Context(), id)
	require.ErrorIs(t, err, store.ErrBusy)

	require.NoError(t, db.Write(t.Context(), func(tx *store.Tx) error {
		tx.MarkDirty(id)
		return nil
	}))
	again, err := db.EndSync(t.Context(), channel, 0, false)
	require.NoError(t, err)
	require.True(t, again, "what came during the cycle calls for another")
}
