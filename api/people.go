package api

import (
	"context"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/store"
)

const personShape = "A person has name and email, and may have role and disabled."

// invitation is the answer that holds a person's link.
type invitation struct {
	store.Person
	Link string `json:"invitation"`
}

func (s *server) listPeople(ctx context.Context, c *gin.Context) (any, error) {
	if err := admin.CheckHolder(ctx, s.Store.Reader, holder(c)); err != nil {
		return nil, err
	}
	people, err := s.Store.People(ctx, holder(c))
	return gin.H{"people": append([]store.Person{}, people...)}, err
}

func (s *server) invitePerson(ctx context.Context, c *gin.Context) (any, error) {
	var request admin.PersonRequest
	if err := s.readJSON(c, &request, personShape); err != nil {
		return nil, err
	}
	invited, err := admin.InvitePerson(ctx, s.Store, holder(c), request)
	eventOf(c).Asked += " " + invited.String()
	return invitation{invited.Person, invited.Link(s.root(c))}, err
}

func (s *server) updatePerson(ctx context.Context, c *gin.Context) (any, error) {
	var request admin.PersonRequest
	if err := s.readJSON(c, &request, personShape); err != nil {
		return nil, err
	}
	person, err := admin.UpdatePerson(ctx, s.Store, holder(c), c.Param("person"), request)
	eventOf(c).Asked += " " + person.String()
	return person, err
}

func (s *server) resetPerson(ctx context.Context, c *gin.Context) (any, error) {
	invited, err := admin.ResetPerson(ctx, s.Store, holder(c), c.Param("person"))
	return invitation{invited.Person, invited.Link(s.root(c))}, err
}
