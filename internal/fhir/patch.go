package fhir

import (
	"errors"
	"strings"

	jsonpatch "github.com/evanphx/json-patch/v5"
)

// Patch is a JSON Patch (RFC 6902).
type Patch struct{ *Element }

const (
	maxPatchOperations = 1000
	// maxPatchCopy stops a few "copy" operations from doubling a resource without end.
	maxPatchCopy = 16 << 20
)

// ParsePatch reads a JSON Patch from UTF-8.
func ParsePatch(data []byte) (*Patch, error) {
	root, err := parseElement(data, MaxDepth)
	if err != nil {
		return nil, err
	}
	if root.kind != jsonArray {
		return nil, Errorf(Unreadable, "A JSON Patch is an array of operations, such as "+
			`[{"op":"replace","path":"/status","value":"accepted"}]; this body is %s. FHIRPath Patch is not supported.`, root.kind)
	}
	if len(root.items) > maxPatchOperations {
		return nil, Errorf(TooLarge, "The patch has %d operations; the limit is %d.", len(root.items), maxPatchOperations)
	}
	if _, err := jsonpatch.DecodePatch(data); err != nil {
		return nil, Errorf(Unreadable, "The body is not a JSON Patch: %v.", err)
	}
	return &Patch{root}, nil
}

// UnmarshalJSON reads a patch that the server stored.
func (p *Patch) UnmarshalJSON(data []byte) error {
	p.Element = &Element{}
	return p.Element.UnmarshalJSON(data)
}

// Apply returns the patched copy of a resource, not yet validated. A failed
// "test" operation is a conflict: the resource is not as the client expected.
func (p *Patch) Apply(r *Resource) (*Resource, error) {
	operations, err := jsonpatch.DecodePatch(p.appendJSON(nil, false))
	if err != nil {
		return nil, Errorf(Unreadable, "The body is not a JSON Patch: %v.", err)
	}
	options := jsonpatch.NewApplyOptions()
	options.SupportNegativeIndices, options.EscapeHTML, options.AccumulatedCopySizeLimit = false, false, maxPatchCopy
	data, err := operations.ApplyWithOptions(r.JSON(), options)
	if errors.Is(err, jsonpatch.ErrTestFailed) {
		return nil, Errorf(Conflict, "The patch was not applied: %v. Read %s again.", err, r.Ref())
	}
	if err != nil {
		return nil, Errorf(Invalid, "The patch cannot be applied to %s: %v.", r.Ref(), err)
	}
	root, err := parseElement(data, MaxDepth)
	if err != nil {
		return nil, err
	}
	if patched := AsResource(root); patched.Ref() == r.Ref() {
		return patched, nil
	}
	return nil, Errorf(Invalid, "A patch cannot change a resource's type or id.").At(r.Type() + ".id")
}

// Relink replaces the references in the patch's values, as Resource.Relink does.
func (p *Patch) Relink(replace func(link string, isReference bool) string) {
	var visit func(value *Element, isReference bool)
	visit = func(value *Element, isReference bool) {
		if isReference && value.kind == jsonString {
			if link := replace(value.text, true); link != "" {
				value.text = link
			}
		}
		for _, m := range value.members {
			visit(m.Value, m.Name == "reference")
		}
		for _, item := range value.items {
			visit(item, false)
		}
	}
	for _, operation := range p.Items() {
		if value := operation.Get("value"); value != nil {
			visit(value, strings.HasSuffix(operation.Get("path").String(), "/reference"))
		}
	}
}
