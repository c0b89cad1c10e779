package demo

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

const day = 24 * time.Hour

// episode is an order of the past. Its events are played for as long as their times have come, so the recent ones are still open.
type episode struct {
	service, reason, priority string
	to                        order.PartyID
	// referral is set if it goes with a letter, and allergy names what the provider must know of.
	referral bool
	allergy  string
	placed   time.Time
	events   []event
}

// event is something that happens some time after the one before it.
type event struct {
	after time.Duration
	play  func(*player) error
}

// history returns four months of the clinic's orders, the oldest first. They are the same at every start, apart from the dates.
func history(now time.Time) (episodes []episode) {
	const months = 4
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // Seeded on purpose.
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(random.Int64N(int64(most-least)))
	}
	daysAgo := func(days int) time.Time {
		date := now.AddDate(0, 0, -days)
		for date.Weekday() == time.Saturday || date.Weekday() == time.Sunday {
			date = date.AddDate(0, 0, -1)
		}
		return time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, now.Location()).Add(between(9*time.Hour, 16*time.Hour))
	}
	for i, days := 0, months*30; days > 1; i, days = i+1, days-2 {
		e := usual[i%len(usual)]
		e.placed = daysAgo(days)
		answered, closed := between(time.Hour, 3*day), event{between(2*time.Hour, 5*day), closesLoop}
		switch {
		case i%13 == 7:
			reason := []string{"Outside our area", "No capacity within the time asked", "Outside our area"}[i/13%3]
			e.events = []event{{answered, acts(order.Reject, "reason", reason)}, {between(day, 4*day), cancels("Seen privately instead")}}
		case i%19 == 11:
			e.events = []event{{answered, acts(order.Accept)}, {between(day, 3*day), cancels("No longer needed")}}
		case e.referral:
			wait := between(10*day, 40*day).Round(day)
			e.events = []event{{answered, acts(order.Accept)}, {time.Hour, books(wait)}}
			if i%3 == 0 {
				e.events = append(e.events, event{wait + time.Hour, marks("noshow")}, event{day, books(wait)})
			}
			e.events = append(e.events, event{wait + time.Hour, acts(order.Start)},
				event{between(day, 6*day), reports("Seen. No further action.")}, closed)
		default:
			work := between(3*time.Hour, 30*time.Hour)
			if e.to != Lab {
				work *= 8
			}
			e.events = []event{
				{answered / 8, acts(order.Accept)}, {work, acts(order.Start)},
				{between(time.Hour, day), acts(order.Complete, "output", "Nothing abnormal found")}, closed,
			}
		}
		episodes = append(episodes, e)
	}
	for _, s := range stuck {
		s.placed = daysAgo(s.days)
		episodes = append(episodes, s.episode)
	}
	slices.SortStableFunc(episodes, func(a, b episode) int { return a.placed.Compare(b.placed) })
	return episodes
}

// usual lists what the clinic orders, in turn.
var usual = []episode{
	{service: "Full blood count", reason: "Tiredness", to: Lab},
	{service: "Cardiology referral", reason: "Chest pain on exertion", to: heart, referral: true},
	{service: "Haemoglobin A1c", reason: "Diabetes review", to: Lab},
	{service: "Chest X-ray", reason: "Persistent cough", to: imaging},
	{service: "Renal function tests", reason: "Started on ramipril", priority: "urgent", to: Lab},
	{service: "Dermatology referral", reason: "Changing mole", to: hospital, referral: true},
	{service: "Thyroid function tests", reason: "Weight gain", to: Lab},
	{service: "Abdominal ultrasound", reason: "Pain after meals", to: imaging},
	{service: "Ferritin", reason: "Low haemoglobin", to: Lab},
	{service: "Orthopaedic referral", reason: "Hip pain at night", to: hospital, referral: true},
}

// stuck lists the orders that have not gone as usual, with how many days ago each was placed.
var stuck = []struct {
	days int
	episode
}{
	{100, episode{service: "Gastroscopy", reason: "Difficulty swallowing", to: hospital, referral: true, events: []event{
		{2 * day, acts(order.Accept)}, {3 * day, acts(order.Start)},
		{60 * day, writes(true, order.ChaseMessage, "Is there a date for this yet?")},
	}}},
	{45, episode{service: "Cardiology referral", reason: "Two faints", priority: "urgent", to: heart, referral: true, events: []event{
		{3 * time.Hour, acts(order.Accept)}, {time.Hour, books(28 * day)}, {28*day + time.Hour, marks("noshow")},
		{day, writes(false, order.PlainMessage, "The patient did not come, and does not answer the phone. Do you have another number?")},
	}}},
	{30, episode{service: "Liver function tests", reason: "On methotrexate", to: Lab, events: []event{
		{time.Hour, acts(order.Accept)}, {day, acts(order.Start)},
		{4 * time.Hour, acts(order.Complete, "output", "ALT 58 U/L, slightly raised")},
	}}},
	{22, episode{service: "Orthopaedic referral", reason: "Locked knee", to: hospital, referral: true}},
	{16, episode{service: "Ferritin", reason: "Hair loss", to: Lab}},
	{9, episode{service: "CT of the abdomen", reason: "Weight loss", priority: "urgent", to: imaging, referral: true,
		allergy: "Iodinated contrast",
		events: []event{
			{2 * time.Hour, acts(order.Accept)}, {time.Hour,
				acts(order.RequestInformation, "note", "What was the reaction to contrast, and when?")},
		}}},
}
