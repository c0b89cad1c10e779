package search

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/seeded"
)

func TestMain(m *testing.M) {
	seeded.Rapid("5000")
	os.Exit(m.Run())
}

// r4 lists the search parameters that R4 defines for Task and the types of Request.
var r4 = map[string]string{
	"Task": "authored-on based-on business-status code encounter focus group-identifier identifier intent modified owner part-of patient " +
		"performer period priority requester status subject",
	"ServiceRequest": "authored based-on body-site category code encounter identifier instantiates-canonical instantiates-uri intent occurrence " +
		"patient performer performer-type priority replaces requester requisition specimen status subject",
	"MedicationRequest": "authoredon category code date encounter identifier intended-dispenser intended-performer intended-performertype intent " +
		"medication patient priority requester status subject",
	"DeviceRequest": "authored-on based-on code device encounter event-date group-identifier identifier instantiates-canonical instantiates-uri " +
		"insurance intent patient performer prior-request requester status subject",
	"NutritionOrder":     "additive datetime encounter formula identifier instantiates-canonical instantiates-uri oraldiet patient provider status supplement",
	"SupplyRequest":      "category date identifier requester status subject supplier",
	"VisionPrescription": "datewritten encounter identifier patient prescriber status",
	"CommunicationRequest": "authored based-on category encounter group-identifier identifier medium occurrence patient priority recipient replaces " +
		"requester sender status subject",
	"RequestGroup": "author authored code encounter group-identifier identifier instantiates-canonical instantiates-uri intent participant patient " +
		"priority status subject",
}

func TestOrdersHaveEveryParameterOfR4(t *testing.T) {
	for resourceType, names := range r4 {
		for name := range strings.FieldsSeq(names) {
			_, ok := Lookup(resourceType, name)
			require.True(t, ok, "%s has no %s", resourceType, name)
		}
	}
}

func TestEveryRowOfTheTableNamesElementsThatItCanIndex(t *testing.T) {
	for _, resourceType := range fhir.ResourceTypes() {
		seen := map[string]bool{}
		for _, p := range Params(resourceType) {
			require.False(t, seen[p.Name], "%s has %s twice", resourceType, p.Name)
			seen[p.Name] = true
			for _, path := range p.Paths {
				require.True(t, p.fits(resourceType, path), "%s.%s for %s", resourceType, path, p.Name)
			}
		}
	}
	for resourceType := range byType {
		require.True(t, fhir.IsResourceType(resourceType), resourceType)
	}
}

func TestEveryTypeOfResultIsFoundFromItsRequest(t *testing.T) {
	request := fhir.Ref{Type: "ServiceRequest", ID: "1"}
	for _, resourceType := range fhir.ResultTypes {
		result := fhir.New(resourceType)
		result.AddOrigin(request)
		require.True(t, Where(resourceType, StemmingFrom(request)).Matches(Index(result, "", time.UTC)), resourceType)
	}
}

var querySeeds = []string{
	`status:not=draft,ready&owner=Organization/lab&code=urn:x|a\,b&_sort=-priority,due-date&_count=10&_total=accurate`,
	`authored-on=ge2024-03-01T10:00:00%2B01:00&due-date:missing=false&subject:Patient.name:exact=Zo%C3%AB&focus:identifier=|1`,
	`_include=Task:focus:ServiceRequest&_revinclude:iterate=Provenance:target&_summary=count&_tag=urn:x|&_cursor=` + Cursor{}.String(),
}

// checkQuery holds for any query: it is refused with a cause, or the link made from it means the same.
func checkQuery(t require.TestingT, raw string) (accepted bool) {
	parser := Parser{Base: "http://localhost/fhir", Zone: time.UTC, Now: time.Unix(0, 0)}
	values, err := Split(raw)
	var q Query
	if err == nil {
		q, err = parser.Parse("Task", values)
	}
	if err != nil {
		require.True(t, fhir.Is(err, fhir.Unreadable), "%v", err)
		return false
	}
	linked, err := Split(q.Used.Encode())
	require.NoError(t, err)
	again, err := parser.Parse("Task", linked)
	require.NoError(t, err)
	require.Equal(t, []any{q.Criteria, q.Sort, q.Includes}, []any{again.Criteria, again.Sort, again.Includes})
	return true
}

func FuzzQuery(f *testing.F) {
	for _, seed := range querySeeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) { checkQuery(t, raw) })
}

// Go's fuzzer takes no seed, so this is the run that repeats itself.
func TestTheFuzzTargetOnSeededMutations(t *testing.T) {
	tried, accepted := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		tried++
		if checkQuery(t, seeded.Mutation(t, querySeeds)) {
			accepted++
		}
	})
	require.Greater(t, accepted, tried/50, "hardly any mutation gets past the parser")
}
