package alert_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/seeded"
)

func TestMain(m *testing.M) {
	seeded.Rapid("200")
	m.Run()
}

var noon = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)

// deliver plays alerts at their times against a relay that ticks each second, and returns when each message went, with its alerts.
func deliver(alerts []alert.Pending, until time.Duration) (times []time.Time, messages [][]alert.Pending) {
	var history alert.History
	var pending []alert.Pending
	wake := map[int64]time.Time{}
	for now := noon; now.Before(noon.Add(until)); now = now.Add(time.Second) {
		for ; len(alerts) > 0 && !alerts[0].Created.After(now); alerts = alerts[1:] {
			pending, wake[alerts[0].ID] = append(pending, alerts[0]), alerts[0].Created.Add(alert.Gather)
		}
		if !slices.ContainsFunc(pending, func(p alert.Pending) bool { return !wake[p.ID].After(now) }) {
			continue
		}
		plan := history.Plan(pending, now)
		for _, held := range plan.Hold {
			wake[held.ID] = plan.Next
		}
		if pending = plan.Hold; len(plan.Send) > 0 {
			history, times, messages = plan.History, append(times, now), append(messages, plan.Send)
		}
	}
	return times, messages
}

func every(gap time.Duration, count int, a alert.Alert) (alerts []alert.Pending) {
	for i := range count {
		alerts = append(alerts, alert.Pending{ID: int64(i), Alert: a, Created: noon.Add(time.Duration(i) * gap)})
	}
	return alerts
}

func TestABurstMakesAHandfulOfMessagesHoweverSlowlyItComes(t *testing.T) {
	for _, gap := range []time.Duration{0, 10 * time.Millisecond, 100 * time.Millisecond, 200 * time.Millisecond} {
		_, messages := deliver(every(gap, 1000, alert.Alert{Kind: alert.Escalation}), 10*time.Minute)
		require.LessOrEqual(t, len(messages), 5, gap)
		require.Len(t, slices.Concat(messages...), 1000)
	}
}

func TestASteadyTrickleIsNotKeptWaiting(t *testing.T) {
	times, messages := deliver(every(4*time.Second, 30, alert.Alert{Kind: alert.CriticalResult}), 10*time.Minute)
	for i, message := range messages {
		require.LessOrEqual(t, times[i].Sub(message[0].Created), 5*time.Second)
	}
}

func TestATitleNamesEachKindOnce(t *testing.T) {
	require.Equal(t, "Orderloop: 2 stopped exchanges, addresses that refuse alerts", alert.Summarize([]alert.Pending{
		{Alert: alert.Alert{Kind: alert.RefusedAddress}}, {Alert: alert.Alert{Kind: alert.RefusedAddress}},
		{Alert: alert.Alert{Kind: alert.StoppedExchange}}, {Alert: alert.Alert{Kind: alert.StoppedExchange, Order: "o"}},
	}).Title())
}

func TestRepeatsComeEveryHalfHour(t *testing.T) {
	alerts := every(time.Minute, 80, alert.Alert{Kind: alert.Escalation, Repeat: true})
	alerts[0].Repeat = false
	times, _ := deliver(alerts, 2*time.Hour)
	first := noon.Add(alert.Gather)
	require.Equal(t, []time.Time{first, first.Add(30 * time.Minute), first.Add(time.Hour), first.Add(90 * time.Minute)}, times)
}

func TestNothingIsLostOrLateInAnyMixOfAlerts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var alerts []alert.Pending
		at := noon
		for i := range rapid.IntRange(1, 40).Draw(t, "count") {
			at = at.Add(rapid.SampledFrom([]time.Duration{0, time.Second, 4 * time.Second, 20 * time.Second, 3 * time.Minute}).Draw(t, "gap"))
			kind := rapid.SampledFrom([]alert.Kind{alert.CriticalResult, alert.Escalation, alert.StatOrder}).Draw(t, "kind")
			alerts = append(alerts, alert.Pending{ID: int64(i), Created: at, Alert: alert.Alert{Kind: kind, Repeat: rapid.Bool().Draw(t, "repeat")}})
		}
		times, messages := deliver(alerts, at.Sub(noon)+time.Hour)
		require.ElementsMatch(t, alerts, slices.Concat(messages...))
		var lastRepeats time.Time
		for i, message := range messages {
			for _, a := range message {
				inBurst := len(slices.DeleteFunc(slices.Clone(message), func(b alert.Pending) bool { return b.Kind != a.Kind || b.Repeat })) >= 10
				switch late := times[i].Sub(a.Created); {
				case a.Repeat:
					require.LessOrEqual(t, late, alert.RepeatEvery+alert.Gather)
				case inBurst:
					require.LessOrEqual(t, late, time.Minute)
				default:
					require.LessOrEqual(t, late, 5*time.Second)
				}
			}
			if slices.ContainsFunc(message, func(a alert.Pending) bool { return a.Repeat }) {
				require.GreaterOrEqual(t, times[i].Sub(lastRepeats), alert.RepeatEvery)
				lastRepeats = times[i]
			}
		}
	})
}

func TestEachDayHasOneDigestWhenTheClocksChange(t *testing.T) {
	zone, err := time.LoadLocation("Europe/London")
	require.NoError(t, err)
	for _, from := range []time.Time{time.Date(2027, 3, 26, 12, 0, 0, 0, zone), time.Date(2027, 10, 29, 12, 0, 0, 0, zone)} {
		for _, at := range []alert.TimeOfDay{{Hour: 7}, {Hour: 1, Minute: 30}} {
			var digests []time.Time
			for now := from; now.Before(from.AddDate(0, 0, 4)); now = now.Add(10 * time.Minute) {
				digests = append(digests, at.Last(now, zone))
			}
			require.Len(t, slices.CompactFunc(digests, time.Time.Equal), 5)
		}
	}
}
