package inbound

import (
	"cmp"

	"github.com/orderloop/orderloop/internal/fhir"
)

// AbsoluteLink resolves a link against the server that it came from, and drops its version.
// A link that is not RESTful, such as a URN, stays as it is.
func AbsoluteLink(link, server string) string {
	base, ref, ok := fhir.SplitLiteral(link)
	if base = cmp.Or(base, server); !ok || base == "" {
		return link
	}
	return base + "/" + ref.String()
}

// ServerOf returns the base of an absolute RESTful link, or "".
func ServerOf(link string) string {
	base, _, _ := fhir.SplitLiteral(link)
	return base
}

// Localise returns a copy whose links name our resources where those are known,
// and otherwise the partner's server.
func (tr *Translator) Localise(resource *fhir.Resource, server string) *fhir.Resource {
	resource = resource.Clone()
	resource.Relink(func(link string, isReference bool) string {
		name := AbsoluteLink(link, server)
		ref, known := tr.localRefs[name]
		if !known {
			ref, known = tr.localRefs[link]
		}
		switch _, target, restful := fhir.SplitLiteral(link); {
		case !isReference && target.Type != "Binary" && ref.Type != "Binary":
			return ""
		case known:
			return ref.String()
		case restful && fhir.IsAbsolute(name):
			return tr.base.Normal(name)
		default:
			return ""
		}
	})
	return resource
}
