package store

import (
	"context"
	"encoding/json"
	"time"

	"github.com/orderloop/orderloop/internal/fhirclient"
)

// ClientKeys returns the keys with which the site signs in to partners. The first call makes them.
func (s *Store) ClientKeys(ctx context.Context) (fhirclient.KeySet, error) {
	if keys, err := s.clientKeys(ctx); len(keys) > 0 || err != nil {
		return keys, err
	}
	return s.changeClientKeys(ctx, func(have fhirclient.KeySet, now time.Time) (fhirclient.KeySet, error) {
		if len(have) > 0 { // Another replica was first.
			return have, nil
		}
		return fhirclient.NewKeys(now)
	})
}

// RotateClientKeys adds keys that sign once partners have had some time to fetch them. With none, all other keys end at once.
func (s *Store) RotateClientKeys(ctx context.Context, after time.Duration) (fhirclient.KeySet, error) {
	return s.changeClientKeys(ctx, func(have fhirclient.KeySet, now time.Time) (fhirclient.KeySet, error) {
		if after == 0 || len(have) == 0 {
			return fhirclient.NewKeys(now)
		}
		next, err := fhirclient.NewKeys(now.Add(after))
		return append(have.Live(now), next...), err
	})
}

func (r Reader) clientKeys(ctx context.Context) (keys fhirclient.KeySet, err error) {
	var stored []byte
	if found, err := r.one(ctx, `SELECT value FROM settings WHERE name = 'client_keys'`, nil, &stored); !found || err != nil {
		return nil, err
	}
	if stored, err = r.key.Open(stored); err != nil {
		return nil, err
	}
	err = json.Unmarshal(stored, &keys)
	return keys, err
}

func (s *Store) changeClientKeys(
	ctx context.Context, change func(fhirclient.KeySet, time.Time) (fhirclient.KeySet, error),
) (keys fhirclient.KeySet, err error) {
	err = s.Write(ctx, func(tx *Tx) error {
		tx.LockNames("client keys")
		if keys, err = tx.clientKeys(ctx); err != nil {
			return err
		}
		if keys, err = change(keys, time.Now()); err != nil {
			return err
		}
		data, err := json.Marshal(keys)
		tx.queue(`INSERT INTO settings VALUES ('client_keys', $1) ON CONFLICT (name) DO UPDATE SET value = $1`, tx.key.Seal(string(data)))
		return err
	})
	return keys, err
}
