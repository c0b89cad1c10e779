package store_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestSearchFindsWhatEachParameterSays(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other-lab")
	zoe := s.Clinic.Create(Doc{"resourceType": "Patient", "name": List{Doc{"family": "Müller-Ōta", "given": List{"Zoë"}}},
		"identifier": List{Identifier("a,b|c")}, "birthDate": "1980-05"})
	request := s.Clinic.Create(s.Request("subject", RefTo(zoe), "code", Coded("http://loinc.org", "1-1")))
	base := Doc{"resourceType": "Task", "status": "requested", "intent": "order", "owner": Ref(s.Lab.Org())}
	named := map[string]string{}
	for _, task := range []Doc{
		base.With("description", "a", "focus", RefTo(request), "for", RefTo(zoe), "code", Coded(SystemTaskCode, "fulfill"), "priority", "stat",
			"authoredOn", "2024-03-01T23:30:00Z", "requester", Ref(s.Clinic.Org()), "meta", Doc{"tag": List{Doc{"system": "urn:test", "code": "t"}}},
			"restriction", Doc{"period": Doc{"start": "2124-04-01", "end": "2124-04-30"}}),
		base.With("description", "b", "for", RefTo(s.Patient), "code", Doc{"coding": List{Doc{"code": "fulfill"}}}, "priority", "routine",
			"authoredOn", "2024-03-01", "status", "ready", "restriction", Doc{"period": Doc{"end": "2124-06-15T12:00:00+12:00"}}),
		base.With("description", "c", "owner", Ref(other.Org()), "for", Doc{"identifier": Identifier("nhs")}, "authoredOn", "2023", "priority", "urgent"),
		base.With("description", "d", "owner", nil, "status", "draft", "groupIdentifier", Identifier("g")),
	} {
		named[task.Text("description")] = s.Clinic.Create(task).Text("id")
	}
	for query, want := range map[string]string{
		"": "abcd", "status=requested": "ac", "status=ready,draft": "bd", "status:not=requested,draft": "b",
		"status=http://hl7.org/fhir/task-status|ready": "b", "status=requested&status=ready": "",
		"owner=" + s.Lab.Org(): "ab", "owner=" + other.ID: "c", "owner:Organization=" + other.ID: "c", "owner:missing=true": "d",
		"owner=" + s.Clinic.URL + "/fhir/" + other.Org(): "c", "requester=" + s.Clinic.Org(): "a",
		"code=fulfill": "ab", "code=" + SystemTaskCode + "|fulfill": "a", "code=|fulfill": "b", "code=" + SystemTaskCode + "|": "a",
		"code:not=fulfill": "cd", "code:missing=false": "ab",
		"focus=" + request.Ref(): "a", "patient=" + zoe.Text("id"): "a", "subject:identifier=urn:test|nhs": "c",
		"_id=" + named["a"] + "," + named["d"]: "ad", "_tag=urn:test|t": "a", "group-or-identifier=g": "d",
		`subject.identifier=urn:test|a\,b\|c`: "a", "patient.name=muller": "a", "patient.name=ota": "", "patient.name:contains=OTA": "a",
		"patient.given:exact=Zoë": "a", "patient.given:exact=zoe": "", "patient.name=%25": "", "patient.birthdate=1980": "a",
		"focus:ServiceRequest.code=1-1": "a", "focus.status=active": "a", "owner.name=other": "c",
		// The server's zone is Auckland, where the first Task was written on 2 March.
		"authored-on=2024-03-02": "a", "authored-on=2024-03-01": "b", "authored-on=2024-03": "ab", "authored-on=2024-03-02T12:30": "a",
		"authored-on=2024-03-01T23:30:00Z": "a", "authored-on=2024-03-02T12:30:00+13:00": "a", "authored-on=ne2024-03-01": "ac",
		"authored-on=gt2024-03-01": "a", "authored-on=ge2024-03-01": "ab", "authored-on=lt2024-03-01": "c", "authored-on=le2024-03-01": "bc",
		"authored-on=2023-06": "", "authored-on=gt2023-06&authored-on=lt2023-06": "c", "authored-on=sa2023-06": "ab", "authored-on=eb2024": "c",
		"due-date=lt2124-05-01": "a", "due-date=2124-06-15": "b", "due-date:missing=true": "cd", "restriction-start=2124-04-01": "a",
		"restriction-period=ge2124-04-10&restriction-period=le2124-04-10": "ab",
		"_lastUpdated=gt2024": "abcd", "_lastUpdated=lt2024": "",
	} {
		got := s.Clinic.Get("Task?" + strings.ReplaceAll(query, "ë", "%C3%AB")).OK().Texts("entry.resource.description")
		slices.Sort(got)
		require.Equal(t, want, strings.Join(got, ""), query)
	}

	for sort, want := range map[string]string{ // Sorting never filters: what has no value comes last.
		"-priority": "a,c,b,d", "priority": "b,c,a,d", "authored-on": "c,b,a,d", "-authored-on": "a,b,c,d",
		"status,-priority": "d,b,a,c", "due-date,priority": "a,b,c,d", "_lastUpdated": "a,b,c,d", "-_lastUpdated": "d,c,b,a",
	} {
		for _, count := range []string{"1", "3", "10"} {
			require.Equal(t, want, BundleOf(s.Clinic.Pages("Task?_count="+count+"&_sort="+sort)).Text("entry.description"), sort)
		}
	}

	posted := s.Clinic.With("Content-Type", "application/x-www-form-urlencoded").Post("Task/_search?status=requested", []byte("priority=stat"))
	require.Equal(t, "a", posted.OK().Text("entry.resource.description"))
	counted := s.Clinic.Get("Task?_summary=count").OK()
	require.Equal(t, "4", counted.Text("total")+counted.Text("entry"))
	require.Equal(t, "2", s.Lab.Get("Task?_count=1&_total=accurate").OK().Text("total"))

	included := s.Lab.Get("Task?priority=stat&_include=Task:focus&_include:iterate=ServiceRequest:subject&_revinclude=Provenance:target").OK()
	require.Equal(t, "match,include,include,include", included.Text("entry.search.mode"))
	require.ElementsMatch(t, strings.Fields("Task ServiceRequest Provenance Patient"), included.Texts("entry.resource.resourceType"))
}

