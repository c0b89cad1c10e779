package cpg

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Context says for whom a definition is applied. Only the subject is needed.
type Context struct {
	Subject, Encounter, Requester *fhir.Element
	// Canonical names a definition that has no URL of its own.
	Canonical string
}

// places gives, for each element of a definition that says what to do, the elements of a Request that can hold it.
var places = map[string][]string{
	"priority": {"priority"}, "quantity": {"quantityQuantity", "dispenseRequest.quantity"}, "dosage": {"dosageInstruction"}, "bodySite": {"bodySite"},
	"location":               {"locationReference", "location"},
	"productCodeableConcept": {"medicationCodeableConcept", "codeCodeableConcept", "orderDetail", "input.valueCodeableConcept"},
	"productReference":       {"medicationReference", "codeReference", "input.valueReference"},
	"timingTiming":           {"occurrenceTiming"}, "timingDateTime": {"occurrenceDateTime"},
	"timingPeriod":        {"occurrencePeriod", "restriction.period", "dispenseRequest.validityPeriod"},
	"specimenRequirement": needs, "observationRequirement": needs, "observationResultRequirement": needs,
	"timingAge": nil, "timingRange": nil, "timingDuration": {"occurrenceTiming.repeat.boundsDuration", "dispenseRequest.expectedSupplyDuration"},
}

var needs = []string{"supportingInfo", "supportingInformation", "input.valueReference"}

// inputs lists the guide's extensions of a definition that become a Task's input.
var inputs = []string{fhir.CPGProfiles + "collectWith", fhir.CPGProfiles + "enrollIn", fhir.CPGProfiles + "reportWith"}

// Apply returns the unsaved proposal that an ActivityDefinition makes for a subject. It applies all of the definition, or none.
func Apply(definition *fhir.Resource, c Context) (*fhir.Resource, error) {
	if err := checkStatic(definition); err != nil {
		return nil, err
	}
	kind := definition.Get("kind").String()
	if !slices.Contains([]string{"ServiceRequest", "MedicationRequest", "DeviceRequest", "CommunicationRequest", "Task"}, kind) {
		return nil, fhir.Errorf(fhir.Invalid, "The definition's kind is %s. It must be ServiceRequest, MedicationRequest, DeviceRequest, CommunicationRequest or Task.",
			fhir.Quote(kind)).At("ActivityDefinition.kind")
	}
	facts, _ := fhir.RequestTypeNamed(kind)
	proposal := fhir.Request{Resource: fhir.New(kind), Facts: facts}
	proposal.Set("meta", fhir.Object(fhir.Field("profile", fhir.List(definition.Get("profile").Clone())))).
		Set(facts.Subject, c.Subject).Set("encounter", c.Encounter).Set(facts.Requester, c.Requester)
	code, _ := facts.Code(fhir.RequestActive)
	proposal.Set("status", fhir.Text(code))
	proposal.SetIntent("proposal")
	canonical := fhir.Text(strings.TrimSuffix(cmp.Or(definition.Get("url").String(), c.Canonical)+"|"+definition.Get("version").String(), "|"))
	if canonical.String() != "" && canonical.String()[0] != '|' {
		if fhir.HasElement(kind, "instantiatesCanonical") {
			proposal.Put("instantiatesCanonical", canonical)
		} else {
			proposal.SetExtension(fhir.ExtensionInstantiates, "valueCanonical", canonical)
		}
	}
	describe(proposal, definition)
	if err := place(proposal, definition); err != nil {
		return nil, err
	}
	if _, isActivity := proposal.Activity(); kind == "Task" && !isActivity {
		return nil, fhir.Errorf(fhir.Invalid, "A definition of a Task needs the code or the profile of one of the guide's activities.").At("ActivityDefinition.code")
	}
	if _, err := fhir.Check(proposal.Resource); err != nil {
		return nil, fhir.Errorf(fhir.Invalid, "The definition and the parameters do not make a valid %s. %s", kind, fhir.Refusal(err).Message())
	}
	return proposal.Resource, nil
}

