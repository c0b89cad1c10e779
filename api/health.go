package api

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
)

// Health returns a handler for /healthz, /readyz and /metrics alone, for a replica that only runs the worker.
func Health(config Config) http.Handler { return (&server{Config: config, onlyWorks: true}).router() }

// Condition is what a process knows of itself.
type Condition struct {
	// Working is set while its worker runs, and Draining once it has been asked to stop.
	Working, Draining atomic.Bool
}

// ready says whether a replica can do its job. Without Temporal an API still
// reads, places orders and queues commands, but a worker can do nothing.
func (s *server) ready(c *gin.Context) {
	ctx, cancel := context.WithTimeout(c.Request.Context(), time.Second)
	defer cancel()
	database, temporal := s.Store.Ping(ctx) == nil, s.Temporal.Ping(c.Request.Context()) == nil
	status := http.StatusOK
	answer := gin.H{"database": upOrDown(database), "temporal": upOrDown(temporal)}
	if s.onlyWorks {
		answer["worker"] = upOrDown(s.Condition.Working.Load())
	}
	if s.Condition.Draining.Load() {
		answer["draining"] = true
	}
	if !database || answer["draining"] != nil || (s.onlyWorks && (!temporal || !s.Condition.Working.Load())) {
		status = http.StatusServiceUnavailable
	}
	c.JSON(status, answer)
}

func upOrDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

func (s *server) metrics(c *gin.Context) error {
	who, err := s.authenticate(c)
	if err != nil {
		return err
	}
	if who.Party != order.Operator {
		return fhir.Errorf(fhir.Forbidden, "Only the operator may read /metrics.")
	}
	if err := who.Scopes.Require("MeasureReport", scope.Read); err != nil { // So a scraper's token need not read any order.
		return err
	}
	s.Metrics.Handler().ServeHTTP(c.Writer, c.Request)
	return nil
}
