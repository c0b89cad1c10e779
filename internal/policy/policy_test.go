package policy_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

const layout = "2006-01-02 15:04"

func load(t *testing.T, text string) (*policy.Policy, func(string) time.Time) {
	t.Helper()
	settings, err := config.Parse([]byte(text))
	require.NoError(t, err)
	return settings.Policy, func(text string) time.Time {
		at, err := time.ParseInLocation(layout, text, settings.Zone)
		require.NoError(t, err)
		return at
	}
}

func TestSpansFollowTheCalendar(t *testing.T) {
	london := "timezone: Europe/London\nholidays: [GB, 2027-06-02]"
	for _, c := range []struct{ site, from, span, want string }{
		{london, "2027-03-27 12:00", "1d", "2027-03-28 12:00"}, // The clocks go forward that night.
		{london, "2027-03-27 12:00", "24h", "2027-03-28 13:00"},
		{london, "2027-01-15 16:00", "1bd", "2027-01-18 16:00"},
		{london, "2027-01-16 16:00", "1bd", "2027-01-19 00:00"}, // From a Saturday, Monday is a whole day.
		{london, "2027-03-25 09:00", "1bd", "2027-03-30 09:00"}, // Easter.
		{london, "2027-06-01 09:00", "1bd4h", "2027-06-03 13:00"},
		{london, "2028-06-01 09:00", "1bd", "2028-06-02 09:00"},
		{"timezone: Asia/Jerusalem\nworkdays: [sun, mon, tue, wed, thu]", "2027-01-14 09:00", "1bd", "2027-01-17 09:00"},
		{"timezone: Australia/Hobart\nholidays: AU-TAS", "2027-01-25 09:00", "1bd", "2027-01-27 09:00"},
	} {
		p, at := load(t, c.site)
		span, err := policy.ParseSpan(c.span)
		require.NoError(t, err)
		require.Equal(t, c.span, span.String())
		require.Equal(t, c.want, p.Calendar.Add(at(c.from), span).Format(layout), c)
	}
	for _, text := range []string{"", "4", "-1h", "1.5d", "1w", "2 d", "9999d", "1d-1h", "2562047h"} {
		_, err := policy.ParseSpan(text)
		require.Error(t, err, text)
	}
}

func TestTheFirstMatchingRuleThatNamesAStageApplies(t *testing.T) {
	p, _ := load(t, `
policies:
  - {name: pair, match: {placer: gp, fulfiller: [lab]}, deadlines: {accept: [{after: 1h, do: remind}]}}
  - {name: code, match: {code: ["http://loinc.org|1-1", "007"]}, deadlines: {accept: [{after: 1h, do: remind}]}}
  - {name: imaging, match: {type: ServiceRequest, category: "urn:x|"}, deadlines: {start: [{after: 1h, do: remind}]}}
  - {name: routine, match: {priority: routine, type: DeviceRequest}, deadlines: {accept: [{after: 1h, do: remind}]}}`)
	imaging := []fhir.Coding{{System: "urn:x", Code: "imaging"}}
	for want, f := range map[string]policy.Facts{
		"pair imaging":              {Type: "ServiceRequest", Placer: "gp", Fulfiller: "lab", Categories: imaging},
		"default imaging":           {Type: "ServiceRequest", Placer: "gp", Fulfiller: "other", Categories: imaging},
		"code default":              {Type: "MedicationRequest", Codes: []fhir.Coding{{System: "urn:y", Code: "007"}}, Categories: imaging},
		"default default":           {Codes: []fhir.Coding{{System: "urn:y", Code: "1-1"}}},
		"routine default":           {Type: "DeviceRequest"},
		"default-stat default-stat": {Type: "DeviceRequest", Priority: "stat"},
		"code default-urgent":       {Priority: "asap", Codes: []fhir.Coding{{System: "http://loinc.org", Code: "1-1"}}},
	} {
		accept, _ := p.Ladder(f, order.StageAccept)
		start, _ := p.Ladder(f, order.StageStart)
		require.Equal(t, want, accept+" "+start)
	}
}

func TestByDefaultEveryStageEscalatesAndNeverFallsSilent(t *testing.T) {
	p, _ := load(t, "")
	for _, priority := range []string{"", "routine", "urgent", "asap", "stat"} {
		for _, stage := range order.Stages {
			_, ladder := p.Ladder(policy.Facts{Priority: priority}, stage)
			require.NotEmpty(t, ladder, "%s %s", priority, stage)
			last := ladder[len(ladder)-1]
			require.NotEqual(t, policy.Remind, last.Do)
			require.Positive(t, last.Repeat.Roughly())
		}
	}
}

