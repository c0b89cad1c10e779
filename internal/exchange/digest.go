package exchange

import (
	"maps"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// Digest stands for some content that was sent or imported, so that a change can be noticed without keeping a copy.
type Digest string

// inDoubt stands for no content. It is what the other side has after a change whose outcome is unknown.
const inDoubt Digest = "?"

func digestOf(content *fhir.Element) Digest { return Digest(inbound.ShortHash(content)) }

// ifChanged runs work unless it last succeeded for the same content, and records its success in last.
// Work that failed may still have taken effect, so it is also run if the content then changes back.
func ifChanged(last *Digest, content *fhir.Element, work func() error) error {
	if *last == digestOf(content) {
		return nil
	}
	err := work()
	if err == nil {
		*last = digestOf(content)
	} else if *last != "" {
		*last = inDoubt
	}
	return err
}

// offer records content that is about to be created. If an earlier call with other content may have landed, either may be there.
func (d *Digest) offer(content *fhir.Element, again bool) {
	if !again {
		*d = digestOf(content)
	} else if *d != digestOf(content) {
		*d = inDoubt
	}
}

// elements holds a Digest for each element of a resource that was sent. It tells
// which elements an update means to change, as opposed to those that the partner stores in its own way.
type elements map[string]Digest

func elementsOf(resource *fhir.Resource) elements {
	all := elements{}
	for _, name := range fhirclient.Elements(resource) {
		all[name] = digestOf(resource.Get(name))
	}
	return all
}

// changedIn names the elements that differ in a later version.
func (e elements) changedIn(resource *fhir.Resource) []string {
	now := elementsOf(resource)
	names := slices.Concat(slices.Collect(maps.Keys(e)), slices.Collect(maps.Keys(now)))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return e[name] == now[name] })
}

// offer is as for a Digest.
func (e *elements) offer(resource *fhir.Resource, again bool) {
	if !again {
		*e = elementsOf(resource)
		return
	}
	if *e == nil {
		*e = elements{}
	}
	for _, name := range e.changedIn(resource) {
		(*e)[name] = inDoubt
	}
}
