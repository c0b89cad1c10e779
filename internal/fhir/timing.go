package fhir

import (
	"math"
	"strconv"
	"time"
)

// Interval is a length of time in which months keep to the calendar.
type Interval struct {
	Months   int           `json:"months,omitempty"`
	Duration time.Duration `json:"duration,omitempty"`
}

// maxYears bounds the times that an Interval leads to.
const maxYears = 200

// After returns the time that is some intervals after a start. A month after the 31st ends with the next month.
func (i Interval) After(start time.Time, count int) time.Time {
	if float64(count)*(float64(i.Months)/12+i.Duration.Hours()/(24*365)) > maxYears {
		return start.AddDate(maxYears, 0, 0)
	}
	end := start.AddDate(0, i.Months*count, 0)
	if end.Day() != start.Day() {
		end = end.AddDate(0, 0, -end.Day())
	}
	return end.Add(i.Duration * time.Duration(count))
}

const day = 24 * time.Hour

var timeUnits = map[string]time.Duration{
	"s": time.Second, "min": time.Minute, "h": time.Hour, "d": day, "wk": 7 * day, "mo": 30 * day, "a": 365 * day,
	"day": day, "days": day, "week": 7 * day, "weeks": 7 * day,
}

func interval(amount float64, unit string) Interval {
	months := amount * map[string]float64{"mo": 1, "month": 1, "months": 1, "a": 12}[unit]
	switch length := amount * float64(timeUnits[unit]); {
	case amount <= 0 || months > 12*maxYears || length > float64(maxYears*365*day):
		return Interval{}
	case months >= 1 && months == math.Trunc(months):
		return Interval{Months: int(months)}
	default:
		return Interval{Duration: time.Duration(length)}
	}
}

func decimal(e *Element) float64 {
	value, _ := strconv.ParseFloat(e.String(), 64)
	return value
}

// IntervalOf reads a Duration. It is zero if its unit is not one of time.
func IntervalOf(duration *Element) Interval {
	if known := interval(decimal(duration.Get("value")), duration.Get("code").String()); known != (Interval{}) {
		return known
	}
	return interval(decimal(duration.Get("value")), duration.Get("unit").String())
}

// timingCodes gives the time between occurrences for the abbreviations that stand for a whole schedule.
var timingCodes = map[string]Interval{
	"QD": {Duration: day}, "QOD": {Duration: 2 * day}, "BID": {Duration: day / 2}, "TID": {Duration: day / 3}, "QID": {Duration: day / 4},
	"WK": {Duration: 7 * day}, "MO": {Months: 1},
}

// Every returns the usual time between a Request's occurrences or refills, or zero if it does not say.
func (r Request) Every() Interval {
	timing := r.Get(r.Facts.Occurrence + "Timing")
	repeat := timing.Get("repeat")
	times := max(1, len(repeat.All("timeOfDay")), len(repeat.All("when")))
	switch weekdays := len(repeat.All("dayOfWeek")); {
	case weekdays > 0:
		return Interval{Duration: 7 * day / time.Duration(weekdays*times)}
	case repeat.Get("period") != nil:
		return interval(decimal(repeat.Get("period"))/float64(max(1, repeat.Get("frequency").Int())), repeat.Get("periodUnit").String())
	case repeat.Get("timeOfDay") != nil || repeat.Get("when") != nil:
		return Interval{Duration: day / time.Duration(times)}
	case timing.Get("code") != nil:
		return timingCodes[timing.First("code.coding.code").String()]
	case r.First("dispenseRequest.expectedSupplyDuration") != nil:
		return IntervalOf(r.First("dispenseRequest.expectedSupplyDuration"))
	default:
		return IntervalOf(r.First("dispenseRequest.dispenseInterval"))
	}
}

// withinBounds counts the occurrences that a repeating Timing has room for. Without both of its bounds there is no limit.
func (r Request) withinBounds(repeat *Element) int {
	start, begins := ParseSpan(repeat.First("boundsPeriod.start").String(), time.UTC)
	end, ends := ParseSpan(repeat.First("boundsPeriod.end").String(), time.UTC)
	if length := IntervalOf(repeat.Get("boundsDuration")); length != (Interval{}) {
		start.Low = time.Date(2001, time.January, 1, 0, 0, 0, 0, time.UTC) // Any start gives about the same count.
		end.High, begins, ends = length.After(start.Low, 1), true, true
	}
	const most = 10000
	every := r.Every()
	for count := 1; begins && ends && every != (Interval{}) && count < most; count++ {
		if !every.After(start.Low, count).Before(end.High) {
			return count
		}
	}
	return math.MaxInt32
}
