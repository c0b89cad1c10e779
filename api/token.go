package api

import (
	"context"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func holder(c *gin.Context) order.PartyID { return order.PartyID(c.Param("id")) }

func (s *server) listTokens(ctx context.Context, c *gin.Context) (any, error) {
	if err := admin.CheckHolder(ctx, s.Store.Reader, holder(c)); err != nil {
		return nil, err
	}
	tokens, err := s.Store.Tokens(ctx, holder(c))
	return gin.H{"tokens": append([]store.Token{}, tokens...)}, err
}

func (s *server) addToken(ctx context.Context, c *gin.Context) (any, error) {
	var request admin.TokenRequest
	if err := s.readJSON(c, &request, "A token may have label, expires_in, and scope or read_only."); err != nil {
		return nil, err
	}
	return admin.AddToken(ctx, s.Store, holder(c), request)
}

func (s *server) rotateToken(ctx context.Context, c *gin.Context) (any, error) {
	return admin.RotateToken(ctx, s.Store, holder(c), c.Param("token"), c.Query("overlap"))
}

func (s *server) revokeToken(ctx context.Context, c *gin.Context) (any, error) {
	return gin.H{"id": holder(c)}, admin.RevokeToken(ctx, s.Store, holder(c), c.Param("token"))
}

func (s *server) replaceTokens(ctx context.Context, c *gin.Context) (any, error) {
	return admin.ReplaceTokens(ctx, s.Store, holder(c))
}