func checkStatic(definition *fhir.Resource) error {
	for _, leaf := range definition.Leaves("text", "contained") {
		path := "ActivityDefinition." + strings.TrimSuffix(leaf.Path, ".language")
		switch {
		case strings.HasSuffix(strings.ToLower(leaf.Path), "expression.language"):
			return fhir.Errorf(fhir.Invalid, "%s is in the language %s, which this server does not evaluate. Nothing was applied.", path, fhir.Quote(leaf.Value)).At(path)
		case leaf.Path == "transform":
			return fhir.Errorf(fhir.Invalid, "The definition has a transform, in the FHIR Mapping Language, which this server does not evaluate. Nothing was applied.").At(path)
		case strings.Contains(leaf.Path, "modifierExtension"):
			return fhir.Errorf(fhir.Invalid, "The definition has a modifier extension, whose meaning this server does not know. Nothing was applied.").At(path)
		}
	}
	if definition.Status() == "retired" {
		return fhir.Errorf(fhir.Conflict, "The definition is retired.").At("ActivityDefinition.status")
	}
	return nil
}

// describe says what is proposed. On a medication or a device, the code is only the kind of activity.
func describe(proposal fhir.Request, definition *fhir.Resource) {
	code, words := definition.Get("code").Clone(), cmp.Or(definition.Get("description"), definition.Get("title")).Clone()
	switch proposal.Type() {
	case "ServiceRequest":
		proposal.Set("code", code)
	case "CommunicationRequest":
		proposal.Add("category", code).Add("payload", fhir.Object(fhir.Field("contentString", words)))
	case "Task":
		proposal.Set("code", code).Set("description", words)
		for _, value := range definition.Extensions(inputs...) {
			addInput(proposal, "valueCanonical", value.Clone())
		}
	default:
		if definition.Choice("product") == nil {
			proposal.Set(proposal.Facts.Service[0], code)
		}
	}
	if !definition.Get("doNotPerform").True() {
		return
	}
	if fhir.HasElement(proposal.Type(), "doNotPerform") {
		proposal.Set("doNotPerform", fhir.Boolean(true))
	} else {
		proposal.Add("modifierExtension", fhir.Extension(fhir.ExtensionDoNotPerform, "valueBoolean", fhir.Boolean(true)))
	}
}

func addInput(task fhir.Request, valueName string, value *fhir.Element) {
	task.Add("input", fhir.Object(fhir.Field("type", cmp.Or(task.Get("code").Clone(), fhir.TextConcept("Input"))), fhir.Field(valueName, value)))
}

func place(proposal fhir.Request, definition *fhir.Resource) error {
	for _, name := range definition.Names() {
		paths, says := places[name]
		i := slices.IndexFunc(paths, func(path string) bool { datatype, _ := fhir.Describe(proposal.Type(), path); return datatype != "" })
		switch {
		case name == "participant" && len(definition.All("participant.role")) > 0:
			if roles := definition.All("participant.role"); !fhir.HasElement(proposal.Type(), "performerType") || (len(roles) > 1 && proposal.Type() != "Task") {
				return fhir.Errorf(fhir.Invalid, "A %s has no place for the roles of the definition's participants. Nothing was applied.", proposal.Type()).At("ActivityDefinition.participant")
			} else if proposal.Put("performerType", roles[0].Clone()); len(roles) > 1 {
				proposal.Set("performerType", fhir.List(roles...).Clone())
			}
		case !says || definition.Get(name) == nil || (name == "timingTiming" && proposal.Type() == "MedicationRequest"):
		case i < 0:
			return fhir.Errorf(fhir.Invalid, "A %s has no place for the definition's %s. Nothing was applied.", proposal.Type(), name).At("ActivityDefinition." + name)
		case strings.HasPrefix(paths[i], "input."):
			for _, value := range definition.All(name) {
				addInput(proposal, strings.TrimPrefix(paths[i], "input."), proposal.Borrow(definition, value))
			}
		case fhir.Repeats("ActivityDefinition", name):
			proposal.Add(paths[i], proposal.Borrow(definition, definition.Get(name)).Items()...)
		default:
			proposal.Put(paths[i], proposal.Borrow(definition, definition.Get(name)))
		}
	}
	return timeDoses(proposal, definition.Get("timingTiming"))
}

// timeDoses gives a prescription's timing to its dosages, which is where R4 keeps it.
func timeDoses(proposal fhir.Request, timing *fhir.Element) error {
	if timing == nil || proposal.Type() != "MedicationRequest" {
		return nil
	}
	if len(proposal.All("dosageInstruction.timing")) > 0 {
		return fhir.Errorf(fhir.Invalid, "The definition has a timing both of its own and in its dosage. Nothing was applied.").At("ActivityDefinition.timing")
	}
	dosages := append(proposal.All("dosageInstruction"), nil)
	dosages = dosages[:max(1, len(dosages)-1)]
	for i, dosage := range dosages {
		dosages[i] = dosage.With("timing", timing.Clone())
	}
	proposal.Set("dosageInstruction", fhir.List(dosages...))
	return nil
}
