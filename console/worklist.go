package console

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/report"
	"github.com/orderloop/orderloop/internal/worklist"
)

const (
	pageSize = 50
	// mostCounted keeps the first page as quick with a million late orders as with a thousand.
	mostCounted  = 1000
	mostExported = 20000
)

type worklistData struct {
	presenter.List
	Filter presenter.Filter
	Views  []listView
	Flags  []worklist.Flag
	Counts map[worklist.Flag]int
	// Counted is false if there were too many to count.
	Counted bool
	// Narrowed is set if any filter or search is in use, and Filtered if one of those that are folded away is.
	Narrowed, Filtered bool
	Colleagues         []worklist.Person
	Export             string
	// Query is the page's own query string, to come back to.
	Query string
	// Unmatched counts what has reached no order, and UnmatchedCritical is set if any of that is a critical result.
	Unmatched         int
	UnmatchedCritical bool
}

// listView is one of the worklist's tabs.
type listView struct {
	Name, Label, Count string
}

// The views beside that of all open orders.
const (
	viewOurs = "ours"
	viewMine = "mine"
)

// me identifies the person who is signed in. It is empty for a token.
func (v *visit) me() worklist.PersonKey {
	return worklist.Person{Issuer: v.caller.Origin.Person.Issuer, Subject: v.caller.Origin.Person.Subject}.Key()
}

// viewFilter returns the filter that makes a view.
func (v *visit) viewFilter(view string) (presenter.Filter, error) {
	switch {
	case view == "" || view == viewOurs:
		return presenter.Filter{Ours: view == viewOurs}, nil
	case view != viewMine:
		return presenter.Filter{}, fhir.Errorf(fhir.Unreadable, "The view is %s; it must be %s or %s.", fhir.Quote(view), viewOurs, viewMine)
	case v.me() == "":
		return presenter.Filter{}, fhir.Errorf(fhir.Unreadable, "A token is nobody's own, so it has no list “Mine”. Sign in under your name.")
	default:
		return presenter.Filter{Assignee: v.me()}, nil
	}
}

func (v *visit) filter() (presenter.Filter, error) {
	view, err := v.viewFilter(v.field("view"))
	return presenter.Filter{
		Show: v.field("show"), Flag: v.field("flag"), Side: v.field("side"), Identifier: v.field("identifier"), Patient: v.field("patient"),
		Party: v.field("party"), Status: v.field("status"), Priority: v.field("priority"), After: v.field("after"),
		Text: v.field("q"), Ours: view.Ours, Assignee: cmp.Or(view.Assignee, worklist.PersonKey(v.field("assignee"))),
	}, err
}

func (v *visit) worklist() error {
	filter, refusal := v.filter()
	query := v.c.Request.URL.Query()
	data := &worklistData{Filter: filter, Flags: worklist.Flags, Query: query.Encode()}
	data.Export = v.prefix + "/console/worklist.csv" + queryString(query, "after", "")
	for _, name := range []string{"show", "side", "identifier", "patient", "party", "status", "priority", "assignee"} {
		data.Filtered = data.Filtered || v.field(name) != ""
	}
	data.Narrowed = data.Filtered || filter.Text+filter.Flag+filter.After != ""
	if err := v.summarise(data); err != nil {
		return err
	}
	p := page{Title: "Worklist", Data: data}
	if refusal == nil {
		data.List, refusal = v.presenter.List(v.ctx, filter, pageSize)
	}
	if refusal != nil {
		return v.retry("worklist", p, refusal)
	}
	v.rememberList(data.Rows)
	return v.render(http.StatusOK, "worklist", p)
}

// summarise fills in what stands above the list.
func (v *visit) summarise(data *worklistData) (err error) {
	for _, view := range []listView{{Name: viewOurs, Label: "Waiting for us"}, {Name: viewMine, Label: "Mine"}} {
		if filter, refusal := v.viewFilter(view.Name); refusal == nil {
			count, err := v.presenter.Count(v.ctx, filter, mostCounted)
			if err != nil {
				return err
			}
			if view.Count = text(count); count == mostCounted {
				view.Count = text(count-1) + "+"
			}
			data.Views = append(data.Views, view)
		}
	}
	counts, counted, err := v.Store.FlagCounts(v.ctx, v.caller.Party,
		worklist.Query{Ours: data.Filter.Ours, Assignee: data.Filter.Assignee, Count: mostCounted})
	if err != nil {
		return err
	}
	data.Counts, data.Counted = counts, counted < mostCounted
	if data.Colleagues, err = v.presenter.Colleagues(v.ctx, v.caller.Party); err != nil {
		return err
	}
	first, unmatched, err := v.Store.UnmatchedList(v.ctx, v.caller.Party, 0, 1)
	data.Unmatched, data.UnmatchedCritical = unmatched, len(first) > 0 && first[0].Critical
	return err
}

func (v *visit) worklistCSV() error {
	lines := [][]string{strings.Fields(`order task service patient patient_identifier placer fulfiller status priority attention stage
		waiting_for since due number born indication reason assignee`)}
	stamp := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.In(v.Store.Zone()).Format(time.RFC3339)
	}
	filter, err := v.filter()
	if err != nil {
		return err
	}
	for {
		list, err := v.presenter.List(v.ctx, filter, 1000)
		if err != nil {
			return err
		}
		for _, r := range list.Rows {
			lines = append(lines, []string{
				string(r.Order), r.Task, r.Service, r.Patient.Name, r.Patient.Identifier, r.Placer.Name, r.Fulfiller.Name, string(r.Status), r.Priority,
				strings.Trim(text(r.Flags), "[]"), string(r.Stage), r.WaitingFor.Name, stamp(r.Since), stamp(r.Due),
				r.Number.String(), r.Patient.Born, r.Indication, r.Reason, r.Assignee,
			})
		}
		if filter.After = list.Next; list.Next == "" {
			break
		}
		if len(lines) > mostExported {
			return fhir.Errorf(fhir.TooLarge, "An export holds up to %d orders. Narrow the worklist, and export each part.", mostExported)
		}
	}
	v.c.Header("Content-Disposition", `attachment; filename="worklist.csv"`)
	return v.send(http.StatusOK, "text/csv", report.Encode(lines))
}
