// Package requisition makes and reads the code that a patient carries to the fulfiller of their choice.
package requisition

import (
	"crypto/rand"
	"crypto/subtle"
	"strings"
)

// A code is 16 characters of Crockford's base 32, which is 80 bits and has no
// two characters that look alike on paper.
const (
	alphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	length   = 16
)

// NewCode draws a code.
func NewCode() string {
	code := make([]byte, length)
	_, _ = rand.Read(code) // Never fails.
	for i := range code {
		code[i] = alphabet[int(code[i])%len(alphabet)]
	}
	return string(code)
}

// Format writes a code in groups of four, for print.
func Format(code string) string {
	return code[:4] + "-" + code[4:8] + "-" + code[8:12] + "-" + code[12:]
}

// Normalize reads a code as people type it.
func Normalize(typed string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == 'O':
			return '0'
		case r == 'I' || r == 'L':
			return '1'
		case r == 'U' || strings.ContainsRune(alphabet, r):
			return r
		default:
			return -1
		}
	}, strings.ToUpper(typed))
}

// Matches reports, in constant time, whether a normalized code is the stored one.
func Matches(given, stored string) bool {
	return stored != "" && subtle.ConstantTimeCompare([]byte(given), []byte(stored)) == 1
}
