// Package result reads what a fulfiller reports: one result with all of its parts (Collect and Read),
// all the results of a Task (StandingOf), and what has changed since they were last read (Changes). It does no I/O.
package result

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Result is a resource with everything that it is made of.
type Result struct {
	// Parts starts with the resource itself. Each part comes before those that it names.
	Parts []Part
	// Missing lists the links to parts that are expected here, and have not arrived.
	Missing []string
	// Elsewhere lists the links to parts that cannot be read here.
	Elsewhere []string
}

// Part is one resource of a result.
type Part struct {
	*fhir.Resource
	// Holder is the stored resource that it is, or is inside of.
	Holder *fhir.Resource
	// Depth is 0 for the result itself, 1 for what that names, and so on.
	Depth int
	// Context is set on what only explains the result, such as its specimen. It must be about the
	// same patient, but its status and its values are not the result's.
	Context bool

	inside *index
}

// Inline returns the contained resource or the Bundle entry that one of the part's References names, or nil.
func (p Part) Inline(reference *fhir.Element) *fhir.Resource {
	return p.inside.named[reference.Get("reference").String()]
}

// Finder returns the stored resource that a link in another stored resource names. If there is none, it says whether one is expected.
type Finder func(from *fhir.Resource, link string) (found *fhir.Resource, expected bool)

// partElements lists, for each type, the elements that name the parts of a result.
var partElements = map[string][]string{
	"DiagnosticReport":  {"result", "media", "imagingStudy", "presentedForm"},
	"Observation":       {"hasMember"},
	"DocumentReference": {"content"},
	"Media":             {"content"},
	"Procedure":         {"report"},
	"Composition":       {"section"},
	"List":              {"entry"},
	"Communication":     {"payload"},
}

// contextElements name what explains a result. The value or the image that it was derived from counts as a part.
var contextElements = []string{"derivedFrom", "specimen"}

// IsDocument reports whether a type of resource is a file, or stands for one.
func IsDocument(resourceType string) bool {
	return resourceType == "Binary" || resourceType == "DocumentReference" || resourceType == "Media"
}

// CanBePart reports whether a resource of a type can be a result, or a part of one.
func CanBePart(resourceType string) bool {
	return slices.Contains(fhir.ResultTypes, resourceType) ||
		slices.Contains([]string{"Binary", "Bundle", "List", "AllergyIntolerance", "RiskAssessment", "ClinicalImpression"}, resourceType)
}

// Links returns the links that Collect may ask a Finder for, from a stored resource and from all that is inside it.
func Links(resource *fhir.Resource) []string {
	var links []string
	for _, r := range append(newIndex(resource).all, resource) {
		links = append(links, r.Links(func(element string) bool {
			return slices.Contains(partElements[r.Type()], element) || slices.Contains(contextElements, element)
		})...)
	}
	return links
}

// index holds the resources inside a stored one, under the links that name them.
type index struct {
	all   []*fhir.Resource
	named map[string]*fhir.Resource
}

func newIndex(holder *fhir.Resource) *index {
	x := &index{named: map[string]*fhir.Resource{}}
	x.addInside(holder)
	return x
}

func (x *index) addInside(r *fhir.Resource) {
	for _, item := range r.All("contained") {
		x.add(fhir.AsResource(item), "#"+item.Get("id").String())
	}
	for _, entry := range r.All("entry") {
		if inner := fhir.AsResource(entry.Get("resource")); inner != nil {
			x.add(inner, entry.Get("fullUrl").String(), inner.Ref().String())
			x.addInside(inner)
		}
	}
}

func (x *index) add(r *fhir.Resource, names ...string) {
	x.all = append(x.all, r)
	for _, name := range names {
		if name != "" && x.named[name] == nil {
			x.named[name] = r
		}
	}
}

// Collector gathers results. It indexes each stored resource once, however many results it is a part of.
type Collector struct {
	Find    Finder
	indexes map[*fhir.Resource]*index
}

func (c *Collector) indexOf(holder *fhir.Resource) *index {
	if c.indexes == nil {
		c.indexes = map[*fhir.Resource]*index{}
	}
	if c.indexes[holder] == nil {
		c.indexes[holder] = newIndex(holder)
	}
	return c.indexes[holder]
}

// Collect returns the result that a link in a stored resource names. It has no parts if the link leads nowhere.
func (c *Collector) Collect(from *fhir.Resource, link string) Result {
	w := &walk{Collector: c, seen: map[*fhir.Element]bool{}}
	w.follow(Part{Holder: from, Depth: -1, inside: c.indexOf(from)}, link, false)
	return w.finish()
}

// CollectStored returns the result that a stored resource is.
func (c *Collector) CollectStored(resource *fhir.Resource) Result {
	w := &walk{Collector: c, seen: map[*fhir.Element]bool{}}
	w.add(Part{Resource: resource, Holder: resource, inside: c.indexOf(resource)})
	return w.finish()
}

// walk is one result while it is gathered.
type walk struct {
	*Collector
	Result
	seen map[*fhir.Element]bool
	// context waits until the parts proper are known, as one resource may be named as both.
	context []Part
}

// maxDepth keeps a long chain of members from exhausting the stack. What lies deeper counts as missing.
const maxDepth = 32

func (w *walk) follow(from Part, link string, context bool) {
	part := Part{Resource: from.inside.named[link], Holder: from.Holder, Depth: from.Depth + 1, inside: from.inside}
	expected := strings.HasPrefix(link, "#")
	if part.Resource == nil && !expected {
		if part.Resource, expected = w.Find(from.Holder, link); part.Resource != nil {
			part.Holder, part.inside = part.Resource, w.indexOf(part.Resource)
		}
	}
	switch {
	case part.Resource != nil && context && !IsDocument(part.Type()) && part.Type() != "Observation":
		w.context = append(w.context, part)
	case part.Resource != nil && part.Depth <= maxDepth:
		w.add(part)
	case context:
	case expected || part.Resource != nil:
		w.Missing = append(w.Missing, link)
	default:
		w.Elsewhere = append(w.Elsewhere, link)
	}
}

func (w *walk) add(part Part) {
	if w.seen[part.Element] {
		return
	}
	w.seen[part.Element], w.Parts = true, append(w.Parts, part)
	for _, link := range part.Links(func(element string) bool { return slices.Contains(partElements[part.Type()], element) }) {
		w.follow(part, link, false)
	}
	for _, link := range part.Links(func(element string) bool { return slices.Contains(contextElements, element) }) {
		w.follow(part, link, true)
	}
	if part.Resource != part.Holder {
		return
	}
	for _, inner := range part.inside.all {
		other := Part{Resource: inner, Holder: part.Holder, Depth: part.Depth + 1, inside: part.inside}
		if part.Type() == "Bundle" && CanBePart(inner.Type()) && inner.Type() != "Specimen" {
			w.add(other)
		} else if inner.Type() != "Patient" { // That is compared where it is named as a subject.
			w.context = append(w.context, other)
		}
	}
}

func (w *walk) finish() Result {
	for _, part := range w.context {
		if !w.seen[part.Element] {
			part.Context = true
			w.seen[part.Element], w.Parts = true, append(w.Parts, part)
		}
	}
	return w.Result
}
