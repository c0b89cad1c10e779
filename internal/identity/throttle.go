package identity

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Guesses are counted for an address whether or not anybody has it, and for the place that they come from.
const (
	guessWindow       = 15 * time.Minute
	guessesPerAddress = 10
	guessesPerPlace   = 100
)

// guess counts an attempt before it is made, so that many at once gain nothing. One that succeeds is not held against anybody.
func (g Gate) guess(ctx context.Context, name string, limit int, attempt func() error) error {
	count, err := g.Store.CountAttempt(ctx, name, guessWindow)
	if err != nil {
		return err
	}
	if count > limit {
		return fhir.Errorf(fhir.Throttled, "There have been too many attempts to sign in. Wait %.0f minutes, or use a passkey.", guessWindow.Minutes())
	}
	if err = attempt(); !fhir.Is(err, fhir.Unauthenticated) {
		_ = g.Store.UncountAttempt(ctx, name) // At worst it counts as a guess.
	}
	return err
}
