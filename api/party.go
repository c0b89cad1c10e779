package api

import (
	"context"
	"errors"

	"github.com/gin-gonic/gin"
	"github.com/go-json-experiment/json"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/subscription"
)

// readJSON reads the body of an admin route. Shape says in words what it may hold.
func (s *server) readJSON(c *gin.Context, into any, shape string) error {
	data, err := s.readBytes(c.Request)
	if err != nil || len(data) == 0 {
		return err
	}
	_, charset, _ := contentType(c.Request)
	if data, err = fhir.ToUTF8(data, charset); err != nil {
		return err
	}
	if err := json.Unmarshal(data, into, json.RejectUnknownMembers(true)); err != nil {
		return errJSON(err, shape)
	}
	return nil
}

func (s *server) readParty(c *gin.Context) (party store.Party, err error) {
	err = s.readJSON(c, &party, "A party has id and name, and may have identifiers, endpoints, contacts, auto_complete, auto_fulfill, "+
		"skip_steps, accept_cancellations and exchange. A contact has email or webhook, and may have format and alerts.")
	return party, err
}

func (s *server) updateParty(ctx context.Context, c *gin.Context) (any, error) {
	party, err := s.readParty(c)
	if err != nil {
		return nil, err
	}
	if id := order.PartyID(c.Param("id")); party.ID == "" || party.ID == id {
		party.ID = id
	} else {
		return nil, fhir.Errorf(fhir.Unreadable, "The body's id is not the URL's. A party's id cannot change.").At("id")
	}
	if err = admin.UpdateParty(ctx, s.Store, s.base(c), party); party.Exchange != nil {
		party.Exchange.Auth = nil
	}
	return party, err
}

func (s *server) signingSecret(ctx context.Context, c *gin.Context) (any, error) {
	err := admin.CheckHolder(ctx, s.Store.Reader, holder(c))
	return gin.H{"signing_secret": subscription.Secret(s.Store.SigningKey(holder(c)))}, err
}

func (s *server) addParty(ctx context.Context, c *gin.Context) (any, error) {
	party, err := s.readParty(c)
	if err != nil {
		return nil, err
	}
	token, err := admin.AddParty(ctx, s.Store, s.base(c), party)
	if err == nil {
		c.Header("Location", s.base(c).URL("Organization/"+string(party.ID)))
	}
	return token, err
}

func errJSON(err error, shape string) error {
	meaning, ok := errors.AsType[*json.SemanticError](err)
	switch {
	case !ok:
		return fhir.Errorf(fhir.Unreadable, "The body is not JSON: %v. %s", err, shape)
	case errors.Is(err, json.ErrUnknownName):
		return fhir.Errorf(fhir.Invalid, "There is no field %s. %s", fhir.Quote(meaning.JSONPointer.LastToken()), shape)
	default:
		return fhir.Errorf(fhir.Invalid, "The value at %s is of the wrong type. %s", fhir.Quote(string(meaning.JSONPointer)), shape)
	}
}

func (s *server) listParties(ctx context.Context, c *gin.Context) (any, error) {
	parties, err := s.Store.Parties(ctx)
	if err != nil {
		return nil, err
	}
	contacts, err := s.Store.Contacts(ctx, "")
	if err != nil {
		return nil, err
	}
	byParty := map[order.PartyID][]alert.Contact{}
	for _, contact := range contacts {
		byParty[contact.Party] = append(byParty[contact.Party], contact.Contact)
	}
	for i, party := range parties {
		parties[i].Contacts = shown(c, byParty[party.ID])
	}
	warnings, err := admin.Warnings(ctx, s.Store.Reader, "")
	return gin.H{"parties": append([]store.Party{}, parties...), "warnings": append([]string{}, warnings...)}, err
}
