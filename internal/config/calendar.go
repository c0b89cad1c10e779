package config

import (
	"maps"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // Containers often have no zone files.

	"github.com/rickar/cal/v2"
	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/policy"
)

var weekdays = []string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}

func (r *reader) calendar(site map[string]*yaml.Node) policy.Calendar {
	name := r.text(site["timezone"])
	zone, err := time.LoadLocation(name)
	if err != nil || name == "Local" { // That would differ from one replica to the next.
		r.mistake(site["timezone"], "%q is not a time zone; use a name such as Europe/London", name)
	}
	days := cal.NewBusinessCalendar()
	if worked := each(r, site["workdays"], func(node *yaml.Node) string { return r.oneOf(node, weekdays) }); worked != nil {
		for day, name := range weekdays {
			days.SetWorkday(time.Weekday(day), slices.Contains(worked, name))
		}
	}
	for _, node := range items(site["holidays"]) {
		days.AddHoliday(r.holidays(node)...)
	}
	return policy.Calendar{Zone: zone, Days: days}
}

// holidays reads a region's code, or one date.
func (r *reader) holidays(node *yaml.Node) []*cal.Holiday {
	text := r.text(node)
	if holidays := regions[strings.ToUpper(text)]; holidays != nil {
		return holidays
	}
	date, err := time.Parse(time.DateOnly, text)
	if err != nil {
		r.mistake(node, "%q is neither a date such as 2027-12-24 nor one of %s", text, strings.Join(slices.Sorted(maps.Keys(regions)), ", "))
	}
	return []*cal.Holiday{{Month: date.Month(), Day: date.Day(), StartYear: date.Year(), EndYear: date.Year(), Func: cal.CalcDayOfMonth}}
}
