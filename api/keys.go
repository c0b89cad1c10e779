package api

import (
	"context"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/admin"
)

const jwksPath = "/.well-known/jwks.json"

// publicKeys serves the keys with which partners check our assertions. Their token services have no token of ours, so it needs none.
func (s *server) publicKeys(c *gin.Context) error {
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Timeout)
	defer cancel()
	keys, err := s.Store.ClientKeys(ctx)
	if err != nil {
		return err
	}
	c.Header("Cache-Control", "public, max-age=300")
	c.JSON(http.StatusOK, keys.Public(time.Now()))
	return nil
}

func (s *server) rotateKeys(ctx context.Context, c *gin.Context) (any, error) {
	keys, err := admin.RotateClientKeys(ctx, s.Store, c.Query("after"))
	return gin.H{"keys": keys}, err
}
