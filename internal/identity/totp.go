package identity

import (
	"encoding/base32"
	"net/url"
	"strings"
	"time"

	"github.com/pquerna/otp/hotp"
)

// The codes are RFC 6238's, as every authenticator app makes them: six digits, from HMAC-SHA-1, every 30 seconds.
const (
	totpStep   = 30
	totpSecret = 20
)

// TOTPSecret returns the secret that a person gives to their authenticator app, from a random text of their browser's and their invitation.
func (g Gate) TOTPSecret(browser, invitation string) string {
	return base32.StdEncoding.EncodeToString(g.Store.Key("totp").Derive(browser, invitation)[:totpSecret])
}

// IsTOTPSecret reports whether a text could have come from TOTPSecret.
func IsTOTPSecret(text string) bool {
	secret, err := base32.StdEncoding.DecodeString(text)
	return err == nil && len(secret) == totpSecret
}

// TOTPLink returns what an authenticator app scans. The account is how the app will list it.
func TOTPLink(secret, account string) string {
	return "otpauth://totp/" + url.PathEscape("Orderloop:"+strings.ReplaceAll(account, ":", " ")) + "?issuer=Orderloop&secret=" + secret
}

// stepOf returns the time step that a code is for. It allows one step either way, for slow hands and phones' clocks.
func stepOf(secret, code string, now time.Time) (int64, bool) {
	code = strings.Join(strings.Fields(code), "") // Apps show a space in the middle.
	for _, drift := range []int64{0, -1, 1} {
		if step := now.Unix()/totpStep + drift; hotp.Validate(code, uint64(step), secret) { //nolint:gosec // It is after 1970.
			return step, true
		}
	}
	return 0, false
}
