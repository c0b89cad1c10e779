package meaning

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// serversOwn lists the elements of a resource that are not compared. A contained resource is compared where it is named.
var serversOwn = []string{"resourceType", "id", "meta", "text", "language", "contained", "lastModified", "relevantHistory"}

// defaults gives what an element says when it is left out.
var defaults = map[string]*fhir.Element{
	"priority":               fhir.Text("routine"),
	"doNotPerform":           fhir.Boolean(false),
	"asNeededBoolean":        fhir.Boolean(false),
	"reportedBoolean":        fhir.Boolean(false),
	"numberOfRepeatsAllowed": fhir.Integer(0),
	"sequence":               fhir.Integer(1),
	"frequency":              fhir.Integer(1),
	"substitution":           fhir.Object(fhir.Field("allowedBoolean", fhir.Boolean(true))),
}

// modifiers change what the rest says, so a copy may not have one that we did not send.
var modifiers = []string{
	"modifierExtension", "implicitRules", "comparator", "asNeededCodeableConcept", "dosageInstruction", "dosage", "dataAbsentReason",
}

// closedLists say what is to be done or what was found, so one more item in a list that we sent is another order or result.
var closedLists = []string{
	"bodySite", "lensSpecification", "supplement", "ingredient", "action", "payload",
	"component", "interpretation", "conclusionCode", "result", "hasMember", "answer",
}

// closedTypes are the datatypes to which nothing may be added but their annotations.
var (
	closedTypes = []string{"Dosage", "Timing"}
	annotations = []string{"id", "extension", "text", "type"}
)

var quantityTypes = []string{"Quantity", "SimpleQuantity", "MoneyQuantity", "Age", "Count", "Distance", "Duration"}

// place is where a value stands in a resource.
type place struct {
	resourceType, path, name string
	// closed is set inside one of the closedTypes.
	closed bool
}

func rootOf(resource *fhir.Resource) place { return place{resourceType: resource.Type()} }

func (p place) child(name string) place {
	closed := (p.closed || slices.Contains(closedTypes, p.datatype())) && !slices.Contains(annotations, name)
	return place{p.resourceType, strings.TrimPrefix(p.path+"."+name, "."), name, closed}
}

func (p place) datatype() string {
	datatype, _ := fhir.Describe(p.resourceType, p.path)
	return datatype
}

func (p place) orDefault(value *fhir.Element) *fhir.Element {
	// Some types have a priority that is a concept or a number, and a substitution that has been made.
	other := (p.name == "priority" && p.datatype() != "code") ||
		(p.name == "substitution" && p.resourceType != "MedicationRequest")
	if value != nil || other {
		return value
	}
	return defaults[p.name]
}

// mayBeAdded reports whether a copy may have a value here although we sent none.
func (p place) mayBeAdded() bool { return !p.closed && !slices.Contains(modifiers, p.name) }

// mayGrow reports whether a copy may have more items here than we sent.
func (p place) mayGrow() bool { return p.mayBeAdded() && !slices.Contains(closedLists, p.name) }

// mayBeLeftOut reports whether a copy that has no value here still says what ours does.
func (p place) mayBeLeftOut(want *fhir.Element) bool {
	return p.resourceType == "Task" && p.path == "code" && fhir.HasCode(want, fhir.Coding{System: fhir.SystemTaskCode, Code: "fulfill"})
}

// forbids reports whether an extension stands in for doNotPerform, on a type that has no such element.
func forbids(extension *fhir.Element) bool {
	return extension.Get("url").String() == fhir.ExtensionDoNotPerform && extension.Get("valueBoolean").True()
}
