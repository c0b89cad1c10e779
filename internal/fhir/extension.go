package fhir

import (
	"cmp"
	"slices"
)

// The standard extensions that stand in for elements which R4 lacks on some types.
const (
	core = "http://hl7.org/fhir/StructureDefinition/"

	ExtensionBasedOn       = core + "event-basedOn"
	ExtensionEventReason   = core + "event-statusReason"
	ExtensionRequestReason = core + "request-statusReason"
	ExtensionDoNotPerform  = core + "request-doNotPerform"
	ExtensionInstantiates  = core + "workflow-instantiatesCanonical"
	ExtensionIntent        = "http://hl7.org/fhir/5.0/StructureDefinition/extension-CommunicationRequest.intent"
	// extensionOtherIntent is what Google's Android FHIR SDK writes for the same purpose.
	extensionOtherIntent = core + "request-intent"
)

// Extensions returns the values of the extensions, modifying or not, that have one of the URLs.
func (r *Resource) Extensions(urls ...string) (values []*Element) {
	for _, extension := range append(r.All("extension"), r.All("modifierExtension")...) {
		if value := extension.Choice("value"); value != nil && slices.Contains(urls, extension.Get("url").String()) {
			values = append(values, value)
		}
	}
	return values
}

// Extension makes one. It is nil if the value is.
func Extension(url, valueName string, value *Element) *Element {
	if value == nil {
		return nil
	}
	return Object(Field("url", Text(url)), Field(valueName, value))
}

// SetExtension makes a value the only one under a URL, or with nil removes those that there are.
func (r *Resource) SetExtension(url, valueName string, value *Element) *Resource {
	for _, name := range []string{"modifierExtension", "extension"} {
		r.Set(name, List(slices.DeleteFunc(r.All(name), func(e *Element) bool { return e.Get("url").String() == url })...))
	}
	return r.Add("extension", Extension(url, valueName, value))
}

// StatusReason returns what SetStatusReason has written, or nil.
func (r *Resource) StatusReason() *Element {
	return cmp.Or(slices.Concat(r.All("statusReason"), r.All("statusReasonCodeableConcept"), r.Extensions(ExtensionRequestReason, ExtensionEventReason))...)
}

// SetStatusReason says why a Request or an event has its status, in the type's own element or else in the standard extension.
func (r *Resource) SetStatusReason(reason *Element) {
	switch _, isRequest := AsRequest(r); {
	case HasElement(r.Type(), "statusReason"):
		r.Put("statusReason", reason)
	case HasElement(r.Type(), "statusReasonCodeableConcept"):
		r.Set("statusReasonReference", nil).Set("statusReasonCodeableConcept", reason)
	case isRequest:
		r.SetExtension(ExtensionRequestReason, "valueCodeableConcept", reason)
	default:
		r.SetExtension(ExtensionEventReason, "valueCodeableConcept", reason)
	}
}
