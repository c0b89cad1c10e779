package workflows_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

const referralPolicy = `
timezone: Europe/London
holidays: [GB]
policies:
  - name: cardiology
    deadlines:
      accept: [{after: 2bd, do: remind}, {after: 5bd, do: reassign}]
      start: [{after: 60d, do: remind}, {after: 90d, do: escalate}]
      information: [{after: 5bd, do: remind}]
      complete: [{after: 30d, do: remind}, {after: 60d, do: escalate, repeat: 30d}]
      suspended: [{after: 14d, do: remind}]
      close: [{after: 5bd, do: remind}]
`

func (l *timeline) all(resourceType string) []*store.Record {
	page, err := l.db.Search(l.t.Context(), order.Operator, search.Where(resourceType))
	require.NoError(l.t, err)
	return page.Records
}

// act has a party call an operation on the Request, or on the newest Task with a code.
func (l *timeline) act(party order.PartyID, operation, on string) func() {
	return func() {
		target := l.all("ServiceRequest")[0].Ref
		if tasks := l.all("Task"); on != "request" {
			target = tasks[slices.IndexFunc(tasks, func(r *store.Record) bool { return r.Resource.First("code.coding.code").String() == on })].Ref
		}
		_, err := l.commands.Submit(l.t.Context(), write.Command{Actor: order.Actor{Party: party}, Queued: true, Entries: []interaction.Interaction{{
			Kind: interaction.Operate, Type: target.Type, ID: target.ID, Operation: operation, Query: "reason=As+the+story+has+it",
		}}})
		require.NoError(l.t, err, "%s: %v", operation, fhir.Refusal(err))
	}
}

func TestANineMonthReferralTakesEachStepOnceAndOnTime(t *testing.T) {
	settings, err := config.Parse([]byte(referralPolicy))
	require.NoError(t, err)
	on := func(text string) time.Time {
		at, err := time.ParseInLocation("2006 Jan 2 15:04", "2027 "+text, settings.Zone)
		require.NoError(t, err)
		return at
	}
	const gp, silent, cardiology = "gp", "silent", "cardiology"
	placed := on("Jan 14 10:00")
	l := newTimeline(t, settings, placed)
	for _, id := range []order.PartyID{gp, silent, cardiology} {
		_, err := admin.AddParty(t.Context(), l.db.Store, "", store.Party{ID: id, Name: string(id)})
		require.NoError(t, err)
	}
	referral, err := fhir.ParseJSON([]byte(`{"resourceType":"ServiceRequest","status":"active","intent":"order","subject":{"display":"Synthetic"},
		"performer":[{"reference":"Organization/silent"},{"reference":"Organization/cardiology"}]}`))
	require.NoError(t, err)
	_, err = l.commands.Submit(t.Context(), write.Command{Actor: order.Actor{Party: gp}, Entries: []interaction.Interaction{
		{Kind: interaction.Operate, Operation: "fulfill", Resource: referral},
	}})
	require.NoError(t, err)

	l.play(placed, []event{
		{on("Jan 26 09:00"), l.act(cardiology, "accept", "fulfill")},
		{on("Mar 1 12:00"), l.continueAsNew},
		{on("Apr 27 09:00"), l.act(cardiology, "request-information", "fulfill")}, // The patient did not come.
		{on("May 6 09:00"), l.act(gp, "provide-information", "fulfill")},
		{on("May 20 09:00"), l.act(cardiology, "start", "fulfill")},
		{on("Jun 1 09:00"), l.act(cardiology, "hold", "fulfill")},
		{on("Jun 25 09:00"), l.act(cardiology, "resume", "fulfill")},
		{on("Jul 1 09:00"), l.act(gp, "suspend", "request")},
		{on("Jul 1 10:00"), l.act(cardiology, "accept", "suspend")},
		{on("Jul 10 12:00"), l.continueAsNew},
		{on("Jul 21 09:00"), l.act(gp, "resume", "request")},
		{on("Jul 21 10:00"), l.act(cardiology, "accept", "resume")},
		{on("Sep 8 09:00"), l.act(gp, "acknowledge", "escalate")},
		{on("Oct 11 09:00"), l.act(cardiology, "complete", "fulfill")},
		{on("Oct 19 09:00"), l.act(gp, "complete", "request")},
	})

	records := slices.SortedFunc(slices.Values(append(l.all("Task"), l.all("Communication")...)), func(a, b *store.Record) int { return a.Created.Compare(b.Created) })
	when := func(t time.Time) string { return t.Round(time.Minute).In(settings.Zone).Format("Jan 2 15:04 MST") }
	var happened []string
	for _, record := range records {
		switch r := record.Resource; {
		case r.First("category.coding.code").String() == "reminder":
			happened = append(happened, fmt.Sprint(when(record.Created), " remind ", r.First("recipient.reference"), " of ", r.First("reasonCode.coding.code")))
		case r.First("code.coding.code").String() == "escalate" || r.First("code.coding.code").String() == "fulfill":
			happened = append(happened, fmt.Sprint(when(record.Created), " ", r.First("code.coding.code"), " for ", record.Fulfiller, ", ", r.Status(), " ", when(record.Updated)))
		}
	}
	require.Equal(t, []string{
		"Jan 14 10:00 GMT fulfill for silent, cancelled Jan 21 10:00 GMT",
		"Jan 18 10:00 GMT remind Organization/silent of accept", // Two business days, over a weekend.
		"Jan 21 10:00 GMT fulfill for cardiology, completed Oct 11 09:00 BST",
		"Jan 25 10:00 GMT remind Organization/cardiology of accept",
		"Mar 27 09:00 GMT remind Organization/cardiology of start",
		"Apr 26 09:00 BST escalate for gp, completed May 20 09:00 BST", // Still at nine, in summer time.
		"May 5 09:00 BST remind Organization/gp of information",        // The third of May is a bank holiday.
		"Jun 19 09:00 BST remind Organization/cardiology of complete",  // The fulfiller's own hold stops nothing.
		"Jul 15 09:00 BST remind Organization/gp of suspended",
		"Aug 8 09:00 BST escalate for gp, completed Sep 8 09:00 BST", // Sixty days, and the twenty of the suspension.
		"Sep 7 09:00 BST remind Organization/gp of complete",         // The escalation is still open.
		"Oct 7 09:00 BST escalate for gp, completed Oct 11 09:00 BST",
		"Oct 18 09:00 BST remind Organization/gp of close",
	}, happened)
	require.Equal(t, 3, l.runs)
}

