package search

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Term stands for one fact about a resource that is searched by equality, such
// as "a Task whose code is fulfill". It is 64 bits of a hash, so that one small
// inverted index serves every token, reference and URI, however long.
type Term = int64

func hash(parts ...string) Term {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return int64(binary.BigEndian.Uint64(sum[:])) //nolint:gosec // Only the bits matter, not the sign.
}

// Identity is the hash of a normalised reference. The term for a reference to
// a resource is its Identity XOR the parameter's mask, so a chained search can
// make those terms in SQL.
func Identity(reference string) Term { return hash(reference) }

// field makes the terms of one parameter of one type.
type field struct{ resourceType, name string }

func (f field) present() Term             { return hash(f.resourceType, f.name) }
func (f field) mask() Term                { return hash(f.resourceType, f.name, "reference") }
func (f field) reference(to string) Term  { return f.mask() ^ Identity(to) }
func (f field) code(code string) Term     { return hash(f.resourceType, f.name, "code", code) }
func (f field) system(system string) Term { return hash(f.resourceType, f.name, "system", system) }
func (f field) pair(system, code string) Term {
	return hash(f.resourceType, f.name, "pair", system, code)
}

// maxText is how many characters of a string are indexed.
const maxText = 200

// fold makes strings compare without regard to case or accents.
func fold(s string) string {
	return clip(cases.Fold().String(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFD.String(strings.TrimSpace(s)))), maxText)
}

func clip(s string, most int) string {
	for i := range s {
		if most--; most < 0 {
			return s[:i]
		}
	}
	return s
}
