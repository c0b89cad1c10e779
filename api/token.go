package api

import (
	"context"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func holder(c *gin.Context) order.PartyID { return order.PartyID(c.Param("id")) }

func (s *server) listTokens(ctx context.Context, c *gin.Context) (any, error) {
	if err := command.CheckHolder(ctx, s.Commands.Store.Reader, holder(c)); err != nil {
		return nil, err
	}
	tokens, err := s.Commands.Store.Tokens(ctx, holder(c))
	return gin.H{"tokens": append([]store.Token{}, tokens...)}, err
}

func (s *server) addToken(ctx context.Context, c *gin.Context) (any, error) {
	var wish command.TokenWish
	if err := s.readJSON(c, &wish, "A token may have label, expires_in, and scope or read_only."); err != nil {
		return nil, err
	}
	return command.AddToken(ctx, s.Commands.Store, holder(c), wish)
}

func (s *server) rotateToken(ctx context.Context, c *gin.Context) (any, error) {
	return command.RotateToken(ctx, s.Commands.Store, holder(c), c.Param("token"), c.Query("overlap"))
}

func (s *server) revokeToken(ctx context.Context, c *gin.Context) (any, error) {
	return gin.H{"id": holder(c)}, command.RevokeToken(ctx, s.Commands.Store, holder(c), c.Param("token"))
}

func (s *server) replaceTokens(ctx context.Context, c *gin.Context) (any, error) {
	return command.ReplaceTokens(ctx, s.Commands.Store, holder(c))
}
