package cpg

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// eventOf picks one of a Request's events by type or by profile, or with "" the usual one.
func eventOf(request fhir.Request, wanted string) (fhir.Event, error) {
	a, known := request.Activity()
	if !known {
		return fhir.Event{}, fhir.Errorf(fhir.Invalid, "The guide gives a %s no event. POST a result that is based on it.", request.Type())
	}
	var names []string
	for _, e := range a.Events {
		if wanted == "" || wanted == e.Type || strings.TrimPrefix(strings.ReplaceAll(strings.ToLower(wanted), "-", ""), "cpg") == e.Profile {
			return e, nil
		}
		names = append(names, e.Type+" ("+e.Profile+")")
	}
	return fhir.Event{}, fhir.Errorf(fhir.Invalid, "The activity %s is recorded as %s, not as %s.", a.Code, strings.Join(names, " or "), fhir.Quote(wanted))
}

// carried gives, for elements of an event, the elements of a Request that they are taken from.
var carried = [][]string{
	{"subject", "subject", "for"}, {"patient", "subject", "for"}, {"encounter", "encounter"}, {"context", "encounter"},
	{"medicationCodeableConcept", "medicationCodeableConcept"}, {"medicationReference", "medicationReference"}, {"vaccineCode", "medicationCodeableConcept"},
	{"quantity", "dispenseRequest.quantity"}, {"dosageInstruction", "dosageInstruction"}, {"dosage", "dosageInstruction"},
	{"reasonCode", "reasonCode"}, {"bodySite", "bodySite"}, {"priority", "priority"}, {"medium", "medium"}, {"about", "about"},
	{"recipient", "recipient"}, {"sender", "sender"}, {"payload", "payload"},
}

// carry copies an element if the event has one of that name and datatype, and has no value for it yet.
func carry(event *fhir.Resource, name string, from *fhir.Resource, path string) {
	datatype, targets := fhir.Describe(event.Type(), name)
	source, _ := fhir.Describe(from.Type(), path)
	if datatype == "" || event.Has(name) || (datatype != source && name != "payload" && name != "priority") {
		return
	}
	values := slices.DeleteFunc(from.All(path), func(value *fhir.Element) bool {
		kind := from.TargetType(value)
		return targets != nil && kind != "" && !slices.Contains(targets, kind)
	})
	if fhir.Repeats(event.Type(), name) {
		event.Set(name, event.Borrow(from, fhir.List(values...)))
	} else if len(values) > 0 {
		event.Set(name, event.Borrow(from, values[0]))
	}
}

// Event returns the unsaved event that performs a Request. Inputs holds the
// resources that the Request names and that say what is to be done: a Task's inputs, or its medication.
func Event(request fhir.Request, wanted string, inputs []*fhir.Resource, performer *fhir.Element, now time.Time) (*fhir.Resource, error) {
	if err := Perform.CheckFrom(request); err != nil {
		return nil, err
	}
	kind, err := eventOf(request, wanted)
	if err != nil {
		return nil, err
	}
	event := fhir.New(kind.Type)
	for _, input := range inputs {
		if input.Type() == kind.Type { // A Task may bring the very thing to record.
			event = input.Clone().Set("id", nil).Set("identifier", nil).Set("text", nil)
		}
	}
	event.Set("meta", fhir.Object(fhir.Field("security", request.Get("meta").Get("security").Clone())))
	if kind.Type == "Composition" { // Only the profile tells the three apart.
		event.Set("meta", event.Get("meta").With("profile", fhir.List(fhir.Text(fhir.CPGProfiles+kind.Profile))))
	}
	for _, from := range append([]*fhir.Resource{request.Resource}, inputs...) {
		for _, row := range carried {
			for _, path := range row[1:] {
				if !strings.HasPrefix(row[0], "medication") || event.Choice("medication") == nil {
					carry(event, row[0], from, path)
				}
			}
		}
		if from.Type() == "MedicationRequest" && from.ID() != "" && from != request.Resource && request.Contained(from.ID()) == nil {
			event.AddOrigin(from.Ref())
		}
	}
	if request.Type() != "Task" {
		carry(event, "code", request.Resource, "code")
	}
	if kind.Type == "Communication" || kind.Type == "Procedure" {
		carry(event, "category", request.Resource, "category")
	}
	complete(event, request, inputs, performer, now)
	event.SetEventState(firstStatus(kind.Type))
	event.AddOrigin(request.Ref())
	if _, err := fhir.Check(event); err != nil {
		return nil, fhir.Errorf(fhir.Invalid, "%s does not say enough to draft a %s. %s Give that as an input, or write the event yourself for $%s.",
			request.Ref(), kind.Type, fhir.Refusal(err).Message(), Perform.Initiate())
	}
	return event, nil
}

// complete fills in what R4 requires of an event, from the plain values among a Task's inputs or from the moment.
func complete(event *fhir.Resource, request fhir.Request, inputs []*fhir.Resource, performer *fhir.Element, now time.Time) {
	what := cmp.Or(request.First("input.valueCodeableConcept"), fhir.TextConcept(request.Get("description").String()))
	for _, input := range inputs {
		if input.Type() == "Medication" {
			what = input.Get("code")
		}
	}
	canonical, instant := request.First("input.valueCanonical"), fhir.Instant(now)
	usual := map[string][]fhir.Member{
		"QuestionnaireResponse":    {fhir.Field("questionnaire", canonical)},
		"MedicationAdministration": {fhir.Field("effectiveDateTime", instant)},
		"Immunization":             {fhir.Field("occurrenceDateTime", instant), fhir.Field("vaccineCode", what)},
		"MeasureReport": {
			fhir.Field("type", fhir.Text("individual")), fhir.Field("measure", canonical),
			fhir.Field("period", cmp.Or(request.First("input.valuePeriod"), fhir.Object(fhir.Field("end", instant)))),
		},
		"Composition": {
			fhir.Field("type", cmp.Or(what, request.Get("code"))), fhir.Field("date", instant), fhir.Field("author", fhir.List(performer)),
			fhir.Field("title", fhir.Text(cmp.Or(fhir.Words(what), "Report"))),
		},
		"Condition": {fhir.Field("code", what)}, "DetectedIssue": {fhir.Field("code", what)}, "Observation": {fhir.Field("code", what)}, "Flag": {fhir.Field("code", what)},
	}[event.Type()]
	if fhir.HasElement(event.Type(), "medicationReference") && event.Choice("medication") == nil {
		usual = append(usual, fhir.Field("medicationCodeableConcept", what))
	}
	for _, m := range usual {
		if stem, isDate := strings.CutSuffix(m.Name, "DateTime"); !event.Has(m.Name) && (!isDate || event.Choice(stem) == nil) {
			event.Set(m.Name, m.Value.Clone())
		}
	}
}
