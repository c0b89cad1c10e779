package identity

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/argon2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/text/unicode/norm"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// ShortestPassword is in characters. There is no rule on which ones.
const ShortestPassword = 12

// cost is Argon2id's: memory in KiB, passes and lanes. Each hash names its own, so it can be raised.
type cost struct {
	memory, passes uint32
	lanes          uint8
}

var (
	usualCost = cost{19 << 10, 2, 1}
	// hashing bounds the memory and the processors that attempts to sign in can take.
	hashing = semaphore.NewWeighted(2)
)

const hashFormat = "$argon2id$v=19$m=%d,t=%d,p=%d$"

// hash returns a password's hash in the PHC string format. The same letters count as the same, however a keyboard composes them.
func (c cost) hash(ctx context.Context, password string, salt []byte) (string, error) {
	if hashing.Acquire(ctx, 1) != nil {
		return "", fhir.Errorf(fhir.Unavailable, "Too many people are signing in at once. Try again.")
	}
	defer hashing.Release(1)
	sum, encode := argon2.IDKey(norm.NFKC.Bytes([]byte(password)), salt, c.passes, c.memory, c.lanes, 32), base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf(hashFormat, c.memory, c.passes, c.lanes) + encode(salt) + "$" + encode(sum), nil
}

func hashPassword(ctx context.Context, password string) (string, error) {
	return usualCost.hash(ctx, password, []byte(rand.Text()))
}

// matches takes as long for an empty hash, which nothing matches, as for a real one.
func matches(ctx context.Context, password, stored string) (bool, error) {
	c, salt := usualCost, make([]byte, 16)
	if parts := strings.Split(stored, "$"); len(parts) == 6 {
		_, errCost := fmt.Sscanf(stored, hashFormat, &c.memory, &c.passes, &c.lanes)
		var errSalt error
		if salt, errSalt = base64.RawStdEncoding.DecodeString(parts[4]); errCost != nil || errSalt != nil {
			return false, errors.New("a stored password hash is damaged")
		}
	}
	again, err := c.hash(ctx, password, salt)
	return err == nil && subtle.ConstantTimeCompare([]byte(again), []byte(stored)) == 1, err
}

func checkPassword(password string, p store.Person) error {
	const longest, fewestDifferent = 256, 5
	letters := []rune(password)
	switch {
	case len(letters) < ShortestPassword || len(letters) > longest:
		return fhir.Errorf(fhir.Invalid, "A password has from %d to %d characters. A few unrelated words make a good one.", ShortestPassword, longest)
	case strings.EqualFold(password, p.Email) || strings.EqualFold(password, p.Name) ||
		len(slices.Compact(slices.Sorted(slices.Values(letters)))) < fewestDifferent:
		return fhir.Errorf(fhir.Invalid, "This password is too easy to guess. A few unrelated words make a good one.")
	default:
		return nil
	}
}

// SignInByPassword opens a session for the person with an address, a password and a TOTP code, and returns its secret.
// Whichever of the three is wrong, the refusal is the same and takes as long.
func (g Gate) SignInByPassword(ctx context.Context, r *http.Request, email, password, code string) (secret string, err error) {
	email = strings.ToLower(strings.TrimSpace(email))
	err = g.guess(ctx, "from "+addressOf(r), guessesPerPlace, func() error {
		return g.guess(ctx, "as "+email, guessesPerAddress, func() error {
			secret, err = g.tryPassword(ctx, r, email, password, code)
			return err
		})
	})
	return secret, err
}

func errWrongPassword() *fhir.Error {
	return fhir.Errorf(fhir.Unauthenticated, "The address, the password or the code is wrong. A code works only once, so wait for the next one.")
}

func (g Gate) tryPassword(ctx context.Context, r *http.Request, email, password, code string) (secret string, err error) {
	candidates, err := g.Store.Passwords(ctx, email)
	if err != nil {
		return "", err
	}
	// Somebody who works for two parties has a secret for each, so the code says which is meant.
	var meant store.Password
	var step int64
	for _, candidate := range candidates {
		if at, ok := stepOf(candidate.TOTP, code, time.Now()); ok && step == 0 {
			meant, step = candidate, at
		}
	}
	if ok, err := matches(ctx, password, meant.Hash); !ok {
		return "", fhir.ErrorOr(err, errWrongPassword())
	}
	return g.signInAs(ctx, r, meant.Person, func(tx *store.Tx) error {
		if fresh, err := tx.SpendCode(ctx, meant, step); !fresh {
			return fhir.ErrorOr(err, errWrongPassword())
		}
		return nil
	})
}