func TestAnOrdersOwnDatesMoveItsDeadlines(t *testing.T) {
	p, at := load(t, `
policies:
  - name: all
    deadlines:
      accept: [{after: 2d, do: remind}, {after: 4d, do: escalate}, {after: 5d, do: reassign}]
      start: [{after: 4d, do: reassign}]
      complete: [{after: 10d, do: escalate}]`)
	now := at("2027-01-01 00:00")
	for _, c := range []struct {
		occurrence, restriction string
		stage                   order.Stage
		want                    []string
	}{
		{``, ``, "accept", []string{"2027-01-03 00:00", "2027-01-05 00:00", "2027-01-06 00:00"}},
		{``, `{"end":"2027-01-02"}`, "accept", []string{"2027-01-02 00:00", "2027-01-03 00:00", "2027-01-04 00:00"}},
		{``, `{"end":"2027-06-01"}`, "complete", []string{"2027-01-11 00:00"}},
		{``, `{"end":"9999-12-31"}`, "complete", []string{"2027-01-11 00:00"}},
		{``, `{"end":"2020"}`, "complete", []string{"2027-01-01 00:00"}},
		{``, `{"end":"2020"}`, "start", []string{"2027-01-05 00:00"}},
		{`"occurrencePeriod":{"end":"2027-01-04"},`, `{"end":"2027-01-08"}`, "complete", []string{"2027-01-05 00:00"}},
		{`"occurrenceDateTime":"2027-01-02",`, ``, "start", []string{"2027-01-03 00:00"}},
		{`"occurrenceDateTime":"2027-01-02",`, ``, "complete", []string{"2027-01-12 00:00"}},
		{`"occurrenceDateTime":"2027-01-01T00:00:00Z",`, ``, "start", []string{"2027-01-05 00:00"}},
		{`"occurrenceDateTime":"2013-05-02",`, ``, "complete", []string{"2027-01-11 00:00"}},
		{`"occurrenceDateTime":"2028-01-31",`, ``, "accept", []string{"2028-01-03 00:00", "2028-01-05 00:00", "2028-01-06 00:00"}},
		{`"occurrenceTiming":{"event":["2028-02-01","2028-03-01"]},`, ``, "start", []string{"2028-02-05 00:00"}},
		{``, `{"start":"2028-01-01"}`, "complete", []string{"2028-01-11 00:00"}},
	} {
		resource, err := fhir.ParseJSON([]byte(`{` + c.occurrence + `"resourceType":"ServiceRequest"}`))
		require.NoError(t, err)
		task := fhir.New("Task")
		if c.restriction != "" {
			task, err = fhir.ParseJSON([]byte(`{"resourceType":"Task","restriction":{"period":` + c.restriction + `}}`))
			require.NoError(t, err)
		}
		request, _ := fhir.AsRequest(resource)
		var got []string
		for _, step := range p.Preview(policy.OfRequest(request, now, time.UTC).With(policy.OfTask(task, true, time.UTC)), c.stage, now).Coming(p.Calendar) {
			got = append(got, step.At.UTC().Format(layout))
		}
		require.Equal(t, c.want, got, c)
	}
}

func TestRepeatsThatWereMissedAreTakenOnce(t *testing.T) {
	for repeat, want := range map[string]string{"1h": "2027-03-01 13:00", "7d": "2027-03-05 01:00"} {
		p, at := load(t, `policies: [{name: all, deadlines: {close: [{after: 1h, do: remind, repeat: `+repeat+`}]}}]`)
		c := p.Preview(policy.Facts{}, order.StageClose, at("2027-01-01 00:00"))
		c.TakeStep(at("2027-03-01 12:30"), p.Calendar)
		require.Equal(t, want, c.Next.Format(layout))
	}
}

func TestTheBrokerRanksByServiceThenPreferenceThenLoad(t *testing.T) {
	rule := policy.BrokerRule{Prefer: []order.PartyID{"general", "second", "third"}, Exclude: []order.PartyID{"barred"}}
	require.Equal(t, []order.PartyID{"second", "third", "idle", "busy", "general"}, rule.Rank([]policy.Provider{
		{Party: "general"}, {Party: "busy", Exact: true, Load: 9}, {Party: "idle", Exact: true, Load: 1},
		{Party: "third", Exact: true}, {Party: "second", Exact: true, Load: 50}, {Party: "barred", Exact: true},
	}))
}
