package e2e

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func next(page doc) string {
	for _, link := range page.docs("link") {
		if link.text("relation") == "next" {
			return link.text("url")
		}
	}
	return ""
}

// pages follows a search to its end.
func (p *party) pages(query string) []doc {
	p.t.Helper()
	var all []doc
	for query != "" {
		page := p.get(query).ok()
		all, query = append(all, page.resources()...), next(page)
	}
	return all
}

func TestSearchFindsWhatEachParameterSays(t *testing.T) {
	s := newScene(t)
	other := s.party("other-lab")
	zoe := s.clinic.create(doc{"resourceType": "Patient", "name": list{doc{"family": "Müller-Ōta", "given": list{"Zoë"}}},
		"identifier": list{identifier("a,b|c")}, "birthDate": "1980-05"})
	request := s.clinic.create(s.request("subject", refTo(zoe), "code", coded("http://loinc.org", "1-1")))
	base := doc{"resourceType": "Task", "status": "requested", "intent": "order", "owner": ref(s.lab.org())}
	named := map[string]string{}
	for _, task := range []doc{
		base.with("description", "a", "focus", refTo(request), "for", refTo(zoe), "code", coded(systemTaskCode, "fulfill"), "priority", "stat",
			"authoredOn", "2024-03-01T23:30:00Z", "requester", ref(s.clinic.org()), "meta", doc{"tag": list{doc{"system": "urn:test", "code": "t"}}},
			"restriction", doc{"period": doc{"start": "2124-04-01", "end": "2124-04-30"}}),
		base.with("description", "b", "for", refTo(s.patient), "code", doc{"coding": list{doc{"code": "fulfill"}}}, "priority", "routine",
			"authoredOn", "2024-03-01", "status", "ready", "restriction", doc{"period": doc{"end": "2124-06-15T12:00:00+12:00"}}),
		base.with("description", "c", "owner", ref(other.org()), "for", doc{"identifier": identifier("nhs")}, "authoredOn", "2023", "priority", "urgent"),
		base.with("description", "d", "owner", nil, "status", "draft", "groupIdentifier", identifier("g")),
	} {
		named[task.text("description")] = s.clinic.create(task).text("id")
	}
	for query, want := range map[string]string{
		"": "abcd", "status=requested": "ac", "status=ready,draft": "bd", "status:not=requested,draft": "b",
		"status=http://hl7.org/fhir/task-status|ready": "b", "status=requested&status=ready": "",
		"owner=" + s.lab.org(): "ab", "owner=" + other.id: "c", "owner:Organization=" + other.id: "c", "owner:missing=true": "d",
		"owner=" + s.clinic.url + "/fhir/" + other.org(): "c", "requester=" + s.clinic.org(): "a",
		"code=fulfill": "ab", "code=" + systemTaskCode + "|fulfill": "a", "code=|fulfill": "b", "code=" + systemTaskCode + "|": "a",
		"code:not=fulfill": "cd", "code:missing=false": "ab",
		"focus=" + request.ref(): "a", "patient=" + zoe.text("id"): "a", "subject:identifier=urn:test|nhs": "c",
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
		got := s.clinic.get("Task?" + strings.ReplaceAll(query, "ë", "%C3%AB")).ok().texts("entry.resource.description")
		slices.Sort(got)
		require.Equal(t, want, strings.Join(got, ""), query)
	}

	for sort, want := range map[string]string{ // Sorting never filters: what has no value comes last.
		"-priority": "a,c,b,d", "priority": "b,c,a,d", "authored-on": "c,b,a,d", "-authored-on": "a,b,c,d",
		"status,-priority": "d,b,a,c", "due-date,priority": "a,b,c,d", "_lastUpdated": "a,b,c,d", "-_lastUpdated": "d,c,b,a",
	} {
		for _, count := range []string{"1", "3", "10"} {
			require.Equal(t, want, bundleOf(s.clinic.pages("Task?_count="+count+"&_sort="+sort)).text("entry.description"), sort)
		}
	}

	posted := s.clinic.with("Content-Type", "application/x-www-form-urlencoded").post("Task/_search?status=requested", []byte("priority=stat"))
	require.Equal(t, "a", posted.ok().text("entry.resource.description"))
	counted := s.clinic.get("Task?_summary=count").ok()
	require.Equal(t, "4", counted.text("total")+counted.text("entry"))
	require.Equal(t, "2", s.lab.get("Task?_count=1&_total=accurate").ok().text("total"))

	included := s.lab.get("Task?priority=stat&_include=Task:focus&_include:iterate=ServiceRequest:subject&_revinclude=Provenance:target").ok()
	require.Equal(t, "match,include,include,include", included.text("entry.search.mode"))
	require.ElementsMatch(t, strings.Fields("Task ServiceRequest Provenance Patient"), included.texts("entry.resource.resourceType"))
}

