package exchange_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/exchange"
)

func TestNoSubscriptionCanFailAnothersWrite(t *testing.T) {
	r := newRig(t, handRunSite(t), Doc{"send": "message"})
	costly := "focus._lastUpdated=2020" + strings.Repeat(",2020", 249)
	r.Lab.Post("Subscription", SubscriptionTo(r.partner.URL, "Task?"+costly)).Refused(http.StatusUnprocessableEntity, "comparisons")
	require.Contains(t, string(r.Lab.Get("Task?"+costly).Body), "too-costly")

	r.Lab.Create(SubscriptionTo(r.partner.URL, "Task?focus:ServiceRequest.authored=2020"))
	db := Connect(t, r.site.DatabaseURL)
	events := func() (count int) {
		require.NoError(t, db.QueryRow(t.Context(), `SELECT last_event FROM channels WHERE kind = 'notify'`).Scan(&count))
		return count
	}
	r.Place(r.Request("authoredOn", "2020-05-05"))
	require.Equal(t, 1, events())

	_, task := r.Ordered()
	require.Equal(t, 1, events())

	// An earlier release let such criteria in. They count as met.
	_, err := db.Exec(t.Context(),
		`UPDATE channels SET spec = jsonb_set(spec::jsonb, '{filters,Task}', to_jsonb($1::text))::json WHERE kind = 'notify'`, costly)
	require.NoError(t, err)
	r.Lab.Do(task, "accept")
	require.Equal(t, 2, events())
}

func TestASubscriptionWhoseQueryHangsIsCutShort(t *testing.T) {
	r := newRig(t, handRunSite(t), Doc{"send": "message"})
	_, task := r.Ordered()
	r.Lab.Create(SubscriptionTo(r.partner.URL, "Task?patient=Patient/another"))
	db := Connect(t, r.site.DatabaseURL)
	_, err := db.Exec(t.Context(), `BEGIN; LOCK patient_merges`) // Only its criteria read this table.
	require.NoError(t, err)
	r.Lab.Do(task, "accept")
	var events int
	require.NoError(t, db.QueryRow(t.Context(), `SELECT last_event FROM channels WHERE kind = 'notify'`).Scan(&events))
	require.Equal(t, 1, events)
}

func TestAWebhookIDIsKeptForARetryAndNeverReused(t *testing.T) {
	r := newRig(t, handRunSite(t), Doc{"send": "none", "searches": List{}})
	subscription := SubscriptionTo(r.partner.URL+"/hook", "Task").With("id", "s")
	event := func() {
		r.partner.on("", 1, answers(http.StatusBadGateway, ""))
		clear(r.idle)
		r.Ordered()
		r.sync(2)
	}
	r.Lab.Put(subscription)
	event()
	r.Lab.Call(http.MethodDelete, "Subscription/s", nil)
	r.Lab.Put(subscription)
	event()
	// A restore takes the numbers back.
	_, err := Connect(t, r.site.DatabaseURL).Exec(t.Context(), `DELETE FROM events; UPDATE channels SET last_event = 0, delivered = 0`)
	require.NoError(t, err)
	event()

	var ids []string
	for _, call := range r.partner.Received("") {
		require.Equal(t, "1", call.Header.Get("Orderloop-Event-Number"))
		ids = append(ids, call.Header.Get("Webhook-Id"))
	}
	require.Len(t, ids, 6)
	require.Len(t, slices.Compact(ids), 3)
}

func TestSubscribersThatFailTogetherAreRetriedApart(t *testing.T) {
	r := newRig(t, handRunSite(t), Doc{"send": "message"})
	r.partner.AnswerWith(http.StatusBadGateway)
	for range 5 {
		r.Lab.Create(SubscriptionTo(r.partner.URL, "Task"))
	}
	r.Ordered()
	var pauses []time.Duration
	for _, c := range r.channels() {
		_, err := r.service.Sync(t.Context(), c.ID, 6, func() {})
		retry, _ := errors.AsType[*exchange.Retry](err)
		require.InDelta(t, 32, retry.After.Seconds(), 16)
		pauses = append(pauses, retry.After)
	}
	require.Greater(t, slices.Max(pauses)-slices.Min(pauses), 200*time.Millisecond)
}
