package fhir

import "strings"

// Files returns what holds or names a file in a resource and in those inside it: each Attachment, and each Binary.
func (r *Resource) Files() (files []*Element) {
	if r.Type() == "Binary" {
		return []*Element{r.Element}
	}
	if r.Type() == "Bundle" {
		for _, inner := range r.All("entry.resource") {
			files = append(files, AsResource(inner).Files()...)
		}
		return files
	}
	walk(r.Element, anyResource, func(value *Element, datatype *typeDef) {
		if datatype.name == "Attachment" || (datatype == anyResource && AsResource(value).Type() == "Binary") {
			files = append(files, value)
		}
	})
	return files
}

// Inside returns the contained resource or the Bundle entry that a link names, or nil.
func (r *Resource) Inside(link string) *Resource {
	if id, ok := strings.CutPrefix(link, "#"); ok && r.Contained(id) != nil {
		return r.Contained(id)
	}
	for _, entry := range r.All("entry") {
		inner := AsResource(entry.Get("resource"))
		if inner != nil && link != "" && (entry.Get("fullUrl").String() == link || inner.Ref().String() == link) {
			return inner
		}
	}
	return nil
}
