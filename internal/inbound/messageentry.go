package inbound

import (
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// entry is one resource of a message, and what it is here.
type entry struct {
	*fhir.Resource
	fullURL string
	ref     fhir.Ref
	// stored is nil for a resource that is new to us.
	stored *store.Record
}

// server is the base against which the entry's relative references are read.
func (e *entry) server() string { return ServerOf(e.fullURL) }

func (e *entry) source() string {
	if e.server() == "" {
		return ""
	}
	return e.fullURL
}

func isOrder(e *entry) bool { return e.Type() == "Task" || fhir.IsRequestType(e.Type()) }

func (r *messageReader) assignRef(e *entry, ref fhir.Ref) {
	e.ref = ref
	for _, name := range []string{e.fullURL, AbsoluteLink(e.fullURL, "")} {
		if name != "" {
			r.localRefs[name] = ref
		}
	}
	if own := e.Ref().String(); e.ID() != "" && r.localRefs[own].IsZero() {
		r.localRefs[own] = ref
	}
}

// target returns the entry that a Reference in another names, or nil.
func (r *messageReader) target(from *entry, reference *fhir.Element) *entry {
	link := reference.Get("reference").String()
	for _, e := range r.entries {
		sameURL := e.fullURL == link || AbsoluteLink(e.fullURL, "") == AbsoluteLink(link, from.server())
		if link != "" && (sameURL || e.Ref().String() == link) {
			return e
		}
	}
	return nil
}
