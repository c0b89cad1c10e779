// Package api serves Orderloop over HTTP. It turns each write into a command,
// and answers reads from the store.
package api

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"go.temporal.io/sdk/client"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/command"
	partners "github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
)

// Config is what the API needs.
type Config struct {
	Commands *command.Service
	Exchange *partners.Service
	Gate     identity.Gate
	// PublicURL is where clients reach the server, without /fhir. If it is
	// empty, links are made from each request's Host.
	PublicURL string
	Version   string
}

type server struct {
	Config
	started time.Time
}

// New returns the router, with the API's routes on it.
func New(config Config) *gin.Engine {
	s := &server{Config: config, started: time.Now()}
	router := s.router()
	router.Any("/fhir", s.handle(s.fhir))
	router.Any("/fhir/*path", s.handle(s.fhir))
	for _, path := range []string{"/notify", "/notify/*path"} { // R4's rest-hook puts a resource under its endpoint.
		router.Match([]string{http.MethodPost, http.MethodPut}, path, s.handle(s.notify))
	}
	router.GET("/openapi.json", s.handle(s.openAPI))
	for _, route := range reportRoutes {
		router.GET("/reports/"+route.name, s.handle(func(c *gin.Context) error { return s.report(c, route) }))
	}
	for _, route := range adminRoutes {
		pattern := strings.NewReplacer("{", ":", "}", "").Replace(route.path)
		router.Handle(route.method, pattern, s.handle(func(c *gin.Context) error { return s.admin(c, route) }))
	}
	return router
}

// Health returns a handler for /healthz and /readyz alone, for a replica that only runs the worker.
func Health(config Config) http.Handler { return (&server{Config: config}).router() }

func (s *server) router() *gin.Engine {
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.RedirectTrailingSlash, router.HandleMethodNotAllowed = false, true
	probes := []string{http.MethodGet, http.MethodHead}
	router.Match(probes, "/healthz", func(c *gin.Context) { c.JSON(http.StatusOK, gin.H{"status": "ok"}) })
	router.Match(probes, "/readyz", s.ready)
	router.NoRoute(s.handle(func(c *gin.Context) error {
		return s.ifKnown(c, fhir.Errorf(fhir.NotFound, "There is no such route. FHIR is under /fhir, and /openapi.json lists the rest."))
	}))
	router.NoMethod(s.handle(func(c *gin.Context) error {
		return s.ifKnown(c, fhir.Errorf(fhir.NotAllowed, "This route does not take that method."))
	}))
	return router
}

// handle answers a handler's error, or its panic, with an OperationOutcome.
func (s *server) handle(handler func(*gin.Context) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		began := time.Now()
		c.Header("X-Content-Type-Options", "nosniff")
		c.Header("Cache-Control", "no-store")
		c.Header("Content-Security-Policy", "default-src 'none'; sandbox") // A browser with a session may open any answer.
		defer func() {
			if cause := recover(); cause != nil {
				s.refuse(c, command.Panicked(cause))
			}
			// The path and the query may name a patient, so only the route is logged.
			s.Commands.Log.Debug("request", zap.String("route", c.FullPath()), zap.String("interaction", c.GetString(interactionKey)),
				zap.Int("status", c.Writer.Status()), zap.Duration("took", time.Since(began)))
		}()
		if err := handler(c); err != nil {
			s.refuse(c, err)
		}
	}
}

const interactionKey = "interaction"

// ready reports on both services, but only the database decides: without
// Temporal a replica still reads, places orders and queues commands.
func (s *server) ready(c *gin.Context) {
	state := func(check func(context.Context) error) string {
		ctx, cancel := context.WithTimeout(c.Request.Context(), time.Second)
		defer cancel()
		if check(ctx) != nil {
			return "down"
		}
		return "up"
	}
	database, status := state(s.Commands.Store.Ping), http.StatusOK
	if database != "up" {
		status = http.StatusServiceUnavailable
	}
	c.JSON(status, gin.H{"database": database, "temporal": state(func(ctx context.Context) error {
		_, err := s.Commands.Temporal.CheckHealth(ctx, &client.CheckHealthRequest{})
		return err
	})})
}

func (s *server) root(c *gin.Context) string { return identity.Root(s.PublicURL, c.Request) }

func (s *server) base(c *gin.Context) fhir.Base { return fhir.Base(s.root(c) + "/fhir") }
