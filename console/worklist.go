package console

import (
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
	Flags  []worklist.Flag
	Counts map[worklist.Flag]int
	// Counted is false if there were too many to count.
	Counted bool
	// Narrowed is set if any filter is in use.
	Narrowed bool
	Export   string
	// Unmatched counts what has reached no order, and UnmatchedCritical is set if any of that is a critical result.
	Unmatched         int
	UnmatchedCritical bool
}

func (v *visit) filter() presenter.Filter {
	return presenter.Filter{
		Show: v.field("show"), Flag: v.field("flag"), Side: v.field("side"), Identifier: v.field("identifier"), Patient: v.field("patient"),
		Party: v.field("party"), Status: v.field("status"), Priority: v.field("priority"), After: v.field("after"),
	}
}

func (v *visit) worklist() error {
	data := &worklistData{Filter: v.filter(), Flags: worklist.Flags, Export: v.prefix + "/console/worklist.csv" + queryString(v.c.Request.URL.Query(), "after", "")}
	data.Narrowed = data.Filter != presenter.Filter{}
	counts, counted, err := v.Store.FlagCounts(v.ctx, v.caller.Party, mostCounted)
	if err != nil {
		return err
	}
	data.Counts, data.Counted = counts, counted < mostCounted
	first, unmatched, err := v.Store.UnmatchedList(v.ctx, v.caller.Party, 0, 1)
	if err != nil {
		return err
	}
	data.Unmatched, data.UnmatchedCritical = unmatched, len(first) > 0 && first[0].Critical
	p := page{Title: "Worklist", Data: data}
	if data.List, err = v.presenter.List(v.ctx, data.Filter, pageSize); err != nil {
		return v.retry("worklist", p, err)
	}
	return v.render(http.StatusOK, "worklist", p)
}

func (v *visit) worklistCSV() error {
	lines := [][]string{strings.Fields("order task service patient patient_identifier placer fulfiller status priority attention stage waiting_for since due")}
	stamp := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.In(v.Store.Zone()).Format(time.RFC3339)
	}
	for filter := v.filter(); ; {
		list, err := v.presenter.List(v.ctx, filter, 1000)
		if err != nil {
			return err
		}
		for _, r := range list.Rows {
			lines = append(lines, []string{
				string(r.Order), r.Task, r.Service, r.Patient.Name, r.Patient.Identifier, r.Placer.Name, r.Fulfiller.Name, string(r.Status), r.Priority,
				strings.Trim(text(r.Flags), "[]"), string(r.Stage), r.WaitingFor.Name, stamp(r.Since), stamp(r.Due),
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
