package api

import (
	"context"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
)

// readPatience bounds a read, so that a costly search cannot hold a connection for long.
const readPatience = 30 * time.Second

func (s *server) authenticate(c *gin.Context) (identity.Caller, error) {
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Commands.Timeout)
	defer cancel()
	caller, err := s.Gate.Identify(ctx, c.Request)
	reads := c.Request.Method == http.MethodGet || c.Request.Method == http.MethodHead
	if err == nil && caller.InSession() && !reads && c.GetHeader("Sec-Fetch-Site") != "same-origin" {
		return identity.Caller{}, fhir.Errorf(fhir.Forbidden, "A console session writes only from the console's own pages. Send a bearer token.")
	}
	return caller, err
}

// ifKnown gives a refusal only to a caller with a token, so that others learn nothing of the routes.
func (s *server) ifKnown(c *gin.Context, refusal error) error {
	if _, err := s.authenticate(c); err != nil {
		return err
	}
	return refusal
}
