package fhir

import (
	"regexp"
	"strconv"
	"strings"
)

// Ref names a resource on this server.
type Ref struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}

// String returns "Type/id".
func (r Ref) String() string { return r.Type + "/" + r.ID }

// IsZero reports whether r names nothing.
func (r Ref) IsZero() bool { return r == Ref{} }

// Versioned returns "Type/id/_history/version".
func (r Ref) Versioned(version int) string { return r.String() + "/_history/" + strconv.Itoa(version) }

// Element renders a Reference to the resource.
func (r Ref) Element() *Element { return Reference(r.String()) }

// Reference makes a Reference with the given literal.
func Reference(literal string) *Element { return Object(Member{"reference", Text(literal)}) }

var (
	idPattern   = regexp.MustCompile(`^[A-Za-z0-9\-.]{1,64}$`)
	restfulTail = regexp.MustCompile(`(?:^|/)([A-Z][A-Za-z]+)/([A-Za-z0-9\-.]{1,64})(?:/_history/[A-Za-z0-9\-.]{1,64})?$`)
)

// ValidID reports whether s can be a resource's id.
func ValidID(s string) bool { return idPattern.MatchString(s) }

// SplitLiteral divides a RESTful reference into its server's base URL, which
// is empty for a relative one, and the resource. It drops any version.
func SplitLiteral(literal string) (base string, ref Ref, ok bool) {
	match := restfulTail.FindStringSubmatch(literal)
	if match == nil || strings.Contains(literal, "?") || !IsResourceType(match[1]) {
		return "", Ref{}, false
	}
	return literal[:len(literal)-len(match[0])], Ref{match[1], match[2]}, true
}

// Base is this server's FHIR base URL, without a closing slash.
type Base string

// URL returns the absolute URL of a path under the base.
func (b Base) URL(path string) string { return string(b) + "/" + path }

// Resolve returns the resource that a literal reference names, if the
// reference is relative or is to this server.
func (b Base) Resolve(literal string) (Ref, bool) {
	base, ref, ok := SplitLiteral(literal)
	if !ok || (base != "" && base != string(b)) {
		return Ref{}, false
	}
	return ref, true
}

// Local returns the resource on this server that a Reference names.
func (b Base) Local(reference *Element) (Ref, bool) {
	return b.Resolve(reference.Get("reference").String())
}

// Locals returns the resources on this server that the References name.
func (b Base) Locals(references []*Element) []Ref {
	var refs []Ref
	for _, reference := range references {
		if ref, ok := b.Local(reference); ok {
			refs = append(refs, ref)
		}
	}
	return refs
}

// Normal returns the one spelling that all literal references to a resource
// share: without a version, and relative if it is on this server.
func (b Base) Normal(literal string) string {
	base, ref, ok := SplitLiteral(literal)
	switch {
	case !ok:
		return literal
	case base == "" || base == string(b):
		return ref.String()
	default:
		return base + "/" + ref.String()
	}
}

// TargetType returns the type of resource that one of r's References points
// to, or "" if the reference does not say.
func (r *Resource) TargetType(reference *Element) string {
	literal := reference.Get("reference").String()
	if id, ok := strings.CutPrefix(literal, "#"); ok && r.Contained(id) != nil {
		return r.Contained(id).Type()
	}
	if _, ref, ok := SplitLiteral(literal); ok {
		return ref.Type
	}
	return strings.TrimPrefix(reference.Get("type").String(), "http://hl7.org/fhir/StructureDefinition/")
}

// Conditional splits a conditional reference, "Type?query".
func Conditional(literal string) (resourceType, query string, ok bool) {
	resourceType, query, ok = strings.Cut(literal, "?")
	return resourceType, query, ok && IsResourceType(resourceType)
}
