// Package report says how well orders are going: how many close their loop,
// how long each stage takes, how many are overdue, and why they are declined.
package report

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Periods lists the lengths of time that a report can be divided by.
var Periods = []string{"day", "week", "month", "quarter", "year"}

// AgeLimits divides open orders by their age in days.
var AgeLimits = [...]int{1, 7, 30, 90}

// Query picks orders by when they were placed and between whom, and says how to divide them.
type Query struct {
	From, To          time.Time
	Placer, Fulfiller order.PartyID
	// Period is one of Periods, or empty.
	Period                string
	ByPlacer, ByFulfiller bool
}

// Parse reads a report's query string. Both from and to are included.
func Parse(values url.Values, parser search.Parser) (Query, error) {
	q := Query{From: fhir.Dawn, To: fhir.Dusk}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		var span fhir.Span
		var err error
		switch value := strings.Join(values[name], ","); {
		case value == "" || name == "format": // A form sends its empty fields too.
		case name == "from":
			span, err = parser.Span(name, value)
			q.From = span.Low
		case name == "to":
			span, err = parser.Span(name, value)
			q.To = span.High
		case (name == "placer" || name == "fulfiller") && !fhir.ValidID(value):
			err = fhir.Errorf(fhir.Unreadable, "%s is %s; it must be one party's id.", name, fhir.Quote(value))
		case name == "placer":
			q.Placer = order.PartyID(value)
		case name == "fulfiller":
			q.Fulfiller = order.PartyID(value)
		case name == "by":
			err = q.divide(value)
		default:
			err = fhir.Errorf(fhir.Unreadable, "A report takes from, to, placer, fulfiller, by and format, not %s.", fhir.Quote(name))
		}
		if err != nil {
			return q, fhir.Refusal(err).At("http." + name)
		}
	}
	if !q.From.Before(q.To) {
		return q, fhir.Errorf(fhir.Unreadable, "The period ends before it starts.").At("http.to")
	}
	return q, nil
}

func (q *Query) divide(value string) error {
	for by := range strings.SplitSeq(value, ",") {
		switch {
		case by == "placer":
			q.ByPlacer = true
		case by == "fulfiller":
			q.ByFulfiller = true
		case slices.Contains(Periods, by) && q.Period == "":
			q.Period = by
		default:
			return fhir.Errorf(fhir.Unreadable, "by takes placer, fulfiller, and one of %s; not %s.", strings.Join(Periods, ", "), fhir.Quote(by))
		}
	}
	return nil
}

// Group says which orders a Row is about. What the report is not divided by is empty.
type Group struct {
	// Period is its first day.
	Period    string        `json:"period,omitempty"`
	Placer    order.PartyID `json:"placer,omitempty"`
	Fulfiller order.PartyID `json:"fulfiller,omitempty"`
}

// Row holds the figures of one group of orders.
type Row struct {
	Group
	Placed int `json:"placed"`
	Open   int `json:"open"`
	// Closed counts the loops that were closed with the work done, and ClosedNotDone those closed without it.
	Closed        int `json:"closed"`
	ClosedNotDone int `json:"closed_not_done"`
	Withdrawn     int `json:"withdrawn"`
	// Unfulfilled counts those with no Request here that were declined or failed.
	Unfulfilled int `json:"unfulfilled"`
	// ClosureRate is the share of the orders not withdrawn whose loop is closed with the work done, or nil if there are none.
	ClosureRate *float64 `json:"closure_rate"`
	// Overdue counts the orders that are past a deadline now.
	Overdue int `json:"overdue"`
	// Ageing counts the open orders by age: under the first of AgeLimits, between each two, and past the last.
	Ageing     [len(AgeLimits) + 1]int `json:"ageing"`
	Stages     map[order.Stage]Time    `json:"stages"`
	Rejections []Rejection             `json:"rejections"`
	// Critical is how long critical results waited to be acknowledged.
	Critical Time `json:"critical"`
	// FirstAppointment is the time from placing an order to its first Appointment that was not cancelled or missed.
	FirstAppointment Time `json:"first_appointment"`
	NoShows          int  `json:"no_shows"`
}

// Time is how long a stage took, over the times that it ended.
type Time struct {
	Count  int     `json:"count"`
	Median float64 `json:"median_seconds"`
	P90    float64 `json:"p90_seconds"`
}

// Rejection counts the Tasks that were declined for one reason, which is empty if none was given.
type Rejection struct {
	Reason string `json:"reason"`
	Count  int    `json:"count"`
}
