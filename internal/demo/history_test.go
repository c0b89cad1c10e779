package demo_test

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/demo"
	"github.com/orderloop/orderloop/internal/fhir"
)

func TestTheDemoHasMonthsOfHistoryAndAddsNothingTwice(t *testing.T) {
	site, dir := NewSite(t, "timezone: Pacific/Auckland"), datadir.Dir(t.TempDir())
	api := httputil.NewSingleHostReverseProxy(Must(url.Parse(site.URL)))
	api.Transport = HTTPClient.Transport
	add := func() string {
		began := time.Now()
		require.NoError(t, demo.Add(t.Context(), api, site.DB.Store, fhir.Base(site.URL+"/fhir"), dir))
		t.Log("the samples took", time.Since(began))
		return site.Operator(t).Get("ServiceRequest?_summary=count").OK().Text("total")
	}
	first := add()
	require.Equal(t, first, add())

	clinic := &Party{T: t, ID: string(demo.Clinic), URL: site.URL, Token: Must(dir.ReadSecret(demo.TokenFile(demo.Clinic)))}
	longAgo := time.Now().AddDate(0, 0, -90).Format(time.DateOnly)
	require.NotEmpty(t, clinic.Search("Task?status=completed&_lastUpdated=lt"+longAgo))
	// Each answer is checked against R4 as it is read.
	for _, query := range []string{"Appointment?status=noshow", "DocumentReference", "DiagnosticReport", "AllergyIntolerance",
		"HealthcareService"} {
		require.NotEmpty(t, clinic.Search(query), query)
	}
	for _, version := range clinic.Get("ServiceRequest/demo-past-1/_history").OK().Resources() {
		require.Less(t, version.Text("meta.lastUpdated"), longAgo, "no part of an old order has today's date")
	}
	for _, flag := range []string{"critical", "overdue", "escalated", "rebook", "information", "result", "unread"} {
		require.NotEmpty(t, clinic.Worklist("flag="+flag), flag)
	}
	require.Len(t, clinic.Search("Provenance?activity=hand-over"), 5)
	require.Regexp(t, `handed to Robin Synthetic`, clinic.Page("/console", http.StatusOK))
	require.Regexp(t, `Late by \d+ days`, clinic.Page("/console", http.StatusOK))
	require.Regexp(t, `Median to the first appointment \d+ days.*Over 90 days [1-9]`, clinic.Page("/console/reports", http.StatusOK))
}
