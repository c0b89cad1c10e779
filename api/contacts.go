package api

import (
	"context"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// contactList is the body of the routes for a party's contacts.
type contactList struct {
	Contacts []alert.Contact `json:"contacts"`
}

// shown hides webhooks' URLs from a read-only operator.
func shown(c *gin.Context, contacts []alert.Contact) []alert.Contact {
	for i := 0; i < len(contacts) && !c.GetBool(keyOperates); i++ {
		contacts[i] = contacts[i].Redacted()
	}
	return contacts
}

func (s *server) listContacts(ctx context.Context, c *gin.Context) (any, error) {
	contacts, err := admin.Contacts(ctx, s.Store.Reader, holder(c))
	return contactList{shown(c, contacts)}, err
}

func (s *server) replaceContacts(ctx context.Context, c *gin.Context) (any, error) {
	const shape = `The body is {"contacts": […]}. A contact has email or webhook, and may have format and alerts.`
	var given contactList
	if err := s.readJSON(c, &given, shape); err != nil {
		return nil, err
	}
	if given.Contacts == nil {
		return nil, fhir.Errorf(fhir.Invalid, "%s To remove them all, give an empty list.", shape).At("contacts")
	}
	contacts, err := admin.ChangeContacts(ctx, s.Store, order.Operator, holder(c),
		func([]alert.Contact) ([]alert.Contact, error) { return given.Contacts, nil })
	return contactList{contacts}, err
}
