package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/report"
)

// bar is one line of a chart. Its figures are always written beside it.
type bar struct {
	Label, Text string
	// Value and Beyond are drawn from the left, as percentages of the width. Beyond is the paler one.
	Value, Beyond float64
}

type reportData struct {
	Total                   *report.Row
	Rate                    string
	Closure, Stages, Ageing []bar
	Fulfillers              []fulfillerLine
	Periods                 []string
	Period                  string
	Export, Rejections      string
}

type fulfillerLine struct {
	*report.Row
	Name, Accept, Complete string
	Closure                bar
	Declined               int
}

func (v *visit) reports() error {
	data := &reportData{Periods: report.Periods, Period: cmp.Or(v.field("period"), "week")}
	p := page{Title: "Reports", Data: data}
	values := url.Values{}
	for _, name := range []string{"from", "to", "placer", "fulfiller"} {
		values.Set(name, v.field(name))
	}
	var rows [3][]*report.Row
	for i, by := range []string{"", data.Period, "fulfiller"} {
		values.Set("by", by)
		q, err := report.Parse(values, v.presenter.Parser())
		if err == nil {
			rows[i], err = v.Store.Report(v.ctx, v.caller.Party, q)
		}
		if err != nil {
			return v.retry("reports", p, err)
		}
	}
	export := queryString(values, "by", data.Period+",placer,fulfiller", "format", "csv")
	data.Export, data.Rejections = v.prefix+"/reports/orders"+export, v.prefix+"/reports/rejections"+export
	if len(rows[0]) > 0 {
		data.Total, data.Rate = rows[0][0], closure("", rows[0][0]).Text
		data.Stages, data.Ageing = stages(data.Total), ageing(data.Total)
	}
	const latestPeriods = 26
	for _, row := range rows[1][max(0, len(rows[1])-latestPeriods):] {
		day, _ := time.Parse(time.DateOnly, row.Period)
		data.Closure = append(data.Closure, closure(day.Format("2 Jan 2006"), row))
	}
	for _, row := range rows[2] {
		data.Fulfillers = append(data.Fulfillers, v.compare(row))
	}
	slices.SortStableFunc(data.Fulfillers, func(a, b fulfillerLine) int { return b.Placed - a.Placed })
	return v.render(http.StatusOK, "reports", p)
}

func closure(label string, row *report.Row) bar {
	if row.ClosureRate == nil {
		return bar{Label: label, Text: "none to close"}
	}
	return bar{Label: label, Value: 100 * *row.ClosureRate, Text: fmt.Sprintf("%.0f%% (%d\u00a0of\u00a0%d)", 100**row.ClosureRate, row.Closed, row.Placed-row.Withdrawn)}
}

func seconds(s float64) string {
	switch {
	case s < 10:
		return fmt.Sprintf("%.2f s", s)
	case s < 120:
		return fmt.Sprintf("%.0f s", s)
	default:
		return presenter.Length(time.Duration(s * float64(time.Second)))
	}
}

func stages(row *report.Row) (bars []bar) {
	longest := 1e-9
	for _, took := range row.Stages {
		longest = max(longest, took.P90)
	}
	for _, stage := range order.Stages {
		if took := row.Stages[stage]; took.Count > 0 {
			bars = append(bars, bar{presenter.StageName(stage), seconds(took.Median) + " / " + seconds(took.P90), 100 * took.Median / longest, 100 * took.P90 / longest})
		}
	}
	return bars
}

func ageing(row *report.Row) (bars []bar) {
	for i, count := range row.Ageing {
		label := "Under a day"
		if i == len(report.AgeLimits) {
			label = fmt.Sprintf("Over %d days", report.AgeLimits[i-1])
		} else if i > 0 {
			label = fmt.Sprintf("%d to %d days", report.AgeLimits[i-1], report.AgeLimits[i])
		}
		bars = append(bars, bar{Label: label, Text: text(count), Value: 100 * float64(count) / float64(max(1, slices.Max(row.Ageing[:])))})
	}
	return bars
}

func (v *visit) compare(row *report.Row) fulfillerLine {
	median := func(stage order.Stage) string {
		if row.Stages[stage].Count == 0 {
			return "none yet"
		}
		return seconds(row.Stages[stage].Median)
	}
	line := fulfillerLine{
		Row: row, Name: cmp.Or(v.presenter.Party(row.Fulfiller).Name, "No provider"), Closure: closure("", row),
		Accept: median(order.StageAccept), Complete: median(order.StageComplete),
	}
	for _, rejection := range row.Rejections {
		line.Declined += rejection.Count
	}
	return line
}

// Median says in words how long something usually took.
func (*reportData) Median(took report.Time) string { return seconds(took.Median) }