func TestAFilterIsNeverDroppedSilently(t *testing.T) {
	s := newScene(t)
	s.ordered()
	for query, cause := range map[string]string{
		"onwer=x": "owner", "status:above=x": "above", "status=": "empty", "authored-on=soon": "not a date", "_sort=colour": "colour",
		"_count=many": "_count", "_include=Task:colour": "colour", "subject.organization.name=x": "one step", "_cursor=x": "next link",
		"status=%00": "control character", "status=%zz": "decoded", "owner:missing=maybe": "true",
	} {
		s.clinic.get("Task?"+query).refused(http.StatusBadRequest, cause)
	}
	lenient := s.clinic.with("Prefer", "handling=lenient").get("Task?onwer=x&status=requested").ok()
	require.Equal(t, "match,outcome", lenient.text("entry.search.mode"))
	require.Equal(t, s.clinic.url+"/fhir/Task?status=requested", lenient.text("link.url"))
	require.Empty(t, s.clinic.search("Patient?name="+url.QueryEscape(`'; DROP TABLE resources; --`)))
}

func TestPagesNeitherSkipNorRepeatUnderConcurrentWrites(t *testing.T) {
	s := newScene(t)
	observation := doc{"resourceType": "Observation", "status": "final", "code": words("Pulse"), "effectiveDateTime": "2024-01-01"}
	same := slices.Repeat(list{entry("POST", "Observation", observation)}, 40)
	created := s.clinic.post("", bundle("transaction", same...)).ok().resources()
	require.Equal(t, created[0].text("meta.lastUpdated"), created[39].text("meta.lastUpdated"))
	for round, sort := range []string{"&_sort=_lastUpdated&_lastUpdated=" + created[0].text("meta.lastUpdated"), "", "&_sort=date", "&_sort=-date,_id"} {
		var seen []string
		for query := "Observation?_count=7" + sort; query != ""; {
			page := s.clinic.get(query).ok()
			seen, query = append(seen, refs(page.resources())...), next(page)
			s.clinic.create(observation)
			if round > 0 {
				s.clinic.put(created[len(seen)%40].with("note", list{words(unique("note"))})).ok()
			}
		}
		require.Subset(t, seen, refs(created), sort)
		require.Len(t, slices.Compact(slices.Sorted(slices.Values(seen))), len(seen), sort)
	}
}

func TestAPollerThatFollowsTheWatermarkMissesNoSlowWriter(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := sceneAt(t, site.replica("api"))
	blocker, watcher := connect(t, site.url), connect(t, site.url)
	// The slow writer stamps its version, and then waits for this lock before it can commit.
	_, err := blocker.Exec(t.Context(), `
		CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
		CREATE TRIGGER slow AFTER INSERT ON resources FOR EACH ROW WHEN (NEW.id = 'slow') EXECUTE FUNCTION slow()`)
	require.NoError(t, err)
	_, err = blocker.Exec(t.Context(), `SELECT pg_advisory_lock(1)`)
	require.NoError(t, err)
	written := make(chan *response, 1)
	go func() {
		answer, _ := s.clinic.try(http.MethodPut, "Patient/slow", syntheticPatient())
		written <- answer
	}()
	awaitLockWaiter(t, watcher)
	quick := s.clinic.create(syntheticPatient())

	first := s.clinic.get("Patient?_lastUpdated=ge2024&_sort=_lastUpdated").ok()
	require.Equal(t, []string{s.patient.ref(), quick.ref()}, refs(first.resources()))
	_, err = blocker.Exec(t.Context(), `SELECT pg_advisory_unlock(1)`)
	require.NoError(t, err)
	slow := (<-written).is(http.StatusCreated)

	require.Less(t, slow.text("meta.lastUpdated"), quick.text("meta.lastUpdated"), "a poller that went by the newest row would miss it")
	require.Contains(t, refs(s.clinic.search("Patient?_lastUpdated=ge"+first.text("meta.lastUpdated"))), slow.ref())
}

func TestChangingTheZoneIndexesDatesAgain(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	utc := site.replica("api")
	s := sceneAt(t, utc)
	s.clinic.create(s.request("authoredOn", "2024-03-01"))
	const beforeMidnightUTC = "ServiceRequest?authored=lt2024-02-29T12:00:00Z"
	require.Empty(t, s.clinic.search(beforeMidnightUTC))
	utc.interrupt()
	require.Len(t, s.clinic.at(site.replica("api", "--config", writeFile(t, "timezone: Pacific/Auckland"))).search(beforeMidnightUTC), 1)
}