func TestAFilterIsNeverDroppedSilently(t *testing.T) {
	s := NewScene(t)
	s.Ordered()
	for query, cause := range map[string]string{
		"onwer=x": "owner", "status:above=x": "above", "status=": "empty", "authored-on=soon": "not a date", "_sort=colour": "colour",
		"_count=many": "_count", "_include=Task:colour": "colour", "subject.organization.name=x": "one step", "_cursor=x": "next link",
		"status=%00": "control character", "status=%zz": "decoded", "owner:missing=maybe": "true",
	} {
		s.Clinic.Get("Task?"+query).Refused(http.StatusBadRequest, cause)
	}
	lenient := s.Clinic.With("Prefer", "handling=lenient").Get("Task?onwer=x&status=requested").OK()
	require.Equal(t, "match,outcome", lenient.Text("entry.search.mode"))
	require.Equal(t, s.Clinic.URL+"/fhir/Task?status=requested", lenient.Text("link.url"))
	require.Empty(t, s.Clinic.Search("Patient?name="+url.QueryEscape(`'; DROP TABLE resources; --`)))
}

func TestPagesNeitherSkipNorRepeatUnderConcurrentWrites(t *testing.T) {
	s := NewScene(t)
	observation := Doc{"resourceType": "Observation", "status": "final", "code": Words("Pulse"), "effectiveDateTime": "2024-01-01"}
	same := slices.Repeat(List{Entry("POST", "Observation", observation)}, 40)
	created := s.Clinic.Post("", Bundle("transaction", same...)).OK().Resources()
	require.Equal(t, created[0].Text("meta.lastUpdated"), created[39].Text("meta.lastUpdated"))
	for round, sort := range []string{"&_sort=_lastUpdated&_lastUpdated=" + created[0].Text("meta.lastUpdated"), "", "&_sort=date", "&_sort=-date,_id"} {
		var seen []string
		for query := "Observation?_count=7" + sort; query != ""; {
			page := s.Clinic.Get(query).OK()
			seen, query = append(seen, Refs(page.Resources())...), NextPage(page)
			s.Clinic.Create(observation)
			if round > 0 {
				s.Clinic.Put(created[len(seen)%40].With("note", List{Words(Unique("note"))})).OK()
			}
		}
		require.Subset(t, seen, Refs(created), sort)
		require.Len(t, slices.Compact(slices.Sorted(slices.Values(seen))), len(seen), sort)
	}
}
