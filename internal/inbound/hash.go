package inbound

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/orderloop/orderloop/internal/fhir"
)

// ShortHash identifies a value by its content. Stored ids and channel states are made from it, so it must never change.
func ShortHash(value *fhir.Element) string {
	sum := sha256.Sum256([]byte(value.Fingerprint()))
	return hex.EncodeToString(sum[:12])
}
