package meaning_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
)

const partner = meaning.Server("https://lab.invalid")

// parse reads a type, a space, and the inside of a resource's JSON with ' for ".
func parse(t *testing.T, resourceType, members string) *fhir.Resource {
	t.Helper()
	text := `{"resourceType":"` + resourceType + `"` + strings.TrimSuffix(","+strings.ReplaceAll(members, "'", `"`), ",") + `}`
	resource, err := fhir.ParseStored([]byte(text))
	require.NoError(t, err, text)
	return resource
}

func drug(id, code string) string {
	return `'contained':[{'resourceType':'Medication','id':'` + id + `','code':{'coding':[{'code':'` + code + `'}]}}],` +
		`'medicationReference':{'reference':'#` + id + `'}`
}

func dose(quantity, more string) string {
	return `{'doseAndRate':[{'doseQuantity':{` + quantity + `}}]` + more + `}`
}

func dosage(doses ...string) string { return `'dosageInstruction':[` + strings.Join(doses, ",") + `]` }

func code(codings ...string) string { return `'code':{'coding':[` + strings.Join(codings, ",") + `]}` }

func focus(link string) string { return `'focus':{'reference':'` + link + `'}` }

func TestWhatACopyMayAndMayNotChange(t *testing.T) {
	const (
		medication, service    = "MedicationRequest", "ServiceRequest"
		five                   = `'value':5,'unit':'mg','code':'mg'`
		loinc, local, another  = `{'system':'urn:l','code':'1'}`, `{'system':'urn:o','code':'K'}`, `{'system':'urn:l','code':'2'}`
		ours, fulfill, systole = "https://us.invalid/ServiceRequest/1", `{'system':'` + fhir.SystemTaskCode + `','code':'fulfill'}`, `220`
	)
	plain := dosage(dose(five, ""))
	component := func(value string) string {
		return `'component':[{'code':{'text':'s'},'valueQuantity':{'value':` + value + `}}]`
	}
	for _, tc := range []struct{ name, resourceType, sent, stored, differs string }{
		{"a display", service, code(loinc), code(`{'system':'urn:l','code':'1','display':'Potassium'}`), ""},
		{"a translation dropped", service, code(loinc, local), code(local), ""},
		{"a translation added", service, code(loinc), code(local, loinc), ""},
		{"another code beside a translation", service, code(loinc, local), code(another, local), "code"},
		{"only the words of a code", service, `'code':{'text':'K','coding':[` + loinc + `]}`, `'code':{'text':'K'}`, "code"},
		{"white space and order", service, `'orderDetail':[{'text':'a '},{'text':'b'}]`, `'orderDetail':[{'text':'b'},{'text':'a'}]`, ""},
		{"digits in a text", service, `'patientInstruction':'010'`, `'patientInstruction':'10'`, "patientInstruction"},
		{"defaults", service, `'priority':'routine'`, `'doNotPerform':false`, ""},
		{"a priority that we did not send", service, ``, `'priority':'stat'`, "priority"},
		{"modifiers", service, ``, `'doNotPerform':true,'modifierExtension':[{'url':'urn:x'}]`, "doNotPerform modifierExtension"},
		{"an intent", service, `'intent':'order'`, `'intent':'proposal'`, "intent"},
		{"a note dropped", service, `'note':[{'text':'Fasting'}]`, ``, "note"},
		{"a note stamped", service, `'note':[{'text':'a'}]`, `'note':[{'text':'a','authorString':'x'},{'text':'b'}]`, ""},
		{"what the partner adds", service, `'category':[{'text':'a'}]`, `'category':[{'text':'b'},{'text':'a'}],'text':{'div':'x'}`, ""},
		{"a second body site", service, `'bodySite':[{'text':'L'}]`, `'bodySite':[{'text':'L'},{'text':'R'}]`, "bodySite"},
		{"a zone", service, `'authoredOn':'2027-01-01T10:00:00.4Z'`, `'authoredOn':'2027-01-01T12:00:00+02:00'`, ""},
		{"a time", service, `'authoredOn':'2027-01-01T10:00:00Z'`, `'authoredOn':'2027-01-01T10:00:00+02:00'`, "authoredOn"},
		{"a subject in words", service, `'subject':{'reference':'Patient/1'}`, `'subject':{'display':'unknown'}`, "subject"},
		{"an extension that forbids", "DeviceRequest", ``,
			`'extension':[{'url':'` + fhir.ExtensionDoNotPerform + `','valueBoolean':true}]`, "extension"},
		{"a quantity", medication, `'dispenseRequest':{'quantity':{'value':30}}`,
			`'dispenseRequest':{'quantity':{'value':300}}`, "dispenseRequest"},
		{"refills", medication, `'dispenseRequest':{'quantity':{'value':30}}`,
			`'dispenseRequest':{'quantity':{'value':30},'numberOfRepeatsAllowed':5}`, "dispenseRequest"},
		{"a contained id", medication, drug("med", "1"), drug("1", "1"), ""},
		{"a contained drug", medication, drug("med", "1"), drug("med", "2"), "medicationReference"},
		{"a unit's words", medication, plain, dosage(dose(`'value':5.0,'unit':'milligram','code':'mg'`, `,'sequence':1`)), ""},
		{"a unit", medication, plain, dosage(dose(`'value':5,'unit':'mg','code':'g'`, "")), "dosageInstruction"},
		{"a comparator", medication, plain, dosage(dose(five+`,'comparator':'<'`, "")), "dosageInstruction"},
		{"a second dosage", medication, plain, dosage(dose(five, ""), dose(five, "")), "dosageInstruction"},
		{"a route", medication, plain, dosage(dose(five, `,'route':{'text':'IV'}`)), "dosageInstruction"},
		{"a dosage that we did not send", medication, ``, plain, "dosageInstruction"},
		{"a component", "Observation", component(systole), component("12"), "component"},
		{"a rewritten reference", "Task", focus(ours), focus("ServiceRequest/L7"), ""},
		{"another of our Requests", "Task", focus(ours), focus(ours + "0"), "focus"},
		{"another of its own", "Task", focus(string(partner) + "/Task/1"), focus("Task/2"), "focus"},
		{"no focus", "Task", focus(ours) + "," + code(fulfill), ``, "focus"},
		{"another Task code", "Task", code(`{'code':'abort'}`), code(fulfill), "code"},
	} {
		got := partner.Differences(parse(t, tc.resourceType, tc.stored), parse(t, tc.resourceType, tc.sent))
		require.Equal(t, tc.differs, strings.Join(got, " "), tc.name)
	}
}

