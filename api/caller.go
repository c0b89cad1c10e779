package api

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
)

func (s *server) authenticate(c *gin.Context) (identity.Caller, error) {
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Timeout)
	defer cancel()
	caller, err := s.Gate.Identify(ctx, c.Request)
	*eventOf(c) = caller.Did(*eventOf(c))
	if err == nil && caller.InSession() && !reads(c) && c.GetHeader("Sec-Fetch-Site") != "same-origin" {
		return identity.Caller{}, fhir.Errorf(fhir.Forbidden, "A console session writes only from the console's own pages. Send a bearer token.")
	}
	return caller, err
}

func reads(c *gin.Context) bool {
	return c.Request.Method == http.MethodGet || c.Request.Method == http.MethodHead
}

// ifKnown gives a refusal only to a caller with a token, so that others learn nothing of the routes.
func (s *server) ifKnown(c *gin.Context, refusal error) error {
	if _, err := s.authenticate(c); err != nil {
		return err
	}
	return refusal
}

// eventOf returns what is known of a request so far, which is what the audit trail gets if it is refused.
func eventOf(c *gin.Context) *audit.Event {
	const key = "event"
	if _, begun := c.Get(key); !begun {
		c.Set(key, new(audit.OfRoute(c.Request.Method, c.FullPath(), c.Request.URL.RequestURI())))
	}
	e, _ := c.MustGet(key).(*audit.Event)
	return e
}

// audit records a request that has succeeded, with what it is about to be shown.
func (s *server) audit(c *gin.Context, e audit.Event, shown ...*fhir.Resource) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Request.Context()), s.Timeout)
	defer cancel()
	return s.Store.Audit(ctx, s.base(c), e.With(shown...))
}

// smart serves .well-known, to anybody.
func (s *server) smart(c *gin.Context) error {
	if s.Gate.Issuer == nil || c.Param("path") != "/.well-known/smart-configuration" || !reads(c) {
		return fhir.Errorf(fhir.NotFound, "The one document here is smart-configuration, once the operator has configured an OpenID Connect issuer.")
	}
	document, err := s.Gate.Issuer.SMART(c.Request.Context())
	if err == nil {
		c.Header("Access-Control-Allow-Origin", "*")
		c.JSON(http.StatusOK, document)
	}
	return err
}
