// Package policy says how long each stage of an order may take, what happens
// when it takes longer, and which orders the broker takes up. Like the rules it
// does no I/O and reads no clock.
package policy

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rickar/cal/v2"
)

// Span is a length of time. Days are counted on the calendar, so they keep the
// time of day across a change to summer time.
type Span struct {
	Days, BusinessDays int
	Duration           time.Duration
}

// maxSpan keeps the sums of spans far from overflowing.
const maxSpan = 10 * 366 * 24 * time.Hour

var dayPattern = regexp.MustCompile(`^(\d{1,4})(d|bd)(.*)$`)

// ParseSpan reads a Go duration, or whole days (d) or business days (bd) that one may follow.
func ParseSpan(text string) (Span, error) {
	var span Span
	rest := strings.TrimSpace(text)
	if match := dayPattern.FindStringSubmatch(rest); match != nil {
		count, _ := strconv.Atoi(match[1])
		if span.Days = count; match[2] == "bd" {
			span.Days, span.BusinessDays = 0, count
		}
		rest = "0s" + match[3]
	}
	var err error
	if span.Duration, err = time.ParseDuration(rest); err != nil || span.Duration < 0 || span.Duration > maxSpan || span.Roughly() > maxSpan {
		return Span{}, fmt.Errorf("%q is not a length of time up to ten years; use a form such as 90s, 4h, 1h30m, 7d or 2bd", text)
	}
	return span, nil
}

// Roughly returns the span's length when no weekend or holiday falls in it.
func (s Span) Roughly() time.Duration {
	return time.Duration(s.Days+s.BusinessDays)*24*time.Hour + s.Duration
}

func (s Span) String() string {
	var text string
	if s.Days > 0 {
		text = strconv.Itoa(s.Days) + "d"
	}
	if s.BusinessDays > 0 {
		text = strconv.Itoa(s.BusinessDays) + "bd"
	}
	if s.Duration == 0 && text != "" {
		return text
	}
	return text + strings.Replace(strings.Replace(s.Duration.String(), "m0s", "m", 1), "h0m", "h", 1)
}

// MarshalText writes the span as a policy does.
func (s Span) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is ParseSpan.
func (s *Span) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSpan(string(text))
	return err
}

// Calendar knows a site's time zone, working week and holidays.
type Calendar struct {
	Zone *time.Location
	Days *cal.BusinessCalendar
}

// Add returns the time that is a span after t. Business days that start on a
// day off are counted from the beginning of the next business day.
func (c Calendar) Add(t time.Time, span Span) time.Time {
	t = t.In(c.Zone)
	if span.BusinessDays > 0 && !c.Days.IsWorkday(t) {
		year, month, day := c.Days.WorkdaysFrom(t, 1).Date()
		t = time.Date(year, month, day, 0, 0, 0, 0, c.Zone)
	}
	if span.BusinessDays > 0 {
		t = c.Days.WorkdaysFrom(t, span.BusinessDays)
	}
	if span.Days > 0 {
		t = t.AddDate(0, 0, span.Days)
	}
	return t.Add(span.Duration)
}

// firstAfter returns the first time later than after in the series from, from+every, and so on.
func (c Calendar) firstAfter(from time.Time, every Span, after time.Time) time.Time {
	if every.Roughly() == every.Duration && from.Before(after) {
		from = from.Add(after.Sub(from) / every.Duration * every.Duration)
	}
	for !from.After(after) {
		from = c.Add(from, every)
	}
	return from
}