func TestContainedResourcesThatNameEachOtherAreComparedOnce(t *testing.T) {
	circle := func(status string) *fhir.Resource {
		return parse(t, "ServiceRequest", `'specimen':[{'reference':'#a'}],'contained':[`+
			`{'resourceType':'Specimen','id':'a','parent':[{'reference':'#b'}]},`+
			`{'resourceType':'Specimen','id':'b','parent':[{'reference':'#a'}],'status':'`+status+`'}]`)
	}
	require.Empty(t, partner.Differences(circle("available"), circle("available")))
	require.Equal(t, []string{"specimen"}, partner.Differences(circle("available"), circle("unavailable")))
}

func TestAMergeKeepsOnlyWhatThePartnerHasAdded(t *testing.T) {
	info := func(links ...string) string {
		return `'supportingInformation':[{'reference':'` + strings.Join(links, `'},{'reference':'`) + `'}]`
	}
	const a, b = "https://us.invalid/Observation/a", "https://us.invalid/Observation/b"
	period := `'validityPeriod':{'end':'2027'}`
	for _, tc := range []struct{ element, was, theirs, ours, want string }{
		{"supportingInformation", info(a), info("Observation/lab", a), info(b), info(b, "Observation/lab")},
		{"supportingInformation", info(a), info("Observation/La"), info(b), info(b)},
		{"dosageInstruction", dosage(dose(`'value':5`, "")), dosage(dose(`'value':7`, "")), dosage(dose(`'value':9`, "")),
			dosage(dose(`'value':9`, ""))},
		{"dispenseRequest", `'dispenseRequest':{'quantity':{'value':1}}`, `'dispenseRequest':{'quantity':{'value':1},` + period + `}`,
			`'dispenseRequest':{'quantity':{'value':2}}`, `'dispenseRequest':{'quantity':{'value':2},` + period + `}`},
		{"reportedReference", ``, `'reportedBoolean':false`, `'reportedReference':{'display':'x'}`, `'reportedReference':{'display':'x'}`},
		{"medicationReference", drug("med", "1"), drug("1", "1"), drug("med", "2"), drug("med", "2")},
	} {
		read := func(members string) *fhir.Resource { return parse(t, "MedicationRequest", members) }
		theirs := read(tc.theirs)
		partner.Merge(theirs, read(tc.ours), tc.element, read(tc.was))
		require.JSONEq(t, string(read(tc.want).JSON()), string(theirs.JSON()), tc.element)
	}
}

func TestAGraftRenamesAContainedResourceWhoseIdIsTaken(t *testing.T) {
	to := parse(t, "MedicationRequest", `'contained':[{'resourceType':'Patient','id':'1'}],'subject':{'reference':'#1'}`)
	from := parse(t, "MedicationRequest", drug("1", "K"))
	meaning.Graft(to, from, "medicationReference")
	require.Equal(t, "Patient", to.Contained("1").Type())
	require.Empty(t, partner.Differences(to, from))
}

func TestWhatANewVersionOnlySaysAgain(t *testing.T) {
	concept := func(name, more string) string { return `'` + name + `':{'coding':[{'code':'pos'}]` + more + `}` }
	for _, tc := range []struct {
		element, stored, next string
		same                  bool
	}{
		{"code", concept("code", ""), concept("code", `,'text':'Positive'`), true},
		{"code", concept("code", `,'text':'Left'`), concept("code", `,'text':'Right'`), false},
		{"valueCodeableConcept", concept("valueCodeableConcept", ""), concept("valueCodeableConcept", `,'text':'Heavy growth'`), false},
		{"interpretation", `'interpretation':[{'coding':[{'code':'x'}]}]`,
			`'interpretation':[{'coding':[{'code':'x'},{'code':'HH'}]}]`, false},
		{"note", `'note':[{'text':'a'}]`, `'note':[{'text':'a'},{'text':'b'}]`, false},
		{"note", `'note':[{'text':'a'}]`, ``, false},
		{"valueString", `'valueString':'a '`, `'valueString':'a'`, true},
	} {
		require.Equal(t, tc.same, meaning.Same(parse(t, "Observation", tc.next), parse(t, "Observation", tc.stored), tc.element), tc.next)
	}
}
