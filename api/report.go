package api

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/report"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/search"
)

// reportRoute is one of the reports. They have the same JSON, and differ as tables.
type reportRoute struct {
	name, doc string
	csv       func([]*report.Row) []byte
}

var reportRoutes = []reportRoute{
	{"orders", "Loop closure, time in each stage, overdue orders and reasons for rejection. As CSV, one line for each group.", report.CSV},
	{"rejections", "The same report. As CSV, one line for each reason for rejection in each group.", report.RejectionsCSV},
}

func (s *server) report(c *gin.Context, route reportRoute) error {
	who, err := s.authenticate(c)
	if err != nil {
		return err
	}
	values, err := search.Split(c.Request.URL.RawQuery)
	if err != nil {
		return err
	}
	format := values.Get("format")
	if format != "" && format != "json" && format != "csv" {
		return fhir.Errorf(fhir.Unreadable, "format is %s; it must be json or csv.", fhir.Quote(format)).At("http.format")
	}
	q, err := report.Parse(values, search.Parser{Zone: s.Store.Zone(), Now: time.Now()})
	if err != nil {
		return err
	}
	var rows []*report.Row
	if err = who.Scopes.Require("Task", scope.Search); err == nil {
		err = s.Gate.Guard.Query(c.Request.Context(), func(ctx context.Context) (err error) {
			rows, err = s.Store.Report(ctx, who.Party, q)
			return err
		})
	}
	if err == nil {
		err = s.audit(c, *eventOf(c))
	}
	switch {
	case err != nil:
		return err
	case format == "csv" || (format == "" && strings.Contains(c.GetHeader("Accept"), "text/csv")):
		c.Header("Content-Disposition", `attachment; filename="`+route.name+`.csv"`)
		c.Data(http.StatusOK, "text/csv; charset=utf-8", route.csv(rows))
	default:
		c.JSON(http.StatusOK, gin.H{"rows": rows})
	}
	return nil
}

func describeReport(route reportRoute) gin.H {
	var parameters []gin.H
	for _, p := range [][2]string{
		{"from", "The first day, month or moment on which the orders were placed."}, {"to", "The last."},
		{"placer", "One party's id."}, {"fulfiller", "One party's id."},
		{"by", "A comma list of placer, fulfiller, and one of " + strings.Join(report.Periods, ", ") + "."}, {"format", "json or csv."},
	} {
		parameters = append(parameters, gin.H{"name": p[0], "in": "query", "description": p[1], "schema": aString})
	}
	return gin.H{
		"operationId": "report_" + route.name, "description": route.doc, "tags": []string{"Reports"}, "parameters": parameters,
		"responses": gin.H{"default": refused, "200": gin.H{"description": "OK", "content": gin.H{
			"application/json": gin.H{"schema": object(gin.H{"rows": array(gin.H{"type": "object"})}, "rows")}, "text/csv": gin.H{"schema": aString},
		}}},
	}
}
