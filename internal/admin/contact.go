package admin

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// maxContacts bounds the rows that one alert makes.
const maxContacts = 50

// Contacts returns the contacts of a party, or of the operator.
func Contacts(ctx context.Context, db store.Reader, party order.PartyID) ([]alert.Contact, error) {
	if err := CheckHolder(ctx, db, party); err != nil {
		return nil, err
	}
	stored, err := db.Contacts(ctx, party)
	contacts := make([]alert.Contact, len(stored))
	for i, c := range stored {
		contacts[i] = c.Contact
	}
	return contacts, err
}

// ChangeContacts replaces a party's contacts with what change makes of them, and returns those.
// Only the operator approves a webhook: one that a party adds waits for that.
func ChangeContacts(
	ctx context.Context, db *store.Store, by, party order.PartyID, change func([]alert.Contact) ([]alert.Contact, error),
) (contacts []alert.Contact, err error) {
	err = withPeople(ctx, db, party, func(tx *store.Tx) error {
		were, err := Contacts(ctx, tx.Reader, party)
		if err != nil {
			return err
		}
		if contacts, err = change(slices.Clone(were)); err != nil {
			return err
		}
		if err := checkContacts(party, contacts); err != nil {
			return err
		}
		for i, c := range contacts {
			known := slices.IndexFunc(were, func(was alert.Contact) bool { return was.Address() == c.Address() })
			if by == order.Operator || c.Webhook == "" {
				continue
			}
			if contacts[i].AwaitsApproval = known < 0 || were[known].AwaitsApproval; known < 0 {
				askApproval(tx)
			}
		}
		tx.SaveContacts(party, contacts)
		return nil
	})
	return contacts, err
}

func askApproval(tx *store.Tx) {
	tx.RaiseAlerts(alert.Alert{To: order.Operator, Kind: alert.Approval, Urgency: alert.Routine})
}

// AskApproval tells the operator that a party has written something that waits for approval.
func AskApproval(ctx context.Context, db *store.Store) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		askApproval(tx)
		return nil
	})
}

// checkContacts refuses contacts that could not work, and tidies the rest in place.
func checkContacts(party order.PartyID, contacts []alert.Contact) error {
	if len(contacts) > maxContacts {
		return fhir.Errorf(fhir.Invalid, "A party has %d contacts at most. Use a mailing list for more.", maxContacts).At("contacts")
	}
	for i := range contacts {
		if err := contacts[i].Check(party); err != nil {
			return err
		}
		if slices.ContainsFunc(contacts[:i], func(c alert.Contact) bool { return c.Address() == contacts[i].Address() }) {
			return fhir.Errorf(fhir.Conflict, "There is already a contact for %s.", contacts[i].Label()).At("contacts")
		}
	}
	return nil
}

// TestContact has a test alert sent to one of a party's contacts or people.
func TestContact(ctx context.Context, db *store.Store, party order.PartyID, id uuid.UUID) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		c, err := tx.Contact(ctx, id)
		if c == nil || c.Party != party {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no such contact. It may have been removed."))
		}
		if !c.Active {
			return fhir.Errorf(fhir.Conflict, "Nothing is sent to %s until the operator has approved it.", c.Label())
		}
		tx.RaiseTest(id)
		return nil
	})
}

// ChooseAlerts sets what a person is told of.
func ChooseAlerts(ctx context.Context, db *store.Store, p store.Person, choices alert.Choices) error {
	if err := choices.Check(p.Party); err != nil {
		return err
	}
	return db.Write(ctx, func(tx *store.Tx) error {
		tx.SaveChoices(p.ID, choices)
		return nil
	})
}

// Warnings says that nothing can reach a party, if that is so. With "" it looks at every party.
func Warnings(ctx context.Context, db store.Reader, party order.PartyID) (warnings []string, err error) {
	unreachable, err := db.Unreachable(ctx, party)
	for _, id := range unreachable {
		warnings = append(warnings, "Nothing can reach "+string(id)+": it has no contact, person, Subscription or exchange that works.")
	}
	return warnings, err
}
