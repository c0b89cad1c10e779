package fhir

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Resource is a FHIR resource of any type.
type Resource struct{ *Element }

// New makes an empty resource of the given type.
func New(resourceType string) *Resource {
	return &Resource{Object(Member{"resourceType", Text(resourceType)})}
}

// AsResource views an element that holds a resource, such as a Bundle entry's.
// It returns nil for an absent one.
func AsResource(e *Element) *Resource {
	if e == nil {
		return nil
	}
	return &Resource{e}
}

// Value returns the resource as an element, to be put inside another.
func (r *Resource) Value() *Element {
	if r == nil {
		return nil
	}
	return r.Element
}

// Type returns the resourceType.
func (r *Resource) Type() string { return r.Get("resourceType").String() }

// ID returns the logical id.
func (r *Resource) ID() string { return r.Get("id").String() }

// Ref returns the resource's type and id.
func (r *Resource) Ref() Ref { return Ref{Type: r.Type(), ID: r.ID()} }

// Status returns the status code, for types that have one.
func (r *Resource) Status() string { return r.Get("status").String() }

// Version returns meta.versionId as the server wrote it.
func (r *Resource) Version() int { return r.First("meta.versionId").Int() }

// LastUpdated returns meta.lastUpdated as the server wrote it.
func (r *Resource) LastUpdated() time.Time {
	t, _ := time.Parse(time.RFC3339Nano, r.First("meta.lastUpdated").String())
	return t
}

// Clone returns a copy that shares nothing with the original.
func (r *Resource) Clone() *Resource { return AsResource(r.Value().Clone()) }

// JSON returns the resource as compact JSON.
func (r *Resource) JSON() []byte { return r.Value().appendJSON(nil, false) }

// UnmarshalJSON reads a resource that the server wrote.
func (r *Resource) UnmarshalJSON(data []byte) error {
	parsed, err := ParseStored(data)
	if err == nil {
		*r = *parsed
	}
	return err
}

// Set replaces an element, or removes it if the value is nil. A new element
// goes where R4 lists it.
func (r *Resource) Set(name string, value *Element) *Resource {
	position := len(r.members)
	if definition := resourceType(r.Type()); definition != nil && definition.byName[name] != nil {
		own := definition.byName[name].position
		if i := slices.IndexFunc(r.members, func(m Member) bool {
			other := definition.byName[m.Name]
			return other != nil && other.position > own
		}); i >= 0 {
			position = i
		}
	}
	r.set(name, value, position)
	return r
}

// Add appends values to a repeating element.
func (r *Resource) Add(name string, values ...*Element) *Resource {
	existing := r.Get(name)
	if existing == nil {
		return r.Set(name, List(values...))
	}
	existing.items = append(existing.items, List(values...).Items()...)
	return r
}

// AddNew appends those values that a repeating element does not hold yet.
func (r *Resource) AddNew(name string, values ...*Element) *Resource {
	return r.Add(name, Missing(List(values...).Items(), r.Get(name).Items())...)
}

// Names returns the names of the elements that are present. A primitive's
// extensions count as the primitive.
func (r *Resource) Names() []string {
	var names []string
	for _, m := range r.members {
		if name := strings.TrimPrefix(m.Name, "_"); name != "resourceType" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// Has reports whether an element is present, if only as extensions.
func (r *Resource) Has(name string) bool { return r.Get(name) != nil || r.Get("_"+name) != nil }

// SameAs reports whether an element and its extensions are equal in both resources.
func (r *Resource) SameAs(other *Resource, name string) bool {
	return r.Get(name).Equal(other.Get(name)) && r.Get("_"+name).Equal(other.Get("_"+name))
}

// Take replaces an element and its extensions with the other resource's.
func (r *Resource) Take(from *Resource, name string) {
	r.Set(name, from.Get(name).Clone()).Set("_"+name, from.Get("_"+name).Clone())
}

// Stamp sets the parts of meta that the server owns, and keeps the rest.
func (r *Resource) Stamp(version int, at time.Time) {
	meta := []Member{{"versionId", Text(strconv.Itoa(version))}, {"lastUpdated", Instant(at)}}
	if rest := unstamped(r.Get("meta")); rest != nil {
		meta = append(meta, rest.members...)
	}
	r.Set("meta", Object(meta...))
}

func unstamped(meta *Element) *Element { return meta.With("versionId", nil).With("lastUpdated", nil) }

// Content returns what the client decides about a resource: all but its id,
// version and time of update.
func (r *Resource) Content() *Element {
	return r.With("id", nil).With("meta", unstamped(r.Get("meta")))
}

// Put makes a value the only one at a dotted path, as a list where the element repeats.
func (r *Resource) Put(path string, value *Element) *Resource {
	for {
		if Repeats(r.Type(), path) {
			value = List(value)
		}
		last := strings.LastIndex(path, ".")
		if last < 0 {
			return r.Set(path, value)
		}
		path, value = path[:last], r.First(path[:last]).With(path[last+1:], value)
	}
}

// Contained returns the contained resource with the given id.
func (r *Resource) Contained(id string) *Resource {
	for _, item := range r.Get("contained").Items() {
		if item.Get("id").String() == id {
			return AsResource(item)
		}
	}
	return nil
}

// Borrow returns a copy of a value from another resource, and contains
// whatever that value refers to among the other's contained resources.
func (r *Resource) Borrow(from *Resource, value *Element) *Element {
	for _, id := range ContainedIDs(value) {
		if held := from.Contained(id); held != nil && r.Contained(id) == nil {
			r.Add("contained", held.Clone().Element)
			r.Borrow(from, held.Element)
		}
	}
	return value.Clone()
}

// ContainedIDs returns the ids in the "#id" references inside a value.
func ContainedIDs(value *Element) []string {
	if value == nil {
		return nil
	}
	var ids []string
	for _, m := range value.members {
		if id, ok := strings.CutPrefix(m.Value.String(), "#"); ok && m.Name == "reference" {
			ids = append(ids, id)
		}
		ids = append(ids, ContainedIDs(m.Value)...)
	}
	for _, item := range value.items {
		ids = append(ids, ContainedIDs(item)...)
	}
	return ids
}

// Replace sets an element to a value from another resource, in place of the old value and of what only that contained.
func (r *Resource) Replace(name string, from *Resource, value *Element) {
	old := ContainedIDs(r.Get(name))
	r.Set(name, nil)
	r.Set("contained", List(slices.DeleteFunc(r.All("contained"), func(held *Element) bool {
		id := held.Get("id").String()
		return slices.Contains(old, id) && (from.Contained(id) != nil || !slices.Contains(ContainedIDs(r.Element), id))
	})...))
	r.Set(name, r.Borrow(from, value))
}
