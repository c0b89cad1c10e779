package fhir

import (
	"regexp"
	"strconv"
	"time"
)

// Span is the stretch of time that a date stands for: from Low up to, but not
// including, High. "2026-03" is all of March.
type Span struct{ Low, High time.Time }

// The ends of a period that leaves its start or its end open.
var (
	Dawn = time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC).AddDate(0, 0, -2)
	Dusk = time.Date(10000, 1, 3, 0, 0, 0, 0, time.UTC)
)

var spanPattern = regexp.MustCompile(
	`^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?(Z|[+-]\d\d:\d\d)?)?)?)?$`)

// ParseSpan reads a date or time of any precision. One that names no zone is
// taken to be in the given one.
func ParseSpan(text string, zone *time.Location) (Span, bool) {
	match := spanPattern.FindStringSubmatch(text)
	if match == nil {
		return Span{}, false
	}
	part := func(i, absent int) int {
		if n, err := strconv.Atoi(match[i]); err == nil {
			return n
		}
		return absent
	}
	year, month, day := part(1, 0), time.Month(part(2, 1)), part(3, 1)
	hour, minute, second := part(4, 0), part(5, 0), part(6, 0)
	if check := time.Date(year, month, day, 0, 0, 0, 0, time.UTC); year == 0 || check.Month() != month ||
		check.Day() != day || hour > 23 || minute > 59 || second > 60 {
		return Span{}, false
	}
	if match[8] != "" {
		offset, err := time.Parse("Z07:00", match[8])
		if err != nil {
			return Span{}, false
		}
		_, seconds := offset.Zone()
		zone = time.FixedZone("", seconds)
	}
	low := time.Date(year, month, day, hour, minute, second, 0, zone)
	switch {
	case match[2] == "":
		return Span{low, time.Date(year+1, 1, 1, 0, 0, 0, 0, zone)}, true
	case match[3] == "":
		return Span{low, time.Date(year, month+1, 1, 0, 0, 0, 0, zone)}, true
	case match[4] == "":
		return Span{low, time.Date(year, month, day+1, 0, 0, 0, 0, zone)}, true
	case match[6] == "":
		return Span{low, low.Add(time.Minute)}, true
	}
	unit := time.Second
	for _, digit := range match[7][:min(len(match[7]), 6)] { // PostgreSQL keeps microseconds.
		unit /= 10
		low = low.Add(time.Duration(digit-'0') * unit)
	}
	return Span{low, low.Add(unit)}, true
}

// Span returns the time that a date, Period or Timing covers. For a Timing
// that is its outer limits, as FHIR's search asks.
func (t Typed) Span(zone *time.Location) (Span, bool) {
	switch t.Datatype() {
	case "Period":
		return periodSpan(t.Element, zone)
	case "Timing":
		outer, found := periodSpan(t.First("repeat.boundsPeriod"), zone)
		for _, event := range t.All("event") {
			span, ok := ParseSpan(event.String(), zone)
			if ok && (!found || span.Low.Before(outer.Low)) {
				outer.Low = span.Low
			}
			if ok && (!found || span.High.After(outer.High)) {
				outer.High = span.High
			}
			found = found || ok
		}
		return outer, found
	default:
		return ParseSpan(t.String(), zone)
	}
}

func periodSpan(period *Element, zone *time.Location) (Span, bool) {
	span := Span{Dawn, Dusk}
	start, hasStart := ParseSpan(period.Get("start").String(), zone)
	if hasStart {
		span.Low = start.Low
	}
	end, hasEnd := ParseSpan(period.Get("end").String(), zone)
	if hasEnd {
		span.High = end.High
	}
	return span, hasStart || hasEnd
}
