package store

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/report"
)

// reporting is one report while its queries fill it in.
type reporting struct {
	Reader
	viewer order.PartyID
	q      report.Query
	rows   map[report.Group]*report.Row
}

// Report returns the figures of the orders that the viewer placed, and of its own part in others.
func (r Reader) Report(ctx context.Context, viewer order.PartyID, q report.Query) ([]*report.Row, error) {
	p := &reporting{r, viewer, q, map[report.Group]*report.Row{}}
	for _, fill := range []func(context.Context) error{p.outcomes, p.ageing, p.overdue, p.stages, p.critical, p.visits, p.rejections} {
		if err := fill(ctx); err != nil {
			return nil, err
		}
	}
	return append([]*report.Row{}, slices.SortedFunc(maps.Values(p.rows), func(a, b *report.Row) int {
		return cmp.Or(cmp.Compare(a.Period, b.Period), cmp.Compare(a.Placer, b.Placer), cmp.Compare(a.Fulfiller, b.Fulfiller))
	})...), nil
}

// figures runs one query of the report, over orders as o or over their waits as
// w. Each result is scanned into into, and then taken into its group's row.
func (p *reporting) figures(ctx context.Context, over, columns, rest string, into []any, take func(*report.Row)) error {
	b := &builder{}
	from, period, placer, fulfiller := "orders o", "''", "''", "''"
	conditions := []string{"o.created >= " + b.bind(p.q.From), "o.created < " + b.bind(p.q.To), "o.outcome <> " + b.bind(order.OutcomeNone)}
	if over == "w" {
		from, conditions = "orders o JOIN waits w ON w.order_id = o.id", append(conditions, "NOT w.sub_task", b.knowsOfWait(p.viewer))
	} else if !seesAll(p.viewer) {
		conditions = append(conditions, b.bind(p.viewer)+" IN (o.placer, o.fulfiller)")
	}
	if p.q.Placer != "" {
		conditions = append(conditions, "o.placer = "+b.bind(p.q.Placer))
	}
	if p.q.Fulfiller != "" {
		conditions = append(conditions, over+".fulfiller = "+b.bind(p.q.Fulfiller))
	}
	if p.q.Period != "" {
		period = "to_char(date_trunc(" + b.bind(p.q.Period) + ", o.created AT TIME ZONE " + b.bind(p.zone.String()) + "), 'YYYY-MM-DD')"
	}
	if p.q.ByPlacer {
		placer = "o.placer"
	}
	if p.q.ByFulfiller {
		fulfiller = "coalesce(" + over + ".fulfiller, '')"
	}
	sql := "SELECT " + period + ", " + placer + ", " + fulfiller + ", " + columns + " FROM " + from + " WHERE " + allOf(conditions) + " " + rest
	return p.ask(ctx, query{sql: sql, args: b.values(), replan: true, each: func(result pgx.Rows) error {
		var group report.Group
		if err := result.Scan(append([]any{&group.Period, &group.Placer, &group.Fulfiller}, into...)...); err != nil {
			return err
		}
		if p.rows[group] == nil {
			p.rows[group] = &report.Row{Group: group, Stages: map[order.Stage]report.Time{}, Rejections: []report.Rejection{}}
		}
		take(p.rows[group])
		return nil
	}})
}

func (p *reporting) outcomes(ctx context.Context) error {
	var outcome order.Outcome
	var count int
	return p.figures(ctx, "o", "o.outcome, count(*)", "GROUP BY 1, 2, 3, 4", []any{&outcome, &count}, func(row *report.Row) {
		row.Placed += count
		switch outcome {
		case order.OutcomeOpen:
			row.Open = count
		case order.OutcomeClosed:
			row.Closed = count
		case order.OutcomeNotDone:
			row.ClosedNotDone = count
		case order.OutcomeUnfulfilled:
			row.Unfulfilled = count
		case order.OutcomeWithdrawn:
			row.Withdrawn = count
		default:
		}
		if row.Placed > row.Withdrawn {
			row.ClosureRate = new(float64(row.Closed) / float64(row.Placed-row.Withdrawn))
		}
	})
}

func (p *reporting) ageing(ctx context.Context) error {
	var bucket, count int
	limits := strings.ReplaceAll(fmt.Sprint(report.AgeLimits), " ", ",")
	return p.figures(ctx, "o", "width_bucket(extract(epoch FROM now() - o.created) / 86400, ARRAY"+limits+"::numeric[]), count(*)",
		"AND o.outcome = '"+string(order.OutcomeOpen)+"' GROUP BY 1, 2, 3, 4", []any{&bucket, &count}, func(row *report.Row) { row.Ageing[bucket] = count })
}

func (p *reporting) overdue(ctx context.Context) error {
	var count int
	return p.figures(ctx, "w", "count(DISTINCT o.id)", "AND w.running AND w.due < now() GROUP BY 1, 2, 3", []any{&count},
		func(row *report.Row) { row.Overdue = count })
}

// timeColumns are those of a report.Time.
const timeColumns = `count(*), percentile_cont(0.5) WITHIN GROUP (ORDER BY extract(epoch FROM w.took)::float8),
	percentile_cont(0.9) WITHIN GROUP (ORDER BY extract(epoch FROM w.took)::float8)`

func (p *reporting) critical(ctx context.Context) error {
	var took report.Time
	return p.figures(ctx, "w", timeColumns, "AND w.critical AND w.took IS NOT NULL GROUP BY 1, 2, 3", []any{&took.Count, &took.Median, &took.P90},
		func(row *report.Row) { row.Critical = took })
}

func (p *reporting) visits(ctx context.Context) error {
	var took report.Time
	var noShows int
	const seconds = " WITHIN GROUP (ORDER BY extract(epoch FROM o.first_visit - o.created)::float8) FILTER (WHERE o.first_visit >= o.created), 0)"
	return p.figures(ctx, "o", "count(*) FILTER (WHERE o.first_visit >= o.created), coalesce(percentile_cont(0.5)"+seconds+
		", coalesce(percentile_cont(0.9)"+seconds+", sum(o.no_shows)", "AND (o.first_visit IS NOT NULL OR o.no_shows > 0) GROUP BY 1, 2, 3",
		[]any{&took.Count, &took.Median, &took.P90, &noShows}, func(row *report.Row) { row.FirstAppointment, row.NoShows = took, noShows })
}

func (p *reporting) stages(ctx context.Context) error {
	var stage order.Stage
	var took report.Time
	return p.figures(ctx, "w", "w.stage, "+timeColumns,
		"AND w.took IS NOT NULL GROUP BY 1, 2, 3, 4", []any{&stage, &took.Count, &took.Median, &took.P90},
		func(row *report.Row) { row.Stages[stage] = took })
}

func (p *reporting) rejections(ctx context.Context) error {
	var rejection report.Rejection
	return p.figures(ctx, "w", "w.rejection, count(*)", "AND w.rejection IS NOT NULL GROUP BY 1, 2, 3, 4 ORDER BY 5 DESC, 4",
		[]any{&rejection.Reason, &rejection.Count}, func(row *report.Row) { row.Rejections = append(row.Rejections, rejection) })
}
