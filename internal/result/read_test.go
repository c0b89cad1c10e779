package result_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
)

// read reads the first of some resources, which may name one another. Each is given as the inside of its JSON, after Type/id.
func read(t testing.TB, resources ...string) result.Reading {
	stored := map[string]*fhir.Resource{}
	for _, text := range resources {
		name, members, _ := strings.Cut(text, " ")
		resourceType, id, _ := strings.Cut(name, "/")
		r, err := fhir.ParseStored(fmt.Appendf(nil, `{"resourceType":%q,"id":%q,%s}`, resourceType, id, members))
		require.NoError(t, err)
		stored[name] = r
	}
	first, _, _ := strings.Cut(resources[0], " ")
	c := &result.Collector{Find: func(_ *fhir.Resource, link string) (*fhir.Resource, bool) {
		return stored[link], !fhir.IsAbsolute(link)
	}}
	return result.Codes{Critical: []string{"urn:lab|!"}}.Read(first, c.CollectStored(stored[first]), "ServiceRequest")
}

const panel = `DiagnosticReport/r "status":"final","result":[{"reference":"Observation/a"},{"reference":"Observation/b"}]`

func value(id, status, more string) string {
	return fmt.Sprintf(`Observation/%s "status":%q,"code":{"text":%q},"valueInteger":1%s`, id, status, id, more)
}

func flagged(coding string) string { return `,"interpretation":[{"coding":[` + coding + `]}]` }

func TestReadingAResultWithItsParts(t *testing.T) {
	a, noValue := value("a", "final", ""), `"status":"final","dataAbsentReason":{"coding":[{"code":"error"}]}`
	for want, resources := range map[string][]string{
		"final 0 whole":       {panel, a, value("b", "final", flagged(`{"code":"N"}`))},
		"final 1 whole":       {panel, a, value("b", "final", flagged(`{"code":"H"}`))},
		"final 2 whole":       {panel, a, value("b", "final", flagged(`{"system":"http://hl7.org/fhir/v2/0078","code":"LL"}`))},
		"corrected 2 whole":   {panel, a, value("b", "amended", flagged(`{"system":"urn:lab","code":"!"}`))},
		"preliminary 2 whole": {panel, a, value("b", "preliminary", `,"interpretation":[{"text":"Critical high"}]`)},
		"preliminary 0 whole": {panel, a},
		"final 0 partial":     {panel, a, `Observation/b ` + noValue},
		"absent 0 whole":      {panel, `Observation/a ` + noValue, value("b", "cancelled", "")},
		"withdrawn 0 whole":   {panel, value("a", "entered-in-error", flagged(`{"code":"HH"}`)), value("b", "entered-in-error", "")},
		"cancelled 0 whole":   {`MedicationDispense/d "status":"declined"`},
		"corrected 0 whole":   {`DocumentReference/d "status":"current","docStatus":"amended","content":[{"attachment":{"url":"https://elsewhere.example/1"}}]`},
		"final 1 partial":     {value("a", "unknown", flagged(`{"code":"A"}`)+`,"hasMember":[{"reference":"Observation/a"}]`)},
		"preliminary 1 whole": {value("a", "registered", `,"derivedFrom":[{"reference":"Observation/b"}]`), value("b", "final", flagged(`{"code":"L"}`))},
	} {
		r := read(t, resources...)
		extent := "whole"
		if r.Partial {
			extent = "partial"
		}
		require.Equal(t, want, fmt.Sprint(r.State, " ", r.Flag, " ", extent))
	}
}

func TestOnlyAValueAStatusAFlagOrADocumentIsAChange(t *testing.T) {
	b := value("b", "final", "")
	was := read(t, panel, value("a", "final", ""), b).Digest
	reordered := `DiagnosticReport/r "status":"final","issued":"2030-01-01T00:00:00Z","result":[{"reference":"Observation/b"},{"reference":"Observation/a"}]`
	require.Equal(t, was, read(t, reordered, value("a", "final", `,"note":[{"text":"Checked"}]`), b).Digest)
	for _, changed := range [][]string{
		{panel, strings.Replace(value("a", "final", ""), ":1", ":2", 1), b},
		{panel, value("a", "amended", ""), b},
		{panel, value("a", "final", flagged(`{"code":"H"}`)), b},
		{panel, value("a", "final", `,"component":[{"code":{"text":"c"},"valueString":"x"}]`), b},
		{panel + `,"presentedForm":[{"data":"QQ=="}]`, value("a", "final", ""), b},
		{panel + `,"text":{"status":"additional","div":"<div>Malignant</div>"}`, value("a", "final", ""), b},
		{panel + `,"specimen":[{"reference":"Specimen/s"}]`, value("a", "final", ""), b, `Specimen/s "status":"unsatisfactory"`},
		{panel + `,"conclusion":"Normal"`, value("a", "final", ""), b},
	} {
		require.NotEqual(t, was, read(t, changed...).Digest, changed)
	}
}

func TestAFinalRowThatChangesUnderAPreliminaryReportIsACorrection(t *testing.T) {
	report, pending := strings.Replace(panel, "final", "partial", 1), value("b", "preliminary", "")
	_, seen := result.Changes(nil, []result.Reading{read(t, report, value("a", "final", ""), pending)})

	changes, _ := result.Changes(seen, []result.Reading{read(t, panel, value("a", "final", ""), value("b", "final", ""))})
	require.Equal(t, []result.Change{{Name: "DiagnosticReport/r"}}, changes, "to finish it is none")
	changes, _ = result.Changes(seen, []result.Reading{read(t, report, value("a", "final", flagged(`{"code":"H"}`)), pending)})
	require.Equal(t, []result.Change{{Name: "DiagnosticReport/r", Corrected: true}}, changes)
}

func TestAnOutputThatIsTakenOffATaskIsWithdrawnUnlessAnotherTakesItsPlace(t *testing.T) {
	_, seen := result.Changes(nil, []result.Reading{read(t, value("a", "final", ""))})
	gone := result.WithRemoved(nil, seen)
	changes, _ := result.Changes(seen, gone)
	require.Equal(t, []result.Change{{Name: "Observation/a", Withdrawn: true}}, changes)
	require.True(t, result.StandingOf(gone, nil).Outstanding())

	swapped := result.WithRemoved([]result.Reading{read(t, value("b", "final", ""))}, seen)
	changes, _ = result.Changes(seen, swapped)
	require.Equal(t, []result.Change{{Name: "Observation/b", New: true}, {Name: "Observation/a", Corrected: true}}, changes)
	require.True(t, result.StandingOf(swapped, nil).ClosesLoop())
}

func TestAGeneratedNarrativeThatComesOrGoesIsNoChange(t *testing.T) {
	for _, status := range []string{"final", "partial"} {
		plain, a, b := strings.Replace(panel, "final", status, 1), value("a", "final", ""), value("b", "final", "")
		narrated := plain + `,"text":{"status":"generated","div":"<div>x</div>"}`
		for _, versions := range [][2]string{{plain, narrated}, {narrated, plain}} {
			_, seen := result.Changes(nil, []result.Reading{read(t, versions[0], a, b)})
			changes, _ := result.Changes(seen, []result.Reading{read(t, versions[1], a, b)})
			require.Empty(t, changes)
			changes, _ = result.Changes(seen, []result.Reading{read(t, versions[1]+`,"conclusion":"Malignant"`, a, b)})
			require.Len(t, changes, 1)
		}
	}
}
