// Package scope reads SMART's scopes. They only ever narrow what a party may do.
package scope

import (
	"regexp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Permission is one or more of SMART's letters: create, read, update, delete and search.
type Permission string

// The permissions.
const (
	Create Permission = "c"
	Read   Permission = "r"
	Update Permission = "u"
	Delete Permission = "d"
	Search Permission = "s"
	All               = Create + Read + Update + Delete + Search
)

// AnyType stands for every type of resource.
const AnyType = "*"

// Set is what a credential allows. The zero value allows all that its party may do. Commands and sessions store it as JSON.
type Set struct {
	Limited bool                  `json:"limited,omitempty"`
	Granted map[string]Permission `json:"granted,omitempty"`
}

// ReadOnly is the scope of a credential that changes nothing.
const ReadOnly = "system/*.rs"

var (
	pattern  = regexp.MustCompile(`^(?:system|user)/(\*|[A-Z][A-Za-z]+)\.(read|write|\*|c?r?u?d?s?)$`)
	version1 = map[string]Permission{"read": Read + Search, "write": Create + Update + Delete, "*": All}
)

// Parse reads scopes that are separated by spaces, and returns those that grant nothing here: among them
// the scopes for one patient and those with a query, which would otherwise grant more than they say.
func Parse(text string) (set Set, ignored []string) {
	set = Set{Limited: true, Granted: map[string]Permission{}}
	for word := range strings.FieldsSeq(text) {
		match := pattern.FindStringSubmatch(word)
		if match == nil || match[2] == "" || (match[1] != AnyType && !fhir.IsResourceType(match[1])) {
			ignored = append(ignored, word)
		} else if letters, old := version1[match[2]]; old {
			set.Granted[match[1]] += letters
		} else {
			set.Granted[match[1]] += Permission(match[2])
		}
	}
	return set, ignored
}

// Allows reports whether the set has all of a permission's letters on a type.
func (s Set) Allows(resourceType string, p Permission) bool {
	have := []rune(s.Granted[resourceType] + s.Granted[AnyType])
	return !s.Limited || !strings.ContainsFunc(string(p), func(letter rune) bool { return !slices.Contains(have, letter) })
}

// Shows reports whether a resource of a type may be in an answer.
func (s Set) Shows(resourceType string) bool {
	return s.Allows(resourceType, Read) || s.Allows(resourceType, Search)
}

// Require is Allows as a refusal that names the missing scope.
func (s Set) Require(resourceType string, p Permission) error {
	if s.Allows(resourceType, p) {
		return nil
	}
	return fhir.Errorf(fhir.Forbidden, "This needs the scope system/%s.%s, which your credential does not have. Nothing was done.", resourceType, p)
}

// WithoutWrites returns the part of the set that only reads.
func (s Set) WithoutWrites() Set {
	if !s.Limited {
		s.Granted = map[string]Permission{AnyType: All}
	}
	reads := Set{Limited: true, Granted: map[string]Permission{}}
	for name := range s.Granted {
		for _, letter := range []Permission{Read, Search} {
			if s.Allows(name, letter) {
				reads.Granted[name] += letter
			}
		}
	}
	return reads
}
