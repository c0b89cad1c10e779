package store

import (
	"context"
	"crypto/rand"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/vault"
)

// Sealed reports whether the database's own key needs a site's to open it.
func (s *Store) Sealed(ctx context.Context) (bool, error) {
	var stored []byte
	_, err := s.one(ctx, `SELECT value FROM settings WHERE name = 'key'`, nil, &stored)
	return vault.Sealed(stored), err
}

// Unlock loads the database's own key, and makes one if it has none. That key is
// stored sealed with the site's, unless the site has none.
func (s *Store) Unlock(ctx context.Context, site vault.Key) error {
	var stored string
	if _, err := s.one(ctx, `INSERT INTO settings VALUES ('key', $1) ON CONFLICT (name) DO UPDATE SET value = settings.value RETURNING value`,
		[]any{sealedIf(site, rand.Text()+rand.Text())}, &stored); err != nil {
		return err
	}
	key, err := site.Open([]byte(stored))
	if s.key = vault.Key(key); err == nil && site != "" && string(key) == stored {
		return s.Reseal(ctx, site)
	}
	return err
}

// Reseal stores the database's key under another site key.
func (s *Store) Reseal(ctx context.Context, site vault.Key) error {
	return s.exec(ctx, `UPDATE settings SET value = $1 WHERE name = 'key'`, sealedIf(site, string(s.key)))
}

func sealedIf(site vault.Key, text string) string {
	if site == "" {
		return text
	}
	return site.Seal(text)
}

// sealSecrets seals JSON that may hold a Subscription, whose headers are its receiver's secrets.
func (r Reader) sealSecrets(data []byte) string {
	if text := string(data); !strings.Contains(text, `"Subscription"`) {
		return text
	}
	return r.key.Seal(string(data))
}

// SigningKey returns the key with which a party's notifications are signed.
func (r Reader) SigningKey(party order.PartyID) []byte { return r.key.Derive("sign", string(party)) }

// StableID returns the same id for the same words each time. Nobody can work it out, and so take it first.
func (r Reader) StableID(words ...string) uuid.UUID {
	return uuid.NewSHA1(uuid.Nil, r.key.Derive(append([]string{"id"}, words...)...))
}

// Mirror names the copy that we keep, for a party, of what it calls by a name.
func (r Reader) Mirror(party order.PartyID, resourceType, name string) fhir.Ref {
	return fhir.Ref{Type: resourceType, ID: r.StableID(string(party), resourceType, name).String()}
}
