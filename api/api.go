// Package api serves Orderloop over HTTP. It turns each write into a command,
// and answers reads from the store.
package api

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// Config is what the API needs.
type Config struct {
	Commands *command.Service
	Exchange *exchange.Service
	Store    *store.Store
	Policy   *policy.Policy
	Temporal *command.Temporal
	Log      *zap.Logger
	Metrics  *telemetry.Metrics
	// Timeout is how long a request may wait for the database.
	Timeout   time.Duration
	Gate      identity.Gate
	Condition *Condition
	// PublicURL is where clients reach the server, without /fhir. If it is
	// empty, links are made from each request's Host.
	PublicURL string
	Version   string
}

type server struct {
	Config
	started   time.Time
	onlyWorks bool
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
	router.GET(jwksPath, s.handle(s.publicKeys))
	router.GET("/openapi.json", s.handle(s.openAPI))
	for _, route := range reportRoutes {
		router.GET("/reports/"+route.name, s.handle(func(c *gin.Context) error { return s.report(c, route) }))
	}
	for _, route := range adminRoutes {
		pattern := strings.NewReplacer("{", ":", "}", "").Replace(route.path)
		router.Handle(route.method, pattern, s.handle(func(c *gin.Context) error { return s.serveAdmin(c, route) }))
	}
	return router
}

func (s *server) router() *gin.Engine {
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.RedirectTrailingSlash, router.HandleMethodNotAllowed = false, true
	router.Use(func(c *gin.Context) { telemetry.RequestOf(c.Request.Context()).Route = cmp.Or(c.FullPath(), "none") })
	router.GET("/metrics", s.handle(s.metrics))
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
		c.Header("X-Content-Type-Options", "nosniff")
		c.Header("Cache-Control", "no-store")
		c.Header("Content-Security-Policy", "default-src 'none'; sandbox") // A browser with a session may open any answer.
		defer func() {
			if cause := recover(); cause != nil {
				s.refuse(c, fault.Panicked(cause))
			}
		}()
		if err := handler(c); err != nil {
			s.refuse(c, err)
		}
	}
}

func (s *server) root(c *gin.Context) string { return identity.Root(s.PublicURL, c.Request) }

func (s *server) base(c *gin.Context) fhir.Base { return fhir.Base(s.root(c) + "/fhir") }

func (s *server) faults() fault.Reporter { return fault.Reporter{Store: s.Store, Log: s.Log} }
