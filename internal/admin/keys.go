package admin

import (
	"cmp"
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// ClientKey describes one of the keys with which the site signs in to partners, without its secret.
type ClientKey struct {
	ID        string    `json:"kid"`
	Algorithm string    `json:"alg"`
	SignsFrom time.Time `json:"signs_from"`
}

// RotateClientKeys publishes new keys, which sign after a length of time (by default a day), and returns all that are published.
func RotateClientKeys(ctx context.Context, db *store.Store, after string) ([]ClientKey, error) {
	wait, err := time.ParseDuration(cmp.Or(after, "24h"))
	if err != nil || wait < 0 {
		return nil, fhir.Errorf(fhir.Unreadable, "after is %s; it must be a length of time, such as 24h, or 0s to end the old keys now.",
			fhir.Quote(after))
	}
	keys, err := db.RotateClientKeys(ctx, wait)
	var shown []ClientKey
	for _, key := range keys {
		shown = append(shown, ClientKey{key.JWK.KeyID, key.JWK.Algorithm, key.SignsFrom.UTC().Truncate(time.Second)})
	}
	return shown, err
}