// The test environment keeps no history, so this test counts events as the
// server does, and makes its suggestion. e2e has the same on a real server.
func TestTwentyThousandUpdatesStayWithinTemporalsLimits(t *testing.T) {
	const (
		updates = 20_000
		// A signal, the three events of a workflow task, and a local activity's marker.
		eventsPerUpdate, suggestedAt = 5, 4096
		signalsPerRun                = suggestedAt/eventsPerUpdate + 1
	)
	start := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	next := command.DeadlineStep{At: start.AddDate(1, 0, 0), Do: "remind", Entry: 1}
	var applied []int64
	snapshot := func() command.Snapshot { return command.Snapshot{Open: len(applied) < updates, Next: next} }
	for sent, runs := 0, 1; ; runs++ {
		env, signals, timers := newEnvironment(start), 0, 0
		env.RegisterActivityWithOptions(func(context.Context, order.ID) (command.Snapshot, error) { return snapshot(), nil },
			activity.RegisterOptions{Name: activities.ReadOrder})
		env.RegisterActivityWithOptions(func(_ context.Context, _ order.ID, signal command.Signal) (command.Snapshot, error) {
			applied = append(applied, signal.Seq)
			return snapshot(), nil
		}, activity.RegisterOptions{Name: activities.ApplyCommand})
		env.SetOnTimerScheduledListener(func(_ string, wait time.Duration) {
			if wait > time.Minute {
				timers++
			}
		})
		var send func()
		send = func() {
			sent, signals = sent+1, signals+1
			env.SetContinueAsNewSuggested(signals*eventsPerUpdate >= suggestedAt)
			env.SignalWorkflow("progress", command.Signal{Command: strconv.Itoa(sent), Seq: int64(sent)})
			env.RegisterDelayedCallback(send, time.Minute)
		}
		env.RegisterDelayedCallback(send, time.Minute)
		env.ExecuteWorkflow(command.WorkflowType, command.Start{})

		// The run ends at the first suggestion, far below the server's limits of 10,000 signals and 51,200 events.
		require.Equal(t, min(signalsPerRun, updates-(runs-1)*signalsPerRun), signals, "run %d", runs)
		require.Equal(t, 1, timers, "an update that moves no deadline sets no timer")
		if err := env.GetWorkflowError(); !workflow.IsContinueAsNewError(err) {
			require.NoError(t, err)
			require.Greater(t, runs, 20)
			break
		}
		start = env.Now()
	}
	require.Len(t, applied, updates)
	require.True(t, slices.IsSorted(applied))
	require.Len(t, slices.Compact(applied), updates)
}
